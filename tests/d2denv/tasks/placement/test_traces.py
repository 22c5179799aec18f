"""Replaying recorded requests and recorded movement."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from d2denv.baselines import placement
from d2denv.baselines.placement.neighbours import LinkModel, PositionForecast, neighbours_of
from d2denv.tasks.placement.multiagent import parallel_env
from d2denv.tasks.placement.observation import USERS
from d2denv.tasks.placement.simulator import features_in

ENV_ID = "D2DCachePlacement-v0"
K = 6
SMALL = {"num_users": K, "phases_per_episode": 4, "cell_side_m": 200}
FILES = np.random.default_rng(0).zipf(1.5, 36 * K)
# Ann walks throughout. Bo stands still from 2 s to 3 s, and Cy from 5 s.
MOVES = [(0, "ann", 0), (6, "ann", 60), (2, "bo", 25), (3, "bo", 25), (5, "cy", 40), (6, "cy", 40)]
TIMES, NAMES, X_M = zip(*MOVES, strict=True)
POSITIONS = TIMES, NAMES, [(x_m, 10) for x_m in X_M]
MOVING = {"positions": POSITIONS, "stretch": "all", "phases_per_episode": 6}


def make(**keywords):
    return gym.make(ENV_ID, **keywords).unwrapped


def play(env, seed=0, policy=placement.lru):
    """Return the observations, and the infos of the steps."""
    observations = [env.reset(seed=seed)[0]]
    infos = []
    for _ in range(env.scenario.phases_per_episode):
        observation, *_, info = env.step(policy(observations[-1]))
        observations.append(observation)
        infos.append(info)
    return observations, infos


def phases_played(stretch, seed, **keywords):
    """In phase p, the first p users request one file. So the counts tell the phase."""
    users = 40
    files = np.concatenate([np.maximum(np.arange(users), p) + users * p for p in range(36)])
    env = make(requests=files, stretch=stretch, **SMALL | {"num_users": users} | keywords)
    return [users - len(set(one["received"])) for one in play(env, seed)[0]]


def test_each_phase_deals_the_next_requests_and_caches_start_empty():
    observations, _ = play(make(requests=FILES, **SMALL))
    assert (observations[0]["cached"] == -1).all()
    received = np.array([one["received"] for one in observations], int)
    by_phase = np.array([np.bincount(row, minlength=30) for row in received]).T
    expected = [(FILES[: 5 * K].reshape(5, K) == file).sum(axis=1) for file in set(FILES[: 5 * K])]
    assert sorted(map(tuple, by_phase[: len(expected)])) == sorted(map(tuple, expected))
    np.testing.assert_array_equal(observations[-1]["request_counts"], by_phase.sum(axis=1))
    other, _ = play(make(requests=FILES, **SMALL), seed=2)
    assert any((one["received"] != row).any() for one, row in zip(other, received, strict=True))


@pytest.mark.parametrize("future", [np.zeros(900), np.arange(5000), FILES[::-1]])
def test_no_observation_or_space_depends_on_later_requests(future):
    envs = [
        make(requests=files, stretch="all", **SMALL)
        for files in (FILES, np.append(FILES[: 3 * K], future))
    ]
    assert envs[0].observation_space == envs[1].observation_space
    ours, theirs = (play(env)[0] for env in envs)
    np.testing.assert_equal(ours[:3], theirs[:3])
    assert (ours[4]["request_counts"] != theirs[4]["request_counts"]).any()


def test_the_stretches_are_apart_and_in_order():
    assert phases_played(None, 0) == phases_played("training", 0) == [0, 1, 2, 3, 4]
    assert [phases_played("tuning", seed)[0] for seed in range(3)] == [12, 17, 12]
    assert phases_played("evaluation", 1) == [31, 32, 33, 34, 35]
    assert sorted(phases_played("all", seed)[0] for seed in range(7)) == list(range(0, 35, 5))
    assert phases_played("tuning", 0, stretch_shares=(0, 1, 1))[0] == 0
    assert all(phases_played("tuning", None)[0] in range(12, 20) for _ in range(5))


def test_the_popularity_of_a_trace_is_that_of_the_coming_phases():
    env = make(
        requests=np.repeat(np.arange(9), K), stretch="all", **SMALL | {"phases_per_episode": 8}
    )
    env.reset(seed=0)
    np.testing.assert_allclose(env.popularity[:7], [0, 0.2, 0.2, 0.2, 0.2, 0.2, 0])


def test_environments_share_a_file_until_it_changes(tmp_path):
    path = tmp_path / "requests.csv"
    envs = []
    for files in (FILES, FILES, FILES[::-1]):
        np.savetxt(path, np.column_stack((np.arange(len(files)), files)), header="time file")
        envs.append(make(requests=path, **SMALL))
    assert envs[0].scenario.requests is envs[1].scenario.requests
    assert envs[0].scenario.requests != envs[2].scenario.requests


def test_users_move_as_recorded_and_are_absent_outside_their_samples():
    env = make(**MOVING | {"phases_per_episode": 12, "seconds_per_phase": 0.5}, num_files=2)
    observations, infos = play(env, policy=placement.never)
    x_m = np.array([1000.0 * one["positions"][::2] for one in observations])
    np.testing.assert_allclose(x_m[:, 0], 5.0 * np.arange(13), atol=1e-4)
    present = x_m >= 0
    assert np.flatnonzero(present[:, 1]).tolist() == [4, 5, 6]
    assert np.flatnonzero(present[:, 2]).tolist() == [10, 11, 12]
    for observation, is_present in zip(observations, present, strict=True):
        np.testing.assert_array_equal(observation["received"] >= 0, is_present)
        np.testing.assert_array_equal(observation["cached"] >= 0, is_present)
    assert not np.array([info["credit"] for info in infos])[~present[1:]].any()
    assert env.network.user_names == ("ann", "", "cy")
    env.set_caches([[0], [0], [0]])
    assert env.network.cached.ravel().tolist() == [0, -1, 0]


def test_absent_users_are_nobodys_neighbours():
    env = make(**MOVING, help_distance_m=5000)
    observations, _ = play(env, policy=placement.never)
    others = [10.0 ** features_in(one)[0, 1, USERS] - 1.0 for one in observations]
    np.testing.assert_allclose(others, [0, 0, 1, 1, 0, 1, 1], atol=1e-5)
    position_m = env.network.position_m
    assert np.diff(neighbours_of(position_m, env.scenario).start).tolist() == [2, 1, 2]
    alone = neighbours_of(position_m[[0, 2]], env.scenario)
    worth = LinkModel(1.0, 50.0, 2.0).worth
    assert worth(neighbours_of(position_m, env.scenario), 1).max() == worth(alone).max()
    forecast = PositionForecast(1000.0, lookahead=2.0)
    forecast.update(np.array([[50.0, 10.0], [25.0, 10.0], [-1000.0, -1000.0]]))
    assert forecast.update(position_m).tolist() == [[80, 10], [-1000, -1000], [40, 10]]


def test_a_user_who_takes_the_place_of_another_does_not_inherit_its_cache():
    env = make(**MOVING, num_users=2, requests=np.arange(14))
    observations, _ = play(env)
    assert [one["cached"][1] >= 0 for one in observations] == [0, 0, 0, 1, 0, 0, 1]
    assert env.network.user_names == ("ann", "cy")


def test_a_long_gap_can_count_as_absence():
    observations, _ = play(make(**MOVING, longest_gap_s=5))
    assert [(one["received"] >= 0).sum() for one in observations] == [1, 0, 1, 1, 0, 1, 2]


def test_the_cell_holds_positions_from_any_origin():
    far = TIMES, NAMES, [(50.0 * x_m + 690_020, -5) for x_m in X_M]
    env = make(**MOVING | {"positions": far})
    env.reset(seed=0)
    assert env.scenario.cell_side_m == 3100
    assert env.network.position_m[0].tolist() == [20, 95]


@pytest.mark.parametrize(
    "keywords", [SMALL | {"requests": FILES}, MOVING | {"requests": FILES}], ids=["still", "moving"]
)
def test_all_forms_and_a_pickle_play_the_same_episodes(keywords):
    env = make(**keywords)
    check_env(env, skip_render_check=True)
    ones = np.ones((2, env.scenario.num_users), int)
    batch = gym.make_vec(ENV_ID, 2, **keywords)
    single = gym.make_vec(ENV_ID, 2, "sync", **keywords)
    team = parallel_env(**keywords)
    np.testing.assert_equal(batch.reset(seed=3)[0], single.reset(seed=3)[0])
    team.reset(seed=3)
    for step in range(12):
        batch = pickle.loads(pickle.dumps(batch))
        observations, rewards, *_ = batch.step(ones)
        np.testing.assert_equal((observations, rewards), single.step(ones)[:2])
        if step < 4:
            by_agent = team.step(dict.fromkeys(team.agents, 1))[0]
            np.testing.assert_array_equal(
                np.hstack([*by_agent.values()]), observations["features"][0]
            )


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        (
            {"requests": FILES, "num_users": K},
            "216 requests.* holds 12 whole .*needs 201.* most 11",
        ),
        ({"positions": POSITIONS}, "it has 6 s.* training stretch holds 3 whole phases"),
        ({"requests": FILES, "popularity_drift": 0.1}, "--popularity-drift has no effect"),
        ({"requests": np.ones((9, 2))}, r"a tuple \(times, files\)"),
        ({"requests": ([1.0, np.nan], ["a", "b"])}, r"times\[1\] must be finite"),
        ({"requests": "missing.csv"}, "missing.csv: no such file"),
        ({"requests": np.arange(99), "num_files": 9, **SMALL}, "30 different files"),
        ({"stretch": "all"}, "--stretch is for --requests or --positions"),
        (MOVING | {"speed_m_per_phase": 1}, "has no effect with --positions"),
        (MOVING | {"num_users": 1}, "2 users at one time"),
        (MOVING | {"cell_side_m": 50}, "at least 60"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_replayed_is_refused_with_the_numbers(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        make(**keywords).reset(seed=0)
