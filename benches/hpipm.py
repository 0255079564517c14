"""HPIPM's solver for quadratic programs on trees, through its C interface."""

import ctypes
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from .case import Case, Json
from .model import Model
from .program import Tree
from .stages import Stages, bounded

GENERIC_BUILD = Path(casadi.__file__).parent
SPEED_MODE = 1
# HPIPM factors each node's Hessian, so that must be definite. A step of zero stays optimal.
DAMPING = 1e-8
# More than any of the library's headers take.
HEADER_BYTES = 1 << 15


class Library:
    """The caller owns all memory, so this keeps what it hands out alive."""

    def __init__(self, folder: Path) -> None:
        ctypes.CDLL(str(folder / "libblasfeo.so"), ctypes.RTLD_GLOBAL)
        self.functions = ctypes.CDLL(str(folder / "libhpipm.so"))
        self.buffers: list[Any] = []

    def buffer(self, size: int) -> Any:
        self.buffers.append(ctypes.create_string_buffer(size + 512))
        return self.buffers[-1]

    def call(self, name: str, *arguments: Any) -> None:
        self.functions[name](*(each.ctypes if isinstance(each, np.ndarray) else each for each in arguments))

    def new(self, kind: str, *arguments: Any) -> Any:
        size = self.functions[f"{kind}_memsize"]
        size.restype, header = ctypes.c_size_t, self.buffer(HEADER_BYTES)
        self.call(f"{kind}_create", *arguments, header, self.buffer(size(*arguments)))
        return header


def linearized(model: Model, stages: Stages, tree: Tree, plan: list[Json]) -> tuple[list[Json], list[Json], float]:
    """The Gauss-Newton program for a step away from the plan, by nodes and by edges, and the plan's cost."""
    controls = [np.array(list(node["input"].values())) for node in plan]
    applied = [model.initial(model.inputs), *(controls[parent] for parent in tree.parents[1:])]
    points = [stages.node(np.array([*node["state"].values()]), last) for node, last in zip(plan, applied, strict=True)]
    controls = [control / stages.input_sizes for control in controls[: tree.inner]]

    node, control, *given = stages.step.sx_in()
    (following, cost), end, both = stages.step(node, control, *given), stages.end(node, *given), [control, node]
    slopes = [casadi.jacobian(following, each) for each in (node, control)]
    curved = casadi.hessian(cost, casadi.vertcat(*both))
    on_edge = casadi.Function("edge", [node, control, *given], [following, *slopes, cost, *curved])
    at_leaf = casadi.Function("leaf", [node, *given], [end, *casadi.hessian(end, node)])

    width, inputs = node.numel() + control.numel(), control.numel()
    hessians, gradients = np.zeros((len(plan), width, width)), np.zeros((len(plan), width))
    edges, total = [], 0.0
    for child, parent in enumerate(tree.parents[1:], 1):
        known, weight = (model.realizations[tree.realizations[child]], model.signals(0)), tree.probabilities[child]
        values = on_edge(points[parent], controls[parent], *known)
        reached, by_node, by_input, cost, hessian, gradient = (each.full() for each in values)
        edges.append({"A": by_node, "B": by_input, "b": reached.ravel() - points[child]})
        shares = [(parent, 0, cost, hessian, gradient)]
        if child >= tree.inner:
            shares.append((child, inputs, *(each.full() for each in at_leaf(points[child], *known))))
        for index, first, cost, hessian, gradient in shares:
            total += weight * cost.item()
            hessians[index, first:, first:] += weight * hessian
            gradients[index, first:] += weight * gradient.ravel()

    nodes: list[Json] = [{} for _ in plan]
    u, x = slice(inputs), slice(inputs, None)
    for index, (fields, hessian, gradient) in enumerate(zip(nodes, hessians, gradients, strict=True)):
        hessian += DAMPING * np.eye(width)
        if index > 0:
            places, lower, upper = bounded(stages.node_limits - points[index])
            fields |= {"Q": hessian[x, x], "q": gradient[x], "idxbx": places, "lbx": lower, "ubx": upper}
        if index < tree.inner:
            places, lower, upper = bounded(stages.input_limits - controls[index])
            fields |= {"R": hessian[u, u], "r": gradient[u], "idxbu": places, "lbu": lower, "ubu": upper}
        if 0 < index < tree.inner:
            fields["S"] = hessian[u, x]
    return nodes, edges, total


@dataclass
class Outcome:
    """`seconds` has an iteration's time in each solve. `cost` is the plan's, plus what HPIPM's step changes."""

    seconds: list[float]
    iterations: int
    cost: float


def improve(case: Case, plan: list[Json], folder: Path, repeats: int) -> Outcome:
    """Looks for a better plan near treempc's, with the libraries in `folder`."""
    model, library, prefix = Model(case.document()), Library(folder), "d_tree_ocp_qp"
    nodes, edges, cost = linearized(model, Stages(model), Tree.of(model), plan)
    shape = len(model.realizations), model.document["horizon"]["robust"], model.document["horizon"]["max"]
    tree, sizes = library.buffer(HEADER_BYTES), library.new(f"{prefix}_dim", len(nodes))
    library.call("sctree_cast_to_tree", library.new("sctree", *shape), tree)
    library.call(f"{prefix}_dim_set_tree", tree, sizes)
    for index, fields in enumerate(nodes):
        for size, field in (("nx", "q"), ("nu", "r"), ("nbx", "idxbx"), ("nbu", "idxbu")):
            library.call(f"{prefix}_dim_set_{size}", index, len(fields.get(field, [])), sizes)
    program = library.new(prefix, sizes)
    for index, fields in [*enumerate(nodes), *enumerate(edges)]:
        for field, values in fields.items():
            kind = np.intc if field.startswith("idx") else np.double
            library.call(f"{prefix}_set_{field}", index, np.asfortranarray(values, kind), program)

    settings, solution = library.new(f"{prefix}_ipm_arg", sizes), library.new(f"{prefix}_sol", sizes)
    library.call(f"{prefix}_ipm_arg_set_default", SPEED_MODE, settings)
    library.call(f"{prefix}_ipm_arg_set_iter_max", np.array([50], np.intc), settings)
    memory, times = library.new(f"{prefix}_ipm_ws", sizes, settings), []
    for _ in range(repeats):
        began = time.perf_counter()
        library.call(f"{prefix}_ipm_solve", program, solution, settings, memory)
        times.append(time.perf_counter() - began)
    status, iterations = np.zeros((2, 1), np.intc)
    library.call(f"{prefix}_ipm_get_status", memory, status)
    library.call(f"{prefix}_ipm_get_iter", memory, iterations)
    if status[0] != 0:
        raise RuntimeError(f"{case}: HPIPM failed")

    for index, fields in enumerate(nodes):
        moves = {"q": np.zeros(len(fields.get("q", []))), "r": np.zeros(len(fields.get("r", [])))}
        for letter, slope in (("x", "q"), ("u", "r")):
            if slope in fields:
                move = moves[slope]
                library.call(f"{prefix}_sol_get_{letter}", index, solution, move)
                cost += move @ (fields[slope] + fields[slope.upper()] @ move / 2)
        if "S" in fields:
            cost += moves["r"] @ fields["S"] @ moves["q"]
    return Outcome([each / iterations.item() for each in times], iterations.item(), float(cost))
