"""The bound and the plan against brute force, and the rules on hand-made cases."""

import itertools

import numpy as np
import pytest
import reference

from d2denv import LinkProblem, baselines, is_feasible
from d2denv.baselines import fair
from d2denv.baselines.fair import bound
from d2denv.baselines.search.deadline import Deadline
from d2denv.baselines.search.full_power.exact_search import proves_at_most
from d2denv.tasks.fair.env import D2DPairsFairEnv


def play(env, policy, seed=0, problem=None):
    env.reset(seed=seed, options=problem and {"problem": problem})
    while env.problem.slots_left:
        env.step(env.to_action(policy(env.problem)))
    return env.fair_rate


def random_links(seed, n):
    """Links with weights and minimum SINRs, of which the last two share a user."""
    rng = np.random.default_rng(seed)
    gain = 10 ** rng.uniform(-1.5, 1, (n, n)) + np.diag(10 ** rng.uniform(0.5, 2, n))
    if seed % 2:
        return LinkProblem(gain, 1.0, 1.0, 1e-9, power_control="full")
    tx = np.minimum(np.arange(n), n - 2)
    weights = rng.uniform(0, 2, n) * (np.arange(n) != seed % 3)
    return LinkProblem(gain, 1.0, 1.0, 0.8, tx, n + np.arange(n), None, "full", weights)


def rates_of_every_set(links):
    sets = [np.array(one) for one in itertools.product((False, True), repeat=len(links))]
    feasible = [one for one in sets if is_feasible(links, one)]
    return np.log2([1 + reference.sinr(links, one * links.max_power_w) for one in feasible])


def best_fair_rate(links, alpha, slots, so_far=0.0):
    """Try every choice of one set for each slot. Their order does not matter."""
    rates = rates_of_every_set(links)
    choices = list(itertools.combinations_with_replacement(range(len(rates)), slots))
    x = 1 + so_far + rates[choices].sum(axis=1)
    shares = links.weights / links.weights.sum()
    if alpha == 1:
        return np.exp(np.log(x) @ shares).max()
    return ((x ** (1 - alpha) @ shares) ** (1 / (1 - alpha))).max()


@pytest.mark.parametrize("alpha", [0, 0.4, 1, 3, 20])
@pytest.mark.parametrize("seed", range(4))
def test_no_sequence_of_sets_exceeds_the_bound(seed, alpha):
    links = random_links(seed, 4)
    env = D2DPairsFairEnv(num_links=4, phases_per_episode=4, alpha=alpha)
    planned = play(env, fair.TimeSharing(), problem=links)
    best = best_fair_rate(links, alpha, 4) / 4
    env.reset(options={"problem": links})
    proven = fair.upper_bound(env.problem)
    assert proven.is_finished
    assert 0.9 * best <= planned <= best * (1 + 1e-12) <= proven.fair_rate
    assert fair.upper_bound(env.problem, time_limit_s=0).fair_rate >= best
    if alpha == 0:  # one set is then best in every slot
        assert proven.fair_rate == pytest.approx(best)
    env.step([1, 0, 0, 0])
    best_from_here = best_fair_rate(links, alpha, 3, env.problem.rate_sums) / 4
    assert fair.upper_bound(env.problem).fair_rate >= best_from_here


@pytest.mark.parametrize("alpha", [0.4, 1, 5])
def test_in_a_long_episode_the_plan_meets_the_bound(alpha):
    env = D2DPairsFairEnv(num_links=8, field_side_m=250, phases_per_episode=150, alpha=alpha)
    planned = play(env, fair.TimeSharing())
    env.reset(seed=0)
    assert planned <= fair.upper_bound(env.problem).fair_rate <= 1.002 * planned


def test_only_a_true_ceiling_is_proven():
    links = random_links(2, 7)
    highest = (rates_of_every_set(links) @ links.weights).max()
    assert proves_at_most(links, 1.0001 * highest, Deadline())
    assert not proves_at_most(links, 0.9999 * highest, Deadline())
    assert not proves_at_most(links, 2 * highest, Deadline(0))


def test_a_bound_from_a_poor_plan_and_an_unfinished_search_still_holds(monkeypatch):
    links = random_links(1, 4)
    env = D2DPairsFairEnv(num_links=4, phases_per_episode=4)
    env.reset(options={"problem": links})
    monkeypatch.setattr(fair.shares, "_MOST_ROUNDS", 0)  # it serves one link at a time
    monkeypatch.setattr(bound, "exhaustive_search", None)
    deadline = Deadline()

    def ceiling_at_the_deadline(*arguments, search=bound._lowest_ceiling):
        ceiling = search(*arguments)
        deadline.passed = lambda: True
        return ceiling

    monkeypatch.setattr(bound, "Deadline", lambda _: deadline)
    monkeypatch.setattr(bound, "_lowest_ceiling", ceiling_at_the_deadline)
    proven = fair.upper_bound(env.problem, time_limit_s=1)
    assert not proven.is_finished
    assert best_fair_rate(links, 1, 4) / 4 <= proven.fair_rate < np.inf


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"fading": "rayleigh"}, "only on a fixed channel"), ({"csi_error_db": 1}, "true gains")],
)
def test_the_bound_is_refused_where_it_does_not_hold(keywords, message):
    env = D2DPairsFairEnv(num_links=3, **keywords)
    env.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        fair.upper_bound(env.problem)


@pytest.mark.parametrize(
    "keywords",
    [{"csi_error_db": 6}, {"fading": "rayleigh", "csi_delay_slots": 1}],
    ids=["error", "old"],
)
def test_earlier_slots_sharpen_the_expected_gains(keywords):
    env = D2DPairsFairEnv(num_links=20, shadowing_db=8, **keywords)
    tracker = fair.GainTracker()
    for seed in (0, 1):  # the second episode must not inherit from the first
        env.reset(seed=seed)
        for _ in range(20):
            tracker(env.problem)
            env.step(np.ones(20))
    tracked_error, plain_error = (
        np.log(one.expected_gain / env.true_problem.gain).std()
        for one in (tracker(env.problem), env.problem)
    )
    assert tracked_error < 0.85 * plain_error


def test_the_rules_choose_as_they_say():
    links = LinkProblem(np.eye(3) * [100, 50, 20] + 90, 1.0, 1.0, 1e-9, power_control="full")
    env = D2DPairsFairEnv(num_links=3, phases_per_episode=4)
    env.reset(options={"problem": links})
    env.step([1, 0, 0])
    env.step([0, 0, 1])
    problem = env.problem
    for chosen, link in (
        (fair.round_robin(problem), 2),
        (fair.highest_weight(problem), 1),
        (fair.weighted_itlinq(problem, margin_db=-10), 1),
        (fair.SumRate()(problem), 0),
    ):
        assert np.flatnonzero(chosen).tolist() == [link]
    weights_seen = fair.WeightedPolicy(lambda given: given.weights)
    forecast = 1 + problem.rate_sums + 0.5 * 2 * problem.rate_sums.mean() / 2
    np.testing.assert_allclose(weights_seen(problem, lookahead=0.5), forecast.min() / forecast)
    np.testing.assert_array_equal(weights_seen(problem), problem.weights)


def test_greedy_stops_no_earlier_than_the_best_prefix():
    env = D2DPairsFairEnv(phases_per_episode=6)
    env.reset(seed=0)
    while env.problem.slots_left:
        on = np.zeros(50, np.bool_)
        values = []
        inr = env.problem.inr
        for _ in range(50):
            trials = (on | np.eye(50, dtype=np.bool_))[~on]
            signal = trials * inr.diagonal()
            totals = np.log2(1 + signal / (1 + trials @ (inr - np.diag(inr.diagonal()))))
            totals = totals @ env.problem.weights
            on = trials[totals.argmax()]
            values.append((totals.max(), on.tolist()))
        chosen = baselines.greedy(env.problem)
        assert chosen.tolist() == max(values)[1]
        env.step(chosen)
