"""treempc as plants grow, beside IPOPT, acados, HPIPM and itself. The sides take turns, and the least time counts."""

import functools
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi
import numpy as np

from . import acados, hpipm, large_plants, timed, wheel
from .case import WORK, Case, Json, digest
from .ipopt import Ipopt
from .model import Model
from .page import table
from .peers import PLAIN_CSTR, require_same_cost, seconds
from .program import Program

TITLES = {
    "cstr": "CSTR",
    "chain_16": "chain of 8 masses",
    "chain_60": "chain of 30 masses",
    "column_82": "column",
    "reactor_200": "reactor in 100 cells",
    "reactor_400": "reactor in 200 cells",
}
PLANTS = list(TITLES)
EXPLICIT_PLANTS = ["cstr", "chain_16", "chain_60"]
IPOPT_TARGETS = {"column_82": 15, "reactor_200": 8, "reactor_400": 3}
ACADOS_TARGETS = {"SQP": 6, "SQP_RTI": 1.2}
STANDARD = "horizon.robust=0"
ROUNDS = 7
# Of acados's tunings, so many stay after the first round.
FINALISTS = 3

Rows = list[list[object]]


@dataclass(frozen=True)
class Settings:
    plants: Sequence[str]
    timeout: float


@functools.cache
def plant(name: str) -> Case:
    return PLAIN_CSTR if name == "cstr" else large_plants.written(name)


def figure(value: float) -> str:
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def ratio(value: float) -> str:
    return f"**{value:.{0 if value >= 20 else 1 if value >= 2 else 2}f}**"


def least(runs: Sequence[Json], key: str = "solve_seconds") -> float:
    return float(min(run[key] for run in runs))


def least_mean(rounds: Sequence[list[float]]) -> float:
    """The mean over the steps of each one's least time."""
    return float(np.min(rounds, axis=0).mean())


def iteration(runs: Sequence[Json]) -> float:
    return least(runs) / int(runs[0]["iterations"])


def ipopt_cold(case: Case, may_expand: bool) -> Json:
    """The set-up is CasADi's, from the plant's formulas to a solver with their derivatives."""
    document, began = case.document(), time.perf_counter()
    model = Model(document)
    peer = Ipopt(Program(model, [], model.signals(0)), may_expand=may_expand)
    _ = peer.cold
    set_up = time.perf_counter() - began
    solutions = timed.repeated(lambda: peer.solve(model.initial(model.states), model.initial(model.inputs)), 3)
    solution = min(solutions, key=lambda each: each.seconds)
    if not solution.is_solved:
        raise RuntimeError(f"{case}: IPOPT failed")
    times = {"setup_seconds": set_up, "solve_seconds": solution.seconds}
    return times | {"objective": solution.objective, "iterations": solution.iterations}


def ipopt_optimum(case: Case) -> float:
    """For checks that are not timed. It is kept on disk, since it takes IPOPT longer than all that is timed."""
    file = WORK / "optima" / digest([case.document(), casadi.__version__], "model", "program", "ipopt")
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(repr(ipopt_cold(case, may_expand=False)["objective"]))
    return float(file.read_text())


def beside_ipopt(name: str, timeout: float) -> Rows:
    """Scalar graphs take CasADi longer to set up and less time to evaluate, so it gets the better of both each time."""
    case, target = plant(name).changed(STANDARD), IPOPT_TARGETS[name]
    ours: list[Json] = []
    theirs: list[Json] = []
    failure = None
    for may_expand in (False, True):
        try:
            ours += [] if failure else timed.repeated(lambda: timed.run(case, "solve", timeout), 3)
        except timed.NoAnswerError as error:
            failure = error
        theirs.append(ipopt_cold(case, may_expand))
    their_set_ups = " / ".join(figure(run["setup_seconds"]) for run in theirs)
    their_solve = f"{figure(least(theirs))} ({theirs[0]['iterations']})"
    if failure:
        return [[failure, their_solve, "", target, "", their_set_ups, "", ""]]
    for run in theirs:
        require_same_cost(ours[0]["objective"], run["objective"], case)
    set_up = min(run["process_seconds"] - run["solve_seconds"] for run in ours)
    solve = [f"{figure(least(ours))} ({ours[0]['iterations']})", their_solve, ratio(least(theirs) / least(ours))]
    set_ups = [figure(set_up), their_set_ups, ratio(least(theirs, "setup_seconds") / set_up)]
    return [[*solve, target, *set_ups, f"{1e-6 * max(run['peak_bytes'] for run in ours):.0f}"]]


def collocation(name: str, timeout: float) -> Rows:
    """The integrators pose different problems, so each optimum is checked against IPOPT's."""
    rows: Rows = []
    for tree in (plant(name), plant(name).changed(STANDARD)):
        cases = [tree.changed(f'integrator.method="{method}"') for method in ("rk4", "radau")]
        rounds = timed.repeated(functools.partial(solves, cases, timeout), ROUNDS)
        for case, run in zip(cases, rounds[0], strict=True):
            require_same_cost(run["objective"], ipopt_optimum(case), case)
        explicit, implicit = (iteration(runs) for runs in zip(*rounds, strict=True))
        times = [figure(1e3 * explicit), figure(1e3 * implicit)]
        rows.append([rounds[0][0]["scenarios"], *times, ratio(implicit / explicit), "5 at most"])
    return rows


def solves(cases: Sequence[Case], timeout: float) -> list[Json]:
    return [timed.run(case, "solve", timeout) for case in cases]


def beside_acados(name: str, timeout: float) -> Rows:
    case, ours = plant(name).changed(STANDARD), []
    tunings = acados.tunings(case.document()["horizon"]["max"])
    theirs: dict[str, dict[acados.Tuning, list[acados.Replay]]] = {
        method: {tuning: [] for tuning in tunings} for method in ACADOS_TARGETS
    }

    def mean(replays: list[acados.Replay]) -> float:
        return least_mean([replay.seconds for replay in replays])

    with wheel.process() as process:
        acados.require_tools()
        for _ in range(ROUNDS):
            steps = timed.run(case, "simulate", timeout)["steps"]
            ours.append(seconds(steps))
            for method, entrants in theirs.items():
                for tuning, replays in entrants.items():
                    replays.append(process.submit(acados.replay, case, method, tuning, steps).result())
                solved = [(tuning, replays) for tuning, replays in entrants.items() if replays[-1].is_solved]
                if not solved:
                    raise RuntimeError(f"{case}: acados's {method} failed")
                theirs[method] = dict(sorted(solved, key=lambda entrant: mean(entrant[1]))[:FINALISTS])
    rows: Rows = []
    for method, target in ACADOS_TARGETS.items():
        tuning, replays = next(iter(theirs[method].items()))
        if method == "SQP":
            for index, (step, cost) in enumerate(zip(steps, replays[0].costs, strict=True)):
                require_same_cost(step["objective"], cost, (case, index))
        times = [figure(1e3 * least_mean(ours)), figure(1e3 * mean(replays)), ratio(mean(replays) / least_mean(ours))]
        rows.append([f"`{method}`", f"`{tuning.mode}`, {tuning.blocks}", *times, target, f"{replays[0].gap:.0e}"])
    return rows


def beside_hpipm(name: str, timeout: float) -> Rows:
    """Three scenarios leave lanes empty and nine hardly do, so each plant is timed on both trees."""
    return [tree_iteration(plant(name).changed(f"horizon.robust={depth}"), timeout) for depth in (1, 2)]


def tree_iteration(case: Case, timeout: float) -> list[object]:
    ours, theirs = [], []
    with wheel.process() as process:
        planned = timed.run(case, "solve", timeout, "--plan")
        for _ in range(ROUNDS):
            outcome = process.submit(hpipm.improve, case, planned["plan"], wheel.LIBRARIES, 3).result()
            require_same_cost(planned["objective"], outcome.cost, case)
            theirs += outcome.seconds
            ours += solves([case] * 3, timeout)
    times = [
        f"{figure(1e3 * iteration(ours))} ({planned['iterations']})",
        f"{figure(1e3 * min(theirs))} ({outcome.iterations})",
    ]
    return [planned["scenarios"], planned["nodes"], *times, ratio(min(theirs) / iteration(ours)), 3]


def design(name: str, timeout: float) -> Rows:
    cases, rows = [plant(name), plant(name).changed(STANDARD)], []
    designs = timed.repeated(lambda: timed.run(plant(name).changed("terminal={}"), "design", timeout), 3)
    taken = least(designs, "process_seconds")
    for runs in zip(*timed.repeated(lambda: solves(cases, timeout), 3), strict=True):
        times = [figure(taken), runs[0]["scenarios"], figure(least(runs))]
        rows.append([f"`{designs[0]['verdict']}`", *times, ratio(taken / least(runs)), "20 at most"])
    return rows


SECTIONS: dict[str, tuple[Callable[[str, float], Rows], list[str], str]] = {
    "ipopt": (
        beside_ipopt,
        list(IPOPT_TARGETS),
        "treempc, s | IPOPT, s | times faster | target | set-up, s | CasADi's, s | times faster | peak MB",
    ),
    "radau": (collocation, ["chain_60"], "scenarios | `rk4`, ms | `radau`, ms | times the cost | target"),
    "design": (design, ["column_82"], "verdict | design, s | scenarios | cold solve, s | cold solves | target"),
    "acados": (
        beside_acados,
        EXPLICIT_PLANTS,
        "against | tuning | treempc, ms | acados, ms | times faster | target | inputs differ by",
    ),
    "hpipm": (beside_hpipm, EXPLICIT_PLANTS, "scenarios | nodes | treempc, ms | HPIPM, ms | times faster | target"),
}


def section(name: str, settings: Settings) -> str:
    """Its table, with a row that says so where treempc gave no answer, or the reason why the peer is missing."""
    measure, plants, titles = SECTIONS[name]
    headings, rows = titles.split(" | "), []
    for each in (each for each in plants if each in settings.plants):
        print(f"Measuring {name} on {each}", file=sys.stderr, flush=True)
        try:
            found = measure(each, settings.timeout)
        except timed.NoAnswerError as error:
            found = [[error, *[""] * (len(headings) - 1)]]
        except wheel.UnavailableError as error:
            return f"Not measured: {error}.\n"
        rows += [[TITLES[each], len(plant(each).document()["states"]), *row] for row in found]
    return table(["plant", "states", *headings], rows) if rows else ""
