"""The continuous environments: their actions, their rewards, and all their forms."""

import math

import gymnasium as gym
import numpy as np
import pytest
import reference
from pettingzoo.test import parallel_api_test
from samples import assert_same, from_inr_db, listed, uneven_problem

from d2denv import ContinuousScenario, Layout, LinkProblem, Scenario
from d2denv.baselines import free_power
from d2denv.model.power import allocation_at
from d2denv.multiagent import parallel_env

CELL = "D2DCacheContinuous-v0"
PAIRS = "D2DPairsContinuous-v0"
SMALL = {CELL: {"num_users": 150}, PAIRS: {"num_links": 6}}
both_ids = pytest.mark.parametrize("env_id", SMALL)


def on_problem(problem, **keywords):
    env = gym.make(CELL, max_links=len(problem), **keywords).unwrapped
    env.reset(options={"problem": problem})
    return env


@both_ids
def test_the_phases_are_those_of_the_sibling(env_id):
    keywords = SMALL[env_id] | {"fading": "rayleigh", "csi_error_db": 3, "phases_per_episode": 2}
    ours = gym.make(env_id, **keywords).unwrapped
    sibling = gym.make(env_id.replace("Continuous", ""), **keywords).unwrapped
    assert ours.observation_space == sibling.observation_space
    assert ours.action_space == gym.spaces.Box(-1, 1, (sibling.max_links,), np.float32)
    assert_same(ours.reset(seed=4), sibling.reset(seed=4))
    assert ours.problem == sibling.problem != ours.true_problem
    assert_same(*(env.step(env.action_space.sample())[0] for env in (ours, sibling)))


@pytest.mark.parametrize(
    ("keywords", "fractions"),
    [
        ({}, [0, 0, 0.25, 0.5, 1, 1]),
        ({"power_scale": "db"}, [0, 0, 1e-3, 1e-2, 1, 1]),
        ({"power_scale": "db", "power_range_db": 80}, [0, 0, 1e-6, 1e-4, 1, 1]),
    ],
)
def test_an_action_sets_the_powers_and_earns_their_sum_rate(keywords, fractions):
    env = gym.make(PAIRS, num_links=6, csi_error_db=5, **keywords).unwrapped
    env.reset(seed=0)
    action = np.array([-np.inf, -1, -0.5, 0, 1, 7])
    power_w = 10.0 * np.array(fractions)
    sinr = reference.sinr(env.true_problem, power_w)
    np.testing.assert_allclose(env.to_action(power_w), action.clip(-1, 1), atol=1e-7)
    _, reward, terminated, _, info = env.step(action)
    np.testing.assert_allclose([info["power_w"], info["sinr"]], [power_w, sinr])
    np.testing.assert_allclose(info["rate"], np.log2(1 + sinr), atol=1e-12)
    assert reward == pytest.approx(np.log2(1 + sinr).sum())
    assert terminated
    assert action[-1] == 7


def test_the_cell_removes_conflicts_and_then_the_link_furthest_below_its_minimum():
    inr_db = [[30, 30, -99, -99], [20, 20, -99, -99], [-99, -99, 10, 14], [-99, -99, 12, 10]]
    problem = from_inr_db(inr_db, tx=[0, 0, 3, 5], rx=[1, 2, 4, 6])
    env = on_problem(problem)
    assert listed(env.preview([1, 1, 1, 1])[1]["served"]) == [0, 2]
    reward, info = env.preview([-0.9, 1, 0, 1])
    assert info["power_w"].tolist() == [0, 1, 0, 1]
    assert info["links_removed"] == 2
    assert reward == pytest.approx(math.log2(101 * 11))
    assert on_problem(problem, on_infeasible="zero").preview([-0.9, 1, 0, 1])[0] == 0


def test_random_actions_serve_only_valid_links():
    rng = np.random.default_rng(0)
    for seed in range(30):
        problem = uneven_problem(seed, 8, users=14)
        action = rng.uniform(-1.3, 1.3, 8)
        reward, info = on_problem(problem).preview(action)
        power_w = (action.clip(-1, 1) + 1) / 2 * problem.max_power_w
        assert reward == pytest.approx(allocation_at(problem, power_w).throughput)
        assert not reference.has_conflict(problem, listed(info["served"]))
        assert (reference.sinr(problem, info["power_w"]) >= problem.min_sinr)[info["served"]].all()


@pytest.mark.parametrize("scale", ["linear", "db"])
def test_rounding_to_float32_costs_no_link_at_its_minimum_sinr(scale):
    """Each chain of three links has the one solution in which two sit exactly at their minimum."""
    num_lost_by_plain_rounding = 0
    for snr_db in np.linspace(25, 38, 8):
        problem = from_inr_db([[60, 3, -99], [-99, snr_db, 9], [-99, 2, snr_db]], min_sinr=2.0)
        inr = problem.inr
        system = [[inr[1, 1] / 2, -inr[2, 1]], [-inr[1, 2], inr[2, 2] / 2]]
        power_w = np.r_[1.0, np.linalg.solve(system, 1 + inr[0, 1:])]
        env = on_problem(problem, power_scale=scale)
        action = env.to_action(power_w)
        assert action in env.action_space
        reward, info = env.preview(action)
        assert reward == pytest.approx(allocation_at(problem, power_w).throughput, rel=1e-6)
        assert (info["sinr"] >= 2.0 * (1 - 1e-11)).all()
        rounded_w = env.action_rule.decode("action", action, (3,))
        num_lost_by_plain_rounding += not allocation_at(problem, rounded_w).power_w.all()
        assert env.preview_powers(power_w.astype(np.float32))[1]["links_served"] == 3
        assert env.preview_powers(power_w * [1, 1, 0.999])[1]["links_served"] == 2
    assert num_lost_by_plain_rounding >= 4


def test_an_allocation_of_free_power_earns_its_weighted_sum_rate():
    for seed in range(6):
        problem = uneven_problem(seed, 8, users=20).with_weights(np.arange(1, 9) ** (seed % 2))
        best = free_power(problem)
        env = on_problem(problem)
        assert env.preview_powers(best.power_w)[0] == pytest.approx(best.weighted_sum_rate, 1e-12)
        action = np.float32(2) * (best.power_w / problem.max_power_w).astype(np.float32) - 1
        assert env.step(action)[1] == pytest.approx(best.weighted_sum_rate, 1e-6)


def test_a_power_too_small_for_the_linear_scale_is_still_scored_in_watts_or_db():
    problem = from_inr_db([[120]])
    expected = pytest.approx(math.log2(101), 1e-6)
    linear = on_problem(problem)
    assert linear.to_action([1e-10]).tolist() == [-1]
    assert linear.preview_powers([1e-10])[0] == expected
    wide = on_problem(problem, power_scale="db", power_range_db=110)
    assert wide.preview(wide.to_action([1e-10]))[0] == expected


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0, np.nan], r"action\[1\] must be a number"),
        (np.float32([np.nan, 0]), r"action\[0\] must be a number"),
        ([0.0], r"shape \(2,\)"),
        ([True, False], "real numbers"),
    ],
)
def test_a_bad_action_is_refused_before_the_phase_ends(action, message):
    env = on_problem(from_inr_db([[10, 0], [0, 10]]))
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert env.last_played is None


def test_bad_keywords_and_other_actions_are_refused():
    for keywords in ({"power_scale": "dB"}, {"power_range_db": 30}, {"power_range_db": 0}):
        with pytest.raises(ValueError, match=next(iter(keywords))):
            gym.make(PAIRS, **keywords)
    env = gym.make(CELL).unwrapped
    env.scenario = ContinuousScenario(min_sinr_db=3)
    for other, scenario in (
        (env, ContinuousScenario(power_scale="db")),
        (gym.make("D2DCache-v0"), ContinuousScenario()),
    ):
        with pytest.raises(ValueError, match="would change the actions"):
            other.unwrapped.scenario = scenario
    with pytest.raises(ValueError, match="ContinuousScenario"):
        env.scenario = Scenario()


def two_pairs(rng):
    return Layout(tx_m=rng.uniform(0, 99, (2, 2)), rx_m=rng.uniform(0, 99, (2, 2)))


WEIGHTED = [LinkProblem(np.eye(n) * 1e-9 + 1e-12, weights=np.arange(1, n + 1)) for n in (2, 3)]


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (CELL, {"num_users": 150, "phases_per_episode": 2}),
        (CELL, {"problems": WEIGHTED, "power_scale": "db"}),
        (PAIRS, {"num_links": 6, "fading": "rayleigh", "power_scale": "db"}),
        (PAIRS, {"num_links": 3, "generator": two_pairs}),
        (PAIRS, {"problems": [two_pairs(np.random.default_rng(0))]}),
    ],
)
def test_the_batch_equals_single_environments(env_id, keywords):
    native = gym.make_vec(env_id, 3, num_threads=2, **keywords)
    plain = gym.make_vec(env_id, 3, "sync", **keywords)
    assert native.action_space == plain.action_space
    assert_same(native.reset(seed=2), plain.reset(seed=2))
    for _ in range(4):
        actions = native.action_space.sample()
        assert_same(native.step(actions), plain.step(actions))


@both_ids
def test_links_as_agents_earn_what_their_sending_adds(env_id):
    parallel_api_test(parallel_env(env_id=env_id, **SMALL[env_id]), 3)
    team = parallel_env(reward="marginal", env_id=env_id, **SMALL[env_id])
    team.reset(seed=3)
    problem = team.problem
    action = np.linspace(-1, 1, len(problem))
    _, rewards, _, _, infos = team.step(dict(zip(team.agents, action[:, None], strict=True)))
    power_w = (action + 1) / 2 * problem.max_power_w
    total = allocation_at(problem, power_w).throughput
    silent = [allocation_at(problem, row).throughput for row in power_w * (1 - np.eye(len(action)))]
    assert list(rewards.values()) == pytest.approx(total - np.array(silent))
    assert sum(info["rate"] for info in infos.values()) == pytest.approx(total)


def test_the_picture_shows_the_power():
    env = gym.make(PAIRS, num_links=2, render_mode="rgb_array").unwrapped
    env.reset(seed=0)
    env.step([1, -0.8])
    env.render()
    discs = env._viewer._figure.axes[0].collections[-1]
    np.testing.assert_allclose(discs.get_array(), [0, -10])
