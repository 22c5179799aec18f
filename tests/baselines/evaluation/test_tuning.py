import dataclasses
import importlib
import runpy
import sys

import numpy as np
import pytest
from samples import ROOT

from d2denv import PlacementScenario, Scenario, baselines
from d2denv.baselines.core.methods import Method, grid_of
from d2denv.baselines.evaluation import SCHEDULING, evaluate, tuning
from d2denv.baselines.evaluation.job import Job
from d2denv.baselines.evaluation.tuning import search_settings
from d2denv.baselines.placement.task import PLACEMENT
from d2denv.baselines.tasks import TASKS
from d2denv.console.workers import Workers
from d2denv.model import seeds
from d2denv.support import source

SPACE = {"x": range(10), "y": range(10)}
TINY = PlacementScenario(num_users=30, cell_side_m=300, num_files=40, phases_per_episode=5)
TOOL = runpy.run_path(str(ROOT / "tools/tune_defaults.py"))
SHIPPED = {
    env_id: entry
    for task in TASKS.values()
    for env_id, entry in tuning.shipped_settings(tuning.shipped_file(task)).items()
}


def searched(reward, grid, episodes=10):
    """The settings found, and each (x, y, seed) that was played."""
    played = []

    def play(trials, seeds):
        played.extend((*one.options.values(), seed) for one in trials for seed in seeds)
        return np.array([[reward(seed, **one.options) for seed in seeds] for one in trials])

    method = Method("a", min, {}, grid, search_space=SPACE)
    return search_settings(method, range(episodes), play), played


def ridge(seed, x, y):
    return -abs(x - 7) - 5 * abs(x - y)


def test_the_search_leaves_the_grid_along_a_diagonal():
    assert searched(ridge, grid_of(x=(0, 2), y=(0, 2)))[0] == {"x": 7, "y": 7}


def test_a_setting_that_was_lucky_on_the_first_episodes_loses():
    def reward(seed, x, y):
        return 2 * ((x, y) == (3, 3) and seed < 2) + ((x, y) == (4, 3))

    assert searched(reward, grid_of(x=[3], y=[3]))[0] == {"x": 4, "y": 3}


def test_poor_settings_play_one_episode_and_none_plays_an_episode_twice():
    _, played = searched(ridge, grid_of(x=(0, 7), y=(0, 7)), episodes=20)
    assert len(played) == len(set(played))
    assert [seed for x, y, seed in played if (x, y) == (0, 7)] == [0]
    assert [seed for x, y, seed in played if (x, y) == (7, 7)] == list(range(20))


def test_only_a_search_space_leads_off_the_grid_and_only_a_grid_is_tuned():
    never = PLACEMENT.baselines(TINY, None)["never_tuned"]
    climbs = dataclasses.replace(never, name="a", grid=grid_of(caching_exponent=(3.0, 4.0)))
    stays = dataclasses.replace(climbs, name="b", search_space={})
    fixed = climbs.with_options({"caching_exponent": 4.0})
    whole = Job(PLACEMENT, TINY.with_keywords(phases_per_episode=20), range(5), [])
    tuned = tuning.tune(dataclasses.replace(whole, methods=[climbs, stays, fixed]), Workers(), "")
    climbed, *others = [one.options["caching_exponent"] for one in tuned]
    assert climbed < 3.0
    assert others == [3.0, 4.0]


@pytest.mark.parametrize(
    "keywords",
    [
        {"popularity_drift": 0.05, "speed_m_per_phase": 10, "cache_size": 2},
        {"objective": "throughput", "power_control": "full", "fading": "rayleigh"},
    ],
)
def test_a_batch_of_trials_earns_what_the_environment_pays(keywords):
    scenario = TINY.with_keywords(**keywords)
    trials = [
        one.with_options(settings | ({"effort": 0.1} if one.name == "offline_tuned" else {}))
        for one in PLACEMENT.baselines(scenario, None).values()
        for settings in one.grid[1:3]
    ]
    evaluator = PLACEMENT.evaluator(scenario, 1, None)
    expected = [
        [sum(score.reward for score in evaluator.rollout(seed, one)) for seed in (3, 4)]
        for one in trials
    ]
    np.testing.assert_allclose(PLACEMENT.trial_returns(scenario, trials, [3, 4]), expected)


@pytest.mark.parametrize(
    "key", [pytest.param(key, marks=[pytest.mark.slow] * (key not in TASKS)) for key in SHIPPED]
)
def test_the_shipped_settings_are_not_stale(key):
    """If this fails, run `python tools/tune_defaults.py`."""
    scenario, stored = TOOL["scenarios"]()[key], SHIPPED[key]["rows"]
    methods = TOOL["tuned_rows"](scenario)
    assert methods.keys() == stored.keys()
    for name, method in methods.items():
        now, then = TOOL["behaviour"](scenario, method, stored[name]["settings"]), stored[name]
        assert now["search"] == then["behaviour"]["search"], name
        assert now["returns"] == pytest.approx(then["behaviour"]["returns"], rel=1e-9), name


@pytest.mark.slow
def test_tuning_the_default_cell_again_finds_the_shipped_settings():
    rows = TOOL["tune_scenario"](Scenario(), Workers())["rows"]
    for name, row in SHIPPED[SCHEDULING.env_id]["rows"].items():
        assert rows[name]["settings"] == row["settings"], name


@pytest.fixture
def grids(monkeypatch, tmp_path):
    """The names of the rows whose grids are played, with a cache in `tmp_path`."""
    names = []

    def last_of_grid(job, methods, workers, title):
        names.extend(one.name for one in methods)
        return [(one, one.grid[-1]) for one in methods]

    monkeypatch.setenv("D2DENV_TUNING_CACHE", str(tmp_path))
    monkeypatch.setattr(tuning, "_best_of_grids", last_of_grid)
    return names


def tuned_target_db(task=SCHEDULING, episodes=100, channels=1, **keywords):
    scenario = Scenario(**keywords)
    rows = [task.baselines(scenario, None)["cpc_removal_tuned"]]
    job = Job(task, scenario, seeds.tuning_seeds(episodes), rows, channels)
    return tuning.tune(job, Workers(), "")[0].options["cs_db"]


@pytest.mark.parametrize("change", [{"episodes": 99}, {"channels": 2}, {"num_users": 299}], ids=str)
def test_a_grid_is_played_once_for_anything_but_the_default(grids, change):
    assert (tuned_target_db(), grids) == (10, [])
    assert tuned_target_db(**change) == tuned_target_db(**change) == 80
    assert len(grids) == 1


def test_a_users_baseline_gets_no_settings_of_another_with_its_name(grids):
    def task_with(function):
        own = Method("cpc_removal", function, grid=grid_of(cs_db=(1, 2)))
        return SCHEDULING.adapted_to(Scenario, [own])

    tasks = task_with(baselines.dcpc_removal), task_with(baselines.cpc_removal)
    assert [tuned_target_db(task) for task in (*tasks, tasks[0])] == [2, 2, 2]
    assert len(grids) == 2


def test_the_digest_of_the_code_covers_the_shipped_settings(monkeypatch, tmp_path):
    monkeypatch.setattr(source, "source_folders", lambda: [tmp_path])
    digests = set()
    for text in ("{}", "[]"):
        (tmp_path / tuning.shipped_file(SCHEDULING).name).write_text(text, encoding="utf-8")
        digests.add(source.code_digest.__wrapped__())
    assert len(digests) == 2


@pytest.fixture
def searches(monkeypatch, tmp_path):
    """The names of the rows that are searched for, with a cache in `tmp_path`."""
    names = []

    def second_of_grid(method, seeds, play, least_episodes):
        names.append(method.name)
        return method.grid[1]

    monkeypatch.setenv("D2DENV_TUNING_CACHE", str(tmp_path))
    monkeypatch.setattr(tuning, "search_settings", second_of_grid)
    return names


def settings_for(scenario, episodes=20):
    rows = [PLACEMENT.baselines(scenario, None)["spacing_tuned"]]
    whole = Job(PLACEMENT, scenario, seeds.tuning_seeds(episodes), rows)
    return tuning.tune(whole, Workers(), "")[0].options


def test_shipped_settings_serve_only_the_default_scenario_and_episodes(searches):
    shipped = SHIPPED[PLACEMENT.env_id]["rows"]["spacing_tuned"]["settings"]
    assert settings_for(PlacementScenario()) == shipped
    assert searches == []
    settings_for(PlacementScenario(), episodes=19)
    settings_for(PlacementScenario(min_sinr_db=1))
    assert len(searches) == 2


def test_settings_are_kept_until_the_code_changes_or_their_file_is_damaged(
    searches, monkeypatch, tmp_path
):
    assert settings_for(TINY) == settings_for(TINY)
    assert len(searches) == 1
    (path,) = tmp_path.glob("*.json")
    for damaged in ("{", "[]", '{"settings": {"cap": 0.123}}'):
        path.write_text(damaged, encoding="utf-8")
        settings_for(TINY)
    assert len(searches) == 4
    monkeypatch.setattr(tuning, "code_digest", lambda: "another")
    settings_for(TINY)
    assert len(searches) == 5


@pytest.mark.parametrize("is_named", [False, True])
def test_settings_are_kept_until_a_users_function_changes(
    is_named, searches, monkeypatch, tmp_path
):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for threshold, expected_searches in ((1, 1), (1, 1), (2, 2)):
        code = f"def pick(problem):\n    return problem.snr > {threshold}\n"
        (tmp_path / "own_rule.py").write_text(code, encoding="utf-8")
        pick = importlib.import_module("own_rule").pick
        settings_for(TINY.with_keywords(scheduler="own_rule:pick" if is_named else pick))
        del sys.modules["own_rule"]
        assert len(searches) == expected_searches


def test_a_cache_that_cannot_be_written_costs_nothing(searches, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("D2DENV_TUNING_CACHE", str(tmp_path / "file" / "folder"))
    assert settings_for(TINY) == settings_for(TINY)
    assert len(searches) == 2


def test_a_search_announces_its_time_and_a_second_run_does_not(searches, capsys, tmp_path):
    evaluate(TINY, episodes=1, schedulers=["lru"], progress=True)
    said = capsys.readouterr().err
    assert "Tuning takes about" in said
    assert str(tmp_path) in said
    evaluate(TINY, episodes=1, schedulers=["lru"], progress=True)
    assert "Tuning" not in capsys.readouterr().err
