"""Runs every case of the paper, and writes the figures of docs/published.md."""

import argparse
import itertools

from .case import Case, Json
from .page import publish, table
from .peers import CSTR, FIXED, QUAD_TANK, SPRING
from .scaling import gains, simulations

# The paper's figures. Savings are in per cent, for the robust horizons 1 and 2.
SPRING_RADII = {1.0: 0.8922, 2.0: 0.8032, 4.0: 0.6690}
QUAD_TANK_RADII = [31.77, 19.99, 26.63, 27.04, 30.43, 23.69, 31.57, 12.12, 30.97]
CSTR_RADII = {0.5: {8774: 0.1429, 8560: 0.1159, 8346: 0.0747}, 0.7: {8774: 0.1718, 8560: 0.1337, 8346: 0.0846}}
SAVINGS = {"quad tank": (QUAD_TANK, [74, 33]), "CSTR": (CSTR, [86, 92])}


def designs(case: Case) -> list[Json]:
    return list(case.run("design")["realizations"])


def spring() -> str:
    rows = []
    for x1, x2 in ((-4, 4), (5.3, 2)):
        case = SPRING.changed(f"states.x1.initial={x1}", f"states.x2.initial={x2}")
        fixed, adaptive = simulations(case.changed(FIXED), case)
        steps = adaptive["steps"]
        horizons = ", ".join(str(horizon) for horizon, _ in itertools.groupby(step["horizon"] for step in steps))
        scenarios = f"{steps[0]['scenarios']} → {steps[-1]['scenarios']}"
        rows.append([f"({x1}, {x2})", "8 → 3", "6561 → 27", horizons, scenarios, *gains(fixed, adaptive)])
    return table(
        ["start", "published horizon", "and scenarios", "our horizons", "and scenarios", "time saved", "cost"], rows
    )


def savings() -> str:
    rows = []
    for (title, (example, published)), robust in itertools.product(SAVINGS.items(), (1, 2)):
        given = example.changed(f"horizon.robust={robust}")
        found = given.run("tune", threads=64)["settings"]
        tuned = given.changed(f"horizon.min={found['min']}", *(f"terminal.{key}={found[key]}" for key in "QR"))
        fixed, *runs = simulations(given.changed(FIXED), given, tuned)
        for settings, run in zip(("the example's", "from `tune`"), runs, strict=True):
            horizons = [step["horizon"] for step in run["steps"]]
            shrinking = f"{horizons[0]} → {horizons[-1]}", f"{sum(horizons) / len(horizons):.1f}"
            rows.append([title, robust, settings, *shrinking, f"{published[robust - 1]} %", *gains(fixed, run)])
    return table(["problem", "robust horizon", "settings", "horizon", "mean", "published", "time saved", "cost"], rows)


def quad_tank_radii() -> str:
    ours = [f"{each['radius']:.2f}" for each in designs(QUAD_TANK.changed('integrator.method="euler"'))]
    return table(["realization", *map(str, range(len(ours)))], [["published", *QUAD_TANK_RADII], ["ours", *ours]])


def spring_radii() -> str:
    rows = [
        [damping := each["parameters"]["h_d"], SPRING_RADII[damping], f"{each['sigma']:.3f}"]
        for each in designs(SPRING)
    ]
    return table(["h_d", "published radius", "our σ"], sorted(rows))


def cstr_radii() -> str:
    rows = []
    for setpoint, radii in CSTR_RADII.items():
        for each in designs(CSTR.changed(f"signals.c_B_set.schedule=[[0, {setpoint}]]")):
            energy = round(each["parameters"]["E_3"])
            rows.append([setpoint, energy, radii[energy], f"{each['sigma']:.2f}", f"{each['level']:.3g}"])
    return table(["c_B", "E_3", "published radius", "our σ", "our ellipsoid's level"], sorted(rows))


SECTIONS = {
    "spring": spring,
    "quad-tank-radii": quad_tank_radii,
    "spring-radii": spring_radii,
    "cstr-radii": cstr_radii,
    "savings": savings,
}

if __name__ == "__main__":
    argparse.ArgumentParser(prog="scripts/bench published", description=__doc__).parse_args()
    for name, section in SECTIONS.items():
        publish("published.md", {name: section()}, to_page=True)
