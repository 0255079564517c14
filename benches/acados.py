"""acados on standard MPC, through its own Python interface. `replay` runs in the process of `wheel`."""

import contextlib
import functools
import shutil
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from . import peers, wheel
from .case import WORK, Case, Json, digest
from .model import Model
from .stages import Stages, bounded

# With a cost of squares, its own Hessian and none of the dynamics is Gauss-Newton's.
OPTIONS = {
    "integrator_type": "DISCRETE",
    "hessian_approx": "GAUSS_NEWTON",
    "qp_solver": "PARTIAL_CONDENSING_HPIPM",
    "tol": 1e-6,
    "nlp_solver_max_iter": 200,
    "ext_fun_compile_flags": "-O2 -march=native",
}


@dataclass(frozen=True)
class Tuning:
    """HPIPM's mode, and the number of stages that the horizon is condensed into."""

    mode: str
    blocks: int


def tunings(horizon: int) -> list[Tuning]:
    """Which is fastest depends on the plant, so acados's users try them."""
    counts = {max(1, horizon // length) for length in (1, 2, 4, 8, horizon)}
    return [Tuning(mode, blocks) for mode in ("BALANCE", "SPEED") for blocks in sorted(counts)]


@dataclass
class Replay:
    """Each step's time and cost, and the largest gap to treempc's input, as a share of that input's size."""

    seconds: list[float]
    costs: list[float]
    gap: float
    is_solved: bool


def require_tools() -> None:
    if missing := [tool for tool in ("cc", "make") if not shutil.which(tool)]:
        raise wheel.UnavailableError(f"acados compiles its solvers, and needs `{'` and `'.join(missing)}`")


def description(model: Model, stages: Stages, name: str, options: Json) -> Any:
    from acados_template import AcadosOcp

    ocp, horizon, nominal = AcadosOcp(), model.document["horizon"]["max"], model.realizations[0]
    node, control, _, signals = stages.step.sx_in()
    ocp.model.name, ocp.model.x, ocp.model.u, ocp.model.p = name, node, control, signals
    following, ocp.model.cost_expr_ext_cost = stages.step(node, control, nominal, signals)
    ocp.model.disc_dyn_expr, ocp.model.cost_expr_ext_cost_e = casadi.cse(following), stages.end(node, nominal, signals)
    ocp.cost.cost_type = ocp.cost.cost_type_e = "EXTERNAL"
    ocp.dims.N, ocp.parameter_values = horizon, model.signals(0)
    limits = ocp.constraints
    limits.x0 = stages.node(model.initial(model.states), model.initial(model.inputs))
    limits.idxbu, limits.lbu, limits.ubu = bounded(stages.input_limits)
    limits.idxbx, limits.lbx, limits.ubx = limits.idxbx_e, limits.lbx_e, limits.ubx_e = bounded(stages.node_limits)
    # acados weighs each stage's cost by its length, so that must be 1.
    for key, value in (options | {"tf": float(horizon)}).items():
        setattr(ocp.solver_options, key, value)
    return ocp


@functools.cache
def compiled(case: Case, method: str, mode: str) -> tuple[Model, Stages, Any]:
    """A solver is kept on disk under a digest of all that it is made from."""
    from acados_template import AcadosOcpSolver

    model, options = Model(case.document()), OPTIONS | {"nlp_solver_type": method, "hpipm_mode": mode}
    facts = [model.document, options, str(wheel.FOLDER), casadi.__version__]
    name = f"{method.lower()}_{digest(facts, 'acados', 'stages', 'model')}"
    folder, stages = WORK / "acados" / name, Stages(model)
    is_new = not (folder / "complete").exists()
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.chdir(folder):
        ocp = description(model, stages, name, options)
        solver = AcadosOcpSolver(ocp, generate=is_new, build=is_new, verbose=False)
    (folder / "complete").touch()
    return model, stages, solver


def replay(case: Case, method: str, tuning: Tuning, steps: list[Json]) -> Replay:
    """Solves treempc's steps, each from the last solution."""
    model, stages, solver = compiled(case, method, tuning.mode)
    solver.update_qp_solver_cond_N(tuning.blocks)
    solver.reset()
    applied, result = model.initial(model.inputs), Replay([], [], 0.0, True)
    for stage in range(solver.N + 1):
        solver.set(stage, "x", stages.node(model.initial(model.states), applied))
    for stage in range(solver.N):
        solver.set(stage, "u", applied / stages.input_sizes)
    for index, (state, applied, step) in enumerate(peers.replay(model, steps)):
        if (signals := model.signals(index)).size:
            for stage in range(solver.N + 1):
                solver.set(stage, "p", signals)
        for side in ("lbx", "ubx"):
            solver.set(0, side, stages.node(state, applied))
        result.is_solved &= solver.solve() == 0
        result.seconds.append(np.asarray(solver.get_stats("time_tot")).item())
        result.costs.append(solver.get_cost())
        ours = np.array(list(step["input"].values())) / stages.input_sizes
        result.gap = max(result.gap, float(np.abs(solver.get(0, "u") - ours).max()))
    return result
