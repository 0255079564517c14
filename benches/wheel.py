"""The wheel with acados and an AVX2 build of HPIPM: installs it, and gives it a process of its own."""

import ctypes
import multiprocessing
import os
import platform
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from .case import ROOT, WORK

REQUIREMENTS = ROOT / "benches/requirements-acados.txt"
PIN = REQUIREMENTS.read_text().split()[-1]
FOLDER = WORK / PIN.replace("==", "-")
INSTALL = FOLDER / "acados/install"
LIBRARIES = INSTALL / "lib"


class UnavailableError(Exception):
    """A peer cannot be had on this machine."""


def install() -> None:
    system = f"{platform.system()} on {platform.machine()}"
    if system != "Linux on x86_64":
        raise UnavailableError(f"the AVX2 build of acados and HPIPM is for Linux on x86_64, and this is {system}")
    if not {"avx2", "fma"} <= set(Path("/proc/cpuinfo").read_text().split()):
        raise UnavailableError("this build of acados and HPIPM needs a CPU with AVX2 and FMA")
    if FOLDER.exists():
        return
    WORK.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=WORK) as scratch:
        draft = Path(scratch) / "wheel"
        flags = ["--quiet", "--disable-pip-version-check", "--no-deps", "--only-binary=:all:", f"--target={draft}"]
        if subprocess.run([sys.executable, "-m", "pip", "install", *flags, PIN], check=False).returncode:
            raise UnavailableError(f"pip could not install `{PIN}`, which needs glibc 2.28 or later")
        draft.rename(FOLDER)


def _enter() -> None:
    # acados talks on standard output, where the tables go.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.path.append(str(FOLDER / "acados"))
    os.environ["ACADOS_SOURCE_DIR"] = str(INSTALL)
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = str(FOLDER / "acados/acados_template")
    # They have no search path, so each is loaded before those that need it.
    for name in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
        ctypes.CDLL(str(LIBRARIES / f"lib{name}.so"), ctypes.RTLD_GLOBAL)


def process() -> ProcessPoolExecutor:
    """CasADi has slower libraries of the same names, and a process keeps whichever it loads first."""
    install()
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _enter)
