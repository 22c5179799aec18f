import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
import reference
from gymnasium.vector import AutoresetMode
from pettingzoo.test import parallel_api_test, parallel_seed_test
from samples import assert_same
from scipy import stats

from d2denv import Network, baselines
from d2denv.baselines import placement
from d2denv.tasks.placement.multiagent import parallel_env

ID = "D2DCachePlacement-v0"
SMALL = {"num_users": 60, "cell_side_m": 400, "num_files": 40, "phases_per_episode": 6}
CHANGING = SMALL | {"cache_size": 3, "popularity_drift": 0.1, "speed_m_per_phase": 30}


def started(seed=0, **keywords):
    env = gym.make(ID, **keywords).unwrapped
    env.action_space.seed(seed)
    return env, env.reset(seed=seed)[0]


def test_an_episode_is_truncated_after_200_phases():
    env, _ = started()
    ends = [env.step(np.zeros(300, int))[2:4] for _ in range(200)]
    assert ends == [(False, False)] * 199 + [(False, True)]
    with pytest.warns(UserWarning, match="after the episode ended"):
        env.step(np.zeros(300, int))


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"cache_size": 3, "min_sinr_db": 8, "helper_rule": "cluster"},
        {"power_control": "full", "objective": "throughput", "path_loss": "itu_1411"},
        {"path_loss": lambda distance_m: 40 + 30 * np.log10(distance_m)},
    ],
)
@pytest.mark.parametrize("scheduler", ["admit_all", "itlinq", baselines.strongest_link])
def test_a_delivery_equals_one_of_d2dcache(keywords, scheduler):
    env, _ = started(scheduler=scheduler, speed_m_per_phase=5, **keywords)
    other = gym.make("D2DCache-v0", **keywords | {"max_links": env.max_links}).unwrapped
    function = scheduler if callable(scheduler) else getattr(baselines, scheduler)
    for _ in range(8):
        _, reward, _, _, info = env.step(env.action_space.sample() * (np.arange(300) % 9 == 0))
        other.reset(options={"network": env.network})
        np.testing.assert_array_equal(other.problem.gain, env.problem.gain)
        theirs = other.step(other.to_action(function(other.problem)))[4]
        shared = info.keys() & theirs.keys()
        assert {"throughput", "links_served", "self_hits", "download_time_s"} <= shared
        assert {name: info[name] for name in shared} == {name: theirs[name] for name in shared}
        requests = theirs["self_hits"] + theirs["links_served"]
        assert reward == (theirs["throughput"] if "objective" in keywords else requests)
        assert info["credit"].sum() == pytest.approx(reward)


@pytest.mark.parametrize("cache_size", [1, 4])
def test_a_cache_holds_no_file_twice_and_none_that_it_never_received(cache_size):
    env, seen = started(num_files=8, cache_size=cache_size, num_users=40, popularity_drift=0.2)
    for _ in range(60):
        action, expected = env.action_space.sample(), seen["cached"].reshape(40, -1).copy()
        for user, file in enumerate(seen["received"]):
            if action[user] and file not in expected[user]:
                expected[user, action[user] - 1] = file
        seen = env.step(action)[0]
        np.testing.assert_array_equal(seen["cached"].reshape(40, -1), expected)
        assert all(len(set(cache)) == cache_size for cache in expected)


def test_two_policies_on_one_seed_meet_the_same_requests():
    (first, one), (second, other) = started(3, **CHANGING), started(3, **CHANGING)
    for _ in range(6):
        one, other = first.step(placement.never(one))[0], second.step(placement.lru(other))[0]
        for name in ("received", "positions", "request_counts"):
            np.testing.assert_array_equal(one[name], other[name])
    assert (one["cached"] != other["cached"]).any()


def test_file_numbers_say_nothing_of_ranks():
    env, _ = started(num_files=10, num_users=5)
    tops = [(env.reset(seed=seed), env.popularity.argmax())[1] for seed in range(500)]
    assert stats.chisquare(np.bincount(tops, minlength=10)).pvalue > 0.01


def test_requests_follow_the_popularity():
    env, seen = started(num_files=30)
    for _ in range(100):
        seen = env.step(placement.never(seen))[0]
    assert np.sort(env.popularity)[::-1] == pytest.approx(reference.zipf(30, 0.6))
    counts = seen["request_counts"].astype(float)
    assert stats.chisquare(counts, 300 * 101 * env.popularity).pvalue > 0.01


def test_the_features_are_what_the_docs_say():
    env, seen = started(**SMALL | {"cache_size": 2, "speed_m_per_phase": 40})
    for _ in range(5):
        seen = env.step(env.action_space.sample())[0]
    network, reach_m, counts = env.network, env.scenario.help_distance_m, seen["request_counts"]
    apart = np.linalg.norm(network.position_m[:, None] - network.position_m, axis=2) / reach_m
    np.fill_diagonal(apart, np.inf)
    for user, rows in enumerate(seen["features"].reshape(60, 3, 10)):
        files, far = [network.requested[user], *network.cached[user]], apart[user]
        weights = np.maximum(1 - (far / 2) ** 2, 0) ** 2
        for column, (file, row) in enumerate(zip(files, rows, strict=True)):
            if column == 0 and file in network.cached[user]:
                assert not row.any()
                continue
            holds = (network.cached == file).any(axis=1)
            counted = [
                counts[file],
                np.sum(far[holds] <= 1),
                weights[holds].sum(),
                weights[(network.requested == file) & ~holds].sum(),
                np.sum(far <= 1),
                np.sum(np.maximum(1 - far**2, 0) ** 2),
            ]
            share = (counts[file] + 0.5) / (counts.sum() + 20)
            nearest = far[holds].min(initial=2) / 2
            expected = [1, nearest, np.log10(share), *np.log10(1 + np.array(counted))]
            assert row[:9] == pytest.approx(expected, abs=1e-5)


def test_drift_moves_as_many_ranks_as_it_says():
    env, seen = started(popularity_drift=0.02, num_users=5)
    moved = []
    for _ in range(200):
        before = env.popularity
        env.step(placement.never(seen))
        moved.append(np.mean(env.popularity != before))
    assert np.mean(moved) == pytest.approx(0.02, rel=0.08)


def test_walking_users_keep_their_speed_and_stay_uniform():
    env, seen = started(speed_m_per_phase=25, num_users=1000)
    for _ in range(120):
        before_m = env.network.position_m
        env.step(placement.never(seen))
    position_m = env.network.position_m
    walked_m = np.linalg.norm(position_m - before_m, axis=1)
    assert walked_m.max() == pytest.approx(25)
    assert np.median(walked_m) == pytest.approx(25)
    assert stats.kstest(position_m.ravel() / 1000, "uniform").pvalue > 0.01


def test_marginal_credit_is_what_an_empty_cache_would_lose():
    env, seen = started(**SMALL)
    reward, network = env.step(placement.never(seen))[1], env.network
    other, expected = gym.make("D2DCache-v0", num_users=60, num_files=40, max_links=60), []
    for user in range(60):
        cached = np.where(np.arange(60)[:, None] == user, -1, network.cached)
        other.reset(options={"network": Network(network.position_m, cached, network.requested)})
        info = other.step(np.ones(60))[4]
        expected.append(reward - info["self_hits"] - info["links_served"])
    assert any(expected)
    assert env.marginal_credit().tolist() == expected
    env.step(np.ones(60))
    assert copy.deepcopy(env).marginal_credit().tolist() == env.marginal_credit().tolist()


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(("threads", "scheduler"), [(1, "greedy"), (2, "admit_all")])
def test_the_native_batch_equals_gymnasiums_own(mode, threads, scheduler):
    keywords = CHANGING | {"scheduler": scheduler, "fading": "rayleigh"}
    native = gym.make_vec(ID, 3, autoreset_mode=mode, num_threads=threads, **keywords)
    plain = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **keywords)
    assert type(native).__name__ == "D2DCachePlacementVectorEnv"
    for reset in ({"seed": 5}, {}, {"options": {"network": started(9, **SMALL)[0].network}}):
        assert_same(native.reset(**reset), plain.reset(**reset))
        for _ in range(15):
            actions = native.action_space.sample()
            assert_same(native.step(actions), plain.step(actions))


@pytest.mark.parametrize("reward", ["team", "own", "marginal"])
def test_pettingzoo_accepts_the_parallel_form(reward):
    parallel_api_test(parallel_env(reward=reward, **CHANGING), 20)
    parallel_seed_test(lambda: parallel_env(reward=reward, **CHANGING), 20)


def test_the_parallel_form_plays_the_same_episode():
    (env, _), team = started(4, **CHANGING), parallel_env(reward="own", **CHANGING)
    team.reset(seed=4)
    while team.agents:
        action = env.action_space.sample()
        views, rewards, *_ = team.step(dict(zip(team.agents, action, strict=True)))
        seen, _, _, _, info = env.step(action)
        assert list(rewards.values()) == info["credit"].tolist()
        np.testing.assert_array_equal(np.concatenate(list(views.values())), seen["features"])


def test_frames_show_the_change():
    env, seen = started(render_mode="rgb_array", **CHANGING)
    first = env.render()
    env.step(placement.lru(seen))
    assert env.render().shape == first.shape
    assert (env.render() != first).any()


@pytest.mark.parametrize(
    "keywords",
    [
        {"objective": "links"},
        {"popularity_drift": 1.5},
        {"speed_m_per_phase": -1},
        {"phases_per_leg": float("nan")},
        {"scheduler": "gredy"},
        {"scheduler": 3},
        {"num_files": 10**7},
        {"num_links": 3},
    ],
    ids=str,
)
def test_a_bad_keyword_is_named(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        gym.make(ID, **keywords)


def test_bad_calls_are_refused_and_cost_nothing():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make(ID).unwrapped.step(np.zeros(300, int))
    (env, _), (twin, _) = started(**SMALL), started(**SMALL)
    for action in (np.zeros(59), np.full(60, 2), np.full(60, 0.5), np.full(60, np.nan), None):
        with pytest.raises(ValueError, match="action"):
            env.step(action)
    with pytest.raises(ValueError, match="cached"):
        env.set_caches(np.full((60, 1), 40))
    with pytest.raises(ValueError, match="300 users"):
        env.reset(options={"network": started()[0].network})
    assert_same(env.step(np.ones(60)), twin.step([True] * 60))


def test_a_longer_time_limit_names_the_keyword_that_sets_the_length():
    with pytest.warns(UserWarning, match="pass phases_per_episode=400"):
        gym.make_vec(ID, max_episode_steps=400)
    with warnings.catch_warnings(action="error"):
        for make in (gym.make, gym.make_vec):
            make(ID, max_episode_steps=400, phases_per_episode=400)
            make(ID, max_episode_steps=50)


@pytest.mark.parametrize(("limit", "steps"), [(2, 2), (5, 3)])
def test_a_time_limit_only_shortens_an_episode(limit, steps):
    env = gym.make(ID, max_episode_steps=limit, phases_per_episode=3, num_users=20)
    env.reset(seed=0)
    truncated = [env.step(np.zeros(20, np.int64))[3] for _ in range(steps)]
    assert truncated == [False] * (steps - 1) + [True]
