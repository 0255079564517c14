"""HPIPM's solver for quadratic programs on trees, through the C interface in CasADi's wheel."""

import ctypes
import statistics
import time
from pathlib import Path
from typing import Any

import casadi
import numpy as np

SPEED_MODE = 1
# More than any of the library's headers take.
HEADER_BYTES = 1 << 15


class Library:
    """The caller owns all memory, so this keeps what it hands out alive."""

    def __init__(self) -> None:
        folder = Path(casadi.__file__).parent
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


def iteration_seconds(states: int, inputs: int, branches: int, robust: int, horizon: int) -> float:
    """The time of one iteration on a random stable plant with bounds on all states and inputs."""
    library, random, prefix = Library(), np.random.default_rng(0), "d_tree_ocp_qp"
    inner = sum(branches ** min(depth, robust) for depth in range(horizon))
    nodes, tree = inner + branches**robust, library.buffer(HEADER_BYTES)
    library.call("sctree_cast_to_tree", library.new("sctree", branches, robust, horizon), tree)
    sizes = library.new(f"{prefix}_dim", nodes)
    library.call(f"{prefix}_dim_set_tree", tree, sizes)
    for node in range(nodes):
        for field in ("nx", "nbx", "nu", "nbu"):
            count = states * (node > 0) if field.endswith("x") else inputs * (node < inner)
            library.call(f"{prefix}_dim_set_{field}", node, count, sizes)

    program = library.new(prefix, sizes)
    plant = {"A": 0.9 * np.linalg.qr(random.normal(size=(states, states))).Q, "B": random.normal(size=(states, inputs))}
    at_nodes: dict[str, Any] = {"Q": np.eye(states), "R": np.eye(inputs)}
    for letter, count, limit in (("x", states, 50.0), ("u", inputs, 0.3)):
        at_nodes[f"idxb{letter}"] = np.arange(count, dtype=np.intc)
        at_nodes |= {f"lb{letter}": np.full(count, -limit), f"ub{letter}": np.full(count, limit)}
    for index in range(nodes):
        on_edge = plant | {"b": random.normal(0, 3 if index < branches else 0.05, states)} if index + 1 < nodes else {}
        for field, values in (at_nodes | on_edge).items():
            library.call(f"{prefix}_set_{field}", index, np.asfortranarray(values), program)

    settings, solution = library.new(f"{prefix}_ipm_arg", sizes), library.new(f"{prefix}_sol", sizes)
    library.call(f"{prefix}_ipm_arg_set_default", SPEED_MODE, settings)
    library.call(f"{prefix}_ipm_arg_set_iter_max", np.array([50], np.intc), settings)
    memory, times = library.new(f"{prefix}_ipm_ws", sizes, settings), []
    for _ in range(25):
        began = time.perf_counter()
        library.call(f"{prefix}_ipm_solve", program, solution, settings, memory)
        times.append(time.perf_counter() - began)
    status, iterations = np.zeros((2, 1), np.intc)
    library.call(f"{prefix}_ipm_get_status", memory, status)
    library.call(f"{prefix}_ipm_get_iter", memory, iterations)
    if status[0] != 0:
        raise RuntimeError("HPIPM failed")
    return statistics.median(times) / int(iterations[0])
