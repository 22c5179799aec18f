"""`d2denv/__init__.py` lists the tasks, and nothing else in the package depends on that list."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import d2denv
from d2denv.model.registry import env_ids

PLAY_EVERY_ID = """
import gymnasium as gym
from d2denv import *
import d2denv.console.cli, d2denv.console.problem_flags, d2denv.multiagent, d2denv.readers
from d2denv.model.registry import env_ids

for env_id in env_ids():
    env = gym.make(env_id)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    print(env_id)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "env_id"),
    [
        ("placement", "D2DCachePlacement-v0"),
        ("fair", "D2DPairsFair-v0"),
        ("underlay", "D2DUnderlay-v0"),
    ],
)
def test_the_other_tasks_work_without_this_one(task, env_id, tmp_path):
    package = shutil.copytree(Path(d2denv.__file__).parent, tmp_path / "d2denv")
    shutil.rmtree(package / "tasks" / task)
    listing = package / "__init__.py"
    text, lines = re.subn(rf".*\.tasks\.{task} .*\n", "", listing.read_text("utf-8"))
    assert lines == 1
    listing.write_text(text, "utf-8")
    played = subprocess.check_output([sys.executable, "-c", PLAY_EVERY_ID], cwd=tmp_path, text=True)
    assert set(played.split()) == {one for one in env_ids() if one.startswith("D2D")} - {env_id}


def test_importing_the_package_loads_no_environment_and_no_reader():
    code = "import sys, d2denv; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"d2denv.core", "d2denv.readers"} & set(loaded)


def test_the_package_lists_the_names_that_it_imports_late():
    assert {"D2DCacheEnv", "PhaseGenerator", "PlacementScenario"} <= set(d2denv.__all__)
    assert all(getattr(d2denv, name).__name__ == name for name in d2denv.__all__)
