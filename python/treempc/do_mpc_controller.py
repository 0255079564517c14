"""A controller with do-mpc's interface."""

from typing import Any

import numpy as np

from .controller import Controller, Step
from .do_mpc_checks import numbers
from .do_mpc_history import History, Record, solver_stats
from .do_mpc_problem import Translation, realizations
from .errors import InputError, UnsupportedError
from .problem import Array, Problem


def _iterated(name: str, meaning: str) -> property:
    """A do-mpc structure that takes arrays, as the same attribute of do-mpc does. It is slow, so made on demand."""

    def get(self: "DoMpcController") -> Any:
        if isinstance(values := self._iterates[name], np.ndarray):
            self._iterates[name] = getattr(self.model, name[0])(values if len(values) else 0)
        return self._iterates[name]

    def put(self: "DoMpcController", value: Any) -> None:
        values, count = numbers(value), getattr(self.model, f"n_{name[0]}")
        if len(values) not in (1, count):
            raise InputError(f"{name} needs {count} values, not {len(values)}")
        self._iterates[name] = np.resize(values, count)

    return property(get, put, doc=meaning)


class _Bounds:
    """One controller's `bounds`. do-mpc has one such object for all, which points at whichever asked for it last."""

    def __init__(self, mpc: Any) -> None:
        self._mpc = mpc

    def __getitem__(self, index: Any) -> Any:
        return self._mpc.bounds[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        self._mpc.bounds[index] = value


class DoMpcController:
    """What `from_do_mpc` returns. The do-mpc controller still supplies `tvp_fun`, `p_fun` and `bounds`."""

    x0 = _iterated("x0", "The last measured state.")
    u0 = _iterated("u0", "The last input, from which the next move is penalized.")
    z0 = _iterated("z0", "The guess of the algebraic variables, and after a step their predicted values.")

    def __init__(self, mpc: Any, terminal: dict[str, Any] | None, threads: int) -> None:
        self._mpc, self._translation, self._threads = mpc, Translation(mpc, terminal), threads
        self.model, self.settings = mpc.model, mpc.settings
        self.bounds, self._terminal, self._known_bounds = _Bounds(mpc), terminal, self._bounds()
        self._iterates: dict[str, Any] = {}
        self.x0, self.u0, self.z0, self.t0 = mpc.x0, mpc.u0, mpc.z0, numbers(mpc.t0)
        self._history = History(mpc)
        #: The last step's status, diagnosis and figures.
        self.last_step: Step | None = None
        self._build(self._translation.problem)

    @property
    def problem(self) -> Problem:
        """The problem that is solved."""
        return self.controller.problem

    @property
    def data(self) -> Any:
        """do-mpc's record of the steps, with the predictions if `store_full_solution` is set."""
        return self._history.data()

    @property
    def solver_stats(self) -> dict[str, Any]:
        """The last step's `success`, `return_status`, `iter_count` and `t_wall_total`."""
        return solver_stats(self.last_step) if self.last_step else {}

    def _build(self, problem: Problem) -> None:
        #: The treempc controller behind this one.
        self.controller = Controller(problem, self._threads)
        self._realizations: Array | None = None
        self._start = np.concatenate([numbers(each) for each in (self.x0, self.u0, self.z0)])
        self._slacks = np.zeros(len(problem.input_names) - self.model.n_u)

    def _bounds(self) -> list[list[float]]:
        """The lower and the upper ones of the states, the inputs, the last states and the algebraic variables."""
        kinds = ("_x", "_u", "_x_terminal", "_z")
        return [getattr(self._mpc, f"{kind}_{side}").master.nonzeros() for kind in kinds for side in ("lb", "ub")]

    def _follow_bounds(self) -> None:
        found, known = self._bounds(), self._known_bounds
        if found[4:] != known[4:]:
            self._translation = Translation(self._mpc, self._terminal)
            self._build(self._translation.problem)
            self._start = np.zeros(0)
            self.set_initial_guess()
        elif found != known:
            names = self._translation.problem.state_names + self._translation.problem.input_names
            new, old = (zip(each[0] + each[2], each[1] + each[3], strict=True) for each in (found, known))
            for name, bounds, earlier in zip(names, new, old, strict=False):
                if bounds != earlier:
                    self.controller.set_bounds(name, *bounds)
        self._known_bounds = found

    def set_initial_guess(self) -> None:
        """Forgets the warm start. The next solve starts at its measured state, with `u0` and `z0`."""
        if np.array_equal(self._start, np.concatenate([numbers(each) for each in (self.x0, self.u0, self.z0)])):
            self.controller.reset()
            return
        # The solver takes its sizes from the initial values.
        problem = self.problem
        names = {
            "states": problem.state_names,
            "inputs": problem.input_names,
            "algebraic": self._translation.algebraics,
        }
        tables = zip(names.items(), (self.x0, self.u0, self.z0), strict=True)
        changes = {
            f'{table}."{name}".initial': value
            for (table, each), values in tables
            for name, value in zip(each, numbers(values), strict=False)
        }
        self._build(problem.replace(changes))

    def reset_history(self) -> None:
        """Clears `data`, and sets the time to zero."""
        self._history.clear()
        self.t0 = np.zeros(1)

    def make_step(self, x0: Any) -> Array:
        """The input for this state, as a column. A failed solve gives a FallbackWarning and a safe input."""
        self._follow_bounds()
        mpc, model, time, state = self._mpc, self.model, numbers(self.t0), numbers(x0)
        forecast = numbers(mpc.tvp_fun(time)).reshape(self.settings.n_horizon + 1, model.n_tvp)
        parameters = realizations(mpc, time)
        if self._realizations is None or not np.array_equal(parameters, self._realizations):
            self.controller.set_realizations(parameters)
            self._realizations = parameters
        previous = numbers(self._iterates["u0"])
        self.controller.set_applied_input(np.concatenate([previous, self._slacks]))
        signals = dict(zip(self._translation.signals, forecast.T, strict=True)) | self._translation.depth_signals
        self.last_step = self.controller.step(state, signals)

        move, self._slacks = self.last_step.input[: model.n_u], self.last_step.input[model.n_u :]
        self._iterates |= {"x0": state, "u0": move}
        self.t0 = time + self.settings.t_step
        plan = self.controller.plan() if self._history.needs_plans and self.last_step.status == "optimal" else None
        if plan and model.n_z:
            self._iterates["z0"] = plan.algebraic[1]
        self._history.add(Record(time, state, previous, forecast, parameters, self.last_step, plan))
        return move.reshape(-1, 1).copy()

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(type(vars(self).get("_mpc")), name):
            raise _MissingError(f"do-mpc's `{name}` is not supported; see `controller` and `last_step`")
        raise AttributeError(f"a DoMpcController has no {name!r}")

    def __repr__(self) -> str:
        return f"<DoMpcController of {self.problem!r}>"


class _MissingError(UnsupportedError, AttributeError):
    """So that `hasattr` still works."""


def from_do_mpc(mpc: Any, adaptive: bool | dict[str, Any] = False, threads: int = 1) -> DoMpcController:
    """A controller that solves the problem of this set-up do-mpc MPC, and drops into its loop.

    With `adaptive`, designed terminal ingredients replace `mterm` and the horizon adapts. It may be a dict of the keys
    of `[terminal]`. What is not supported raises UnsupportedError, by its name.
    """
    return DoMpcController(mpc, adaptive if isinstance(adaptive, dict) else {} if adaptive else None, threads)
