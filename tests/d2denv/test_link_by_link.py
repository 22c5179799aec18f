import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from samples import assert_same, drawn_problems, relabelled, uneven_problem
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from d2denv import LinkProblem, allocate_power, is_feasible
from d2denv.baselines import exhaustive
from d2denv.wrappers import BoxAction, FlatObservation, LinkByLink, WeightsObservation

NOISY = {"fading": "rayleigh", "csi_error_db": 8, "phases_per_episode": 2}
CASES = [
    ("D2DCache-v0", {"num_users": 150}),
    ("D2DCache-v0", {"num_users": 1, "phases_per_episode": 2}),
    ("D2DCache-v0", {"num_users": 150, "power_control": "full", "on_infeasible": "zero", **NOISY}),
    ("D2DCache-v0", {"num_users": 150, "objective": "links", "min_sinr_db": 15, **NOISY}),
    ("D2DPairs-v0", {"num_links": 6, **NOISY}),
]
every_case = pytest.mark.parametrize(("env_id", "keywords"), CASES, ids=str)


def play(env, choose, **reset):
    """Each step's link, the observation before it, its reward and its info."""
    observation, _ = env.reset(**reset)
    steps, ended = [], False
    while not ended:
        link, before = env.link, observation
        observation, reward, ended, _, info = env.step(choose(link))
        assert observation in env.observation_space
        steps.append((link, before, reward, info))
    return tuple(zip(*steps, strict=True))


def on(problem, **keywords):
    env = gym.make("D2DCache-v0", power_control=problem.power_control, **keywords)
    return LinkByLink(env), {"options": {"problem": problem}}


def shown(env, observations, feature):
    return np.array(observations)[:, env.view.features.index(feature)]


@every_case
@pytest.mark.filterwarnings("error", "ignore:.*different from the unwrapped")
def test_both_checkers_pass_and_copies_go_on_alike(env_id, keywords):
    env = LinkByLink(gym.make(env_id, **keywords))
    check_env(env, skip_render_check=True)
    sb3_check_env(env)
    assert_same(gym.make(env.spec).reset(seed=3), env.reset(seed=3))
    env.step(1)
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env
    first, *others = ([one.step(1), one.reset(), one.step(1)] for one in copies)
    assert_same([first, first], others)


@every_case
def test_the_rewards_add_up_to_the_reward_of_each_phase(env_id, keywords):
    env, plain = LinkByLink(gym.make(env_id, **keywords)), gym.make(env_id, **keywords)
    rng = np.random.default_rng(0)
    for seed in range(4):
        env.reset(seed=seed)
        plain.reset(seed=seed)
        for _ in range(keywords.get("phases_per_episode", 1)):
            steps = [env.step(rng.integers(2)) for _ in range(len(env.unwrapped.problem) or 1)]
            _, reward, ended, _, info = plain.step(env.unwrapped.last_played[1])
            assert sum(step[1] for step in steps) == pytest.approx(reward, abs=1e-9)
            assert [step[2] for step in steps] == [False] * (len(steps) - 1) + [ended]
            assert_same(steps[-1][4], info)


@pytest.mark.parametrize("rule", ["max_min", "full"])
@pytest.mark.parametrize("weights", [None, 1e20 * np.arange(9.0)])
def test_the_optimum_can_be_reached_and_only_infeasible_links_are_refused(rule, weights):
    problem = uneven_problem(3, 9, users=12).with_power_control(rule).with_weights(weights)
    env, start = on(problem)
    best = exhaustive(problem if rule == "full" else problem.with_weights(None))
    links, _, rewards, _ = play(env, lambda link: int(best[link]), **start)
    assert sum(rewards) == pytest.approx(allocate_power(problem, best).weighted_sum_rate)
    alone = (problem.weights * np.log1p(problem.snr))[list(links)]
    assert sorted(links) == list(range(9))
    assert (np.diff(alone) <= 0).all()

    links, observations, _, infos = play(env, lambda _: 1, **start)
    expected = np.zeros(9, bool)
    for link in links:
        expected[link] = True
        expected[link] = is_feasible(problem, expected)
    assert 1 < expected.sum() < 9
    assert infos[-1]["served"][:9].tolist() == expected.tolist()
    assert shown(env, observations, "fits").tolist() == expected[list(links)].tolist()


def test_the_features_and_rewards_of_two_links():
    gain = [[1e2, 1e1], [1e3, 1e4]]
    env, start = on(LinkProblem(gain, 1.0, 1.0, 0.01, power_control="full", weights=[1, 3]))
    links, (first, second), rewards, _ = play(env, lambda _: 1, **start)
    alone, sinr = 3 * np.log2(1 + 1e4), 100 / 1001
    both = 3 * np.log2(1 + 1e4 / 11) + np.log2(1 + sinr)
    assert links == (1, 0)
    assert rewards == pytest.approx([alone / 2, both - alone / 2])
    taken = 0.5 * np.log(101 / (1 + sinr))
    expected = {
        "fits": (1, 1),
        "reward_change": np.arcsinh([alone / 2, (both - alone) / 2]),
        "num_admitted": np.log([1, 2]) - 1.5,
        "num_waiting": np.log([2, 1]) - 2,
        "snr": (-1, -2),
        "later_snr": (-4, 0),
        "mean_rate": (-3, 2 * np.log1p(alone / 3) - 3),
        "sinr": (2.5, np.log10(sinr) - 1.5),
        "full_power_sinr": (2.5, np.log10(sinr) - 1.5),
        "rate_taken": np.log([taken + 0.1, 0.1]) / 2,
        "min_sinr": (-1, -1),
        "weight": (0.5, -0.5),
    }
    assert tuple(expected) == env.view.features
    np.testing.assert_allclose(np.stack([first, second], 1), [*expected.values()], atol=1e-5)


def test_the_slots_of_the_links_do_not_matter():
    [problem] = drawn_problems(1)
    shuffled = relabelled(problem, np.random.default_rng(0).permutation(len(problem)))
    plays = [play(env, lambda _: 1, **start) for env, start in (on(problem), on(shuffled))]
    np.testing.assert_allclose(plays[0][1], plays[1][1], atol=1e-5)


@pytest.mark.parametrize("rule", ["max_min", "full"])
def test_nothing_before_the_last_reward_depends_on_the_true_gains(rule):
    noisy = LinkByLink(gym.make("D2DCache-v0", csi_error_db=10, min_sinr_db=8, power_control=rule))
    *seen, rewards, infos = play(noisy, lambda _: 1, seed=0)
    env, start = on(noisy.unwrapped.problem)  # here the estimates are the truth
    *same, estimated_rewards, _ = play(env, lambda _: 1, **start)
    assert_same((seen, rewards[:-1]), (same, estimated_rewards[:-1]))
    assert not any(infos[:-1])
    assert infos[-1]["links_removed"] > 0
    assert sum(rewards) == pytest.approx(infos[-1]["throughput"]) != sum(estimated_rewards)


def test_a_time_limit_inside_leaves_the_next_phase_to_bootstrap_from():
    def last_step(**limit):
        env = LinkByLink(gym.make("D2DPairs-v0", num_links=2, phases_per_episode=2, **limit))
        env.reset(seed=0)
        return [env.step(1) for _ in range(2)][-1]

    cut, going_on = last_step(max_episode_steps=1), last_step()
    assert (cut[3], going_on[3]) == (True, False)
    assert_same(cut[0], going_on[0])


def hidden(env):
    return gym.wrappers.TransformObservation(env, lambda seen: seen, env.observation_space)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        *(
            (lambda env_id=env_id: gym.make(env_id), f"D2DCache-v0 or D2DPairs-v0; got {env_id}")
            for env_id in (
                "D2DCacheSequential-v0",
                "D2DPairsContinuous-v0",
                "D2DPairsFair-v0",
                "D2DCachePlacement-v0",
            )
        ),
        (lambda: gym.make("CartPole-v1"), "a single environment of d2denv"),
        (lambda: gym.make_vec("D2DCache-v0", 2), "wrap each one"),
        (lambda: FlatObservation(gym.make("D2DCache-v0")), "FlatObservation would have no effect"),
        (lambda: BoxAction(gym.make("D2DCache-v0")), "BoxAction would have no effect"),
        (lambda: hidden(gym.make("D2DCache-v0")), "TransformObservation would have no effect"),
    ],
)
def test_other_environments_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        LinkByLink(make())


def test_a_bad_step_is_refused_and_changes_nothing():
    env = LinkByLink(WeightsObservation(gym.make("D2DCache-v0")))
    with pytest.raises(gym.error.ResetNeeded):
        env.step(1)
    env.reset(seed=0)
    for action in (2, -1, 0.5, [1, 0], None):
        with pytest.raises(ValueError, match="action"):
            env.step(action)
    assert env.link == 0
    env.step(np.array(1))
    env.step(True)
    assert env.link == 2
