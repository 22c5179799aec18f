"""The searches at full power, against an enumeration of every subset that shares no code."""

import _thread
import math
import signal
import threading

import gymnasium as gym
import numpy as np
import pytest
from samples import listed

from d2denv import LinkProblem, PairsScenario, allocate_power, baselines
from d2denv.baselines.evaluation import evaluate
from d2denv.baselines.search.full_power import exact_search
from d2denv.baselines.search.full_power.branch_and_bound import continue_search, start_search
from d2denv.baselines.search.full_power.interference import LOG_ERROR, log1p_ratio, normalise
from d2denv.baselines.search.full_power.tree import CLUSTER_SIZE, new_tree, new_workspace
from d2denv.model.problem import UnsupportedWeightsError

GAINS = ("field", "fading", "wide", "ties", "faint", "near_ties")
WEIGHTS = ("none", "uniform", "wide", "zeros", "tiny")
LIMITS = ("none", "min_sinr", "conflicts", "both")


def random_problem(seed, n):
    """Every 120 seeds in a row cover all kinds of gains, weights and limits."""
    rng = np.random.default_rng(seed)
    tx = rng.uniform(0, 12 * math.sqrt(n), (n, 2))
    rx = tx + rng.normal(0, 4, (n, 2))
    field = 1e7 / (1 + np.linalg.norm(tx[:, None] - rx, axis=2)) ** 3.5
    levels = rng.integers(0, 3, (n, n)) + np.diag(rng.choice([3.0, 12.0], n))
    gain = {
        "field": field,
        "fading": field * rng.exponential(size=(n, n)),
        "wide": 10 ** rng.uniform(-30, 22, (n, n)) * (1 + 1e7 * np.eye(n)),
        "ties": levels,
        "faint": field * 1e-18,
        "near_ties": levels * (1 + 1e-7 * rng.random((n, n))),
    }[GAINS[seed % 6]]
    weights = {
        "none": None,
        "uniform": rng.random(n),
        "wide": 10 ** rng.uniform(-12, 12, n),
        "zeros": rng.integers(0, 3, n),
        "tiny": 1e-200 * rng.integers(1, 3, n),
    }[WEIGHTS[seed // 6 % 5]]
    limits = LIMITS[seed // 30 % 4]
    # With whole gains and these minimums, some SINRs are exactly at their minimum.
    min_sinr = rng.choice([0.5, 1.0, 2.0], n) if limits in ("min_sinr", "both") else 1e-20
    if limits in ("min_sinr", "both") and GAINS[seed % 6] == "faint":
        min_sinr = min_sinr * 1e-14
    users = {}
    if limits in ("conflicts", "both"):
        ends = np.array([rng.choice(3 * n, 2, replace=False) for _ in range(n)])
        users = {"tx": ends[:, 0], "rx": ends[:, 1]}
    return LinkProblem(gain, 1.0, 1.0, min_sinr, **users, power_control="full", weights=weights)


def every_value(problem):
    """The weighted sum rate of each subset, indexed by its bit mask; -inf if it is infeasible."""
    n = len(problem)
    on = (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(float)
    sinr = on * problem.gain.diagonal() / (1 + on @ (problem.gain * (1 - np.eye(n))))
    users = np.eye(3 * n + 1)
    is_shared = (on @ (users[problem.tx] + users[problem.rx]) > 1).any(axis=1)
    is_short = (sinr < on * problem.min_sinr * (1 - 1e-12)).any(axis=1)
    return np.where(is_shared | is_short, -np.inf, np.log1p(sinr) @ problem.weights / np.log(2))


def bit_mask(admitted):
    return sum(1 << link for link in listed(admitted))


def pairs(seed, **keywords):
    env = gym.make("D2DPairs-v0", **keywords).unwrapped
    env.reset(seed=seed)
    return env.problem


@pytest.mark.parametrize("first_seed", range(0, 480, 120))
def test_the_proof_equals_enumeration(first_seed):
    for seed in range(first_seed, first_seed + 120):
        problem = random_problem(seed, 1 + seed % 13)
        values = every_value(problem)
        best = pytest.approx(values.max(), rel=1e-11, abs=0)
        result = baselines.exhaustive_search(problem)
        assert result.proven, seed
        assert result.value == best, seed
        assert values[bit_mask(result.admitted)] == best, seed
        assert result.upper_bound >= values.max(), seed


def test_the_bound_is_valid_wherever_the_search_stops():
    stops = 0
    for seed in range(120):
        problem = random_problem(seed, 12)
        links = normalise(problem)
        usable = links.usable
        best = every_value(problem).max()
        assert baselines.exhaustive_search(problem, 0.0).upper_bound >= best, seed
        best *= (1 - 1e-11) / problem.weights[usable].max(initial=1e-300)
        links = links.subset(usable)
        assert exact_search._sum_rate_bound(links, 5, 100) >= best, seed
        tree = new_tree(len(usable))
        work = new_workspace(len(usable))
        start_search(links, tree, work, CLUSTER_SIZE)
        while tree.depth[0] >= 0:
            assert max(tree.best_value[0], *tree.open_bound[: tree.depth[0] + 1]) >= best, seed
            continue_search(links, tree, work, 1)
            stops += 1
    assert stops > 1000


def test_the_logarithm_is_within_its_stated_error():
    rng = np.random.default_rng(0)
    denominators = 10 ** rng.uniform(0, 100, 6000)
    ratios = np.append(10 ** rng.uniform(-100, 100, 2000), rng.uniform(0, 4, 4000))
    found = list(map(log1p_ratio, ratios * denominators, denominators))
    np.testing.assert_allclose(found, np.log1p(ratios) / np.log(2), rtol=LOG_ERROR * 0.7)
    assert log1p_ratio(0.0, 1.0) == 0.0


def test_greedy_and_local_search_honour_weights():
    shares = []
    for seed in range(120):
        problem = random_problem(seed, 10)
        values = every_value(problem)
        greedy = values[bit_mask(baselines.greedy(problem))]
        local = values[bit_mask(baselines.local_search(problem))]
        one_pass = values[bit_mask(baselines.one_pass_greedy(problem))]
        flipped = bit_mask(baselines.fplinq_flips(problem))
        assert one_pass >= 0.0, seed
        assert values[flipped ^ 1 << np.arange(10)].max() <= values[flipped] * (1 + 1e-9), seed
        assert greedy >= values[1 << np.arange(10)].max() * (1 - 1e-5), seed
        if values.max() > 0:
            shares.append(np.array([greedy, local]) / values.max())
    assert (np.mean(shares, axis=0) > [0.97, 0.999]).all()


@pytest.mark.parametrize("seed", [6, 7, 12, 13, 18, 42, 49, 103])
def test_free_powers_match_a_grid_with_weights(seed):
    problem = random_problem(seed, 3)
    problem = LinkProblem(problem.gain + 300, 1, 1, problem.min_sinr, weights=problem.weights)
    levels = np.append(0.0, np.geomspace(1e-4, 1, 40))
    power = np.stack(np.meshgrid(levels, levels, levels), axis=-1).reshape(-1, 3)
    sinr = power * problem.gain.diagonal() / (1 + power @ (problem.gain * (1 - np.eye(3))))
    allowed = ((sinr >= problem.min_sinr) | (power == 0)).all(axis=1)
    best = (np.log2(1 + sinr[allowed]) @ problem.weights).max()
    assert best * (1 - 1e-6) <= baselines.free_power(problem).weighted_sum_rate <= best * 1.05


def test_searches_that_would_ignore_weights_refuse_them():
    problem = random_problem(6, 4)
    max_min = problem.with_power_control("max_min")
    for refused in (
        lambda: baselines.max_links(problem),
        lambda: baselines.greedy(problem, "links"),
        lambda: baselines.strongest_links(problem),
        lambda: baselines.exhaustive(max_min),
        lambda: baselines.local_search(max_min),
        lambda: baselines.throughput_frontier(max_min),
    ):
        with pytest.raises(UnsupportedWeightsError):
            refused()


def test_fifty_pairs_are_proven_in_any_order_and_from_any_start(monkeypatch):
    problem = pairs(0)
    result = baselines.exhaustive_search(problem)
    assert result.proven
    assert result.value >= allocate_power(problem, baselines.local_search(problem, 30)).throughput
    cut = baselines.exhaustive_search(problem, 0.0, starts=[result.admitted])
    assert not cut.proven
    assert cut.value == result.value < cut.upper_bound < 1.4 * result.value
    monkeypatch.setattr(exact_search, "_LINKS_WITHOUT_GUESS", 50)
    gain = problem.gain[::-1, ::-1]
    backwards = LinkProblem(gain, problem.noise_w, problem.max_power_w, 1e-20, power_control="full")
    assert listed(baselines.exhaustive(backwards)[::-1]) == listed(result.admitted)


def test_weights_over_many_orders_of_magnitude_do_not_slow_the_proof():
    problem = pairs(1).with_weights(np.geomspace(1e-25, 1e25, 50))
    assert baselines.exhaustive_search(problem, 60).proven


def test_of_equal_links_the_last_is_chosen():
    problem = LinkProblem(np.full((40, 40), 1e-8), power_control="full")
    assert listed(baselines.exhaustive(problem)) == [39]


def test_ctrl_c_ends_a_search_at_full_power(request):
    # A shell starts background jobs with SIGINT ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    problem = pairs(0, num_links=150)
    baselines.exhaustive(pairs(0))  # compiled by now, so that the search is what is cut
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        baselines.exhaustive(problem, time_limit_s=60)


def test_exponentially_many_ties_do_not_stop_the_proof():
    gain = np.kron(np.eye(60), np.full((2, 2), 1e-8))  # either link of each two will do
    result = baselines.exhaustive_search(LinkProblem(gain, power_control="full"), 60)
    assert result.proven
    assert result.value == pytest.approx(60 * math.log2(1 + 1e5))


@pytest.mark.parametrize(
    ("num_links", "time_limit_s", "name", "percent_proven"),
    [(50, None, "optimum", 100), (50, 0.0, "best known", 0), (100, None, "best known", 0)],
)
def test_the_table_of_pairs_says_optimum_only_if_it_is_proven(
    num_links, time_limit_s, name, percent_proven
):
    scenario = PairsScenario(num_links=num_links)
    result = evaluate(scenario, episodes=2, schedulers=["greedy"], time_limit_s=time_limit_s)
    assert (result.reference.name, result.reference.percent_proven) == (name, percent_proven)
    assert result["fplinq"].percent_of_reference < result["greedy"].percent_of_reference < 100.001
    assert result["greedy"].measures["percent_of_fplinq"] > 100
