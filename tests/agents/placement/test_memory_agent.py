"""The shipped `ppo-placement-v2`."""

import gymnasium as gym
import numpy as np
import pytest

from d2denv import PlacementScenario
from d2denv.agents import load_agent
from d2denv.agents.placement.agent import help_distance_in
from d2denv.baselines import placement
from d2denv.baselines.evaluation import evaluate
from d2denv.tasks.placement.simulator import features_in

NAME = "ppo-placement-v2"
SMALL = {"num_users": 40, "cell_side_m": 350, "num_files": 50, "phases_per_episode": 12}


def make(**keywords):
    return gym.make("D2DCachePlacement-v0", **keywords).unwrapped


def rewards_of(policy, env, seed, seen_as=lambda observation: observation):
    observation, _ = env.reset(seed=seed)
    policy.reset()
    rewards = []
    for _ in range(env.scenario.phases_per_episode):
        observation, reward, *_ = env.step(policy(seen_as(observation)))
        rewards.append(reward)
    return rewards


@pytest.mark.slow
@pytest.mark.parametrize(
    "requests", [{"popularity_drift": 0.01}, {"new_files_per_phase": 2, "file_lifetime_phases": 20}]
)
def test_it_follows_a_changing_popularity_better_than_the_spacing_rule(requests):
    env = make(phases_per_episode=100, **requests)
    counts = placement.DecayingCounts(env.scenario, decay=0.22)
    rule = placement.SpacingRule(env.scenario, counts, power=1.5, cap=1.25)
    ours, theirs = (
        np.mean([rewards_of(policy, env, seed) for seed in range(3)])
        for policy in (load_agent(NAME), rule)
    )
    assert ours > theirs + 0.2


def test_an_episode_does_not_depend_on_those_before_it_or_on_the_file_numbers():
    env, agent = make(cache_size=2, popularity_drift=0.1, **SMALL), load_agent(NAME)
    new_number = np.append(np.random.default_rng(0).permutation(50), -1)

    def renumbered(observation):
        files = {key: observation[key].astype(int) for key in ("cached", "received")}
        return observation | {key: new_number[old] for key, old in files.items()}

    first = rewards_of(agent, env, 0)
    assert rewards_of(agent, env, 1) != first
    assert rewards_of(agent, env, 0) == first
    assert rewards_of(agent, env, 0, renumbered) == first


def test_a_forgotten_reset_and_a_repeated_observation_are_refused():
    env, agent = make(**SMALL), load_agent(NAME)
    rewards_of(agent, env, 0)
    observation, _ = env.reset(seed=1)
    with pytest.raises(ValueError, match=r"agent\.reset\(\)"):
        agent(observation)
    agent.reset()
    agent(observation)
    with pytest.raises(ValueError, match="once per step"):
        agent(observation)


@pytest.mark.parametrize(
    "keywords",
    [
        {"num_users": 1},
        {"num_files": 1},
        {"help_distance_m": 0.001},
        {"help_distance_m": 5000},
        {"cache_size": 20},
        {"speed_m_per_phase": 100},
    ],
    ids=str,
)
def test_extreme_scenarios_get_valid_actions(keywords):
    with np.errstate(divide="raise", invalid="raise"):
        assert np.isfinite(rewards_of(load_agent(NAME), make(**SMALL | keywords), 0)).all()


@pytest.mark.parametrize("help_distance_m", [30, 100, 250])
def test_the_help_distance_is_read_from_the_observation(help_distance_m):
    observation, _ = make(help_distance_m=help_distance_m, **SMALL).reset(seed=0)
    position = observation["positions"].reshape(-1, 2).astype(float)
    found = help_distance_in(features_in(observation), position)
    assert found * 350 == pytest.approx(help_distance_m, rel=1e-3)


def test_the_evaluation_earns_what_a_plain_loop_earns():
    env = make(**SMALL)
    by_hand = np.mean([rewards_of(load_agent(NAME), env, seed) for seed in range(3)])
    result = evaluate(PlacementScenario(**SMALL), episodes=3, tuning_episodes=1, schedulers=[NAME])
    assert result[NAME].measures["reward"] == pytest.approx(by_hand)
