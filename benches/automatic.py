"""Runs each plant with an empty `[terminal]` and with none, and writes the figures of docs/automatic-results.md."""

import argparse
import re
import statistics
import sys
import tomllib

from .case import ROOT, WORK, Case, Json
from .page import publish, table

FOLDERS = ["benches/plants/automatic", "benches/plants", "examples"]
SUITE = tomllib.loads((ROOT / FOLDERS[0] / "suite.toml").read_text())
# How much dearer, and how much slower, the closed loop may get.
MARGIN, MOST_LOST = 0.02, 0.1
PAIRS = 15


def without_terminal(name: str, entry: Json) -> Case:
    file = f"{entry.get('file', name)}.toml"
    source = next(path for folder in FOLDERS if (path := ROOT / folder / file).exists())
    copy = WORK / "automatic" / file
    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.write_text(re.sub(r"^(\[terminal\]|terminal = \{.*)$", "", source.read_text(), flags=re.MULTILINE))
    return Case(str(copy), tuple(entry.get("set", [])))


def measure(name: str, entry: Json) -> tuple[list[str], list[str]]:
    """A row of figures, and what falls short."""
    plain = without_terminal(name, entry)
    automatic, longest = plain.changed("terminal={}"), plain.document()["horizon"]["max"]
    pairs = [(plain.run("simulate"), automatic.run("simulate")) for _ in range(PAIRS)]
    savings = sorted(1 - within["solve_seconds"] / without["solve_seconds"] for without, within in pairs)
    (without, within), saved = pairs[0], statistics.median(savings)
    # A plan that is cut stands for an endless one, and that may do worse than the file's on one run.
    references = [without, plain.changed(f"horizon.max={4 * longest}").run("simulate")]
    cost, violation = (max(each[key] for each in references) for key in ("cost", "max_violation"))
    design = automatic.run("design")
    holds = {
        "cost": within["cost"] - cost <= MARGIN * abs(cost),
        "violation": within["max_violation"] <= (1 + MARGIN) * violation + 1e-6,
        "failed steps": within["failed_steps"] <= without["failed_steps"],
        "time": saved >= entry.get("saves", -MOST_LOST),
        "guarantee": design["verdict"] != "no_guarantee" or not entry.get("guarantee"),
    }
    failed = ", ".join(each["id"] for each in design["conditions"] if each["holds"] is False)
    row = [
        name.replace("_", " "),
        f"{statistics.mean(step['horizon'] for step in within['steps']):.1f} of {longest}",
        f"**{100 * saved:.0f} %** ({100 * savings[0]:.0f} to {100 * savings[-1]:.0f})",
        f"{100 * (within['cost'] - without['cost']) / abs(without['cost']):+.1f} %",
        "no design" if "error" in design else f"none: {failed}" if failed else "yes",
    ]
    return row, [aspect for aspect, held in holds.items() if not held]


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench automatic", description=__doc__)
    parser.add_argument("--only", default="", help="the plants whose names have this word; the page stays as it is")
    only = parser.parse_args().only
    rows, passed = [], 0
    for name, entry in ((name, entry) for name, entry in SUITE.items() if only in name):
        row, short = measure(name, entry)
        print(*row, *(f"SHORT: {aspect}" for aspect in short), sep="; ", file=sys.stderr, flush=True)
        rows.append(row)
        passed += not short
    headings = ["plant", "mean horizon", "time saved", "cost", "guarantee"]
    publish("automatic-results.md", {"plants": table(headings, rows)}, to_page=not only)
    print(f"{passed} passed, {len(rows) - passed} failed")
    return int(not rows or passed < len(rows))


if __name__ == "__main__":
    sys.exit(main())
