"""The multi-stage problem as one nonlinear program, for IPOPT and for checking a plan."""

from dataclasses import dataclass

import casadi
import numpy as np

from .case import Case, Json
from .model import Model, Symbolic, Vector


@dataclass
class Tree:
    """Nodes by rising depth, as treempc numbers them. Realizations are equally likely."""

    parents: Vector
    realizations: Vector
    probabilities: Vector
    depths: Vector

    @staticmethod
    def of(model: Model) -> "Tree":
        horizon, count = model.document["horizon"], len(model.realizations)
        robust = horizon["max"] if horizon.get("robust") == "full" else horizon.get("robust", 1)
        nodes = [(0, 0, 1.0, 0)]
        for index, (_, realization, probability, depth) in enumerate(nodes):
            branches = range(count) if depth < robust else [realization]
            if depth < horizon["max"]:
                nodes += [(index, branch, probability / len(branches), depth + 1) for branch in branches]
        return Tree(*map(np.array, zip(*nodes, strict=True)))

    @property
    def inner(self) -> int:
        """The number of nodes that have an input."""
        return int(self.parents[-1]) + 1


def bounds(entries: list[Json], nodes: int) -> Vector:
    """The hard bounds of each entry at each node, as a row of lower and a row of upper ones."""
    hard = [{} if "penalty" in entry else entry for entry in entries]
    pairs = np.array([[entry.get("min", -np.inf), entry.get("max", np.inf)] for entry in hard]).reshape(-1, 2)
    return np.tile(pairs.T, nodes)


def regions(case: Case, model: Model, signals: Vector) -> list[Json]:
    """treempc's terminal ingredients, so that every solver gets the same ones."""
    held = zip(model.document.get("signals", {}), signals, strict=True)
    case = case.changed(*(f"signals.{name}.schedule=[[0, {value}]]" for name, value in held))
    return list(case.run("design")["realizations"]) if "terminal" in model.document else []


class Program:
    """The variables are each edge's unknowns, each inner node's input, and then the excesses of soft limits."""

    def __init__(self, model: Model, terminal: list[Json], signals: Vector) -> None:
        self.model, self.signals, self.tree = model, signals, Tree.of(model)
        tree, states, inputs = self.tree, len(model.states), list(model.inputs.values())
        edges, parents = len(tree.parents) - 1, tree.parents[1:].tolist()
        start, applied = casadi.MX.sym("start", states), casadi.MX.sym("applied", len(inputs))
        unknowns = casadi.MX.sym("unknowns", len(model.unknowns), edges)
        controls = casadi.MX.sym("controls", len(inputs), tree.inner)
        nodes = casadi.horzcat(start, unknowns[-states:, :])
        self.uncertain = model.realizations[tree.realizations[1:]].T
        arguments = nodes[:, parents], unknowns, controls[:, parents], self.uncertain, signals
        equations, stage, limited = model.edge.map(edges)(*arguments)

        moves = controls - casadi.horzcat(applied, controls[:, parents[: tree.inner - 1]])
        move_cost = casadi.DM([each.get("move_penalty", 0) for each in inputs]).T @ moves**2
        self.cost = stage @ tree.probabilities[1:] + move_cost @ tree.probabilities[: tree.inner]
        self.variables = [(unknowns, bounds(model.unknowns, edges)), (controls, bounds(inputs, tree.inner))]
        self.rows = [(equations, np.zeros((2, equations.numel())))]
        self.least_excesses: list[Symbolic] = []
        for row, entry in enumerate(model.unknowns):
            if "penalty" in entry:
                self._limit(unknowns[row, :], entry, tree.probabilities[1:])
        for row, entry in enumerate(model.constraints.values()):
            self._limit(limited[row, :], entry, tree.probabilities[1:])
        for realization in np.unique(tree.realizations[tree.inner :]):
            leaves = tree.inner + np.flatnonzero(tree.realizations[tree.inner :] == realization)
            self._end(nodes[:, leaves.tolist()], realization, terminal, tree.probabilities[leaves])

        variables, rows = (casadi.veccat(*(symbol for symbol, _ in parts)) for parts in (self.variables, self.rows))
        self.nlp = {"x": variables, "p": casadi.vertcat(start, applied), "f": self.cost, "g": rows}
        (lbx, ubx), (lbg, ubg) = (np.hstack([pair for _, pair in parts]) for parts in (self.variables, self.rows))
        self.limits = {"lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg}
        whole = casadi.veccat(unknowns, controls, *self.least_excesses)
        self._complete = casadi.Function("complete", [unknowns, controls, start], [whole])

    def point(self, unknowns: Vector, controls: Vector, start: Vector) -> Vector:
        """All variables, from a column for each edge and one for each inner node."""
        return np.array(self._complete(unknowns, controls, start)).ravel()

    def at_rest(self, start: Vector, applied: Vector) -> Vector:
        """Every node at the measured state, which is treempc's cold start too. Excesses of 1 suit IPOPT best."""
        measured = dict(zip(self.model.states, start, strict=True))
        column = np.array([measured.get(entry["name"], entry["initial"]) for entry in self.model.unknowns])
        point = self.point(column, applied, start)
        point[sum(symbol.numel() for symbol, _ in self.variables[:2]) :] = 1
        return point

    def first_input(self, point: Vector) -> Vector:
        return point[self.variables[0][0].numel() :][: len(self.model.inputs)]

    def _limit(self, values: Symbolic, entry: Json, probabilities: Vector) -> None:
        count = len(probabilities)
        if "penalty" not in entry:
            self.rows.append((values, bounds([entry], count)))
            return
        excess, low, high = casadi.MX.sym("excess", 1, count), entry.get("min", -np.inf), entry.get("max", np.inf)
        self.variables.append((excess, bounds([{"min": 0}], count)))
        self.least_excesses.append(casadi.fmax(0, casadi.fmax(low - values, values - high)))
        self.cost += entry["penalty"] * excess @ probabilities
        sides = {"min": values + excess, "max": values - excess}
        self.rows += [(value, bounds([{key: entry[key]}], count)) for key, value in sides.items() if key in entry]

    def _end(self, leaves: Symbolic, realization: int, terminal: list[Json], probabilities: Vector) -> None:
        document = self.model.document
        self.cost += (
            self.model.terminal(leaves, 0, 0, self.model.realizations[realization], self.signals) @ probabilities
        )
        for row, state in enumerate(self.model.states.values()):
            if final := {key: state[f"final_{key}"] for key in ("min", "max") if f"final_{key}" in state}:
                self._limit(leaves[row, :], final, probabilities)
        if not terminal:
            return
        distances = leaves - np.array(list(terminal[realization]["state"].values()))
        cost, level = (casadi.sum1(distances * (casadi.DM(terminal[realization][key]) @ distances)) for key in "PS")
        if "terminal" not in document["cost"]:
            self.cost += cost @ probabilities
        kind = document["terminal"].get("constraint", "soft")
        if kind != "none":
            softness = {"penalty": document["terminal"].get("penalty", 100)} if kind == "soft" else {}
            self._limit(level, {"max": 1} | softness, probabilities)
