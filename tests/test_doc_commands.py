"""The commands of the README and the docs run, page by page and in order, at a small size."""

import pkgutil
import re
import runpy
import shlex
import shutil
from string import Template
from unittest import mock

import numpy as np
import pytest
from samples import ROOT
from scipy.io import savemat
from stable_baselines3 import PPO

from d2denv import load_benchmark
from d2denv.agents import load_agent
from d2denv.agents.tasks import SHIPPED_AGENTS

PAGES = {
    page.name: page.read_text("utf-8")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if "```sh" in page.read_text("utf-8") and page.name != "libraries.md"  # tests/clients runs it
}
# test_install.py, test_benchmarks.py and the test of a cluster run commands like these.
TESTED_ELSEWHERE = re.compile(r"pip |make |python -m pytest|python tools/|dask |.* --dask ")
SMALL = {
    "baselines/evaluate.py": "--episodes 2 --tuning-episodes 1 --time-limit-s 0.2 --jobs 1",
    "baselines/figures.py": "--quick --figure 7 --jobs 1",
    "agents/train.py": "--timesteps 1 --checkpoints 1 --validation-phases 2 --jobs 1",
}
SHORT_EPISODES = re.compile("D2DCachePlacement-v0|D2DPairsFair-v0")


def write_stand_ins(folder):
    """Small files in place of those that a page tells the reader to download or to make."""
    rng = np.random.default_rng(0)
    ratings = [f"1::{film}::7::{1362062307 + row}" for row, film in enumerate(rng.zipf(2, 9000))]
    (folder / "ratings.dat").write_text("\n".join(ratings))
    shutil.copy(ROOT / "tests/inputs/sumo/fcd.xml", folder)
    pairs = [(a, b) for a in range(6) for b in range(6) if a != b]
    rows = [f"{a},{b},{rng.uniform(-90, -60):.1f}" for a, b in pairs]
    (folder / "grenoble.k7.gz").write_text("\n".join(["{}", "src,dst,mean_rssi", *rows]))
    np.savez(folder / "munich_rays.npz", gain=1e-8 * rng.exponential(size=(6, 6)))
    for seed in "01":
        (folder / "logs" / seed).mkdir(parents=True)
        np.savez(folder / "logs" / seed / "evaluations", timesteps=[1, 2], results=[[1], [2]])


def run(line):
    if line.startswith("octave-cli"):  # test_answers.py runs Octave itself
        savemat("answers.mat", {"answers": load_benchmark("pairs-50").solutions[:, 0]})
    elif not TESTED_ELSEWHERE.match(line):
        python, script, *flags = shlex.split(line, comments=True)
        assert python == "python", line
        if script.startswith("examples/"):
            with mock.patch("sys.argv", [script, *flags]):
                runpy.run_path(script, run_name="__main__")
            return
        if "--benchmark" not in flags:
            flags += SMALL.get(script, "").split()
            flags += ["--phases-per-episode", "2"] * bool(SHORT_EPISODES.search(line))
        module = script.removesuffix(".py").replace("/", ".")
        pkgutil.resolve_name(f"d2denv.{module}:main")(flags)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_the_commands_of_a_page_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    write_stand_ins(tmp_path)
    monkeypatch.chdir(tmp_path)
    learn = PPO.learn
    monkeypatch.setattr(PPO, "learn", lambda model, *_: learn(model, 1))
    variables = {}
    blocks = re.findall(r"(?:as `(\S+)`:\s+)?```(\w+)\n(.*?)```", PAGES[page], re.DOTALL)
    for name, language, code in blocks:
        if name:
            (tmp_path / name).write_text(code)
        elif language == "python" and ".save(" in code:  # a command may score that model
            exec(compile(code, page, "exec"), {"__name__": "__main__"})
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if assignment := re.fullmatch(r'(\w+)="?(.*?)"?', line):
                    variables[assignment[1]] = assignment[2]
                elif loop := re.fullmatch(r"for (\w+) in (\w+).*; do (.*); done", line):
                    run(Template(loop[3]).substitute({loop[1]: loop[2]}))
                else:
                    run(Template(line).substitute(variables))


@pytest.mark.parametrize("name", SHIPPED_AGENTS)
def test_a_shipped_agent_gives_the_command_that_trained_it(name):
    assert load_agent(name).description["command"].startswith("python agents/train.py --")
