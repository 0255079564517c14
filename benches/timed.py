"""Runs of the `treempc` command that may take too long, with their whole time and their peak memory."""

import json
import subprocess
import sys
from collections.abc import Callable
from time import perf_counter
from typing import TypeVar

from .case import Case, Json

# The parent's memory counts towards a child's peak, so a small process starts the command.
LAUNCHER = """
import json, resource, subprocess, sys, time
began = time.perf_counter()
try:
    process = subprocess.run(sys.argv[2:], capture_output=True, text=True, timeout=float(sys.argv[1]))
except subprocess.TimeoutExpired:
    print("null")
else:
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(json.dumps([process.returncode, process.stdout, seconds, peak * (1 if sys.platform == "darwin" else 1024)]))
"""
# Repeats stop once they have taken this many seconds.
BUDGET = 6.0

Result = TypeVar("Result")


class NoAnswerError(Exception):
    """treempc ran out of time or failed. The message goes into the table."""


def run(case: Case, command: str, timeout: float, *flags: str) -> Json:
    """The command's answer, with `process_seconds` and `peak_bytes` added."""
    launch = [sys.executable, "-c", LAUNCHER, str(timeout), *case.command(command, *flags)]
    report = json.loads(subprocess.check_output(launch))
    if report is None:
        raise NoAnswerError(f"no answer in {timeout:g} s")
    code, output, seconds, peak = report
    answer: Json = json.loads(output or "{}")
    for step in answer.get("steps", [answer]):
        if step.get("status", "optimal") != "optimal":
            raise NoAnswerError(f"no answer: `{step['status']}`")
    if code != 0 or "error" in answer:
        print(f"{case}: {answer.get('error', 'the command failed')}", file=sys.stderr)
        raise NoAnswerError(f"no answer: exit code {code}" if code else "no answer: an error")
    return answer | {"process_seconds": seconds, "peak_bytes": peak}


def repeated(measure: Callable[[], Result], most: int) -> list[Result]:
    """At least one result, and more while they are cheap."""
    began, results = perf_counter(), [measure()]
    while len(results) < most and perf_counter() - began < BUDGET:
        results.append(measure())
    return results
