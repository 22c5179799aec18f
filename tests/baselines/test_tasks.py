"""What the evaluation and the commands take from a task's record."""

import dataclasses
import itertools
import json

import numpy as np
import pytest
from samples import from_inr_db, python

from d2denv import (
    LinkProblem,
    PairsScenario,
    PlacementScenario,
    Scenario,
    allocate_power,
    baselines,
)
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import (
    SCHEDULING,
    Method,
    evaluate,
    load_evaluation,
    register_task,
)
from d2denv.baselines.evaluation.tables import short_table_names
from d2denv.baselines.pairs import task as pairs
from d2denv.baselines.tasks import TASKS


def strongest(problem, count):
    return (-problem.snr).argsort().argsort() < count


def test_own_baselines_are_tuned_and_join_the_short_table(monkeypatch):
    monkeypatch.setitem(TASKS, Scenario.env_id, SCHEDULING)
    own = Method("own", strongest, {"count": 0}, grid=({"count": 0}, {"count": 1}))
    register_task(SCHEDULING.adapted_to(Scenario, [own]))
    names = ["own", "own_tuned", "itis"]
    result = evaluate(Scenario(num_users=100), episodes=2, tuning_episodes=3, schedulers=names)
    assert result["own"].throughput == 0
    assert result["own_tuned"].settings == {"count": 1}
    assert short_table_names(result) & set(names) == {"own", "own_tuned"}


def test_a_scenario_without_an_id_of_its_own_replaces_no_task():
    class Forgetful(Scenario):
        pass

    with pytest.raises(ValueError, match="give Forgetful an env_id of its own"):
        register_task(SCHEDULING.adapted_to(Forgetful))
    assert TASKS[Scenario.env_id] is SCHEDULING


def test_results_of_an_unknown_environment_name_the_remedy(tmp_path):
    saved = evaluate(episodes=1, schedulers=["greedy"]).to_dict() | {"env_id": "Other-v0"}
    (tmp_path / "other.json").write_text(json.dumps(saved), encoding="utf-8")
    with pytest.raises(ValueError, match=r"results of Other-v0; first import"):
        load_evaluation(tmp_path / "other.json")


def test_the_record_says_whether_there_are_several_channels(monkeypatch):
    with pytest.raises(ValueError, match="1 for D2DCachePlacement-v0"):
        evaluate(PlacementScenario(), channels=2)
    single = dataclasses.replace(SCHEDULING, multi_channel_reference=None)
    monkeypatch.setitem(TASKS, Scenario.env_id, single)
    with pytest.raises(ValueError, match="1 for D2DCache-v0"):
        evaluate(channels=2)


def test_the_help_gives_the_defaults_of_the_record(monkeypatch, capsys):
    other = dataclasses.replace(SCHEDULING, episodes=123, tuning_episodes=(45, 45))
    monkeypatch.setitem(TASKS, Scenario.env_id, other)
    with pytest.raises(SystemExit):
        main(["--help"])
    words = capsys.readouterr().out.split()
    assert {"123,", "45."} <= set(words)


def test_pairs_with_estimation_error_show_posterior_sampling(monkeypatch):
    monkeypatch.setattr(pairs, "_usual_count", lambda scenario: 1)  # it takes seconds
    scenario = PairsScenario(num_links=4, fading="rayleigh", csi_error_db=3)
    result = evaluate(scenario, episodes=1, tuning_episodes=1)
    assert result["posterior_sampling"].name in short_table_names(result)


def test_the_search_across_channels_maximises_the_weighted_sum_rate():
    inr_db = np.random.default_rng(0).uniform(10, 30, (5, 5))
    problem = from_inr_db(inr_db, min_sinr=1e-6, power_control="full", weights=[1, 9, 0.1, 3, 20])
    optimum = max(
        sum(allocate_power(problem, np.equal(channel_of, one)).weighted_sum_rate for one in (0, 1))
        for channel_of in itertools.product((-1, 0, 1), repeat=5)
    )
    scenario = Scenario(power_control="full")
    result = evaluate(scenario, problems=[problem], schedulers=["channel_search"], channels=2)
    assert result["channel_search"].rewards == pytest.approx([optimum])
    assert not result["channel_search"].caveats


@pytest.mark.parametrize("heavier", [0, 1])
def test_posterior_sampling_follows_the_weights(heavier):
    weights = np.where(np.arange(2) == heavier, 1.0, 1e-3)
    gain = np.full((2, 2), 1e3)
    problem = LinkProblem(
        gain, 1.0, 1.0, min_sinr=1e-3, power_control="full", weights=weights, mean_gain=gain
    )
    admitted = baselines.posterior_sampling(problem, csi_error_db=3, shadowing_db=6)
    assert np.flatnonzero(admitted).tolist() == [heavier]


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["cache", "pairs", "power", "fair", "placement", "underlay"])
def test_a_task_can_be_the_first_import_as_in_a_worker(folder):
    done = python("-c", f"import d2denv.baselines.{folder}.task, d2denv.baselines.evaluation")
    assert (done.returncode, done.stderr) == (0, "")
