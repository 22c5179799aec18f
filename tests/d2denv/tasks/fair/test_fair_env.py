"""`D2DPairsFair-v0` in all its forms, against the model in plain NumPy."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
import reference
from pettingzoo.test import parallel_api_test
from samples import assert_same

from d2denv import FairScenario, Layout, PairsScenario
from d2denv.tasks.fair.multiagent import parallel_env

ID = "D2DPairsFair-v0"
SMALL = {"num_links": 4, "field_side_m": 100, "phases_per_episode": 5}
STALE = {"fading": "rayleigh", "doppler_hz": 10, "csi_delay_slots": 2}
EVERYTHING = STALE | {"shadowing_db": 6, "csi_error_db": 3, "alpha": 2}
GAIN = 1e-9 * (np.eye(3) + 0.05)


def make(**keywords):
    return gym.make(ID, **SMALL | keywords).unwrapped


def utility(rate_sums, alpha):
    return np.log1p(rate_sums) if alpha == 1 else ((1 + rate_sums) ** (1 - alpha) - 1) / (1 - alpha)


@pytest.mark.parametrize("alpha", [0, 0.5, 1, 3])
@pytest.mark.parametrize("weights", [None, [2.0, 0.0, 0.5]])
def test_the_return_is_the_final_utility(alpha, weights):
    env = make(alpha=alpha, **STALE)
    env.action_space.seed(0)
    tx_m = np.array([[0, 0], [30, 0], [0, 40.0]])
    layout = Layout(tx_m=tx_m, rx_m=tx_m + 9, weights=weights)
    env.reset(seed=1, options={"problem": layout})
    static = np.array(weights or [1.0] * 3)
    rate_sums = np.zeros(3)
    total = 0.0
    for slot in range(5):
        slopes = static * (1 + rate_sums) ** -alpha
        np.testing.assert_allclose(env.problem.weights, slopes)
        assert (env.problem.slots_played, env.problem.slots_left) == (slot, 5 - slot)
        action = env.action_space.sample()
        true = env.true_problem
        rate_sums += np.log2(1 + reference.sinr(true, action[:3] * true.max_power_w))
        previewed = env.preview_rewards([action])[0]
        observation, reward, terminated, truncated, _ = env.step(action)
        total += reward
        assert previewed == pytest.approx(reward)
        assert (terminated, truncated) == (slot == 4, False)
        assert observation["time_left"] == pytest.approx((4 - slot) / 5)
    assert total == pytest.approx(static @ utility(rate_sums, alpha))
    assert total == pytest.approx(static.sum() * utility(5 * env.fair_rate - 1, alpha))
    slopes = static * (1 + rate_sums) ** -alpha
    np.testing.assert_allclose(observation["rates"], [*rate_sums / 5, 0], rtol=1e-6)
    np.testing.assert_allclose(observation["weights"], [*slopes / slopes.max(), 0], rtol=1e-6)
    with pytest.warns(UserWarning, match="after the episode ended"):
        assert_same(env.step(np.ones(4))[0], observation)


@pytest.mark.parametrize("keywords", [{}, {"fading": "rayleigh", "shadowing_db": 6}])
def test_the_channels_are_those_of_the_pairs(keywords):
    keywords = SMALL | keywords | {"csi_error_db": 3}
    fair = make(**keywords)
    pairs = gym.make("D2DPairs-v0", **keywords).unwrapped
    for env in (fair, pairs):
        env.reset(seed=2)
    for _ in range(4):
        np.testing.assert_allclose(fair.problem.gain, pairs.problem.gain, rtol=1e-14)
        np.testing.assert_allclose(fair.true_problem.gain, pairs.true_problem.gain, rtol=1e-14)
        fair.step(np.ones(4))
        pairs.step(np.zeros(4))


def test_a_policy_sees_old_gains_and_nothing_of_the_present_ones():
    late = make(**STALE)
    prompt = make(**STALE | {"csi_delay_slots": 0})
    history = []
    observation, _ = late.reset(seed=3)
    seen_promptly, _ = prompt.reset(seed=3)
    for slot in range(4):
        history.append((prompt.problem.gain, seen_promptly["csi"]))
        np.testing.assert_array_equal(late.true_problem.gain, prompt.problem.gain)
        assert prompt.problem.gain.tobytes() not in pickle.dumps(late.problem)
        assert not np.isin(observation["csi"], seen_promptly["csi"]).any()
        if slot >= 2:
            assert_same((late.problem.gain, observation["csi"]), history[slot - 2])
        # All that a step returns must stay the same if the next slot's fading is another one.
        twin = pickle.loads(pickle.dumps(late))
        twin._batch.phases.key[:] += 1
        result = late.step(np.ones(4))
        assert_same(twin.step(np.ones(4)), result)
        assert pickle.dumps(twin.problem) == pickle.dumps(late.problem)
        assert (twin.true_problem.gain != late.true_problem.gain).all()
        observation = result[0]
        seen_promptly = prompt.step(np.zeros(4))[0]


@pytest.mark.parametrize(
    "keywords", [{}, {"shadowing_db": 3}, {"shadowing_db": 2, "csi_error_db": 3}], ids=str
)
@pytest.mark.parametrize(("doppler_hz", "rho"), [(10, 0.6425), (30, -0.4020)])
def test_the_expected_gains_and_their_spread_are_right(keywords, doppler_hz, rho):
    keywords = keywords | {"fading": "rayleigh", "doppler_hz": doppler_hz, "csi_delay_slots": 1}
    env = gym.make(ID, num_links=200, **keywords).unwrapped
    env.reset(seed=0)
    for _ in range(2):  # the first slot's old gains are drawn backwards
        problem = env.problem
        assert problem.channel.correlation == pytest.approx(rho, abs=1e-4)
        present = env.true_problem.gain
        errors = (present - problem.expected().gain) / problem.gain_std
        strength = problem.gain / problem.mean_gain
        for part in (strength < 0.3, strength > 1.2):
            assert errors[part].mean() == pytest.approx(0, abs=0.035)
            assert errors[part].std() == pytest.approx(1, abs=0.06)
        env.step(np.ones(200))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.filterwarnings("ignore:under same-step")
def test_the_native_batch_equals_single_environments(mode):
    native = gym.make_vec(ID, 3, autoreset_mode=mode, num_threads=2, **SMALL)
    singles = gym.vector.SyncVectorEnv([make] * 3, autoreset_mode=mode)
    changes = ({"csi_error_db": 2}, EVERYTHING, {"phases_per_episode": 2, "alpha": 0})
    scenarios = [FairScenario(**SMALL | one) for one in changes]
    results = []
    for envs in (native, singles):
        envs.set_attr("scenario", scenarios)
        envs.action_space.seed(0)
        steps = [envs.reset(seed=4)[:1]]
        for _ in range(8):
            observations, rewards, terminated, _, _ = envs.step(envs.action_space.sample())
            steps.append((observations, rewards.round(12), terminated, envs.get_attr("fair_rate")))
        results.append(steps)
    assert_same(*results)


@pytest.mark.parametrize("reward", ["own", "marginal"])
def test_the_agents_share_the_central_reward(reward):
    team = parallel_env(2, reward, **SMALL | EVERYTHING)
    central = make(**EVERYTHING)
    team.reset(seed=5)
    central.reset(seed=5)
    for action in np.array([[1, 0, 1, 1], [0, 1, 1, 0]]):
        flipped = central.preview_rewards(action ^ np.eye(4, dtype=int))
        observation, total, *_ = central.step(action)
        views, rewards, *_ = team.step(dict(zip(team.agents, action, strict=True)))
        if reward == "own":
            assert sum(rewards.values()) == pytest.approx(total)
        else:
            np.testing.assert_allclose(list(rewards.values()), total - flipped)
        own = [observation[name][1] for name in ("rates", "weights")]
        assert views["link_1"][[3, 4, -1]].tolist() == [*own, observation["time_left"][0]]
        assert team.observation_space("link_1").contains(views["link_1"])
    parallel_api_test(team, 10)


def test_stored_layouts_last_the_whole_episode():
    env = gym.make(ID, problems=[Layout(gain=GAIN)], phases_per_episode=3).unwrapped
    env.reset(seed=0)
    assert [env.step([1, 0, 0])[2] for _ in range(3)] == [False, False, True]
    faded = make(fading="rayleigh")
    faded.reset(options={"problem": Layout(gain=GAIN)})
    faded.step(np.ones(4))
    assert faded.problem.channel.is_fixed
    np.testing.assert_array_equal(faded.problem.gain, env.problem.gain)


def test_the_picture_changes_with_the_rates():
    env = make(render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step([1, 0, 1, 0])
    lowest_quarter = slice(-len(before) // 4, None)
    assert (pickle.loads(pickle.dumps(env)).render() != before)[lowest_quarter].any()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"alpha": -1}, "alpha"),
        ({"doppler_hz": 10}, "doppler_hz has no effect without fading"),
        ({"csi_delay_slots": 1}, "csi_delay_slots has no effect without fading"),
        ({"fading": "rayleigh", "csi_delay_slots": 0.5}, "csi_delay_slots"),
        ({"fading": "rayleigh", "slot_duration_s": 1}, "no effect without doppler_hz"),
        ({"problems": [Layout(gain=GAIN)], **STALE}, "fading has no effect on stored layouts"),
        ({"dopler_hz": 1}, "doppler_hz"),
    ],
)
def test_bad_keywords_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        make(**keywords)


def test_bad_calls_are_refused():
    env = make(**STALE)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.ones(4))
    with pytest.raises(ValueError, match="no effect on given gains"):
        env.reset(options={"problem": Layout(gain=GAIN)})
    for one in (env, gym.make_vec(ID, 2, **SMALL)):
        with pytest.raises(ValueError, match="FairScenario"):
            one.scenario = PairsScenario(**SMALL)
    env.reset()
    with pytest.raises(ValueError, match="action"):
        env.step([1, 2, 0, 0])
