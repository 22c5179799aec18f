"""The references for several channels and for estimation error, and the intervals around them."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from samples import drawn_problems, uneven_problem

from d2denv import Scenario, allocate_power, baselines, is_feasible
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import evaluate, statistics
from d2denv.model.estimation import ChannelLaw


def reward_of(problem, channel_of, objective):
    sets = [channel_of == channel for channel in range(channel_of.max(initial=-1) + 1)]
    if not all(is_feasible(problem, one) for one in sets):
        return -1
    rates = sum(allocate_power(problem, one).weighted_sum_rate for one in sets)
    return (channel_of >= 0).sum() if objective == "links" else rates


@pytest.mark.parametrize(
    ("rule", "objective", "weighted"),
    [("max_min", "throughput", False), ("max_min", "links", False), ("full", "throughput", True)],
)
def test_channel_search_finds_the_best_of_all_assignments(rule, objective, weighted):
    for seed in range(4):
        problem = uneven_problem(seed, 6, users=9).with_power_control(rule)
        problem = problem.with_weights(np.geomspace(1e-3, 1, 6) if weighted else None)
        every = map(np.array, itertools.product((-1, 0, 1), repeat=6))
        best = max(reward_of(problem, one, objective) for one in every)
        found = baselines.channel_search(problem, 2, objective)
        assert reward_of(problem, found, objective) == pytest.approx(best)


@pytest.mark.slow
def test_the_reference_for_several_channels_moves_links_between_them():
    result = evaluate(episodes=4, channels=3, schedulers=["exhaustive", "channel_search"])
    assert result["exhaustive"].percent_of_reference < 99
    assert result["channel_search"].rewards == pytest.approx(
        [reward_of(one, baselines.channel_search(one, 3), "") for one in drawn_problems(4)]
    )
    alone = evaluate(episodes=4, channels=3, schedulers=["exhaustive"])
    assert alone.reference == result.reference


@pytest.mark.parametrize(
    "law", [ChannelLaw("rayleigh", 0, 6), ChannelLaw(None, 8, 3), ChannelLaw("rayleigh", 5, 12)]
)
def test_posterior_draws_have_the_posterior_moments(law):
    [problem] = drawn_problems(1, num_users=120, **vars(law))
    draws = law.sample(problem, 20_000, np.random.default_rng(0))
    for order in (0.5, -0.3):
        expected = law.moment(problem.gain, problem.mean_gain, order)
        np.testing.assert_allclose(np.mean(draws**order, axis=0), expected, rtol=0.03)


@pytest.mark.slow
def test_posterior_sampling_allows_for_the_repair():
    channel = {"fading": "rayleigh", "csi_error_db": 6, "objective": "links"}
    served = {}
    for on_infeasible in ("repair", "zero"):
        env = gym.make("D2DCache-v0", on_infeasible=on_infeasible, **channel).unwrapped
        for seed in range(25):
            env.reset(seed=seed)
            answers = {
                "means": baselines.posterior_search(env.problem, **channel),
                "draws": baselines.posterior_sampling(
                    env.problem, samples=160, on_infeasible=on_infeasible, **channel
                ),
            }
            for name, admitted in answers.items():
                key = name, on_infeasible
                served[key] = served.get(key, 0) + env.preview(env.to_action(admitted))[0]
    assert served["draws", "repair"] > served["means", "repair"]
    assert served["draws", "zero"] > 1.3 * served["means", "zero"]


@pytest.mark.parametrize("episodes", [20, 200, 1000])
@pytest.mark.parametrize("share_below", [0.002, 0.02, 0.1, 0.4, 1.0])
def test_an_interval_that_is_shown_seldom_misses_the_truth(share_below, episodes):
    """A row equals the reference except in a share of the episodes."""
    generator = np.random.default_rng(episodes)
    truth = 100 * (1 - 0.03 * share_below)
    missed, shown = [], []
    for _ in range(600):
        best = generator.normal(30, 5, episodes)
        is_below = generator.random(episodes) < share_below
        rewards = best * (1 - is_below * generator.exponential(0.03, episodes))
        percent, half_width = statistics.percent_of(rewards, best)
        missed.append(abs(percent - truth) > half_width)
        shown.append(statistics.doubt_about_difference(rewards, best) is None)
    assert np.mean(np.logical_and(missed, shown)) < 0.08
    if share_below * episodes < 1:
        assert np.mean(missed) > 0.5
    if share_below * episodes >= 200:
        assert np.mean(shown) > 0.95


def test_the_table_withholds_an_interval_that_is_too_narrow(capsys):
    rows = ["exhaustive", "greedy", "random"]
    result = evaluate(Scenario(num_users=100), schedulers=rows)
    assert [result[name].is_percent_ci_reliable for name in rows] == [True, False, True]
    main(["--num-users", "100", "--schedulers", *rows, "--against", "exhaustive"])
    lines = capsys.readouterr().out.splitlines()
    assert [line.count("?") for line in lines if line.startswith(tuple(rows))] == [0, 2, 0]
    assert any(line.startswith("± ?") for line in lines)
    p_values = [line.split()[-1] for line in lines if line.startswith(tuple(rows))]
    assert p_values == ["-", "-", "<0.001"]
