"""IPOPT, as CasADi ships it."""

import subprocess
import tempfile
import time
from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np

from .case import Json
from .model import Symbolic, Vector
from .program import Program

# Without `bound_relax_factor = 0` IPOPT solves a problem with slightly wider bounds.
COMMON = {"print_level": 0, "sb": "yes", "tol": 1e-8, "bound_relax_factor": 0, "max_iter": 500}
COLD = {"mu_strategy": "adaptive"}
WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6} | dict.fromkeys(
    ["warm_start_bound_push", "warm_start_slack_bound_push", "warm_start_mult_bound_push"], 1e-9
)
# Scalar graphs evaluate faster, but take minutes to build for a larger tree.
MOST_EXPANDED_NODES = 3000


@dataclass
class Solution:
    is_solved: bool
    objective: float
    point: Vector
    seconds: float
    iterations: int
    restart: Json


class Ipopt:
    def __init__(self, program: Program, compiled: bool = False, may_expand: bool = True) -> None:
        self.program, self.compiled, self.may_expand = program, compiled, may_expand

    @cached_property
    def cold(self) -> Symbolic:
        return self._build(COLD)

    @cached_property
    def warm(self) -> Symbolic:
        return self._build(WARM)

    def _build(self, options: Json) -> Symbolic:
        settings = {"ipopt": COMMON | options, "print_time": False, "show_eval_warnings": False}
        if self.compiled:
            return casadi.nlpsol("peer", "ipopt", self._library, settings)
        expand = self.may_expand and len(self.program.tree.parents) <= MOST_EXPANDED_NODES
        return casadi.nlpsol("peer", "ipopt", self.program.nlp, settings | {"expand": expand})

    @cached_property
    def _library(self) -> str:
        """The functions of the program and their derivatives, compiled from C."""
        self._folder = tempfile.TemporaryDirectory()
        solver, source = casadi.nlpsol("peer", "ipopt", self.program.nlp), casadi.CodeGenerator("peer.c")
        for function in [solver.oracle(), *map(solver.get_function, solver.get_function())]:
            source.add(function)
        library = f"{self._folder.name}/peer.so"
        flags = ["-O2", "-march=native", "-fPIC", "-shared", "-o", library]
        subprocess.run(["cc", source.generate(f"{self._folder.name}/"), *flags], check=True)
        return library

    def solve(self, state: Vector, applied: Vector, restart: Json | None = None) -> Solution:
        """From `restart`, an earlier solution's, or else cold."""
        solver, guess = (self.warm, restart) if restart else (self.cold, {"x0": self.program.at_rest(state, applied)})
        arguments = {key: casadi.DM(value) for key, value in (self.program.limits | guess).items()}
        began = time.perf_counter()
        found = solver(p=np.r_[state, applied], **arguments)
        seconds, stats = time.perf_counter() - began, solver.stats()
        restart = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        point = np.array(found["x"]).ravel()
        return Solution(stats["success"], float(found["f"]), point, seconds, stats["iter_count"], restart)
