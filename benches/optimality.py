"""Checks the first-order optimality of a plan from its states and inputs alone.

The KKT conditions hold where the point is feasible and no step that keeps the linearized constraints lowers the
linearized cost. A linear program looks for such a step, so the check needs no multipliers from the solver.
"""

import casadi
import numpy as np
from scipy import optimize, sparse

from .case import Json
from .model import Vector
from .program import Program

# Relative to the size of a constraint's terms.
INFEASIBILITY = 1e-6
# A step may move each variable by this share of its size, and must then gain less than GAIN of the cost's size.
REACH = 1e-3
GAIN = 1e-6
ROOT_ATTEMPTS = 200


class Optimality:
    def __init__(self, program: Program) -> None:
        self.program = program
        x, p, f, g = (program.nlp[key] for key in "xpfg")
        results = [f, casadi.gradient(f, x), g, casadi.jacobian(g, x)]
        self.linearize = casadi.Function("linearize", [x, p], results).expand()
        arguments = program.model.edge.sx_in()
        equations = program.model.edge(*arguments)[0]
        step = casadi.Function("step", arguments, [equations, casadi.jacobian(equations, arguments[1])])
        self.edges = step.map(len(program.tree.parents) - 1)

    def point(self, plan: list[Json]) -> Vector:
        """The program's variables. A plan has no collocation points, so they are found again."""
        model, parents = self.program.model, self.program.tree.parents[1:]
        states = np.array([list(node["state"].values()) for node in plan]).T
        inputs = np.array([list(node["input"].values()) for node in plan if node["input"]]).T
        known = [node["state"] | node["algebraic"] for node in plan[1:]]
        ends = np.array([[values[entry["name"]] for values in known] for entry in model.unknowns])
        unknowns, is_open, random = (
            ends.copy(),
            np.full(len(parents), len(ends) > len(states)),
            np.random.default_rng(0),
        )
        # Stiff equations can have several roots, and the one that is wanted ends where the plan does.
        for attempt in range(ROOT_ATTEMPTS):
            if not is_open.any():
                break
            guess = ends + min(attempt, 1) * random.normal(0, 10 ** random.uniform(-2, 0), ends.shape) * (1 + abs(ends))
            root = self._root(states[:, parents], guess, inputs[:, parents])
            is_found = is_open & np.isclose(root[-len(states) :], states[:, 1:], rtol=1e-6, atol=1e-6).all(axis=0)
            unknowns[: -len(states), is_found], is_open = root[: -len(states), is_found], is_open & ~is_found
        return self.program.point(unknowns, inputs, states[:, 0])

    def _root(self, starts: Vector, unknowns: Vector, inputs: Vector) -> Vector:
        """Newton's method on every edge."""
        size = len(unknowns)
        for _ in range(30):
            arguments = starts, unknowns, inputs, self.program.uncertain, self.program.signals
            residuals, slopes = map(np.array, self.edges(*arguments))
            step = np.linalg.solve(slopes.reshape(size, -1, size).swapaxes(0, 1), residuals.T[..., None])[..., 0].T
            unknowns = unknowns - step
            if np.all(abs(step) <= 1e-11 * (1 + abs(unknowns))):
                break
        return unknowns

    def fault(self, point: Vector, state: Vector, applied: Vector, claimed: float) -> str | None:
        """Why the point is not a first-order optimum of the claimed cost, if it is not."""
        cost, gradient, values, slopes = self.linearize(point, np.r_[state, applied])
        cost, gradient, values = float(cost), np.array(gradient).ravel(), np.array(values).ravel()
        limits, sizes = self.program.limits, 1 + abs(point)
        slopes = slopes.sparse() @ sparse.diags(sizes)
        terms = np.maximum(abs(slopes).max(axis=1).toarray().ravel(), 1e-9)
        rows = np.array([limits["lbg"] - values, limits["ubg"] - values]) / terms
        moves = np.array([limits["lbx"] - point, limits["ubx"] - point]) / sizes
        rooms = np.hstack([rows, moves])
        if not (violation := np.maximum(rooms[0], -rooms[1]).max()) <= INFEASIBILITY:
            return f"a constraint is violated by {violation:.1e}"
        if not abs(cost - claimed) <= 1e-5 * (1 + abs(cost)):
            return f"the cost is {cost}, not {claimed}"
        is_equation = rows[0] == rows[1]
        rows, moves = (np.array([np.minimum(low, 0), np.maximum(high, 0)]) / REACH for low, high in (rows, moves))
        rows[:, is_equation] = 0
        step = optimize.milp(
            gradient * sizes / (1 + abs(cost)),
            constraints=optimize.LinearConstraint(sparse.diags(1 / terms) @ slopes, *rows),
            bounds=optimize.Bounds(*np.clip(moves, -1, 1)),
        )
        if not step.success:
            return f"the linear program failed: {step.message}"
        return f"a feasible step gains {-REACH * step.fun:.1e} of the cost" if -REACH * step.fun > GAIN else None
