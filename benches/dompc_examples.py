"""The plants of do-mpc's own examples, with the settings, scaling and starts that its authors give them."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import casadi
import numpy as np

from .case import Case
from .model import evaluate

warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")
with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import do_mpc as do_mpc

Bounds = Mapping[str, tuple[Any, Any]]
Values = Mapping[str, Any]
#: Of the states, whose symbols a model replaces in its set-up.
Cost = Callable[[Any], Any]


def declare(model: Any, **names: str) -> dict[str, Any]:
    return {name: model.set_variable(f"_{kind}", name) for kind, each in names.items() for name in each.split()}


def controller(model: Any, cost: Cost, bounds: Bounds, scales: Values, moves: Values, **settings: Any) -> Any:
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(store_full_solution=True, **settings)
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=cost(model.x), mterm=cost(model.x))
    mpc.set_rterm(**moves)
    kinds = {name: kind for kind in ("_x", "_u") for name in model[kind].keys()}  # noqa: SIM118
    for name, (low, high) in bounds.items():
        mpc.bounds["lower", kinds[name], name], mpc.bounds["upper", kinds[name], name] = low, high
    for name, scale in scales.items():
        mpc.scaling[kinds[name], name] = scale
    return mpc


def started(mpc: Any, state: Any, **uncertain: list[float]) -> Any:
    if uncertain:
        mpc.set_uncertainty_values(**{name: np.array(values, float) for name, values in uncertain.items()})
    mpc.setup()
    mpc.x0 = np.array(state, float)
    mpc.set_initial_guess()
    return mpc


def cstr() -> Any:
    """The equations of examples/cstr.toml, with factors on one activation energy and on one rate."""
    document, model = Case("examples/cstr.toml").document(), do_mpc.model.Model("continuous")
    names = declare(model, x="c_A c_B T_R T_J", u="F Q_J", p="alpha beta")
    document["expressions"] |= {"E_3": "8560*alpha", "k_1": "beta*k_2", "k_2": document["expressions"]["k_1"]}
    for name, rate in document["dynamics"].items():
        model.set_rhs(name, evaluate(rate, document, names))
    model.set_expression("T_gap", names["T_R"] - names["T_J"])
    bounds = {"c_A": (0.1, 2), "c_B": (0.1, 2), "T_R": (50, np.inf), "T_J": (50, 140), "F": (5, 100), "Q_J": (-8500, 0)}
    scales, moves = {"T_R": 100, "T_J": 100, "F": 100, "Q_J": 2000}, {"F": 0.1, "Q_J": 1e-3}
    mpc = controller(
        model, lambda x: (x["c_B"] - 0.6) ** 2, bounds, scales, moves, n_horizon=20, n_robust=1, t_step=0.005
    )
    mpc.set_nl_cons("hot", model.x["T_R"], 140, soft_constraint=True, penalty_term_cons=100)
    return started(mpc, [0.8, 0.5, 134.14, 130], alpha=[1, 1.05, 0.95], beta=[1, 1.1, 0.9])


def polymerization() -> Any:
    """The plant of examples/polymerization.toml, with the adiabatic temperature as a state that has a bound.

    As the file's soft constraint, that limit costs IPOPT hundreds of iterations a step in place of dozens.
    """
    document, model = Case("examples/polymerization.toml").document(), do_mpc.model.Model("continuous")
    states, inputs, uncertain = (document[table] for table in ("states", "inputs", "uncertain"))
    names = declare(model, x=" ".join([*states, "T_adiabatic"]), u=" ".join(inputs), p=" ".join(uncertain))
    rates = [evaluate(document["dynamics"][name], document, names) for name in states]
    limit = document["constraints"]["adiabatic"]
    adiabatic = evaluate(limit["expr"], document, names)
    rates.append(casadi.jtimes(adiabatic, casadi.vertcat(*(names[name] for name in states)), casadi.vertcat(*rates)))
    for name, rate in zip([*states, "T_adiabatic"], rates, strict=True):
        model.set_rhs(name, rate)
    entries = states | inputs | {"T_adiabatic": limit}
    bounds = {name: (entry.get("min", -np.inf), entry.get("max", np.inf)) for name, entry in entries.items()}
    scales = dict.fromkeys(["water", "monomer", "polymer", "fed"], 10) | {"feed": 100}
    moves = {"feed": 0.002, "T_jacket_in": 0.004, "T_coolant_in": 0.002}
    mpc = controller(model, lambda x: -x["polymer"], bounds, scales, moves, n_horizon=20, n_robust=1, t_step=50 / 3600)
    start = {name: entry["initial"] for name, entry in states.items()}
    first_adiabatic = float(evaluate(limit["expr"], document, start | {"enthalpy": 950}))
    return started(
        mpc, [*start.values(), first_adiabatic], **{name: each["values"] for name, each in uncertain.items()}
    )


def batch_reactor() -> Any:
    """A fed-batch bioreactor with Haldane's kinetics."""
    model = do_mpc.model.Model("continuous")
    names = declare(model, x="cells substrate product volume", u="feed", p="cell_yield strength")
    cells, substrate, product, volume, feed, cell_yield, strength = names.values()
    growth, dilution = 0.02 * cells * substrate / (0.05 + substrate + substrate**2 / 5), feed / volume
    model.set_rhs("cells", growth - dilution * cells)
    model.set_rhs("substrate", dilution * (strength - substrate) - growth / cell_yield - 0.004 * cells / 1.2)
    model.set_rhs("product", 0.004 * cells - dilution * product)
    model.set_rhs("volume", feed)
    bounds = {"cells": (0, 3.7), "substrate": (-0.01, np.inf), "product": (0, 3), "volume": (0, np.inf)}
    bounds["feed"] = 0, 0.2
    mpc = controller(model, lambda x: -x["product"], bounds, {}, {"feed": 1}, n_horizon=20, t_step=1, collocation_ni=2)
    return started(mpc, [1, 0.5, 0, 120], cell_yield=[0.5, 0.4, 0.3], strength=[200, 220, 180])


def masses(is_implicit: bool = False) -> Any:
    """Two masses on springs, in discrete time. In the implicit form the next state is an algebraic variable."""
    model = do_mpc.model.Model("discrete")
    x, force = model.set_variable("_x", "x", (4, 1)), model.set_variable("_u", "force")
    own, other = np.array([[0.763, 0.46], [-0.899, 0.763]]), np.array([[0.115, 0.02], [0.42, 0.115]])
    following = casadi.DM(np.block([[own, other], [other, own]])) @ x + casadi.DM([0.014, 0.063, 0.221, 0.367]) * force
    if is_implicit:
        unknown = model.set_variable("_z", "following", (4, 1))
        model.set_alg("following", unknown - following)
        following = unknown
    model.set_rhs("x", following)
    model.set_expression("cost", casadi.sumsqr(x))
    farthest = np.array([4, 10, 4, 10])
    bounds: Bounds = {"x": (-farthest, farthest), "force": (-0.5, 0.5)}
    mpc = controller(model, lambda _: model.aux["cost"], bounds, {}, {"force": 1e-4}, n_horizon=7, t_step=0.5)
    return started(mpc, np.random.RandomState(99).uniform(-3, 3, 4))
