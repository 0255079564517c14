"""A do-mpc controller for the plant of an example file."""

import casadi
import numpy as np
from conftest import ROOT

from benches.case import Case
from benches.dompc_examples import do_mpc
from benches.model import Model


def scale(entry):
    """do-mpc leaves scaling to its user, and without any it takes minutes for a step of the polymerization."""
    size = max(abs(entry["initial"]), entry.get("max", 0))
    return 100 if size > 1e4 else 10 if size > 500 or "max" not in entry else 1


def from_example(file, *overrides):
    source = Model(Case(str(ROOT / "examples" / file), overrides).document())
    document, model = source.document, do_mpc.model.Model("continuous")
    tables = {
        "_x": source.states,
        "_u": source.inputs,
        "_p": document["uncertain"],
        "_tvp": document.get("signals", {}),
    }
    x, u, p, tvp = (
        casadi.vertcat(*(model.set_variable(kind, name) for name in table)) for kind, table in tables.items()
    )
    for name, rate in zip(source.states, casadi.vertsplit(source.rates(x, [], u, p, tvp)), strict=True):
        model.set_rhs(name, rate)
    model.setup()
    point = model.x.cat, casadi.SX(0, 1), model.u.cat, model.p.cat, model.tvp.cat

    mpc = do_mpc.controller.MPC(model)
    horizon = document["horizon"]
    mpc.set_param(n_horizon=horizon["max"], n_robust=horizon["robust"], t_step=document["sample_time"])
    mpc.settings.supress_ipopt_output()
    mpc.settings.use_terminal_bounds = True
    mpc.set_objective(mterm=source.terminal(*point), lterm=source.stage(*point))
    mpc.set_rterm(**{name: entry["move_penalty"] * scale(entry) ** 2 for name, entry in source.inputs.items()})
    for kind in ("_x", "_u"):
        for name, entry in tables[kind].items():
            mpc.scaling[kind, name] = scale(entry)
            mpc.bounds["lower", kind, name] = entry.get("min", -np.inf)
            mpc.bounds["upper", kind, name] = entry.get("max", np.inf)
    scenarios = len(source.realizations) ** horizon["robust"]
    for (name, entry), function in zip(source.constraints.items(), source.limited, strict=True):
        penalty = entry["penalty"] / scenarios
        mpc.set_nl_cons(name, function(*point), entry["max"], soft_constraint=True, penalty_term_cons=penalty)
    mpc.set_uncertainty_values(**{name: np.array(entry["values"], float) for name, entry in tables["_p"].items()})
    if tables["_tvp"]:
        signals = mpc.get_tvp_template()
        signals["_tvp", :] = casadi.DM(source.signals(0))
        mpc.set_tvp_fun(lambda _time: signals)
    mpc.setup()
    mpc.x0, mpc.u0 = source.initial(source.states), source.initial(source.inputs)
    mpc.set_initial_guess()
    return mpc
