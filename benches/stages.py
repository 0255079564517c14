"""A problem in the form that acados and HPIPM take: explicit steps between nodes, with bounds, and scaled."""

import casadi
import numpy as np

from .model import Model, Vector
from .program import bounds


def sizes(limits: Vector) -> Vector:
    largest = np.abs(limits).max(axis=0)
    return np.asarray(np.where(np.isfinite(largest), largest, 1))


class Stages:
    """A node holds the states, and then the last value of each input whose moves cost. Bounds give the sizes."""

    def __init__(self, model: Model) -> None:
        states, inputs = list(model.states.values()), list(model.inputs.values())
        has_other_limits = model.constraints or any({"penalty", "final_min", "final_max"} & {*each} for each in states)
        if len(model.unknowns) != len(states) or has_other_limits or "terminal" in model.document:
            raise ValueError("stages need an explicit integrator, hard bounds as the only limits, and no [terminal]")
        penalties = np.array([each.get("move_penalty", 0) for each in inputs], float)
        self.moved = np.flatnonzero(penalties).tolist()
        node_limits, input_limits = bounds(states + [{}] * len(self.moved), 1), bounds(inputs, 1)
        self.input_sizes = sizes(input_limits)
        self.node_sizes = np.r_[sizes(node_limits)[: len(states)], self.input_sizes[self.moved]]
        self.node_limits, self.input_limits = node_limits / self.node_sizes, input_limits / self.input_sizes

        counts = len(self.node_sizes), len(inputs), model.realizations.shape[1], len(model.signals(0))
        node, control, *given = (casadi.SX.sym(name, count) for name, count in zip("zuds", counts, strict=True))
        state, last = casadi.vertsplit(node * self.node_sizes, [0, len(states), len(self.node_sizes)])
        applied = control * self.input_sizes
        # An edge's equations are its end less the step.
        gap, cost, _ = model.edge(state, 0, applied, *given)
        following = casadi.vertcat(-gap, applied[self.moved, :]) / self.node_sizes
        cost += casadi.dot(casadi.DM(penalties[self.moved]), (applied[self.moved, :] - last) ** 2)
        self.step = casadi.Function("step", [node, control, *given], [following, cost])
        self.end = casadi.Function("end", [node, *given], [model.terminal(state, 0, 0, *given)])

    def node(self, state: Vector, applied: Vector) -> Vector:
        return np.asarray(np.r_[state, applied[self.moved]] / self.node_sizes)


def bounded(limits: Vector) -> tuple[Vector, Vector, Vector]:
    """The places that have a bound, and their lower and upper ones. These solvers take no infinity."""
    places = np.flatnonzero(np.isfinite(limits).any(axis=0))
    lower, upper = np.clip(limits[:, places], -1e6, 1e6)
    return places, lower, upper
