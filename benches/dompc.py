"""`make_step` of do-mpc and of `from_do_mpc`, in turns on one closed loop."""

import contextlib
import functools
import io
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import casadi
import numpy as np
import treempc

from . import dompc_examples
from .dompc_examples import do_mpc

#: Each with as many steps as its authors run.
EXAMPLES: dict[str, tuple[Callable[[], Any], int]] = {
    "CSTR, 9 scenarios": (dompc_examples.cstr, 50),
    "polymerization, 9 scenarios": (dompc_examples.polymerization, 100),
    "batch reactor": (dompc_examples.batch_reactor, 150),
    "oscillating masses, discrete": (dompc_examples.masses, 50),
    "oscillating masses, discrete DAE": (lambda: dompc_examples.masses(is_implicit=True), 50),
}
# As a share of the input's range. do-mpc leaves IPOPT's bounds relaxed.
SAME_INPUT = 1e-3
EXACT = {"ipopt.tol": 1e-12, "ipopt.mu_init": 1e-6}


@dataclass
class Times:
    """The seconds of the process's CPU time for each step, and the largest gap between inputs."""

    theirs: list[float] = field(default_factory=list)
    ours: list[float] = field(default_factory=list)
    ours_with_data: list[float] = field(default_factory=list)
    gap: float = 0.0


def nominal_plant(mpc: Any) -> Any:
    plant = do_mpc.simulator.Simulator(mpc.model)
    plant.set_param(t_step=mpc.settings.t_step)
    if mpc.model.n_p:
        parameters = plant.get_p_template()(mpc.p_fun(0)["_p", 0])
        plant.set_p_fun(lambda _time: parameters)
    plant.setup()
    plant.x0 = mpc.x0.cat
    plant.set_initial_guess()
    return plant


def polished(mpc: Any, solver: Any) -> Any:
    """The last step's input by a stricter solver. On a flat cost, IPOPT's default tolerance stops short of it."""
    bounds = {"lbx": mpc._lb_opt_x, "ubx": mpc._ub_opt_x, "lbg": mpc._nlp_cons_lb, "ubg": mpc._nlp_cons_ub}
    found = solver(x0=mpc.opt_x_num, p=mpc.opt_p_num, **bounds)["x"]
    return (mpc.opt_x(found)["_u", 0, 0] * mpc._u_scaling.cat).full()


def in_turns(mpc: Any, steps: int) -> Times:
    """The plant gets do-mpc's input, and all controllers get the same state and previous input."""
    plant, times = nominal_plant(mpc), Times()
    fast, recording = treempc.from_do_mpc(mpc), treempc.from_do_mpc(mpc)
    # From the first look at `data` on, each step fills it, as do-mpc's always does.
    _ = recording.data
    state, ranges = mpc.x0.cat.full(), (mpc._u_ub.cat - mpc._u_lb.cat).full()
    exact = functools.cache(lambda: casadi.nlpsol("exact", "ipopt", mpc.nlp, mpc.settings.nlpsol_opts | EXACT))
    for step in range(steps):
        inputs = []
        for controller, spent in ((mpc, times.theirs), (fast, times.ours), (recording, times.ours_with_data)):
            began = time.process_time()
            inputs.append(controller.make_step(state))
            spent.append(time.process_time() - began)
        gap = float(np.max(abs(np.array(inputs) - inputs[0]) / ranges))
        is_same = gap <= SAME_INPUT or np.all(abs(np.array(inputs[1:]) - polished(mpc, exact())) <= SAME_INPUT * ranges)
        if not (is_same and all(each.solver_stats["success"] for each in (mpc, fast, recording))):
            raise RuntimeError(f"step {step} failed, or do-mpc gives {inputs[0].T} and treempc {inputs[1].T}")
        times.gap = max(times.gap, gap)
        fast.u0 = recording.u0 = inputs[0]
        # The simulator of a discrete DAE has an IPOPT that cannot be silenced.
        with contextlib.redirect_stdout(io.StringIO()):
            state = plant.make_step(inputs[0])
    return times
