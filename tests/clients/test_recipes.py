"""The recipes of docs/libraries.md, run as they stand there against the real libraries."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SECTIONS = re.split(r"^## (.*)$", (ROOT / "docs/libraries.md").read_text("utf-8"), flags=re.M)
RECIPES = {
    f"{title} {number}": recipe
    for title, text in zip(SECTIONS[1::2], SECTIONS[2::2], strict=True)
    for number, recipe in enumerate(re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL), 1)
    if "untested" not in title
}


def test_every_library_has_a_recipe():
    libraries = {name.split()[0] for name in RECIPES}
    expected = {"PyTorch", "TorchRL", "Tianshou", "Minari", "SuperSuit", "rl_zoo3", "Videos"}
    assert libraries == expected


@pytest.mark.parametrize("name", RECIPES)
def test_recipe(name, tmp_path):
    language, code = RECIPES[name]
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "baselines").mkdir()
    shutil.copy(ROOT / "baselines/evaluate.py", tmp_path / "baselines")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "MINARI_DATASETS_PATH": str(tmp_path / "minari"),
        "OMP_NUM_THREADS": "1",
    }
    command = [sys.executable, "-c", code] if language == "python" else ["sh", "-ec", code]
    done = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    if name.startswith("rl_zoo3"):  # a row without its statistics would be marked with a star
        assert re.search(r"^\W*zoo +\d", done.stdout, re.M), done.stdout
