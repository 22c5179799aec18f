"""The package as a user gets it: from a wheel or a git URL, without extras, on a read-only disk."""

import json
import shutil
import subprocess
import sysconfig
import zipfile
from pathlib import Path

import numpy as np
import pytest
from samples import ROOT, python

from d2denv.baselines.tasks import TASKS

SOURCES = ["pyproject.toml", "setup.py", "README.md", "LICENSE", "d2denv", "baselines", "agents"]
LIBRARIES = str(Path(np.__file__).parents[1])
WITHOUT_EXTRAS = """
import importlib.util, sys
find, hidden = importlib.util.find_spec, ("torch", "pettingzoo", "distributed")
importlib.util.find_spec = lambda name, *rest: None if name in hidden else find(name, *rest)
"""


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    for name in SOURCES:
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, folder)
    git = [
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.com",
        "-c",
        "commit.gpgsign=false",
    ]
    for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
        subprocess.run([*git, *command], cwd=folder, check=True)
    return folder


@pytest.mark.slow
def test_a_wheel_built_from_a_git_url_runs_the_main_job(checkout, tmp_path):
    offline = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    built = python(
        "-m", "pip", "wheel", *offline, "--wheel-dir", tmp_path, f"git+{checkout.as_uri()}"
    )
    assert built.returncode == 0, built.stderr
    [wheel] = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        names = set(archive.namelist())
    sources = {path.relative_to(checkout).as_posix() for path in checkout.glob("*/**/*.py")}
    assert {name if name.startswith("d2denv/") else f"d2denv/{name}" for name in sources} <= names
    data = checkout.glob("d2denv/tasks/*/benchmarks/*")
    assert {path.relative_to(checkout).as_posix() for path in data} <= names
    assert {name.split("/")[0].split("-")[0] for name in names} == {"d2denv"}
    # -S keeps the editable install of this repository out of sight.
    path = f"import sys; sys.path += {[str(tmp_path / 'site'), LIBRARIES]}\n"
    argv = ["--episodes", "3", "--schedulers", "greedy", "ppo", "--json", "-"]
    code = f"{path}import d2denv.baselines.evaluate as e; e.main({argv})\n"
    code += "print(e.__file__, file=sys.stderr)"
    done = python("-S", "-c", code, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("d2denv: compiling") == 1
    assert str(tmp_path / "site") in done.stderr
    assert json.loads(done.stdout)["reference"]["name"] == "optimum"
    # Started in a checkout, Python finds d2denv there, and its other folders in the install.
    assert python("-S", "-c", f"{path}import d2denv.baselines", cwd=checkout).returncode == 0


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(checkout, tmp_path):
    shutil.copytree(
        checkout / "d2denv", tmp_path / "d2denv", ignore=shutil.ignore_patterns("__pycache__")
    )
    # Files in the way stop even root, whom permissions do not.
    for blocked in ("d2denv/kernels/__pycache__", "cache"):
        (tmp_path / blocked).touch()
    code = "import d2denv; d2denv.compile_kernels(); print(d2denv.LinkProblem([[1e-12]]).snr)"
    done = python(
        "-c", code, cwd=tmp_path, XDG_CACHE_HOME=str(tmp_path / "cache"), NUMBA_CACHE_DIR=""
    )
    assert done.stdout == "[10.]\n"
    assert "no cache is writable" in done.stderr


@pytest.mark.slow
def test_the_other_tasks_work_once_a_task_is_deleted(checkout, tmp_path):
    package = tmp_path / "d2denv"
    shutil.copytree(checkout / "d2denv", package)
    for name in ("agents", "baselines"):
        shutil.copytree(checkout / name, package / name)
    for folder, listing, line in [
        ("tasks", "__init__.py", "from .tasks.placement import *\n"),
        ("baselines", "baselines/tasks.py", '    "placement",\n'),
        ("agents", "agents/tasks.py", '    "placement",\n'),
    ]:
        shutil.rmtree(package / folder / "placement")
        text = (package / listing).read_text("utf-8")
        assert text.count(line) == 1
        (package / listing).write_text(text.replace(line, ""), "utf-8")
    code = f"""
import sys; sys.path += {[str(tmp_path), LIBRARIES]}
import d2denv.agents.train, d2denv.baselines.export, d2denv.baselines.schedule
from d2denv.baselines.evaluate import TASKS, main
main(["--list-benchmarks"])
for env_id in TASKS:
    short = ["--phases-per-episode", "2"] * ("Fair" in env_id)
    rival = "admit_all" if short else "random"
    main(["--env", env_id, "--episodes", "1", "--schedulers", rival, "--jobs", "1", *short])
"""
    done = python("-S", "-c", code, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "fair-30" in done.stdout
    assert "placement-drift" not in done.stdout
    assert {env_id for env_id in TASKS if f"{env_id}:" not in done.stdout} == {
        "D2DCachePlacement-v0"
    }


def test_the_core_imports_nothing_heavy():
    code = (
        "import sys, gymnasium; gymnasium.make('d2denv:D2DCache-v0').reset(); print(*sys.modules)"
    )
    loaded = set(python("-c", code).stdout.split())
    assert "d2denv.core.env" in loaded
    assert not loaded & {
        "torch",
        "matplotlib",
        "d2denv.baselines",
        "d2denv.agents",
        "tyro",
        "networkx",
    }


def test_the_shipped_agents_need_no_torch():
    argv = ["--episodes", "2", "--tuning-episodes", "1"]
    code = f"from d2denv.baselines.evaluate import main; main({argv})\n"
    done = python("-c", WITHOUT_EXTRAS + code + "assert 'torch' not in sys.modules")
    assert done.returncode == 0, done.stderr
    assert "ppo-general" in done.stdout
    assert "ppo-sequential" in done.stdout


@pytest.mark.parametrize(
    ("code", "extra", "status"),
    [
        ("import d2denv.agents as a; a.load_agent('tests/releases/d17ff49/graph')", "agents", 1),
        ("from d2denv.agents.train import main; main([])", "agents", 2),
        ("import d2denv.multiagent", "multiagent", 1),
        (
            "from d2denv.baselines.evaluate import main; main(['--dask', '127.0.0.1:0'])",
            "cluster",
            2,
        ),
    ],
)
def test_a_missing_extra_names_its_install_command(code, extra, status):
    done = python("-c", WITHOUT_EXTRAS + code)
    assert done.returncode == status
    assert f'pip install -e ".[{extra}]"' in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("name", ["curves", "evaluate", "export", "figures", "schedule", "train"])
def test_console_scripts(name):
    script = shutil.which(f"d2denv-{name}", path=sysconfig.get_path("scripts"))
    assert (
        f"d2denv-{name}"
        in subprocess.run([script, "--help"], capture_output=True, text=True, check=True).stdout
    )
