"""The benchmarks' own plants and checks. Nothing here is timed, and nothing needs acados."""

import platform
import sys
import tomllib

import pytest

from benches import hpipm, large_plants, peers, sizes, timed, wheel
from benches.case import Case


def on_disk(document, folder):
    (folder / "plant.toml").write_text(large_plants.toml(document))
    return Case(str(folder / "plant.toml"))


def test_the_column_starts_at_its_published_purities():
    states = tomllib.loads(large_plants.toml(large_plants.column()))["states"]
    assert len(states) == 82
    assert [states[name]["initial"] for name in ("x1", "x41")] == pytest.approx([0.01, 0.99], abs=1e-6)


@pytest.mark.parametrize("make", [large_plants.chain, large_plants.reactor])
def test_a_generated_plant_has_the_optimum_of_ipopt(make, tmp_path):
    case = on_disk(make(3), tmp_path).changed(sizes.STANDARD)
    theirs = sizes.ipopt_cold(case, may_expand=False)["objective"]
    assert timed.run(case, "solve", 600)["objective"] == pytest.approx(theirs, rel=1e-6)


@pytest.mark.skipif(sys.platform != "linux", reason="the libraries are loaded by their Linux names")
def test_hpipm_confirms_an_optimal_plan_and_improves_on_another():
    case = peers.PLAIN_CSTR.changed("horizon.max=6")
    best, timid = (each.run("solve", "--plan") for each in (case, case.changed("inputs.F.move_penalty=1")))
    confirmed, improved = (hpipm.improve(case, each["plan"], hpipm.GENERIC_BUILD, 1).cost for each in (best, timid))
    assert confirmed == pytest.approx(best["objective"], abs=1e-6)
    assert improved < timid["objective"] - 10 * peers.SAME_COST


def test_a_run_that_outlasts_its_timeout_is_a_row_with_no_answer():
    assert "| chain of 30 masses | 60 | no answer in 1e-09 s |" in sizes.section(
        "radau", sizes.Settings(["chain_60"], 1e-9)
    )


def test_a_failed_solve_is_no_answer():
    with pytest.raises(timed.NoAnswerError, match="max_iterations"):
        timed.run(peers.PLAIN_CSTR.changed("solver.max_iterations=1"), "solve", 600)


@pytest.mark.parametrize("section", ["acados", "hpipm"])
def test_a_platform_without_the_peer_is_named(section, monkeypatch):
    monkeypatch.setattr(wheel.platform, "machine", lambda: "riscv64")
    text = sizes.section(section, sizes.Settings(["cstr"], 600))
    assert text.startswith("Not measured") and f"{platform.system()} on riscv64" in text
