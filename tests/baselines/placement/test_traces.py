"""Evaluating and training on traces: separate stretches, and results that say what was replayed."""

import hashlib
import json

import numpy as np
import pytest

from d2denv import PlacementScenario
from d2denv.agents import train
from d2denv.baselines import evaluate as command
from d2denv.baselines.evaluation import evaluate, load_evaluation, sweep
from d2denv.baselines.evaluation.job import Job
from d2denv.baselines.evaluation.plan import plan_evaluation
from d2denv.baselines.evaluation.tuning import StoredSettings
from d2denv.baselines.placement import trials as placement_trials

SMALL = {"num_users": 6, "phases_per_episode": 3, "cell_side_m": 200}
FLAGS = ["--env", "D2DCachePlacement-v0", "--num-users", "6", "--phases-per-episode", "3"]
QUICK = {"episodes": 2, "tuning_episodes": 1, "schedulers": ["lru"]}


def write(path, seed=0):
    files = np.random.default_rng(seed).zipf(1.5, 180)
    path.write_text("".join(f"{file},{time}\n" for time, file in enumerate(files)))
    return path


@pytest.fixture
def trace(tmp_path):
    return write(tmp_path / "trace.csv")


def scenario_of(trace, **keywords):
    return PlacementScenario(requests=trace, columns=["file", "time"], **SMALL | keywords)


def test_results_name_the_file_and_the_stretches(trace, tmp_path, capsys, monkeypatch):
    tuned_on = set()
    batch_returns = placement_trials._batch_returns

    def watched(scenario, *arguments):
        tuned_on.add(scenario.stretch)
        return batch_returns(scenario, *arguments)

    monkeypatch.setattr(placement_trials, "_batch_returns", watched)
    saved = [tmp_path / "saved.json", tmp_path / "saved.csv"]
    files = ["--requests", str(trace), "--json", str(saved[0]), "--csv", str(saved[1])]
    rows = ["--schedulers", "lfu_tuned", "keep_first", "spacing_oracle", "--episodes", "3"]
    command.main([*FLAGS, *files, *rows, "--columns", "file", "time", "--tuning-episodes", "1"])
    out, err = capsys.readouterr()
    [line] = [line for line in err.splitlines() if line.startswith("read: ")]
    assert f"{trace}: 180 requests for " in line
    assert line.endswith("from 0 to 179; time from column 2, file from column 1)")
    printed = " ".join(out.split())
    assert "The 3 episodes share their requests, as the stretch has room for 2" in printed
    assert "The _oracle baselines look ahead" in printed
    assert tuned_on == {"tuning"}
    checksum = hashlib.sha256(trace.read_bytes()).hexdigest()
    trace.unlink()
    for result in map(load_evaluation, saved):
        scored = result.traces["requests"]
        assert [scored[key] for key in ("path", "sha256")] == [str(trace), checksum]
        assert [scored[key] for key in ("stretch", "span")] == ["evaluation", [132, 180]]
        assert result.tuning_traces["requests"]["span"] == [60, 84]
        assert not result["lfu_tuned"].caveats


def test_rows_that_know_the_popularity_are_labelled_or_dropped(trace):
    plan = plan_evaluation(scenario_of(trace, stretch="all"))
    names = [method.name for method in plan.job.methods]
    assert plan.job.reference.name == "offline_oracle_tuned"
    assert not [name for name in names if "_true" in name or "bayes" in name or "never" in name]
    assert all(
        "oracle" in one.name for one in plan.job.methods if "popularity" in one.env_attributes
    )
    assert "tuned on the scored requests" in plan.caveats["spacing_tuned"][0]
    with pytest.raises(ValueError, match="spacing_bayes needs requests"):
        plan_evaluation(scenario_of(trace), schedulers=["spacing_bayes"])


def test_nothing_is_reused_or_paired_after_the_file_changes(trace, tmp_path, monkeypatch):
    monkeypatch.setenv("D2DENV_TUNING_CACHE", str(tmp_path / "tuning"))
    results = []
    for seed in (0, 1):
        plan = plan_evaluation(scenario_of(write(trace, seed)), **QUICK)
        store = StoredSettings(Job(plan.job.task, plan.tuning_scenario, plan.folds[0].tuning, []))
        assert store.find(plan.job.reference) is None
        swept = sweep("cache_size", [1], scenario_of(trace), folder=tmp_path / "points", **QUICK)
        results += swept.evaluations
        assert store.find(plan.job.reference) is not None
    assert len(list((tmp_path / "points").iterdir())) == 2
    with pytest.raises(ValueError, match="requests of the other evaluation"):
        results[0].compare("lru", "lru", results[1])
    moved = evaluate(scenario_of(write(tmp_path / "moved.csv", 1)), **QUICK)
    assert moved.compare("lru", "lru", results[1]).difference == 0


def test_training_keeps_to_the_first_stretch_and_records_it(trace, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("d2denv.agents.placement.trainer.PlacementTrainer.steps_per_update", 6)
    out = tmp_path / "run"
    short = ["--timesteps", "6", "--checkpoints", "1", "--validation-phases", "3"]
    train.main(
        [*FLAGS, *short, "--requests", str(trace), "--columns", "file,time", "--out", str(out)]
    )
    assert f"read: RequestTrace({trace}: 180 requests" in capsys.readouterr().err
    [description] = out.glob("*.json")
    assert json.loads(description.read_text())["traces"]["requests"]["span"] == [0, 60]
    for shares, is_marked in (((1, 1, 1), False), ((0, 1, 4), True)):
        arguments = {"scenario": scenario_of(trace, stretch_shares=shares), "agents": {"mine": out}}
        assert (
            bool(plan_evaluation(**QUICK | arguments | {"episodes": 9}).caveats["mine"])
            == is_marked
        )
    write(trace, seed=1)
    with pytest.raises(SystemExit):
        train.main([*FLAGS[:2], "--resume", "--out", str(out), "--timesteps", "12"])
    assert "has changed since this run began" in capsys.readouterr().err
