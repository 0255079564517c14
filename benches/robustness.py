"""Solves each plant from seeded starts with treempc and with IPOPT, and checks every answer of treempc."""

import argparse
import hashlib
import json
import multiprocessing
import statistics
import sys
import tomllib
from collections import Counter
from dataclasses import dataclass, field

import casadi
import numpy as np

from .case import ROOT, WORK, Case, Json
from .ipopt import COLD, COMMON, Ipopt
from .model import Model, Vector
from .optimality import Optimality
from .page import publish, table
from .program import Program, regions

SUITE = tomllib.loads((ROOT / "benches/plants/suite.toml").read_text())
SAME_OBJECTIVE = 1e-5
REQUIRED_SHARE = 0.99


@dataclass
class Tally:
    counts: Counter[str] = field(default_factory=Counter)
    iterations: list[int] = field(default_factory=list)
    peer_iterations: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Trial:
    def __init__(self, name: str, starts: int) -> None:
        self.name, entry = name, SUITE[name]
        self.case = Case(entry.get("file", f"benches/plants/{name}.toml"), tuple(entry.get("set", [])))
        self.model = Model(self.case.document())
        self.terminal = regions(self.case, self.model, self.model.signals(0))
        program = Program(self.model, self.terminal, self.model.signals(0))
        self.peer, self.optimality, self.applied = (
            Ipopt(program),
            Optimality(program),
            self.model.initial(self.model.inputs),
        )
        # A number is a share by which every state without a range of its own may differ from its initial value.
        ranges, share = entry["starts"], entry["starts"].get("*", 0)
        around = {
            key: sorted(each["initial"] * np.array([1 - share, 1 + share])) for key, each in self.model.states.items()
        }
        low, high = np.array([ranges.get(key, default) for key, default in around.items()]).T
        self.starts = np.random.default_rng(0).uniform(low, high, (starts, len(low)))

    def peer_results(self) -> list[Json]:
        """They take minutes, so they are kept for as long as the problem and the peer stay the same."""
        regions = [f"{value:.6e}" for each in self.terminal for value in np.ravel(each["S"])]
        guess = self.peer.program.at_rest(self.starts[0], self.applied).tolist()
        key = repr([self.model.document, regions, self.starts.tolist(), guess, casadi.__version__, COMMON, COLD])
        file = WORK / f"{self.name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"
        if not file.exists():
            solutions = [self.peer.solve(start, self.applied) for start in self.starts]
            kept = [{key: getattr(each, key) for key in ("is_solved", "objective", "iterations")} for each in solutions]
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(json.dumps(kept))
        return list(json.loads(file.read_text()))

    def judge(self, start: Vector, ours: Json, theirs: Json) -> tuple[str, str | None]:
        """The kind of outcome, and what to say if it is a bad one."""
        if ours["status"] != "optimal":
            return ("missed", f"{ours['status']}: {ours['diagnosis']}") if theirs["is_solved"] else ("neither", None)
        point, cost = self.optimality.point(ours["plan"]), ours["objective"]
        if fault := self.optimality.fault(point, start, self.applied, cost):
            return "false", fault
        if not theirs["is_solved"]:
            return "only ours", None
        slack = SAME_OBJECTIVE * max(1, abs(theirs["objective"]))
        if cost <= theirs["objective"] + slack:
            return "as good", None
        # A saddle point passes the first-order check, but IPOPT leaves it.
        nudge = 1e-6 * np.random.default_rng(0).standard_normal(len(point))
        nearby = self.peer.solve(start, self.applied, {"x0": point * (1 + nudge) + nudge})
        if nearby.is_solved and abs(nearby.objective - cost) <= slack:
            return "other optimum", None
        return "missed", f"{cost} is not a local optimum: from there IPOPT reaches {nearby.objective}"


def run(name: str, starts: int) -> Tally:
    trial, tally = Trial(name, starts), Tally()
    for start, theirs in zip(trial.starts, trial.peer_results(), strict=True):
        states = zip(trial.model.states, start, strict=True)
        case = trial.case.changed(*(f"states.{state}.initial={value}" for state, value in states))
        ours = case.run("solve", "--plan")
        outcome, note = trial.judge(start, ours, theirs)
        tally.counts.update([outcome] + ["IPOPT"] * theirs["is_solved"])
        if ours["status"] == "optimal" and theirs["is_solved"]:
            tally.iterations.append(ours["iterations"])
            tally.peer_iterations.append(theirs["iterations"])
        if note:
            tally.notes.append(f"{outcome}: {note}\n    {' '.join(case.command('solve'))}")
    print(name, dict(tally.counts), *tally.notes, sep="\n  ", file=sys.stderr)
    return tally


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench robustness", description=__doc__)
    parser.add_argument("plants", nargs="*", help="run only these, and leave the page as it is")
    parser.add_argument("--starts", type=int, default=100)
    arguments = parser.parse_args()
    names = arguments.plants or list(SUITE)
    with multiprocessing.Pool() as pool:
        tallies = pool.starmap(run, [(name, arguments.starts) for name in names], chunksize=1)

    columns = ["IPOPT", "as good", "other optimum", "missed", "only ours", "false"]
    total = sum((tally.counts for tally in tallies), Counter[str]())
    rows = []
    for name, tally in zip(names, tallies, strict=True):
        medians = [f"{statistics.median(each or [0]):.0f}" for each in (tally.iterations, tally.peer_iterations)]
        rows.append([name, SUITE[name]["kind"], *(tally.counts[key] for key in columns), " / ".join(medians)])
    rows.append(["**all**", "", *(total[key] for key in columns), ""])
    text = table(["plant", "kind", "IPOPT solves", *columns[1:], "median iterations, ours / IPOPT"], rows)
    publish("robustness.md", {"suite": text}, to_page=not arguments.plants and arguments.starts == 100)
    return int(total["false"] > 0 or total["missed"] > (1 - REQUIRED_SHARE) * total["IPOPT"])


if __name__ == "__main__":
    sys.exit(main())
