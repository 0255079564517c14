import pickle
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import treempc
from conftest import ROOT


def test_a_step_has_ipopts_answer():
    step = treempc.Controller(treempc.Problem.from_file(ROOT / "examples/cstr.toml")).step([0.8, 0.5, 134.14, 134.0])
    assert (step.status, step.fallback, step.scenarios) == ("optimal", None, 9)
    assert step.input == pytest.approx([3.2705, -4060.3], rel=1e-3)
    assert "optimal" in repr(step) and pickle.loads(pickle.dumps(step)).nodes == 355


def test_misuse_raises_and_a_fallback_warns(cstr):
    with pytest.raises(treempc.ProblemError, match="did you mean `max`"):
        cstr.replace({"horizon.maks": 3})
    with pytest.raises(treempc.DesignError, match="σ"):
        treempc.Controller(cstr.replace({"terminal.region": "ball"}))
    controller = treempc.Controller(cstr)
    for bad in ([1, 2], [0.8, np.nan, 134, 134], "hot"):
        with pytest.raises(treempc.InputError):
            controller.step(bad)
    with pytest.warns(treempc.FallbackWarning, match="`T_R` is above its max"):
        step = controller.step([0.8, 0.5, 170, 134])
    assert (step.status, step.fallback) == ("infeasible", "least_violation")


def test_a_problem_survives_pickle_and_toml(cstr, tmp_path):
    cstr.save(tmp_path / "saved.toml")
    with pytest.raises(FileExistsError):
        cstr.save(tmp_path / "saved.toml")
    copies = [pickle.loads(pickle.dumps(cstr)), treempc.Problem.from_file(tmp_path / "saved.toml")]
    assert [treempc.simulate(copy).cost for copy in copies] == [treempc.simulate(cstr).cost] * 2


def test_sensitivities_match_differences_of_plans(cstr):
    def plan(change):
        controller = treempc.Controller(cstr)
        controller.set_applied_input(cstr.initial_input + change[4:])
        controller.step(cstr.initial_state + change[:4])
        return np.hstack([controller.plan().state, controller.plan().input]), controller

    change = 1e-3 * np.array([0.1, -0.1, 1, 1, 2, 300])
    controller = plan(0 * change)[1]
    assert controller.plan().state[controller.plan().scenarios()].shape == (3, 41, 4)
    expected = (plan(change)[0] - plan(-change)[0]) / 2
    np.testing.assert_allclose(controller.sensitivities() @ change, expected, rtol=1e-3, atol=1e-4)


def test_changes_between_steps_and_measurements():
    problem = treempc.Problem.from_file(ROOT / "examples/cstr_estimated.toml")
    controller = treempc.Controller(problem)
    controller.set_bounds("F", 0, 2)
    controller.set_horizon(12)
    controller.set_realizations([8500, 8600, 8400], [2, 1, 1])
    step = controller.observe([0.5, np.nan, 134], signals={"c_B_set": [0.5, 0.45]})
    assert step.input[0] <= 2 and step.horizon == 12 and list(step.estimate) == [*problem.state_names, "E_3"]
    twin = treempc.Controller(controller.problem)
    twin.restore(controller.snapshot())
    np.testing.assert_allclose(twin.observe([0.5, 134, 134]).input, controller.observe([0.5, 134, 134]).input, 1e-5)


def test_other_threads_run_during_a_solve():
    controller = treempc.Controller(treempc.Problem.from_file(ROOT / "examples/spring.toml", {"horizon.max": 9}))
    refused = threading.Event()

    def solve():
        for _ in range(1000):
            if not refused.is_set():
                controller.step([-4, 4])

    solver = threading.Thread(target=solve)
    solver.start()
    while solver.is_alive() and not refused.is_set():
        time.sleep(0.001)
        try:
            controller.set_horizon(None)
        except RuntimeError:
            refused.set()
    solver.join()
    assert refused.is_set()


@pytest.mark.parametrize("study", [treempc.simulate, treempc.compare, lambda problem: treempc.campaign(problem, 10**6)])
def test_ctrl_c_stops_a_long_study(cstr, study, interruptible):
    endless = cstr if study.__name__ == "<lambda>" else cstr.replace({"simulation.steps": 10**7})
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.5, signal.raise_signal, (signal.SIGINT,)).start()
        study(endless)


def test_the_package_has_the_command_and_needs_only_numpy():
    assert "sample_time" in subprocess.check_output([sys.executable, "-m", "treempc", "example", "cstr"], text=True)
    heavy = "import sys, treempc; print([m for m in ('casadi', 'do_mpc', 'pandas', 'matplotlib') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", heavy], text=True).strip() == "[]"


def test_critical_scenarios_name_their_guard_and_survive_a_snapshot():
    model = treempc.Model(sample_time=1)
    x, u = model.state("x", initial=0, max=1), model.input("u", initial=0)
    model.update(x, x + u + sum(model.uncertain(f"p_{k}", values=[0, 0.01, -0.01]) for k in range(36)))
    model.cost((x - 2) ** 2 + 0.1 * u**2)
    problem = model.build(horizon={"max": 3, "selection": "critical"})
    controller, restored = treempc.Controller(problem), treempc.Controller(problem)
    step = controller.step([0])
    (guard,) = (each for each in step.selection["realizations"] if each["guards"] == ["x.max"])
    assert step.input == pytest.approx([0.64]) and not step.selection["exhaustive"]
    # All its digits are 1, and a double cannot hold it.
    assert guard["index"] == (3**36 - 1) // 2 and guard["index"] in controller.plan().realization.tolist()
    restored.restore(controller.snapshot())
    assert restored.step([0.5]).selection == controller.step([0.5]).selection
