"""Times treempc beside other solvers and beside itself, and writes the figures of docs/performance.md."""

import argparse
import importlib.metadata
import os
import platform
import re
import shutil
import time
from pathlib import Path

import numpy as np
from matplotlib import rcParams
from matplotlib.figure import Figure

from . import peers, scaling, sizes
from .case import ROOT, WORK
from .page import publish, table

OURS, THEIRS = "#0072b2", "#999999"
# By section. They are drawn in target/bench, and copied when the page is written.
PICTURES = {"peers": "speed.svg", "growth": "growth.svg"}


def spread(seconds: list[float]) -> str:
    figures = np.quantile(seconds, [0.5, 0.99, 1]) if len(seconds) > 1 else seconds
    return " / ".join(np.format_float_positional(1e3 * each, 3, fractional=False, trim="-") for each in figures)


def save(figure: Figure, section: str) -> None:
    WORK.mkdir(parents=True, exist_ok=True)
    rcParams.update({"svg.hashsalt": "treempc", "svg.fonttype": "none"})
    figure.savefig(WORK / PICTURES[section], metadata={"Date": None})


def beside_peers() -> str:
    rows = list(peers.rows())
    figure = Figure(figsize=(8.5, 4.1), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(rows))
    ours, theirs = (np.array([1e3 * np.mean(getattr(row, side)) for row in rows]) for side in ("ours", "theirs"))
    axes.hlines(places, ours, theirs, color="#dddddd", zorder=0)
    axes.scatter(ours, places, color=OURS, label="treempc")
    axes.scatter(theirs, places, color=THEIRS, label="the other solver")
    for place, taken, row in zip(places, theirs, rows, strict=True):
        axes.text(1.3 * taken, place, f"{row.ratio:.0f}×", va="center")
    axes.set(xscale="log", xlabel="mean time, ms", xlim=(None, 5 * theirs.max()), ylim=(len(rows) - 0.5, -0.5))
    axes.set_yticks(places, [f"{row.peer}: {row.problem}" for row in rows])
    axes.legend(loc="upper right")
    save(figure, "peers")
    cells = [
        [
            row.peer,
            row.problem,
            len(row.ours),
            spread(row.ours),
            spread(row.theirs),
            f"**{row.ratio:.0f}**",
            row.target or "",
        ]
        for row in rows
    ]
    return table(["against", "on", "steps", "treempc, ms", "the other, ms", "times faster", "target"], cells)


def beside_do_mpc() -> str:
    # Imported late, so that the sections that need only the command run without the package.
    from . import dompc

    cells = []
    for title, (build, steps) in dompc.EXAMPLES.items():
        times = dompc.in_turns(build(), steps)
        ratio, with_data = (sum(times.theirs) / sum(each) for each in (times.ours, times.ours_with_data))
        figures = [spread(times.ours), spread(times.theirs), f"**{ratio:.0f}**", f"{with_data:.0f}", f"{times.gap:.0e}"]
        cells.append([title, steps, *figures])
    headings = ["example", "steps", "treempc, ms", "do-mpc, ms", "times faster", "with `data`", "inputs differ by"]
    return table(headings, cells)


def growth() -> str:
    figure, curves = Figure(figsize=(8.5, 2.8), layout="constrained"), list(scaling.growth())
    for axes, (title, curve) in zip(figure.subplots(1, len(curves), sharey=True), curves, strict=True):
        counts, seconds = np.array(curve).T
        axes.loglog(counts, 1e3 * seconds, "o-", color=OURS)
        axes.set_xticks(counts, [f"{count:.0f}" for count in counts])
        axes.set(xlabel=title)
        axes.minorticks_off()
        axes.grid(color="#eeeeee")
    figure.axes[0].set_ylabel("one iteration, ms")
    save(figure, "growth")
    ends = [
        [title, *(f"{1e3 * each:.3f} ms at {size}" for size, each in (curve[0], curve[-1]))] for title, curve in curves
    ]
    return table(["one iteration, by", "smallest", "largest"], ends)


def python_overhead() -> str:
    import treempc

    problem = treempc.Problem.from_file(ROOT / peers.CSTR.file)
    states, added = treempc.simulate(problem).states, []
    controller = treempc.Controller(problem)
    for _ in range(10):
        controller.reset()
        for state in states:
            began = time.perf_counter()
            step = controller.step(state)
            added.append(time.perf_counter() - began - step.solve_seconds)
    return f"On the CSTR, a step takes a median of {1e6 * np.median(added):.1f} µs more than its `solve_seconds`.\n"


def machine() -> str:
    cpus = Path("/proc/cpuinfo")
    facts = cpus.read_text() if cpus.exists() else ""
    named = re.search(r"model name\s*: (.*)", facts)
    kind = platform.machine().replace("_", "-") + " with AVX2" * ("avx2" in facts.split())
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in ("casadi", "do-mpc"))
    return f"Measured on {os.cpu_count()} cores of an {f'{named[1]} ({kind})' if named else kind}, with {versions}.\n"


SECTIONS = {
    "machine": machine,
    "adapting": scaling.adapting,
    "threads": scaling.threads,
    "large": scaling.large_trees,
    "set-up": scaling.set_up,
    "python": python_overhead,
    "growth": growth,
    "passes": scaling.passes,
    "peers": beside_peers,
    "do-mpc": beside_do_mpc,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench speed", description=__doc__)
    parser.add_argument("--only", action="append", choices=[*SECTIONS, *sizes.SECTIONS], help="measure this section")
    parser.add_argument("--print", action="store_true", help="print the figures, and leave the docs as they are")
    parser.add_argument("--plant", action="append", choices=sizes.PLANTS, help="print only this plant's rows")
    parser.add_argument("--timeout", type=float, default=60, help="seconds for a run on a large plant (default: 60)")
    arguments = parser.parse_args()
    if not 0 < arguments.timeout <= 86400:
        parser.error("--timeout must be above 0, and at most a day")
    if arguments.plant and (whole := set(arguments.only or []) & set(SECTIONS)):
        parser.error(f"--plant does not apply to {', '.join(sorted(whole))}")
    settings = sizes.Settings(arguments.plant or sizes.PLANTS, arguments.timeout)
    to_page = not (arguments.print or arguments.plant)
    for name in arguments.only or [*([] if arguments.plant else SECTIONS), *sizes.SECTIONS]:
        text = SECTIONS[name]() if name in SECTIONS else sizes.section(name, settings)
        publish("performance.md", {name: text}, to_page)
        if to_page and name in PICTURES:
            shutil.copy(WORK / PICTURES[name], ROOT / "docs/images")


if __name__ == "__main__":
    main()
