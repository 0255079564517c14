"""A problem file's formulas in CasADi. It shares no code with treempc, so that each can check the other."""

import ast
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray

from .case import Json

Vector = NDArray[Any]
Symbolic = Any

OPERATORS: dict[type, Callable[..., Symbolic]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}


def evaluate(formula: str, document: Json, variables: dict[str, Symbolic]) -> Symbolic:
    """The formula, with `variables` for its names. Expressions that it uses are added to them."""

    def visit(node: ast.expr) -> Symbolic:
        match node:
            case ast.Constant(value=int(number) | float(number)):
                return casadi.SX(number)
            case ast.Name(id=name) if name in document.get("expressions", {}) and name not in variables:
                return variables.setdefault(name, evaluate(document["expressions"][name], document, variables))
            case ast.Name(id=name):
                return casadi.SX(({"pi": math.pi} | document.get("constants", {}) | variables)[name])
            case ast.UnaryOp(op=op, operand=operand):
                return OPERATORS[type(op)](visit(operand))
            case ast.BinOp(left=left, op=op, right=right):
                return OPERATORS[type(op)](visit(left), visit(right))
            case ast.Call(func=ast.Name(id=function), args=arguments):
                return getattr(casadi, function)(*map(visit, arguments))
        raise ValueError(f"cannot read {ast.unparse(node)}")

    return visit(ast.parse(formula.replace("^", "**"), mode="eval").body)


class Model:
    """`edge` holds one sample's equations. Its unknowns end with the next state."""

    def __init__(self, document: Json) -> None:
        self.document = document
        self.states, self.inputs = document["states"], document["inputs"]
        self.algebraics, self.constraints = document.get("algebraic", {}), document.get("constraints", {})
        uncertain = document.get("uncertain", {}).values()
        self.realizations = np.array(list(itertools.product(*(each["values"] for each in uncertain))), float)
        self.integrator = {"method": "radau", "steps": 1, "degree": 3} | document.get("integrator", {})

        tables = [self.states, self.algebraics, self.inputs, document.get("uncertain", {}), document.get("signals", {})]
        point = [casadi.SX.sym(name, len(table)) for name, table in zip("xzuds", tables, strict=True)]
        names = {name: symbols[k] for table, symbols in zip(tables, point, strict=True) for k, name in enumerate(table)}

        def function(formulas: list[str]) -> Symbolic:
            return casadi.Function("f", point, [casadi.vertcat(*(evaluate(f, document, names) for f in formulas))])

        self.rates = function([(document.get("update") or document["dynamics"])[name] for name in self.states])
        self.residuals = function([each["residual"] for each in self.algebraics.values()])
        self.stage = function([document["cost"].get("stage", "0")])
        self.terminal = function([document["cost"].get("terminal", "0")])
        self.limited = [function([each["expr"]]) for each in self.constraints.values()]
        self.unknowns: list[Json] = []
        self.edge = self._edge(point[0], *point[2:])

    def initial(self, table: Json) -> Vector:
        return np.array([each["initial"] for each in table.values()], float)

    def signals(self, step: int) -> Vector:
        """Their present values, which the benchmarks hold over the horizon."""
        now = (step + 1e-6) * self.document["sample_time"]
        schedules = [signal["schedule"] for signal in self.document.get("signals", {}).values()]
        return np.array([max(entry for entry in schedule if entry[0] <= now)[1] for schedule in schedules], float)

    def _edge(self, state: Symbolic, control: Symbolic, uncertain: Symbolic, signals: Symbolic) -> Symbolic:
        """From the start and the unknowns, to the equations, the stage cost and the constraints' values."""
        symbols, equations, given = [], [], (control, uncertain, signals)

        def unknown(table: Json, is_bounded: bool) -> Symbolic:
            for name, entry in table.items():
                self.unknowns.append({"name": name} | (entry if is_bounded else {"initial": entry["initial"]}))
            symbols.append(casadi.SX.sym("y", len(table)))
            return symbols[-1]

        first = last = unknown(self.algebraics, "update" in self.document)
        equations.append(self.residuals(state, first, *given))
        steps, end = self.integrator["steps"], state
        length = self.document["sample_time"] / steps
        if "update" in self.document or self.integrator["method"] != "radau":
            end = unknown(self.states, True)
            equations.append(end - self._explicit(lambda at: self.rates(at, first, *given), state, length))
        else:
            times = np.r_[0, casadi.collocation_points(self.integrator["degree"], "radau")]
            lagrange = np.linalg.inv(np.vander(times))
            for step in range(steps):
                points = []
                for time in times[1:]:
                    is_bounded = self.integrator.get("bound_points") or (step == steps - 1 and time == times[-1])
                    points.append((unknown(self.algebraics, True), unknown(self.states, is_bounded)))
                values = casadi.horzcat(end, *(at for _, at in points))
                for time, (last, end) in zip(times[1:], points, strict=True):
                    slope = values @ np.array([np.polyval(np.polyder(basis), time) for basis in lagrange.T])
                    equations += [self.residuals(end, last, *given), slope - length * self.rates(end, last, *given)]
        at_start, at_end = (state, first, *given), (end, last, *given)
        limited = [each(*(at_start if each.sparsity_jac(2, 0).nnz() else at_end)) for each in self.limited]
        results = [casadi.vertcat(*equations), self.stage(*at_start), casadi.vertcat(*limited)]
        return casadi.Function("edge", [state, casadi.vertcat(*symbols), *given], results, {"cse": True})

    def _explicit(self, rate: Callable[[Symbolic], Symbolic], state: Symbolic, length: float) -> Symbolic:
        if "update" in self.document:
            return rate(state)
        tableau: dict[str, list[tuple[float, float]]] = {
            "euler": [(0, 1)],
            "rk4": [(0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1, 1 / 6)],
        }
        for _ in range(self.integrator["steps"]):
            start, slope = state, 0
            for advance, weight in tableau[self.integrator["method"]]:
                slope = rate(start + advance * length * slope)
                state = state + weight * length * slope
        return state
