"""fatrop, as CasADi ships it. It solves chains, so the nodes of one depth form one stage."""

import itertools
import statistics
import time

import casadi
import numpy as np

from .case import Json
from .model import Model, Symbolic
from .program import Tree, bounds


def chain(model: Model, terminal: list[Json]) -> tuple[Json, Json]:
    """The program and its numbers, for an explicit integrator and hard bounds. Inputs are carried on as states."""
    tree, signals, states = Tree.of(model), model.signals(0), len(model.states)
    start, applied = np.r_[model.initial(model.states), model.initial(model.inputs)], model.initial(model.inputs)
    weights = np.array([each["move_penalty"] for each in model.inputs.values()])
    layers = [np.flatnonzero(tree.depths == depth) for depth in range(tree.depths[-1] + 1)]
    stages = [casadi.SX.sym("z", len(start), len(layer)) for layer in layers]
    variables: list[Symbolic] = []
    guess, rows, cost = [], [], casadi.SX(0)

    def state_bounds(depth: int) -> tuple[Symbolic, Symbolic]:
        if depth == 0:
            return stages[0], np.array([start, start])
        return stages[depth][:states, :], bounds(list(model.states.values()), len(layers[depth]))

    for depth, (layer, children) in enumerate(itertools.pairwise(layers)):
        controls, parents = casadi.SX.sym("u", len(applied), len(layer)), (tree.parents[children] - layer[0]).tolist()
        following, uncertain = stages[depth + 1], model.realizations[tree.realizations[children]].T
        arguments = stages[depth][:states, parents], following[:states, :], controls[:, parents], uncertain, signals
        gaps, stage, _ = model.edge.map(len(children))(*arguments)
        gaps = casadi.vertcat(gaps, following[states:, :] - controls[:, parents])
        moves = casadi.DM(weights).T @ (controls - stages[depth][states:, :]) ** 2
        cost += stage @ tree.probabilities[children] + moves @ tree.probabilities[layer]
        variables += [stages[depth], controls]
        guess += [np.tile(start, len(layer)), np.tile(applied, len(layer))]
        rows += [(gaps, np.zeros((2, gaps.numel()))), state_bounds(depth)]
        rows += [(controls, bounds(list(model.inputs.values()), len(layer)))]
    for column, leaf in enumerate(layers[-1]):
        region = terminal[tree.realizations[leaf]]
        distance = stages[-1][:states, column] - np.array(list(region["state"].values()))
        cost += tree.probabilities[leaf] * distance.T @ casadi.DM(region["P"]) @ distance
    rows.append(state_bounds(len(layers) - 1))
    lower, upper = np.hstack([limits for _, limits in rows])
    nlp = {"x": casadi.veccat(*variables, stages[-1]), "f": cost, "g": casadi.veccat(*(row for row, _ in rows))}
    return nlp, {"x0": np.concatenate([*guess, np.tile(start, len(layers[-1]))]), "lbg": lower, "ubg": upper}


def cold_solve(model: Model, terminal: list[Json]) -> tuple[float, float]:
    """The optimal cost, and the median time without that of the model's functions."""
    nlp, numbers = chain(model, terminal)
    structure = {"structure_detection": "auto", "equality": [*map(bool, numbers["lbg"] == numbers["ubg"])]}
    options = {"fatrop": {"tol": 1e-8, "print_level": 0}, "print_time": False, "record_time": True}
    solver, times = casadi.nlpsol("peer", "fatrop", nlp, structure | options), []
    arguments = {key: casadi.DM(value) for key, value in numbers.items()}
    for _ in range(9):
        began = time.perf_counter()
        found = solver(**arguments)
        seconds, stats = time.perf_counter() - began, solver.stats()
        times.append(seconds - sum(spent for name, spent in stats.items() if name.startswith("t_wall_nlp_")))
    if not stats["success"]:
        raise RuntimeError("fatrop failed")
    return float(found["f"]), statistics.median(times)
