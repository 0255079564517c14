"""treempc beside itself: adaptive horizons, threads, and growing problems."""

import json
import statistics
import subprocess
from collections.abc import Iterator

from . import timed
from .case import ROOT, WORK, Case, Json
from .page import table
from .peers import CSTR, FIXED, POLYMERIZATION, QUAD_TANK, SPRING

# A run lasts some tens of milliseconds, so a busy machine moves a saving by several points unless there are many.
SAVING_REPEATS = 41

Curve = list[tuple[float, float]]


def alternating(runs: list[tuple[Case, str, int]], repeats: int) -> list[Json]:
    """Takes turns, so that a change of the machine's speed hits all alike. Gives each run's median times."""
    rounds = [[case.run(command, threads=threads) for case, command, threads in runs] for _ in range(repeats)]
    times = [key for key in ("solve_seconds", "setup_seconds") if key in rounds[0][0]]
    return [
        results[0] | {key: statistics.median(each[key] for each in results) for key in times}
        for results in zip(*rounds, strict=True)
    ]


def simulations(*cases: Case) -> list[Json]:
    return alternating([(case, "simulate", 1) for case in cases], SAVING_REPEATS)


def gains(fixed: Json, adaptive: Json) -> list[str]:
    """The time saved and the added cost."""
    saved, dearer = 1 - adaptive["solve_seconds"] / fixed["solve_seconds"], adaptive["cost"] / fixed["cost"] - 1
    return [f"{100 * saved:.0f} %", f"{100 * dearer:+.1f} %"]


def adapting() -> str:
    rows = []
    for title, case, target in (("quad tank", QUAD_TANK, 65), ("CSTR", CSTR, 45)):
        for robust in (1, 2):
            adaptive = case.changed(f"horizon.robust={robust}")
            fixed, short = simulations(adaptive.changed(FIXED), adaptive)
            saved, dearer = gains(fixed, short)
            times = [f"{1e3 * each['solve_seconds']:.1f}" for each in (fixed, short)]
            rows.append([title, robust, *times, f"**{saved}**", f"{target} %", dearer])
    return table(["problem", "robust horizon", "fixed, ms", "adaptive, ms", "time saved", "target", "cost"], rows)


def threads() -> str:
    rows = []
    for title, case, repeats in (
        ("CSTR", CSTR, 21),
        *(
            (f"spring, N = {depth}", SPRING.changed(f"horizon.max={depth}"), 21 if depth < 10 else 5)
            for depth in (6, 8, 10)
        ),
    ):
        one, two = alternating([(case, "solve", 1), (case, "solve", 2)], repeats)
        if (one["objective"], one["input"]) != (two["objective"], two["input"]):
            raise RuntimeError(f"{case}: threads change the result")
        times = [f"{1e3 * each['solve_seconds']:.2f}" for each in (one, two)]
        rows.append([title, one["scenarios"], *times, f"**{one['solve_seconds'] / two['solve_seconds']:.2f}**"])
    return table(["first solve", "scenarios", "one thread, ms", "two threads, ms", "ratio"], rows)


def large_trees() -> str:
    rows = []
    for depth, repeats in ((8, 9), (12, 1)):
        case = SPRING.changed(f"horizon.max={depth}")
        peak = timed.run(case, "solve", timeout=3600)["peak_bytes"]
        (solved,) = alternating([(case, "solve", 1)], repeats)
        each = solved["solve_seconds"] / (solved["nodes"] * solved["iterations"])
        sizes = [solved[key] for key in ("scenarios", "nodes", "iterations")]
        rows.append([depth, *sizes, f"{solved['solve_seconds']:.3f}", f"{1e9 * each:.0f}", f"{1e-6 * peak:.0f}"])
    return table(
        ["spring, N", "scenarios", "nodes", "iterations", "seconds", "ns a node and iteration", "peak MB"], rows
    )


def set_up() -> str:
    examples = {"spring": SPRING, "CSTR": CSTR, "quad tank": QUAD_TANK, "polymerization": POLYMERIZATION}
    runs = alternating([(case.changed("simulation.steps=1"), "simulate", 1) for case in examples.values()], 5)
    return table(["", *examples], [["set-up, ms", *(f"{1e3 * run['setup_seconds']:.0f}" for run in runs)]])


def chain(masses: int) -> Case:
    """Masses joined by hardening springs, and pushed at one end."""
    lines = ["sample_time = 0.2", 'integrator.method = "rk4"', "horizon = { max = 20, robust = 1 }"]
    lines += ["inputs.u = { initial = 0, min = -1, max = 1 }", "uncertain.c.values = [0.2, 0.1, 0.3]"]
    lines.append(f'cost.stage = "u^2 + {" + ".join(f"p{k}^2 + v{k}^2" for k in range(masses))}"')
    for k in range(masses):
        lines += [f"states.p{k} = {{ initial = {0.5 * (-1) ** k}, min = -4, max = 4 }}", f"states.v{k}.initial = 0"]
        stretch = f"(p{k} - {f'p{k - 1}' if k else 0})"
        lines += [f'expressions.f{k} = "{stretch} + 0.1*{stretch}^3"', f'dynamics.p{k} = "v{k}"']
        lines.append(f'dynamics.v{k} = "{f"f{k + 1}" if k + 1 < masses else "u"} - f{k} - c*v{k}"')
    WORK.mkdir(parents=True, exist_ok=True)
    (WORK / f"chain{masses}.toml").write_text("\n".join(lines))
    return Case(str(WORK / f"chain{masses}.toml"))


def growth() -> Iterator[tuple[str, Curve]]:
    """The seconds of one iteration, against each size."""

    def iteration(case: Case) -> float:
        (solved,) = alternating([(case.changed(FIXED), "solve", 1)], 3)
        return float(solved["solve_seconds"] / solved["iterations"])

    yield "horizon (CSTR)", [(n, iteration(CSTR.changed(f"horizon.max={n}"))) for n in (10, 20, 40, 80, 160, 320)]
    yield "scenarios (CSTR)", [(3**n, iteration(CSTR.changed(f"horizon.robust={n}"))) for n in range(7)]
    yield "states (chain of masses)", [(2 * n, iteration(chain(n))) for n in (1, 2, 4, 8, 15, 22, 30)]


def passes() -> str:
    cases = {"CSTR": CSTR, "polymerization": POLYMERIZATION, "60 states": chain(30)}
    command = ["cargo", "bench", "--quiet", "--locked", "--features=treempc/profile", "--bench=passes", "--"]
    files = [str(ROOT / case.file) for case in cases.values()]
    found = json.loads(subprocess.check_output([*command, *files], cwd=ROOT))
    rows = [[each["name"]] for each in found["profiles"][0]]
    for profile in found["profiles"]:
        for row, each in zip(rows, profile, strict=True):
            seconds, count = each["seconds"] / each["blocks"], each["operations"]
            cell = f"{1e6 * seconds:.2f} µs"
            row.append(cell if count is None else f"{count} in {cell}, {100 * count / seconds / found['peak']:.0f} %")
    billions = found["peak"] / 1e9
    peak = f"The peak is {billions:.1f} billion vector instructions a second, or {8 * billions:.0f} GFLOPS."
    split = ", ".join(f"{1e6 * each:.2f} µs ({title})" for title, each in zip(cases, found["feedback"], strict=True))
    return f"{table(['pass', *cases], rows)}\n{peak}\n`feedback` takes {split}.\n"
