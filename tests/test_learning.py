"""The three ways of docs/training.md reach their scores. benchmarks/learning.py runs five seeds."""

import re
import runpy

import pytest
from samples import ROOT
from stable_baselines3.common.utils import set_random_seed

from d2denv.baselines.evaluation import evaluate

EXAMPLE = ROOT / "examples/own_network.py"


def graph_snippet(page):
    snippets = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    return next(snippet for snippet in snippets if "LinkGraphPolicy" in snippet)


@pytest.mark.slow
@pytest.mark.parametrize(("way", "target"), [("ppo", 96), ("dqn", 92), ("own", 97)])
def test_a_way_reaches_its_score(way, target, tmp_path):
    benchmark = runpy.run_path(str(ROOT / "benchmarks/learning.py"))
    assert benchmark["run"](benchmark["WAYS"][way], 0, tmp_path)["percent"] >= target


@pytest.mark.slow
def test_the_snippet_of_the_readme_reaches_its_score(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    set_random_seed(0)
    exec(graph_snippet("README.md"), {})
    result = evaluate(episodes=1000, schedulers=["exhaustive"], agents={"graph": "model.zip"})
    assert result["graph"].percent_of_reference >= 98


def test_the_readme_has_the_snippet_of_the_manual_in_ten_lines():
    assert graph_snippet("README.md") == graph_snippet("docs/training.md")
    assert len(graph_snippet("README.md").splitlines()) <= 10


def test_the_example_trains_without_our_agents(monkeypatch, capsys):
    assert "agents" not in EXAMPLE.read_text("utf-8")
    monkeypatch.setattr("sys.argv", [str(EXAMPLE), "--phases", "64", "--depth", "1"])
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert float(capsys.readouterr().out.split()[-1]) > 10
