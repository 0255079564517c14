"""Times treempc beside other solvers and beside itself, and writes the figures of docs/performance.md."""

import argparse
import importlib.metadata
import os
import platform
import re
import time
from pathlib import Path

import numpy as np
import treempc
from matplotlib import rcParams
from matplotlib.figure import Figure

from . import dompc, peers, scaling
from .case import ROOT
from .page import publish, table

OURS, THEIRS = "#0072b2", "#999999"


def spread(seconds: list[float]) -> str:
    figures = np.quantile(seconds, [0.5, 0.99, 1]) if len(seconds) > 1 else seconds
    return " / ".join(np.format_float_positional(1e3 * each, 3, fractional=False, trim="-") for each in figures)


def save(figure: Figure, name: str) -> None:
    rcParams.update({"svg.hashsalt": "treempc", "svg.fonttype": "none"})
    figure.savefig(ROOT / "docs/images" / name, metadata={"Date": None})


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
    save(figure, "speed.svg")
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
        sizes, seconds = np.array(curve).T
        axes.loglog(sizes, 1e3 * seconds, "o-", color=OURS)
        axes.set_xticks(sizes, [f"{size:.0f}" for size in sizes])
        axes.set(xlabel=title)
        axes.minorticks_off()
        axes.grid(color="#eeeeee")
    figure.axes[0].set_ylabel("one iteration, ms")
    save(figure, "growth.svg")
    ends = [
        [title, *(f"{1e3 * each:.3f} ms at {size}" for size, each in (curve[0], curve[-1]))] for title, curve in curves
    ]
    return table(["one iteration, by", "smallest", "largest"], ends)


def python_overhead() -> str:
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

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/bench speed", description=__doc__)
    parser.add_argument("--only", action="append", choices=SECTIONS, help="measure only this section")
    for section in parser.parse_args().only or SECTIONS:
        publish("performance.md", {section: SECTIONS[section]()}, to_page=True)
