import gc

import gymnasium as gym
import numpy as np
import psutil
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from samples import assert_same, uneven_problem

import d2denv

SCENARIOS = [
    {},
    {
        "fading": "rayleigh",
        "shadowing_db": 6,
        "csi_error_db": 3,
        "phases_per_episode": 2,
        "cache_size": 2,
    },
    {"path_loss": lambda distance_m: 40 + 30 * np.log10(distance_m), "objective": "links"},
]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("keywords", SCENARIOS)
def test_native_equals_gymnasiums_own(mode, threads, keywords):
    native = gym.make_vec("D2DCache-v0", 3, autoreset_mode=mode, num_threads=threads, **keywords)
    plain = gym.make_vec("D2DCache-v0", 3, "sync", {"autoreset_mode": mode}, **keywords)
    assert type(native).__name__ == "D2DCacheVectorEnv"
    assert native.observation_space == plain.observation_space
    for reset in (
        {"seed": 5},
        {},
        {"seed": [9, None, 2]},
        {"options": {"problem": uneven_problem(0, 6)}},
    ):
        assert_same(native.reset(**reset), plain.reset(**reset))
        for _ in range(5):
            actions = native.action_space.sample()
            assert_same(native.step(actions), plain.step(actions))


def test_subprocess_workers_agree():
    native, remote = gym.make_vec("D2DCache-v0", 2), gym.make_vec("d2denv:D2DCache-v0", 2, "async")
    try:
        assert_same(native.reset(seed=1), remote.reset(seed=1))
        actions = native.action_space.sample()
        assert_same(native.step(actions), remote.step(actions))
    finally:
        remote.close()


def test_bad_input():
    with pytest.raises(ValueError, match="autoreset_mode"):
        gym.make_vec("D2DCache-v0", 2, autoreset_mode="never")
    with pytest.raises(ValueError, match="num_envs must be at most"):
        gym.make_vec("D2DCache-v0", 10**6, max_links=4096)
    envs = gym.make_vec("D2DCache-v0", 2)
    envs.reset()
    with pytest.raises(ValueError, match=r"\(2, 48\)"):
        envs.step(np.ones(48))


@pytest.mark.slow
def test_memory_stays_flat():
    envs = gym.make_vec("D2DCache-v0", 64, autoreset_mode="same_step")
    envs.reset(seed=0)
    actions, sizes = envs.action_space.sample(), []
    for _ in range(2):
        for _ in range(400):
            envs.step(actions)
        gc.collect()
        sizes.append(psutil.Process().memory_info().rss)
    assert sizes[1] - sizes[0] < 3e6


def twins(mode, **keywords):
    native = gym.make_vec("D2DCache-v0", 3, autoreset_mode=mode, **keywords)
    return native, gym.make_vec("D2DCache-v0", 3, "sync", {"autoreset_mode": mode}, **keywords)


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("limit", [None, 2])
def test_episodes_out_of_step(mode, limit):
    native, plain = twins(mode, phases_per_episode=3, max_episode_steps=limit, fading="rayleigh")
    assert native.autoreset_mode is mode
    assert_same(native.reset(seed=0), plain.reset(seed=0))
    for step in range(12):
        actions = native.action_space.sample()
        result = native.step(actions)
        assert_same(result, plain.step(actions))
        mask = (result[2] | result[3]) & (mode is AutoresetMode.DISABLED)
        mask[step % 3] |= step in (0, 4)
        if mask.any():
            assert_same(*(one.reset(options={"reset_mask": mask}) for one in (native, plain)))


def test_without_autoreset_an_ended_episode_needs_a_reset():
    envs = gym.make_vec("D2DCache-v0", 2, autoreset_mode="disabled")
    envs.reset()
    envs.step(envs.action_space.sample())
    with pytest.raises(gym.error.ResetNeeded, match=r"\[0, 1\]"):
        envs.step(envs.action_space.sample())


def test_attributes_of_each_environment():
    native, plain = twins(AutoresetMode.SAME_STEP)
    scenarios = [d2denv.Scenario(max_power_dbm=dbm) for dbm in (-20, 0, 20)]
    for envs in (native, plain):
        envs.set_attr("scenario", scenarios)
        envs.reset(seed=0)
    assert list(native.get_attr("scenario")) == scenarios
    assert_same(*([one.snr for one in envs.get_attr("problem")] for envs in (native, plain)))
    assert_same(native.call("preview", np.ones(48)), plain.call("preview", np.ones(48)))
    assert_same(native.step(np.ones((3, 48))), plain.step(np.ones((3, 48))))
    with pytest.raises(AttributeError, match="only 'scenario' can be set"):
        native.set_attr("max_links", 3)


def test_the_sequential_id_takes_autoreset_mode_and_gymnasiums_own_keywords():
    env_id, mode = "D2DCacheSequential-v0", AutoresetMode.SAME_STEP
    short = gym.make_vec(env_id, 2, autoreset_mode="same_step", num_users=50)
    layers = [gym.wrappers.RecordEpisodeStatistics]
    long = gym.make_vec(env_id, 2, None, {"autoreset_mode": mode}, layers, num_users=50)
    assert short.autoreset_mode is long.autoreset_mode is mode
    assert_same(short.reset(seed=0), long.reset(seed=0))
    assert gym.make_vec(env_id, 2, num_users=50).autoreset_mode is AutoresetMode.NEXT_STEP
    assert gym.make_vec(EnvSpec.from_json(short.spec.to_json())).autoreset_mode is mode


def test_old_gymnasiums_wrong_statistics_are_warned_of(monkeypatch):
    monkeypatch.setattr(gym, "__version__", "1.2.0")
    with pytest.warns(UserWarning, match="RecordEpisodeStatistics"):
        gym.make_vec("D2DCache-v0", 2, autoreset_mode="same_step")
