"""Runs critical scenarios beside the whole tree and on 20 parameters, and writes the figures of docs/critical.md."""

import argparse
import os
import sys
from concurrent.futures import ThreadPoolExecutor

from .case import Case, Json
from .page import publish, table

FOLDER = "benches/plants/critical"
BASINS = Case("examples/basins.toml")
HARD = ("signals.storm.schedule=[[0, 0.4], [3, 0.55], [4.5, 0.4]]", *(f"states.h_{k}.penalty=0" for k in (1, 2, 3)))
SIX = Case(f"{FOLDER}/six_parameters.toml", ("simulation.steps=15",))
TWENTY = Case(f"{FOLDER}/twenty_parameters.toml", ("simulation.steps=15",))
# Each with its number of sampled corners. The whole tree's time sets them.
PLANTS = {
    "reactor": (SIX, 4),
    "basins": (BASINS, 10),
    "basins, hard limits": (BASINS.changed(*HARD), 10),
    "house": (Case(f"{FOLDER}/house.toml"), 10),
}
# How much dearer the campaign may get, and how much faster the reactor must.
MARGIN, SPEED_UP = 0.02, 10
CORNERS = 1000
CORES = os.cpu_count() or 1


def following(case: Case, realization: int) -> Case:
    return case.changed(f"simulation.realizations=[{realization}]")


def step_seconds(run: Json) -> float:
    return float(run["solve_seconds"] / len(run["steps"]))


def tree_sizes(run: Json) -> str:
    sizes = [len(step["selection"]["realizations"]) for step in run["steps"]]
    return f"{min(sizes)} to {max(sizes)}" if min(sizes) < max(sizes) else str(sizes[0])


def guards(run: Json) -> list[int]:
    return sorted(
        {each["index"] for step in run["steps"] for each in step["selection"]["realizations"] if each["guards"]}
    )


def both(case: Case) -> tuple[Json, Json]:
    whole, critical = (case.changed(f'horizon.selection="{kind}"').run("simulate") for kind in ("all", "critical"))
    return whole, critical


def compare(name: str, case: Case, corners: int) -> tuple[list[str], list[str], float]:
    """A row of figures, what falls short, and the time of the whole tree's step."""
    whole, critical = timed = both(following(case, 0))
    plants = [following(case, guard) for guard in guards(critical)]
    plants += [case.changed('simulation.draw="corner"', f"simulation.run={run}") for run in range(corners)]
    with ThreadPoolExecutor(CORES) as pool:
        pairs = [timed, *pool.map(both, plants)]
    changes = [own["cost"] / other["cost"] - 1 for other, own in pairs]
    change = sum(own["cost"] for _, own in pairs) / sum(other["cost"] for other, _ in pairs) - 1
    breaking = [sum(pair[side]["max_violation"] > 0 for pair in pairs) for side in (0, 1)]
    newly = sum(own["max_violation"] > 0 and other["max_violation"] == 0 for other, own in pairs)
    ratio = step_seconds(whole) / step_seconds(critical)
    holds = {
        "cost": change <= MARGIN,
        "limits": newly == 0,
        "failed steps": all(own["failed_steps"] <= other["failed_steps"] for other, own in pairs),
        "time": ratio >= SPEED_UP or case != SIX,
    }
    row = [
        name,
        f"{tree_sizes(critical)} of {whole['steps'][0]['scenarios']}",
        f"{1e3 * step_seconds(critical):.1f} ms, **{ratio:.0f} times** faster",
        str(len(pairs)),
        f"**{100 * change:+.1f} %** ({100 * min(changes):+.1f} to {100 * max(changes):+.1f})",
        f"{breaking[0]}, {breaking[1]}, **{newly}**",
    ]
    return row, [aspect for aspect, held in holds.items() if not held], step_seconds(whole)


def twenty(whole_seconds: float) -> tuple[list[str], list[str]]:
    nominal = following(TWENTY, 0).run("simulate")
    worst = max(following(TWENTY, guard).run("simulate")["max_violation"] for guard in guards(nominal))
    short = TWENTY.changed("horizon.max=15")
    campaign = short.run("campaign", f"--runs={CORNERS}", threads=CORES)
    holds = {
        "time": step_seconds(nominal) <= whole_seconds,
        "limits": campaign["violating_runs"] == 0 and worst == 0,
        "failed steps": campaign["failed_steps"] == 0,
    }
    row = [
        tree_sizes(nominal),
        f"{1e3 * step_seconds(nominal):.1f} ms, **{whole_seconds / step_seconds(nominal):.0f} times** faster",
        f"{worst:.2g}",
        f"**{campaign['violating_runs']}** of {campaign['runs']}",
        str(campaign["failed_steps"]),
    ]
    return row, [aspect for aspect, held in holds.items() if not held]


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench critical", description=__doc__)
    parser.add_argument("--only", default="", help="the plants whose names have this word; the page stays as it is")
    only = parser.parse_args().only
    rows, failed, times = [], 0, {}

    def note(row: list[str], short: list[str]) -> bool:
        print(*row, *(f"SHORT: {aspect}" for aspect in short), sep="; ", file=sys.stderr, flush=True)
        return bool(short)

    for name, (case, corners) in ((name, entry) for name, entry in PLANTS.items() if only in name):
        row, short, times[name] = compare(name, case, corners)
        rows.append(row)
        failed += note(row, short)
    headings = ["plant", "realizations", "a step", "runs", "cost", "runs past a limit: whole, critical, critical alone"]
    sections = {"whole": table(headings, rows)}
    if "reactor" in times:
        row, short = twenty(times["reactor"])
        failed += note(row, short)
        headings = ["realizations", "a step, beside that of all 729", "violation with a guard as the plant"]
        sections["twenty"] = table([*headings, "corners past a limit", "failed steps"], [row])
    publish("critical.md", sections, to_page=not only)
    print(f"{len(rows) + len(sections) - 1 - failed} passed, {failed} failed")
    return int(not rows or failed > 0)


if __name__ == "__main__":
    sys.exit(main())
