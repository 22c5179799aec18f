import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import flatten
from pettingzoo.test import parallel_api_test, parallel_seed_test
from samples import from_inr_db

from d2denv.core.env import D2DCacheEnv
from d2denv.multiagent import parallel_env


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"num_users": 1},
        {"num_users": 30},
        {"num_users": 30, "phases_per_episode": 4, "reward": "marginal"},
        {"reward": "own", "neighbours": 0},
    ],
    ids=str,
)
def test_pettingzoo_checks(keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # A phase has fewer links than slots, which is what this warning remarks on.
        warnings.filterwarnings("ignore", "No agents present but not all possible_agents")
        parallel_api_test(parallel_env(**keywords), num_cycles=10)
        parallel_seed_test(lambda: parallel_env(**keywords))


def test_rewards():
    central = gym.make("D2DCache-v0").unwrapped
    central.reset(seed=4)
    action = central.to_action(np.arange(len(central.problem)) % 3 == 0)
    team, info = central.preview(action)
    results = {}
    for reward in ("team", "own", "marginal"):
        env = parallel_env(reward=reward)
        views, _ = env.reset(seed=4)
        assert len(views) == len(central.problem)
        assert all(view in env.observation_space(agent) for agent, view in views.items())
        results[reward] = list(env.step(dict(zip(env.agents, action, strict=False)))[1].values())
    assert set(results["team"]) == {team}
    np.testing.assert_allclose(results["own"], np.log2(1 + info["sinr"][: len(views)]))
    assert results["marginal"][1] == team - central.preview(action ^ (np.arange(48) == 1))[0]


def test_a_link_sees_its_strongest_neighbour_only():
    env, views = parallel_env(neighbours=1), []
    for far_db in (5, 9):
        problem = from_inr_db([[50, 30, 4], [20, 40, far_db], [far_db, 7, 60 + far_db]])
        views.append(env.reset(options={"problem": problem})[0]["link_0"])
    np.testing.assert_allclose(views, [[1, 0.5, 0, 1, 0.4, 0.2, 0.3, 0]] * 2, atol=1e-6)


def test_bad_actions():
    env = parallel_env()
    env.reset(seed=0)
    for actions in ({"link_0": 1}, dict.fromkeys(env.agents, 2)):
        with pytest.raises(ValueError, match="actions"):
            env.step(actions)


def test_fixed_agents_are_there_in_every_phase():
    from pettingzoo.test import api_test
    from pettingzoo.utils import parallel_to_aec

    env, central = parallel_env(fixed_agents=True, num_users=60), D2DCacheEnv(num_users=60)
    counts = set()
    for seed in range(30):
        views, _ = env.reset(seed=seed)
        observation, info = central.reset(seed=seed)
        counts.add(info["num_links"])
        assert list(views) == env.agents == env.possible_agents
        assert env.state() in env.state_space
        np.testing.assert_array_equal(env.state(), flatten(central.observation_space, observation))
        rewards = env.step(dict.fromkeys(env.agents, 1))[1]
        assert set(rewards.values()) == {central.step(np.ones(central.max_links))[1]}
    assert 0 in counts
    api_test(parallel_to_aec(env), num_cycles=10)
