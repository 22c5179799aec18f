"""The PettingZoo forms pass on both ways in which a wrapped central environment can end."""

import gymnasium as gym
import pytest

from d2denv.model.registry import env_record

FORMS = {
    "D2DCache-v0": {"num_users": 100},
    "D2DPairsContinuous-v0": {"num_links": 3},
    "D2DPairsFair-v0": {"num_links": 3},
    "D2DCachePlacement-v0": {"num_users": 10},
}


class EndsAtSecondStep(gym.wrappers.TimeLimit):
    def step(self, action):
        observation, reward, _, ends, info = super().step(action)
        return observation, reward, ends, False, info


@pytest.mark.parametrize("env_id", FORMS)
@pytest.mark.parametrize("wrapper", [gym.wrappers.TimeLimit, EndsAtSecondStep])
def test_a_wrapper_ends_the_episode_of_every_agent(env_id, wrapper):
    keywords = FORMS[env_id] | {"phases_per_episode": 5}
    team = env_record(env_id).make("parallel", **keywords)
    team.play_through(wrapper(gym.make(env_id, **keywords), 2))
    team.reset(seed=0)
    actions = {agent: team.action_space(agent).sample() for agent in team.agents}
    _, _, terminated, truncated, _ = team.step(actions)
    assert {*terminated.values(), *truncated.values()} == {False}
    _, _, terminated, truncated, infos = team.step(actions)
    is_limit = wrapper is gym.wrappers.TimeLimit
    assert truncated == dict.fromkeys(actions, is_limit)
    assert terminated == dict.fromkeys(actions, not is_limit)
    assert {info.get("TimeLimit.truncated", False) for info in infos.values()} == {is_limit}
    assert team.agents == []
