"""What users do to an environment besides `reset` and `step` has an effect, or is refused."""

import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from samples import assert_same

from d2denv import Scenario
from d2denv.core.env import D2DCacheEnv
from d2denv.multiagent import parallel_env

IDS = ["D2DCache-v0", "D2DCacheSequential-v0"]
MAKERS = [
    *(lambda env_id=env_id, **keywords: gym.make(env_id, **keywords) for env_id in IDS),
    lambda **keywords: gym.make_vec("D2DCache-v0", 2, **keywords),
    lambda **keywords: parallel_env(fixed_agents=True, **keywords),
]


@pytest.mark.parametrize("make", MAKERS)
def test_an_assigned_scenario_holds_from_the_next_reset(make):
    changes = {"max_power_dbm": 0, "fading": "rayleigh", "phases_per_episode": 2}
    env, fresh = make(), make(**changes)
    before = env.reset(seed=0)
    env.unwrapped.scenario = Scenario(**changes)
    assert_same(env.reset(seed=0), fresh.reset(seed=0))
    with pytest.raises(AssertionError):
        assert_same(before, env.reset(seed=0))
    for wrong in (Scenario(num_users=200), Scenario(max_links=5), Scenario(help_distance_m=300)):
        with pytest.raises(ValueError, match="space"):
            env.unwrapped.scenario = wrong
    with pytest.raises(ValueError, match="Scenario"):
        env.unwrapped.scenario = {"max_power_dbm": 0}
    assert env.unwrapped.scenario == Scenario(**changes)


def test_an_assigned_scenario_leaves_the_running_episode_alone():
    env, untouched = (D2DCacheEnv(phases_per_episode=2) for _ in range(2))
    for one in (env, untouched):
        one.reset(seed=0)
    env.scenario = dataclasses.replace(env.scenario, objective="links", max_power_dbm=0)
    for _ in range(2):
        assert_same(env.step(np.ones(48)), untouched.step(np.ones(48)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("env_id", "last"), [(IDS[0], np.ones(48, np.int8)), (IDS[1], 48)])
def test_a_step_after_the_end_warns(env_id, last):
    env = gym.make(env_id)
    env.reset(seed=0)
    assert env.step(last)[2]
    with pytest.warns(UserWarning, match="after the episode ended"):
        env.step(last)


def test_masks_that_nobody_reads_are_warned_of():
    env = gym.make(IDS[1])
    with pytest.warns(UserWarning, match="MaskableEvalCallback"):
        [(env.reset(seed=seed), env.step(47)) for seed in range(25)]


def test_each_frame_shows_the_phase_that_was_just_played():
    def frames(actions):
        env = gym.make(IDS[0], phases_per_episode=3, num_users=100, render_mode="rgb_array_list")
        env.reset(seed=0)
        for action in actions:
            env.step(np.full(env.action_space.n, action))
        return env.render()

    plain, other = frames([1, 1, 1]), frames([1, 0, 1])
    assert list(map(np.array_equal, plain, other)) == [True, True, False, True]
    single = gym.make(IDS[0], num_users=100, render_mode="rgb_array")
    single.reset(seed=0)
    single.step(np.ones(single.action_space.n))
    title = 60  # rows of pixels, in which only the longer episode numbers its phase
    np.testing.assert_array_equal(single.render()[title:], plain[1][title:])


def test_a_spec_with_arrays_goes_through_json():
    env = gym.make(IDS[0], num_files=np.int64(4), caching=np.array([4.0, 3, 2, 1]))
    assert json.loads(env.spec.to_json())["kwargs"]["caching"] == [4, 3, 2, 1]
    assert_same(gym.make(EnvSpec.from_json(env.spec.to_json())).reset(seed=1), env.reset(seed=1))


def test_an_unknown_keyword_is_both_errors_that_callers_expect():
    for kind in (TypeError, ValueError):
        with pytest.raises(kind, match="unexpected keyword argument 'frameskip'"):
            gym.make(IDS[0], frameskip=1)


def test_keywords_may_come_as_one_dict():
    assert D2DCacheEnv({"num_users": 50}).scenario == Scenario(num_users=50)
