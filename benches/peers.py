"""treempc beside each other solver, on the same problem. A row is only made if both find the same optimum."""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from . import fatrop, hpipm
from .case import Case, Json
from .ipopt import Ipopt
from .model import Model, Vector
from .program import Program, regions

CSTR, QUAD_TANK = Case("examples/cstr.toml"), Case("examples/quad_tank.toml")
SPRING, POLYMERIZATION = Case("examples/spring.toml"), Case("examples/polymerization.toml")
# The same reactor and tree, with no [terminal].
PLAIN_CSTR = Case("benches/plants/automatic/cstr.toml")
FIXED = "horizon.adaptive=false"
REPEATS = 5
SAME_COST = 1e-5


@dataclass
class Row:
    """The times of each step, in seconds."""

    peer: str
    problem: str
    ours: list[float]
    theirs: list[float]
    target: float | None

    @property
    def ratio(self) -> float:
        return sum(self.theirs) / sum(self.ours)


def our_steps(case: Case, command: str, threads: int = 1, repeats: int = REPEATS) -> list[Json]:
    """Each step, with its median time over the repeats."""
    runs = [case.run(command, threads=threads) for _ in range(repeats)]
    steps = list(zip(*(run.get("steps", [run]) for run in runs), strict=True))
    if any(step[0]["status"] != "optimal" for step in steps):
        raise RuntimeError(f"{case}: a step failed")
    return [step[0] | {"solve_seconds": statistics.median(each["solve_seconds"] for each in step)} for step in steps]


def seconds(steps: list[Json]) -> list[float]:
    return [step["solve_seconds"] for step in steps]


def replay(model: Model, steps: list[Json]) -> Iterator[tuple[Vector, Vector, Json]]:
    """Each state and previous input that treempc met, so that a peer solves the very same problems."""
    applied = model.initial(model.inputs)
    for step in steps:
        yield np.array(list(step["state"].values())) if "state" in step else model.initial(model.states), applied, step
        applied = np.array(list(step["input"].values()))


def require_same_cost(ours: float, theirs: float, where: object) -> None:
    if not abs(ours - theirs) <= SAME_COST * max(1, abs(theirs)):
        raise RuntimeError(f"{where}: the optima differ, {ours} and {theirs}")


def beside_ipopt(title: str, case: Case, command: str, target: float | None, compiled: bool = False) -> Row:
    model, steps, times, restart = Model(case.document()), our_steps(case, command), [], None
    peers: dict[bytes, Ipopt] = {}
    for index, (state, applied, step) in enumerate(replay(model, steps)):
        signals = model.signals(index)
        if signals.tobytes() not in peers:
            peers[signals.tobytes()] = Ipopt(Program(model, regions(case, model, signals), signals), compiled)
            restart = None
        solution = peers[signals.tobytes()].solve(state, applied, restart)
        if not solution.is_solved:
            solution = peers[signals.tobytes()].solve(state, applied)
        require_same_cost(step["objective"], solution.objective, (case, index))
        times.append(solution.seconds)
        restart = solution.restart
    return Row("IPOPT, functions in C" if compiled else "IPOPT", title, seconds(steps), times, target)


def beside_fatrop(robust: int, target: float) -> Row:
    case = CSTR.changed(FIXED, f"horizon.robust={robust}", 'terminal.constraint="none"')
    model, steps = Model(case.document()), our_steps(case, "solve", repeats=9)
    cost, spent = fatrop.cold_solve(model, regions(case, model, model.signals(0)))
    require_same_cost(steps[0]["objective"], cost, case)
    return Row("fatrop", f"CSTR, cold, {3**robust} scenario{'s' * (robust > 0)}", seconds(steps), [spent], target)


def beside_hpipm() -> Row:
    (step,) = our_steps(CSTR.changed(FIXED), "solve", repeats=9)
    planned = PLAIN_CSTR.run("solve", "--plan")
    outcome = hpipm.improve(PLAIN_CSTR, planned["plan"], hpipm.GENERIC_BUILD, repeats=25)
    require_same_cost(planned["objective"], outcome.cost, PLAIN_CSTR)
    ours, theirs = step["solve_seconds"] / step["iterations"], statistics.median(outcome.seconds)
    return Row("HPIPM", "one iteration, the CSTR's tree", [ours], [theirs], 1)


def rows() -> Iterator[Row]:
    batch = POLYMERIZATION.changed("simulation.steps=30")
    yield from (beside_fatrop(robust, target) for robust, target in enumerate([2, 5, 20]))
    yield beside_hpipm()
    yield beside_ipopt("CSTR, closed loop", CSTR.changed(FIXED), "simulate", 50)
    yield beside_ipopt("CSTR, closed loop", CSTR.changed(FIXED), "simulate", None, compiled=True)
    yield beside_ipopt("quad tank, closed loop", QUAD_TANK.changed(FIXED, "simulation.steps=75"), "simulate", 50)
    yield beside_ipopt("spring, first solve", SPRING.changed(FIXED), "solve", 50)
    yield beside_ipopt("polymerization, closed loop", batch, "simulate", 20)
