"""A problem, written in Python."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import ProblemError
from .expression import Expr, Spelling, apply, flat, vector
from .problem import Problem


class Model:
    """Collects variables and equations. Every keyword is a key of the problem file, and has its default.

    A variable whose `initial` is an array is an array, named ``x_0``, ``x_1`` and so on; its other keys are one value
    for all, or one for each.
    """

    def __init__(self, sample_time: float, **keys: Any) -> None:
        self._document: dict[str, Any] = {"sample_time": sample_time, **keys}
        self._names: dict[int, tuple[Expr, str]] = {}

    def state(self, name: str, initial: ArrayLike, **keys: Any) -> Any:
        """Declares a state."""
        return self._declare("states", name, np.shape(initial), initial=initial, **keys)

    def input(self, name: str, initial: ArrayLike = 0.0, **keys: Any) -> Any:
        """Declares an input, with its value before the first step."""
        return self._declare("inputs", name, np.shape(initial), initial=initial, **keys)

    def algebraic(self, name: str, initial: ArrayLike = 0.0, **keys: Any) -> Any:
        """Declares an algebraic variable, with a guess of its value. It needs a `residual`."""
        return self._declare("algebraic", name, np.shape(initial), initial=initial, **keys)

    def uncertain(self, name: str, values: ArrayLike | None = None, **keys: Any) -> Expr:
        """Declares an uncertain parameter; the first value is nominal. With none, `realizations` gives them."""
        return self._add("uncertain", name, {"values": values, **keys})

    def signal(self, name: str, schedule: ArrayLike | None = None, **keys: Any) -> Expr:
        """Declares a known function of time: a number, rows of a time and a value, or a `file`."""
        is_constant = schedule is not None and np.ndim(schedule) == 0
        return self._add("signals", name, {"schedule": [[0, schedule]] if is_constant else schedule, **keys})

    def constant(self, name: str, value: float) -> Expr:
        """Declares a number that a controller can change between steps."""
        return self._add("constants", name, value)

    def expression(self, name: str, formula: Any) -> Expr:
        """Gives a formula a name, which messages then use."""
        scalar = self._scalar(formula, name)
        symbol = self._add("expressions", name, scalar)
        symbol._is_defined = scalar._is_defined
        return symbol

    def table(self, name: str, x: ArrayLike, y: ArrayLike, **keys: Any) -> Callable[[Any], Any]:
        """Declares a look-up table, and gives the function that reads it."""
        self._add("tables", name, {"x": x, "y": y, **keys})
        return lambda at: apply(name + "({0})", at)

    def derivative(self, state: Any, formula: Any) -> None:
        """Gives states of a continuous model their time derivatives."""
        self._document.setdefault("dynamics", {}).update(self._equations(state, formula))

    def update(self, state: Any, formula: Any) -> None:
        """Gives states of a discrete model their next values."""
        self._document.setdefault("update", {}).update(self._equations(state, formula))

    def residual(self, variable: Any, formula: Any) -> None:
        """Gives algebraic variables their formulas that must be zero."""
        for name, residual in self._equations(variable, formula).items():
            self._document.setdefault("algebraic", {}).setdefault(name, {})["residual"] = residual

    def cost(self, stage: Any = None, terminal: Any = None, **keys: Any) -> None:
        """The cost of one sample, and optionally that at the horizon's end in place of a designed one."""
        given = {key: value for key, value in {"stage": stage, "terminal": terminal}.items() if value is not None}
        formulas = {key: self._scalar(value, f"the {key} cost") for key, value in given.items()}
        self._document.setdefault("cost", {}).update(formulas | keys)

    def constraint(self, name: str, formula: Any, **keys: Any) -> None:
        """Limits a formula, or each of an array, by `min`, `max` or both."""
        self._declare("constraints", name, np.shape(formula), expr=vector(flat(formula), np.shape(formula)), **keys)

    def measurement(self, name: str, formula: Any, noise: ArrayLike, **keys: Any) -> None:
        """Declares a sensor, with the standard deviation of its noise. `wrap` is the period of an angle."""
        self._declare(
            "measurements", name, np.shape(formula), expr=vector(flat(formula), np.shape(formula)), noise=noise, **keys
        )

    def build(self, **tables: Any) -> Problem:
        """The checked problem. `tables` are the file's other tables, as in ``horizon={"max": 20}, terminal={}``."""
        spelling = Spelling()

        def spelled(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: spelled(entry) for key, entry in value.items() if entry is not None}
            return spelling.text(value) if isinstance(value, Expr) else value

        document = spelled(self._document | tables)
        document.setdefault("expressions", {}).update(spelling.parts)
        return Problem.from_dict(document)

    def _add(self, table: str, name: str, entry: Any) -> Expr:
        if not name.isidentifier():
            raise ProblemError(f"{name!r} cannot be a name: use letters, digits and _")
        if name in self._document.setdefault(table, {}):
            raise ProblemError(f"`{table}.{name}` is declared twice")
        self._document[table][name], symbol = entry, Expr(name)
        self._names[id(symbol)] = symbol, name
        return symbol

    def _declare(self, table: str, name: str, shape: tuple[int, ...], **keys: Any) -> Any:
        try:
            spread = {key: np.broadcast_to(np.asarray(value, dtype=object), shape) for key, value in keys.items()}
        except ValueError:
            raise ProblemError(f"each key of {name!r} must be one value, or an array of the shape {shape}") from None
        entries = ((index, {key: values[index] for key, values in spread.items()}) for index in np.ndindex(shape))
        return vector((self._add(table, "_".join(map(str, [name, *at])), entry) for at, entry in entries), shape)

    def _scalar(self, formula: Any, title: str) -> Expr:
        if len(entries := flat(formula)) != 1:
            raise ProblemError(f"{title} must be one formula, not {len(entries)}")
        return entries[0]

    def _equations(self, variables: Any, formulas: Any) -> dict[str, Expr]:
        variables, formulas = flat(variables), flat(formulas)
        if not all(id(each) in self._names for each in variables):
            raise ProblemError("an equation belongs to a variable of this model, not to a formula")
        if len(variables) != len(formulas):
            raise ProblemError(f"{len(variables)} variables cannot have {len(formulas)} equations")
        return {self._names[id(variable)][1]: formula for variable, formula in zip(variables, formulas, strict=True)}

    def __repr__(self) -> str:
        return f"<Model of {', '.join(self._document.get('states', {})) or 'no states yet'}>"
