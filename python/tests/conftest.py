import os
from pathlib import Path

import pytest
import treempc

os.environ["MPLBACKEND"] = "agg"
ROOT = Path(__file__).parents[2]


@pytest.fixture
def cstr():
    return treempc.Problem.from_file(ROOT / "examples/cstr.toml", {"horizon.robust": 1, "simulation.steps": 10})
