import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from samples import assert_same

from d2denv.wrappers import BoxAction, FlatObservation, MultiDiscreteAction, UniformInfo

KEYWORDS = {"num_users": 120, "phases_per_episode": 2}


@pytest.mark.parametrize("env_id", ["D2DCache-v0", "D2DCacheSequential-v0"])
def test_flat_observations_are_laid_out_as_gymnasiums(env_id):
    ours, theirs = (
        wrapper(gym.make(env_id, **KEYWORDS))
        for wrapper in (FlatObservation, gym.wrappers.FlattenObservation)
    )
    assert ours.observation_space == theirs.observation_space
    assert_same(ours.reset(seed=1), theirs.reset(seed=1))
    action = ours.action_space.sample()
    assert_same(ours.step(action), theirs.step(action))


@pytest.mark.parametrize(
    ("wrapper", "to_bits"), [(MultiDiscreteAction, lambda a: a), (BoxAction, lambda a: a > 0)]
)
def test_actions_earn_what_their_bits_earn(wrapper, to_bits):
    env = wrapper(gym.make("D2DCache-v0"))
    env.reset(seed=0)
    env.action_space.seed(0)
    action = env.action_space.sample()
    assert env.unwrapped.preview(to_bits(action))[0] == env.step(action)[1] > 0
    with pytest.raises(ValueError, match="action"):
        env.step(np.full(48, np.nan))
    with pytest.raises(ValueError, match="MultiBinary of D2DCache-v0"):
        wrapper(gym.make("D2DCacheSequential-v0"))


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("wrapper", [FlatObservation, MultiDiscreteAction, BoxAction, UniformInfo])
def test_wrapped_environments_pass_the_checker_and_remake_from_their_spec(wrapper):
    env = wrapper(gym.make("D2DCache-v0", **KEYWORDS))
    check_env(env, skip_render_check=True)
    assert_same(gym.make(env.spec).reset(seed=3), env.reset(seed=3))


@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode)[:2])
def test_the_native_batch_wraps_as_single_environments_do(mode):
    native = gym.make_vec("D2DCache-v0", 3, autoreset_mode=mode, **KEYWORDS)
    native = BoxAction(FlatObservation(native))
    layers = [FlatObservation, BoxAction]
    plain = gym.make_vec("D2DCache-v0", 3, "sync", {"autoreset_mode": mode}, layers, **KEYWORDS)
    assert native.observation_space == plain.observation_space
    assert native.action_space == plain.action_space
    assert_same(native.reset(seed=2), plain.reset(seed=2))
    for _ in range(5):
        actions = native.action_space.sample()
        assert_same(native.step(actions), plain.step(actions))


@pytest.mark.parametrize("env_id", ["D2DCache-v0", "D2DCacheSequential-v0"])
def test_uniform_info(env_id):
    env = UniformInfo(gym.make(env_id))
    first, later = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    assert {name: (type(value), np.shape(value)) for name, value in first.items()} == {
        name: (type(value), np.shape(value)) for name, value in later.items()
    }
    assert (first["num_links"], first["throughput"]) == (later["num_links"], 0)
