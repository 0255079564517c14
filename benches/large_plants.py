"""Writes the problem files of the large plants: a chain of masses, a tubular reactor and a distillation column."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

import casadi
import numpy as np

from .case import WORK, Case, Json
from .model import Model

FOLDER = WORK / "plants"


def chain(masses: int) -> Json:
    """Masses on hardening springs between two walls, with a force for every seven of them."""
    forces = [f"f{7 * k}" for k in range(max(1, masses // 7))]
    places = ["0", *(f"p{k}" for k in range(masses)), "0"]
    states: Json = {}
    dynamics: Json = {}
    for k in range(masses):
        states[f"p{k}"] = {"initial": round((-1) ** k * 0.6 * (1 - k / (2 * masses)), 3), "min": -1.5, "max": 1.5}
        states[f"v{k}"] = {"initial": 0.0}
        dynamics |= {f"p{k}": f"v{k}", f"v{k}": f"s{k + 1} - s{k} - 0.1*v{k}" + f" + f{k}" * (f"f{k}" in forces)}
    stretches = [f"({places[k + 1]} - {places[k]})" for k in range(masses + 1)]
    costs = [f"p{k}^2 + 0.2*v{k}^2" for k in range(masses)] + [f"0.1*{force}^2" for force in forces]
    return {
        "sample_time": 0.25,
        "states": states,
        "inputs": {force: {"initial": 0.0, "min": -0.8, "max": 0.8} for force in forces},
        "uncertain": {"k": {"values": [1.0, 0.7, 1.4]}},
        "expressions": {f"s{k}": f"k*{stretch} + 0.4*{stretch}^3" for k, stretch in enumerate(stretches)},
        "dynamics": dynamics,
        "cost": {"stage": " + ".join(costs)},
        "integrator": {"method": "rk4", "steps": 1},
        "horizon": {"max": 20, "robust": 1},
        "simulation": {"steps": 25, "realizations": [2, 1, 0, 2]},
    }


def reactor(cells: int) -> Json:
    """An exothermic reaction in a tube with three cooling zones, by finite volumes. The Péclet number is 5."""

    def transport(name: str, k: int) -> str:
        inner = [f"({name}{j} - ({name}{j + 1}-{name}{j})*{cells / 5})" for j in (k - 1, k)]
        return f"({inner[0] if k else 1} - {inner[1] if k + 1 < cells else f'{name}{k}'})*{cells}"

    states, dynamics = {}, {}
    for k in range(cells):
        states[f"c{k}"] = {"initial": 0.5, "min": 0, "max": 1.2}
        states[f"T{k}"] = {"initial": 1.0, "min": 0.8, "max": 1.15, "penalty": 100}
        dynamics[f"c{k}"] = f"{transport('c', k)} - r{k}"
        dynamics[f"T{k}"] = f"{transport('T', k)} + 0.3*r{k} + 5*(Tw{3 * k // cells} - T{k})"
    document = {
        "sample_time": 0.1,
        "states": states,
        "inputs": {f"Tw{k}": {"initial": 1.0, "min": 0.9, "max": 1.1, "move_penalty": 1} for k in range(3)},
        "uncertain": {"Da": {"values": [0.875, 0.8, 0.95]}},
        "expressions": {f"r{k}": f"Da*c{k}*exp(15*(1-1/T{k}))" for k in range(cells)},
        "dynamics": dynamics,
        "cost": {"stage": f"10*(c{cells - 1} - 0.15)^2 + (Tw0-1)^2 + (Tw1-1)^2 + (Tw2-1)^2"},
        "integrator": {"method": "radau"},
        "horizon": {"max": 20, "robust": 1},
        "simulation": {"steps": 20, "seed": 1},
    }
    return settled(document)


def column() -> Json:
    """Skogestad's column A with its level loops closed. Stage 1 is the reboiler, 21 the feed and 41 the condenser."""
    stages, trays, feed = range(1, 42), range(2, 41), 21
    expressions = {f"y{k}": f"alpha*x{k}/(1+(alpha-1)*x{k})" for k in stages[:-1]}
    expressions |= {f"L{k}": f"{3.70629 if k <= feed else 2.70629} + (M{k}-0.5)/taul" for k in trays}
    expressions |= {"L41": "LT", "D": "0.5 + 10*(M41-0.5)", "B": "0.5 + 10*(M1-0.5)", "dM1": "L2 - VB - B"}
    expressions |= {f"dM{k}": f"L{k + 1} - L{k}" + " + F" * (k == feed) for k in trays} | {"dM41": "VB - LT - D"}
    light = {1: "L2*x2 - VB*y1 - B*x1", 41: "VB*y40 - (LT+D)*x41"}
    light |= {k: f"L{k + 1}*x{k + 1} - L{k}*x{k} + VB*(y{k - 1} - y{k})" + " + F*zF" * (k == feed) for k in trays}
    document = {
        "sample_time": 2.0,
        "time_unit": "min",
        "states": {f"x{k}": {"initial": 0.5, "min": 0, "max": 1} for k in stages}
        | {f"M{k}": {"initial": 0.5, "min": 0.1, "max": 1.5} for k in stages},
        "inputs": {
            "LT": {"initial": 2.70629, "min": 0.5, "max": 4.70629, "move_penalty": 0.1},
            "VB": {"initial": 3.20629, "min": 1, "max": 4.20629, "move_penalty": 0.1},
        },
        "constants": {"alpha": 1.5, "taul": 0.063},
        "uncertain": {"zF": {"values": [0.5, 0.45, 0.55]}, "F": {"values": [1.0, 0.9, 1.1]}},
        "signals": {"yD": {"schedule": [[0, 0.995]], "preview": False}},
        "expressions": expressions,
        "dynamics": {f"x{k}": f"({light[k]} - x{k}*dM{k})/M{k}" for k in stages} | {f"M{k}": f"dM{k}" for k in stages},
        "cost": {"stage": "1e4*((x41 - yD)^2 + (x1 - 0.01)^2)"},
        "integrator": {"method": "radau"},
        "horizon": {"max": 30, "robust": 1},
        "simulation": {"steps": 20, "seed": 1},
    }
    return settled(document)


def settled(document: Json) -> Json:
    """Starts the plant at its nominal steady state, found by implicit Euler steps that grow into Newton's."""
    model = Model(document)
    symbols, state = casadi.SX.sym("x", len(model.states)), model.initial(model.states)
    rates = model.rates(symbols, [], model.initial(model.inputs), model.realizations[0], model.signals(0))
    linearized = casadi.Function("linearized", [symbols], [rates, casadi.jacobian(rates, symbols)])
    for length in np.geomspace(1e-2, 1e6, 40):
        rate, slope = linearized(state)
        state = state + casadi.solve(casadi.DM.eye(len(state)) / length - slope, rate, "qr").full().ravel()
    if not np.abs(linearized(state)[0].full()).max() < 1e-9:
        raise RuntimeError("the plant has not settled")
    for entry, value in zip(model.states.values(), state, strict=True):
        entry["initial"] = float(f"{value:.10g}")
    return document


def toml(document: Json) -> str:
    def pairs(table: Json) -> list[str]:
        return [
            f"{key} = {{ {', '.join(pairs(value))} }}" if isinstance(value, dict) else f"{key} = {json.dumps(value)}"
            for key, value in table.items()
        ]

    tables = {name: value for name, value in document.items() if isinstance(value, dict)}
    lines = pairs({key: value for key, value in document.items() if key not in tables})
    for name, table in tables.items():
        lines += ["", f"[{name}]", *pairs(table)]
    return "\n".join(lines) + "\n"


PLANTS: dict[str, Callable[[], Json]] = {
    "chain_16": lambda: chain(8),
    "chain_60": lambda: chain(30),
    "column_82": column,
    "reactor_200": lambda: reactor(100),
    "reactor_400": lambda: reactor(200),
}


def written(name: str, folder: Path = FOLDER) -> Case:
    folder.mkdir(parents=True, exist_ok=True)
    file = folder.resolve() / f"{name}.toml"
    file.write_text(toml(PLANTS[name]()))
    return Case(str(file))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/bench large_plants", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER, help="target/bench/plants by default")
    folder = parser.parse_args().folder
    for name in PLANTS:
        print(written(name, folder).file)
