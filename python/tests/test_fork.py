"""A forked child has none of its parent's threads."""

import multiprocessing
import os
import sys
import time
from pathlib import Path

import pytest
import treempc
from conftest import ROOT

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork"),
    pytest.mark.filterwarnings("ignore::treempc.FallbackWarning", "ignore:.*fork:DeprecationWarning"),
]


def in_child(work):
    """The wait only ends a hang."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(work()))
    child.start()
    sender.close()
    try:
        assert receiver.poll(120), "the child hangs"
        return receiver.recv()
    finally:
        child.kill()
        child.join()


def test_a_threaded_controller_gives_the_same_step_in_a_child():
    problem = treempc.Problem.from_file(ROOT / "examples/spring.toml").replace({"horizon.max": 7})
    controller = treempc.Controller(problem, threads=2)

    def step():
        return controller.step([-3.0, 3.0]).input.tolist()

    def step_on_new_threads():
        return step(), sys.platform != "linux" or len([*Path("/proc/self/task").iterdir()]) == 3

    assert in_child(step_on_new_threads) == (step(), True)


@pytest.mark.parametrize("needs_it_at_once", [False, True])
def test_a_design_that_is_under_way_is_made_anew_in_a_child(needs_it_at_once):
    problem = treempc.Problem.from_file(ROOT / "examples/cstr.toml").replace({"solver.deadline": 1e-9})
    controller, state = treempc.Controller(problem), [0.8, 0.5, 134.14, 134.0]
    assert controller.step(state, {"c_B_set": 0.6}).horizon_reason == "deadline"

    def reason():
        if needs_it_at_once:
            controller.reset()
        while (found := controller.step(state).horizon_reason) == "deadline":
            time.sleep(0.01)
        return found

    assert in_child(reason) == reason()
