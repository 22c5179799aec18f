import os
import sys

import pytest
from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["D2DENV_TUNING_CACHE"] = ""  # no test may lean on the searches of an earlier run
os.environ["LOKY_MAX_CPU_COUNT"] = "1"  # a command starts other processes only where a test asks
os.environ.setdefault("MPLBACKEND", "Agg")

import d2denv

d2denv.compile_kernels()  # tests/d2denv/kernels/test_compiler.py covers the other way

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_learning_curve(request, monkeypatch):
    """Drawing one takes longer than a short run. A test that looks at it is marked `draws`."""
    run = sys.modules.get("d2denv.agents.training.run")
    if run and not request.node.get_closest_marker("draws"):
        monkeypatch.setattr(run, "draw_curve", lambda *_: None)
