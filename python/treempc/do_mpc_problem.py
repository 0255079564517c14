"""The problem that a do-mpc controller solves, as a Model."""

import re
from typing import Any

import numpy as np

from .casadi_import import from_casadi
from .do_mpc_checks import move_weights, numbers, refuse_unsupported
from .expression import TEMPLATES, flat, if_else
from .model import Model
from .problem import Array, Problem

# Signals by depth: how many edges the tree has there, and whether it is past the root.
EDGES, IS_LATER = "_edges", "_is_later"


class Translation:
    """`problem`, and the names of its `signals` that stand for do-mpc's time-varying parameters."""

    def __init__(self, mpc: Any, terminal: dict[str, Any] | None) -> None:
        refuse_unsupported(mpc)
        self.mpc, self.model = mpc, Model(mpc.settings.t_step)
        # Formulas call functions of these names.
        self._taken = {*re.findall(r"(\w+)\(", " ".join(TEMPLATES.values())), "if_else"}
        source, settings = mpc.model, mpc.settings
        self.signals, uncertain = self._names(source.tvp), self._names(source.p)
        present = numbers(mpc.tvp_fun(mpc.t0))
        x, u, z = self._states(), self._inputs(), self._algebraics()
        self.algebraics = [each._template for each in z]
        tvp = [self.model.signal(name, value) for name, value in zip(self.signals, present, strict=False)]
        p = [self.model.uncertain(name) for name in uncertain]

        in_dynamics = x, u, z, tvp, np.array(p, dtype=object) * numbers(mpc._p_scaling), np.zeros(source.n_w)
        equation = self.model.derivative if source.model_type == "continuous" else self.model.update
        equation(x, from_casadi(source._rhs_fun)(*in_dynamics))
        self.model.residual(z, from_casadi(source._alg_fun)(*in_dynamics))
        stage = from_casadi(mpc.lterm_fun)(x, u, z, tvp, p) + self._constraints(x, u, z, tvp, p)
        last = from_casadi(mpc.mterm_fun)(x, tvp, p) if terminal is None else None
        self.model.cost(stage, last, algebraics="end")

        tables: dict[str, Any] = {
            "horizon": {"max": settings.n_horizon, "robust": settings.n_robust},
            "terminal": terminal,
        }
        tables["realizations"] = [
            {"values": dict(zip(uncertain, row, strict=True))} for row in realizations(mpc, mpc.t0)
        ]
        if source.model_type == "continuous":
            points = {"degree": settings.collocation_deg, "bound_points": bool(settings.cons_check_colloc_points)}
            tables["integrator"] = {"method": "radau", "steps": settings.collocation_ni, **points}
        self.problem: Problem = self.model.build(**tables)

    def _name(self, label: str) -> str:
        name = re.sub(r"\W+", "_", label, flags=re.ASCII).strip("_")
        name = name if name.isidentifier() else f"v{name}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _names(self, structure: Any) -> list[str]:
        """A scalar keeps its name, and a vector's entries get their indices."""
        labels = [label[1:-1].rpartition(",") for label in structure.labels()]
        counts = [sum(other == name for other, _, _ in labels) for name, _, _ in labels]
        return [
            self._name(name if count == 1 else f"{name}_{at}")
            for (name, _, at), count in zip(labels, counts, strict=True)
        ]

    def _declare(self, declare: Any, structure: Any, **columns: Any) -> list[Any]:
        columns = {key: numbers(column) for key, column in columns.items()}
        return [
            declare(name, **{key: column[k] for key, column in columns.items()})
            for k, name in enumerate(self._names(structure))
        ]

    def _states(self) -> list[Any]:
        mpc = self.mpc
        last = {"final_min": mpc._x_terminal_lb, "final_max": mpc._x_terminal_ub}
        return self._declare(self.model.state, mpc.model.x, initial=mpc.x0, min=mpc._x_lb, max=mpc._x_ub, **last)

    def _inputs(self) -> list[Any]:
        mpc = self.mpc
        weights = move_weights(mpc)
        return self._declare(
            self.model.input, mpc.model.u, initial=mpc.u0, min=mpc._u_lb, max=mpc._u_ub, move_penalty=weights
        )

    def _algebraics(self) -> list[Any]:
        """do-mpc bounds them at the start of each sample, and by default at its collocation points too."""
        mpc, is_discrete = self.mpc, self.mpc.model.model_type == "discrete"
        inside = {"min": mpc._z_lb, "max": mpc._z_ub} if is_discrete or mpc.settings.cons_check_colloc_points else {}
        variables = self._declare(self.model.algebraic, mpc.model.z, initial=mpc.z0, **inside)
        for variable, low, high in zip(variables, numbers(mpc._z_lb), numbers(mpc._z_ub), strict=True):
            if not is_discrete and np.isfinite([low, high]).any():
                self.model.constraint(
                    self._name(f"{variable._template}_at_start"), variable, min=low, max=high, at="start"
                )
        return variables

    def _constraints(self, *point: list[Any]) -> Any:
        """Adds the constraints, which hold at the start of each sample. Gives what they add to the stage cost."""
        mpc = self.mpc
        self.depth_signals: dict[str, Any] = {}
        if not mpc._nl_cons.shape[0]:
            return 0
        self.depth_signals = {EDGES: [*mpc.scenario_tree["n_scenarios"][1:]], IS_LATER: [0, 1]}
        edges, is_later = (self.model.signal(name, values[-1]) for name, values in self.depth_signals.items())
        function, cost = mpc._nl_cons_fun, 0
        values = flat(from_casadi(function)(*point, np.zeros(mpc.n_eps)))
        # For each row, the indices of the inputs, the algebraic variables, the parameters and the slacks that it uses.
        inputs, algebraics, parameters, slacks = (
            np.array(function.jac_sparsity(0, k), dtype=bool) for k in (1, 2, 4, 5)
        )
        penalties = [float(mpc.epsterm_fun(unit)) for unit in np.eye(mpc.n_eps)]
        for row, (name, bound) in enumerate(zip(self._names(mpc._nl_cons), numbers(mpc._nl_cons_ub), strict=True)):
            is_given = not (inputs[row].any() or algebraics[row].any())
            if np.isinf(bound):
                continue
            excess, most = values[row] - bound, 0.0
            for slack in np.flatnonzero(slacks[row]):
                penalty, most = penalties[slack], numbers(mpc._eps_ub)[slack]
                # A slack's cost is not weighted by probability, and siblings share one slack.
                if parameters[row].any() and mpc.n_combinations > 1 and mpc.settings.n_robust > is_given:
                    shared = self.model.input(self._name(f"{name}_slack"), 0, min=0, max=most)
                    excess, most, cost = excess - shared, 0.0, cost + penalty * edges * shared
                elif penalty > 0:
                    self.model.constraint(
                        self._name(f"{name}_soft"), edges * excess, max=0, penalty=penalty, at="start"
                    )
            if np.isfinite(most):
                # Nothing can be done about the measured state, so it is not held to the limit.
                self.model.constraint(name, if_else(is_later, excess, -1) if is_given else excess, max=most, at="start")
        return cost


def realizations(mpc: Any, time: Array) -> Array:
    return numbers(mpc.p_fun(time)).reshape(mpc.n_combinations, mpc.model.n_p)
