import gc

import gymnasium as gym
import numpy as np
import psutil
import pytest
from gymnasium.vector import AutoresetMode
from samples import assert_same, uneven_problem

import d2denv  # noqa: F401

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
