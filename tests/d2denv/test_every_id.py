"""What every environment must do, in its plainest form and with all that it offers."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from samples import assert_same
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from d2denv.model.registry import env_record, load
from d2denv.multiagent import parallel_env

CHANNEL = {"fading": "rayleigh", "shadowing_db": 8, "csi_error_db": 6, "phases_per_episode": 3}
CELL = [{}, {"num_users": 1}, {"num_files": 1}, {"cell_side_m": 0.01}, CHANNEL]
FAIR = {"num_links": 4, "field_side_m": 100, "phases_per_episode": 5}
STALE = {"doppler_hz": 10, "csi_delay_slots": 2, "alpha": 2}
PLACEMENT = {"num_users": 60, "cell_side_m": 400, "num_files": 40, "phases_per_episode": 6}
CHANGING = PLACEMENT | {"cache_size": 3, "popularity_drift": 0.1, "speed_m_per_phase": 30}
# The last keywords of each id switch on the most.
KEYWORDS = {
    "D2DCache-v0": CELL,
    "D2DCacheSequential-v0": CELL,
    "D2DPairs-v0": [{"num_links": 8}, {"num_links": 9, **CHANNEL}],
    "D2DCacheContinuous-v0": [{"num_users": 150, "power_scale": "db"}, CHANNEL],
    "D2DPairsContinuous-v0": [{"num_links": 6, "power_scale": "db"}, {"num_links": 6, **CHANNEL}],
    "D2DPairsFair-v0": [FAIR, FAIR | CHANNEL | STALE],
    "D2DCachePlacement-v0": [
        PLACEMENT,
        CHANGING | {"fading": "rayleigh"},
        CHANGING | {"fading": "rayleigh", "scheduler": "random_links"},
    ],
    "D2DUnderlay-v0": [
        {},
        {"num_pairs": 1, "num_bands": 1, "power_levels_dbm": [0], "fading": None},
        {"num_pairs": 5, "num_bands": 2, "csi_error_db": 6, "cellular_weight": 0},
    ],
}
IDS = [spec.id for spec in gym.registry.values() if spec.id.startswith("D2D")]
every_case = pytest.mark.parametrize(
    ("env_id", "keywords"), [(env_id, one) for env_id in IDS for one in KEYWORDS[env_id]], ids=str
)


@every_case
@pytest.mark.filterwarnings("error")
def test_both_checkers_pass_without_a_warning(env_id, keywords):
    check_env(gym.make(env_id, **keywords).unwrapped, skip_render_check=bool(keywords))
    sb3_check_env(gym.make(env_id, **keywords))


@every_case
def test_copies_go_on_alike_and_global_state_is_untouched(env_id, keywords):
    state = np.random.get_state()  # noqa: NPY002
    env = gym.make(env_id, **keywords)
    env.reset(seed=3)
    env.action_space.seed(3)
    actions = [env.action_space.sample() for _ in range(4)]

    def played(one, actions):
        steps = []
        for action in actions:
            steps.append(one.step(action))
            steps += [one.reset()] if any(steps[-1][2:4]) else []
        return steps

    played(env, actions[:1])
    copies = pickle.loads(pickle.dumps(env)), copy.deepcopy(env), env
    pickled, copied, original = ((played(one, actions[1:]), one.reset()) for one in copies)
    assert_same(pickled, original)
    assert_same(copied, original)
    assert_same(state[1:], np.random.get_state()[1:])  # noqa: NPY002


@pytest.mark.parametrize("env_id", IDS)
def test_a_frame_shows_the_step_and_does_not_hinder_a_copy(env_id):
    env = gym.make(env_id, render_mode="rgb_array", **KEYWORDS[env_id][0]).unwrapped
    env.reset(seed=3)
    before = env.render()
    action = np.ones(env.action_space.shape, env.action_space.dtype)[()]
    copies = pickle.loads(pickle.dumps(env)), copy.deepcopy(env)
    step = env.step(action)
    assert_same([one.step(action) for one in copies], [step, step])
    assert (env.render() != before).any()


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("env_id", [one for one in IDS if one != "D2DCacheSequential-v0"])
@pytest.mark.filterwarnings("ignore:under same-step")
def test_the_native_batch_equals_gymnasiums_own(env_id, mode):
    keywords = KEYWORDS[env_id][-1]
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, num_threads=2, **keywords)
    plain = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **keywords)
    assert_same(native.reset(seed=2), plain.reset(seed=2))
    for _ in range(8):
        actions = native.action_space.sample()
        assert_same(native.step(actions), plain.step(actions))


@pytest.mark.parametrize("env_id", [one for one in IDS if one != "D2DCacheSequential-v0"])
def test_one_call_makes_the_pettingzoo_form(env_id):
    team = parallel_env(reward="own", env_id=env_id, **KEYWORDS[env_id][0])
    assert type(team) is load(env_record(env_id).entry_points.parallel)
    assert team.scenario == gym.make(env_id, **KEYWORDS[env_id][0]).unwrapped.scenario
    assert_same(copy.deepcopy(team).reset(seed=3), team.reset(seed=3))
