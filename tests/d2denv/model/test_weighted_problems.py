"""Weights on links: the problem keeps them, and every environment pays the weighted sum rate."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
import reference
from samples import from_inr_db, uneven_problem

from d2denv import LinkProblem, UnsupportedWeightsError, allocate_power, repair
from d2denv.baselines import without_gap
from d2denv.model.estimation import ChannelLaw
from d2denv.model.power import allocation_at
from d2denv.multiagent import parallel_env

WEIGHTS = np.array([0.0, 1e-6, 0.5, 1.0, 30.0, 1e6])


def weighted(seed, power_control="full"):
    weights = np.random.default_rng(seed).permutation(WEIGHTS)
    return uneven_problem(seed, 6).with_power_control(power_control).with_weights(weights)


def earned(problem, sinr):
    return problem.weights @ np.log2(1 + sinr[: len(problem)])


@pytest.mark.parametrize(
    "weights", [[1, -1], [1, np.nan], [1, np.inf], [1, 2, 3], [[1, 2]], 2.0, ["a", "b"], [1, 1j]]
)
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weights"):
        from_inr_db(np.eye(2), weights=weights)
    with pytest.raises(ValueError, match="weights"):
        from_inr_db(np.eye(2)).with_weights(weights)


def test_weights_of_one_are_no_weights():
    plain, ones = from_inr_db(np.eye(2)), from_inr_db(np.eye(2), weights=[1, 1])
    assert plain == ones != plain.with_weights([1, 2])
    assert not ones.is_weighted
    assert plain.weights.tolist() == [1, 1]
    assert not plain.with_weights([1, 2]).subset([1, 0]).is_weighted
    assert repr(plain.with_weights([1, 2])) == "LinkProblem(2 links, weighted)"


def test_whatever_rebuilds_a_problem_keeps_its_weights():
    given = WEIGHTS.copy()
    problem = LinkProblem(np.eye(6) + 0.1, mean_gain=np.ones((6, 6)), weights=given)
    given[:] = 7
    for rebuilt in (
        problem,
        pickle.loads(pickle.dumps(problem)),
        problem.with_power_control("full"),
        without_gap(problem),
        ChannelLaw(csi_error_db=3).posterior_means(problem),
        allocation_at(problem, problem.max_power_w),
    ):
        np.testing.assert_array_equal(rebuilt.weights, WEIGHTS)
    assert problem.subset([1, 0, 0, 0, 1, 0]).weights.tolist() == [0, 30]
    assert problem.to_networkx("conflicts").nodes[4]["weight"] == 30
    with pytest.raises(ValueError, match="read-only"):
        problem.weights[0] = 1


@pytest.mark.parametrize("rule", ["full", "max_min"])
def test_the_reward_is_weighted_and_nothing_else_is(rule):
    env = gym.make("D2DCache-v0", num_users=60, max_links=8, power_control=rule).unwrapped
    for seed in range(8):
        problem, steps = weighted(seed, rule), []
        for one in (problem.with_weights(None), problem):
            env.reset(options={"problem": one})
            assert env.problem == env.true_problem == one
            steps.append(env.step(np.ones(8)))
        (plain_seen, plain, *_, plain_info), (seen, reward, *_, info) = steps
        np.testing.assert_equal((seen, info), (plain_seen, plain_info))
        allocation = allocate_power(problem, repair(problem, np.ones(6)))
        assert plain == info["throughput"] == allocation.throughput
        assert reward == pytest.approx(earned(problem, info["sinr"]), rel=1e-9)
        assert reward == pytest.approx(allocation.weighted_sum_rate, rel=1e-12)
    env.reset(seed=0)  # the next drawn network has no weights
    assert not env.problem.is_weighted
    _, reward, *_, info = env.step(np.ones(8))
    assert reward == info["throughput"]


def test_free_powers_earn_the_weighted_sum_rate():
    problem = from_inr_db([[30, 5], [8, 20]], min_sinr=1e-3, weights=[0.25, 4])
    env = gym.make("D2DCache-v0", max_links=4).unwrapped
    env.reset(options={"problem": problem})
    power_w = np.array([0.1, 0.7])
    expected = earned(problem, reference.sinr(problem, power_w))
    assert env.preview_powers(power_w)[0] == pytest.approx(expected)
    assert allocation_at(problem, power_w).weighted_sum_rate == pytest.approx(expected)


def test_a_batch_pays_each_row_by_its_own_weights():
    problems = [weighted(0), weighted(1).with_weights(None), weighted(2).subset([1, 1, 0, 1, 1, 1])]
    envs = gym.make_vec(
        "D2DCache-v0", 4, problems=problems, power_control="full", phases_per_episode=3
    )
    envs.reset(seed=0)
    met = set()
    for _ in range(3):
        indices = envs.get_attr("problem_index")
        assert envs.problems == [problems[index] for index in indices]
        _, rewards, *_, info = envs.step(np.ones((4, 6)))
        for index, reward, sinr in zip(indices, rewards, info["sinr"], strict=True):
            assert reward == pytest.approx(earned(problems[index], sinr), rel=1e-9)
        met |= set(indices)
    assert met == {0, 1, 2}


def test_the_sequential_return_is_the_weighted_sum_rate():
    env = gym.make("D2DCacheSequential-v0", max_links=2, power_control="full").unwrapped
    problem = from_inr_db([[30, 5], [8, 20]], power_control="full", weights=[0.25, 4])
    env.reset(options={"problem": problem})
    total = sum(env.step(action)[1] for action in (0, 1, 2))
    assert total == pytest.approx(earned(problem, reference.sinr(problem, np.ones(2))))


def test_each_agent_is_paid_by_its_weight():
    problem = from_inr_db([[30, 5], [8, 20]], power_control="full", weights=[0.25, 4])
    own = problem.weights * np.log2(1 + reference.sinr(problem, np.ones(2)))
    alone = problem.weights * np.log2(1 + problem.snr)
    expected = {"team": [own.sum()] * 2, "own": own, "marginal": own.sum() - alone[::-1]}
    for reward, values in expected.items():
        env = parallel_env(reward=reward, max_links=4, power_control="full")
        env.reset(options={"problem": problem})
        assert list(env.step({"link_0": 1, "link_1": 1})[1].values()) == pytest.approx(values)


def test_counting_links_refuses_weights():
    with pytest.raises(UnsupportedWeightsError, match="objective='links'"):
        gym.make("D2DCache-v0", objective="links").reset(
            options={"problem": weighted(0, "max_min")}
        )
    with pytest.raises(UnsupportedWeightsError, match="objective='links'"):
        gym.make("D2DCache-v0", objective="links", problems=[weighted(0, "max_min")])
