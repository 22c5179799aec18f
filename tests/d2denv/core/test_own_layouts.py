"""The `generator=` keyword, in every environment, form and command."""

import itertools
import json
import pickle
import runpy

import gymnasium as gym
import numpy as np
import pytest
from samples import ROOT

from d2denv import Layout, LinkProblem, Network, PairsScenario, Scenario, env_record
from d2denv.baselines import evaluate as evaluate_command
from d2denv.baselines import export, schedule
from d2denv.baselines.evaluation import evaluate
from d2denv.baselines.evaluation.versions import scenario_fingerprints

CELL, SEQUENTIAL = "D2DCache-v0", "D2DCacheSequential-v0"
PAIRS, PLACEMENT = "D2DPairs-v0", "D2DCachePlacement-v0"
CORNER_SOURCE = "def users(rng):\n    return rng.uniform(0, {}, (20, 2))\n"


def corner(rng):
    return rng.uniform(0, 100, (20, 2))


def short_pairs(rng):
    tx_m = rng.uniform(0, 400, (5, 2))
    return Layout(tx_m=tx_m, rx_m=tx_m + np.array([3, 4]))


def matrix(rng):
    return LinkProblem(rng.exponential(size=(3, 3)), 1.0, 10.0, 0.1)


SMALL = {
    CELL: {"generator": corner, "num_users": 20},
    SEQUENTIAL: {"generator": corner, "num_users": 20},
    PAIRS: {"generator": short_pairs, "num_links": 5},
    PLACEMENT: {"generator": corner, "num_users": 20},
}


def positions(env, seed):
    env.reset(seed=seed)
    return env.unwrapped.network.position_m


@pytest.mark.parametrize("env_id", SMALL)
def test_every_form_plays_the_seeded_layouts(env_id):
    env = gym.make(env_id, **SMALL[env_id])
    first, second = positions(env, 3), positions(env, 4)
    if env_id == PAIRS:
        np.testing.assert_allclose(np.hypot(*(first[::2] - first[1::2]).T), 5)
    else:
        assert first.max() <= 100
    assert not np.array_equal(first, second)
    np.testing.assert_array_equal(positions(pickle.loads(pickle.dumps(env)), 3), first)

    envs = gym.make_vec(env_id, 2, **SMALL[env_id])
    observations, _ = envs.reset(seed=3)
    networks = (
        envs.get_attr("network")
        if env_id != SEQUENTIAL
        else [one.unwrapped.network for one in envs.envs]
    )
    np.testing.assert_array_equal([one.position_m for one in networks], [first, second])
    expected, _ = env.reset(seed=3)
    np.testing.assert_equal({name: rows[0] for name, rows in observations.items()}, expected)
    if env_id != SEQUENTIAL:
        team = env_record(env_id).make("parallel", **SMALL[env_id])
        team.reset(seed=3)
        flat = gym.spaces.flatten(env.observation_space, expected)
        np.testing.assert_array_equal(team.state(), flat)


@pytest.mark.parametrize("env_id", [CELL, PLACEMENT])
def test_the_usual_positions_give_the_usual_episode(env_id):
    keywords = {"num_users": 60, "max_links": 60, "fading": "rayleigh", "phases_per_episode": 3}
    usual = gym.make(env_id, **keywords)
    position_m = positions(usual, 5)
    own = gym.make(env_id, generator=lambda rng: position_m, **keywords)
    np.testing.assert_equal(own.reset(seed=5), usual.reset(seed=5))
    action = np.ones(usual.action_space.shape, np.int8)
    for _ in range(3):
        np.testing.assert_equal(own.step(action), usual.step(action))


def test_a_network_and_a_problem_are_played_as_they_are():
    network = Network([[0, 0], [10, 0]], [[7], [8]], [-1, 7])
    env = gym.make(CELL, generator=lambda rng: network).unwrapped
    env.reset(seed=0)
    assert (env.problem.tx.tolist(), env.problem.rx.tolist()) == ([0], [1])
    problem = matrix(np.random.default_rng(0))
    env = gym.make(CELL, generator=lambda rng: problem, max_links=3).unwrapped
    env.reset(seed=0)
    assert env.problem == problem


def test_crowded_users_overflow_no_slots():
    keywords = {"num_users": 100, "num_files": 30}
    env = gym.make(CELL, generator=lambda rng: rng.uniform(0, 50, (100, 2)), **keywords)
    _, info = env.reset(seed=0)
    assert info["num_links"] > gym.make(CELL, **keywords).unwrapped.max_links
    assert info["links_overflowed"] == 0


def test_a_new_scenario_brings_or_drops_its_generator():
    plain = Scenario(num_users=20, max_links=20)
    env = gym.make(CELL, **plain.keywords()).unwrapped
    envs = gym.make_vec(CELL, 1, **plain.keywords())
    for generator in (corner, None):
        env.scenario = envs.scenario = plain.with_keywords(generator=generator)
        envs.reset(seed=0)
        for position_m in (positions(env, 0), envs.get_attr("network")[0].position_m):
            assert (position_m.max() <= 100) == (generator is corner)


_CALLS = itertools.count()


@pytest.mark.parametrize(
    ("env_id", "keywords", "message"),
    [
        (CELL, {"generator": 3}, "a function, or module:function"),
        (CELL, {"generator": "no_such_module:f"}, "cannot be imported"),
        (CELL, {"generator": lambda: 0}, "a function of one NumPy random generator"),
        (CELL, {"generator": lambda rng: None}, "positions, a Network or a LinkProblem"),
        (CELL, {"generator": short_pairs}, "positions, a Network or a LinkProblem"),
        (CELL, {"generator": corner, "num_users": 10}, "1 to num_users=10 users"),
        (CELL, {"generator": corner, "cell_side_m": 50}, "from 0 to cell_side_m=50"),
        (CELL, {"generator": lambda rng: [[next(_CALLS), 0]]}, "from its argument"),
        (CELL, {"generator": matrix, "max_links": 2}, "with max_links=3"),
        (CELL, {"generator": matrix, "fading": "rayleigh"}, "no effect"),
        (CELL, {"generator": lambda rng: matrix(rng).with_weights([1, 2, 3])}, "weights"),
        (PAIRS, {"generator": corner}, "a Layout or a LinkProblem"),
        (PAIRS, {"generator": short_pairs, "num_links": 4}, "with num_links=5"),
        (PAIRS, {"generator": short_pairs, "problems": [Layout(gain=[[1]])]}, "not both"),
        (PLACEMENT, {"generator": corner}, "20 users, not num_users=300"),
        (PLACEMENT, {"generator": matrix}, "positions or a Network"),
    ],
)
def test_mistakes_are_named(env_id, keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(env_id, **keywords).reset(seed=0)


def test_evaluate_and_its_command_score_the_generators_networks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "corner_layouts.py").write_text(CORNER_SOURCE.format(100))
    env = gym.make(CELL, **SMALL[CELL])
    expected = []
    for seed in range(3):
        env.reset(seed=seed)
        expected.append(env.step(np.ones(20, np.int8))[1])
    assert sum(expected) > 0
    result = evaluate(Scenario(**SMALL[CELL]), episodes=3, schedulers=["admit_all"])
    assert list(result["admit_all"].rewards) == pytest.approx(expected)

    flags = "--generator corner_layouts:users --num-users 20 --episodes 3 --schedulers admit_all"
    evaluate_command.main([*flags.split(), "--json", "result.json"])
    saved = json.loads((tmp_path / "result.json").read_text())
    assert saved["scenario"]["generator"] == "corner_layouts:users"
    [row] = [row for row in saved["rows"] if row["name"] == "admit_all"]
    assert row["rewards"] == pytest.approx(expected)

    scenario = Scenario(generator="corner_layouts:users")
    before = scenario_fingerprints(scenario)
    (tmp_path / "corner_layouts.py").write_text(CORNER_SOURCE.format(200))
    assert scenario_fingerprints(scenario) != before


def test_exported_layouts_play_without_their_generator(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "pair_layouts.py").write_text(
        "from d2denv import Layout\n"
        "def pairs(rng):\n"
        "    tx_m = rng.uniform(0, 400, (3, 2))\n"
        "    return Layout(tx_m=tx_m, rx_m=tx_m + 5)\n"
    )
    path = str(tmp_path / "labels.npz")
    flags = f"--env {PAIRS} --generator pair_layouts:pairs --num-links 3 --phases 1"
    export.main([path, *flags.split()])
    env = gym.make(PAIRS, problems=path)
    assert env.unwrapped.scenario == PairsScenario(num_links=3)
    position_m = positions(env, 0)
    np.testing.assert_allclose(position_m[1::2] - position_m[::2], 5)


def test_scheduling_a_file_refuses_a_generator(capsys):
    with pytest.raises(SystemExit):
        schedule.main([str(ROOT / "examples/users.csv"), "--generator", "layouts:users"])
    assert "--generator has no effect" in capsys.readouterr().err


def test_the_examples_users_are_clustered():
    clustered_users = runpy.run_path(str(ROOT / "examples/clustered_users.py"))["clustered_users"]
    clustered, uniform = (
        gym.make(CELL, generator=generator).reset(seed=0)[1]["num_links"]
        for generator in (clustered_users, None)
    )
    assert clustered > 1.3 * uniform
