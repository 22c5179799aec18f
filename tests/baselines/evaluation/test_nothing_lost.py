"""Whatever goes wrong in a run of evaluate.py, what it has finished is kept."""

import itertools
import re
from pathlib import Path

import gymnasium as gym
import pytest
from samples import ROOT, python

import d2denv
from d2denv.baselines import evaluate as command
from d2denv.baselines import greedy
from d2denv.baselines.evaluation import EvaluationInterrupted, evaluate, load_evaluation, sweep
from d2denv.console import workers as workers_module

SCRIPT = ROOT / "baselines/evaluate.py"
FEW = ["--episodes", "6", "--schedulers", "greedy", "random"]


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_scheduler_that_raises_costs_only_its_own_row(tmp_path, jobs):
    (tmp_path / "mine.py").write_text(
        "def fussy(problem):\n    return problem.snr > 1 / (len(problem) % 2)\n"
    )
    flags = [*FEW, "--agent", "mine:fussy", "--num-users", 200, "--jobs", jobs, "--json", "r.json"]
    done = python(SCRIPT, *flags, cwd=tmp_path)
    result = load_evaluation(tmp_path / "r.json")
    assert done.returncode == 1
    assert [row.name for row in result.rows] == ["greedy", "random"]
    assert re.search(r"greedy +\d", done.stdout)
    assert re.findall(r'File ".*?(\w+\.py)", line (\d+)', done.stderr) == [("mine.py", "2")]
    assert "ZeroDivisionError" in done.stderr
    names = {"gym": gym}
    exec("\n".join(re.findall(r"^  (env\b.*)", done.stderr, re.MULTILINE)), names)
    assert names["env"].unwrapped.scenario.num_users == 200
    assert len(names["env"].unwrapped.problem) % 2 == 0


def test_a_terminal_of_plain_ascii(tmp_path):
    flags = [*FEW, "--agent", "réseau=d2denv.baselines:greedy", "--json", "r.json"]
    done = python(SCRIPT, *flags, cwd=tmp_path, PYTHONIOENCODING="ascii")
    assert done.returncode == 0, done.stderr
    assert " +- " in done.stdout
    assert load_evaluation(tmp_path / "r.json")["réseau"]


def test_an_output_that_fails_costs_no_other(tmp_path, monkeypatch, capsys):
    def spoil(problem):
        Path("r.json").mkdir(exist_ok=True)
        return greedy(problem)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(d2denv, "spoil", spoil, raising=False)
    with pytest.raises(SystemExit) as stop:
        command.main([*FEW, "--agent", "d2denv:spoil", "--json", "r.json", "--csv", "r.csv"])
    out, err = capsys.readouterr()
    assert stop.value.code == 2
    assert "greedy" in out
    assert len(load_evaluation("r.csv").rows) == 3
    rescued = re.search(r"--json r.json could not be written.*result is in (\S+)", err)[1]
    assert len(load_evaluation(rescued)["greedy"].rewards) == 6


@pytest.mark.slow
@pytest.mark.parametrize("stop", ["raise KeyboardInterrupt", "signal.raise_signal(signal.SIGTERM)"])
def test_a_stopped_run_saves_its_finished_episodes(tmp_path, stop):
    (tmp_path / "mine.py").write_text(
        "import itertools, signal\ncalls = itertools.count(1)\ndef stops(problem):\n"
        f"    if next(calls) == 4:\n        {stop}\n    return problem.snr > 0\n"
    )
    done = python(SCRIPT, *FEW, "--agent", "mine:stops", "--json", "r.json", cwd=tmp_path)
    result = load_evaluation(tmp_path / "r.json")
    assert (done.returncode, result.partial, result.planned_episodes) == (130, True, 6)
    assert "PARTIAL" in done.stdout
    assert result["greedy"].rewards == evaluate(episodes=3, schedulers=["greedy"]).rows[0].rewards


def test_a_stopped_sweep_keeps_its_values():
    calls = itertools.count(1)

    def stops(problem):
        if next(calls) == 5:
            raise KeyboardInterrupt
        return greedy(problem)

    with pytest.raises(EvaluationInterrupted) as stop:
        sweep("num_users", [100, 200, 300], episodes=3, schedulers=[], agents={"mine": stops})
    result = stop.value.evaluation
    assert (result.partial, result.values) == (True, [100, 200])
    assert [len(one.seeds) for one in result.evaluations] == [3, 1]


@pytest.mark.parametrize(("name", "ours"), [("__version__", "0.0.1"), ("code_digest", lambda: "0")])
def test_dask_workers_with_another_version_are_refused(monkeypatch, name, ours):
    from distributed import LocalCluster

    monkeypatch.setattr(workers_module, name, ours)
    options = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, protocol="tcp", **options) as cluster,
        pytest.raises(ValueError, match="another version of d2denv"),
    ):
        evaluate(episodes=1, schedulers=["greedy"], dask=cluster.scheduler_address)
