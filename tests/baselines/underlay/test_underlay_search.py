"""The underlay's exact search against enumeration, and the other baselines against their rules."""

import itertools
import math

import gymnasium as gym
import numpy as np
import pytest
from underlay_reference import draw_cell, play

from d2denv import UnderlayProblem
from d2denv.baselines import SearchTimeoutError, underlay
from d2denv.baselines.search.deadline import Deadline
from d2denv.baselines.underlay import branch_and_price, master, pricing
from d2denv.baselines.underlay.band import fits, list_senders, new_senders
from d2denv.kernels.compiler import as_python, compile_kernels
from d2denv.multiagent import parallel_env

KINDS = ("drawn", "crowded", "ties", "magnitudes", "faint", "boundary")


@pytest.fixture(autouse=True)
def _compiled():
    compile_kernels()


def cell(kind, seed, pairs, bands, levels):
    """The arguments of a problem. Most kinds have bands whose user cannot be protected."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    gains = draw_cell(rng, pairs, bands)
    if kind == "drawn":
        return gains | {"power_levels_w": np.geomspace(0.003, 0.2, levels)}

    def each(draw):
        return {name: draw(array.shape) for name, array in gains.items()}

    budget = {
        "noise_w": 1.0,
        "cellular_power_w": 1.0,
        "power_levels_w": 2.0 ** np.arange(levels),
        "cellular_weight": rng.choice([0.0, 0.3, 1.0, 4.0]),
        "min_cellular_sinr": rng.choice([0.0, 1.0, 2.0]),
    }
    if kind == "magnitudes":
        budget["power_levels_w"] = 1e9 ** np.arange(levels)
        return each(lambda shape: 10 ** rng.uniform(-25, 25, shape)) | budget
    if kind == "faint":
        budget["min_cellular_sinr"] = 1e-14
        return each(lambda shape: 10 ** rng.uniform(-15, -11, shape)) | budget
    if kind == "ties":
        gains = each(lambda shape: rng.choice([0.0, 1.0, 8.0], shape))
    else:
        gains = each(lambda shape: 10 ** rng.uniform(-1.5, 1.5, shape))
    gains["gain"][:, range(pairs), range(pairs)] = 64.0
    gains["uplink_gain"] *= 8.0
    if kind == "boundary":  # sums of tenths meet the limit, and round either way by their order
        gains["gain"] *= np.where(np.eye(pairs), 1.0, 0.01)
        gains["station_gain"] = rng.integers(1, 5, (bands, pairs)) * 0.1
        gains["uplink_gain"] = rng.choice([0.6, 0.7, 0.9], bands)
        budget |= {"noise_w": 1e-20, "min_cellular_sinr": 1.0, "cellular_weight": 0.0}
    return gains | budget


def all_actions(problem):
    return np.indices([problem.num_choices] * len(problem)).reshape(len(problem), -1).T


def drawn(seed, **keywords):
    env = gym.make("D2DUnderlay-v0", **keywords).unwrapped
    env.reset(seed=seed)
    return env.problem


@pytest.fixture
def unaided(monkeypatch):
    """Local search alone solves most small cells, which would hide a bound that is too low."""

    def unchanged(problem, start, *_):
        return start, problem.rewards([start])[0]

    monkeypatch.setattr(branch_and_price, "improved", unchanged)


def check_against_enumeration(problem):
    optimum = problem.rewards(all_actions(problem)).max()  # infeasible actions included
    result = underlay.exhaustive_search(problem)
    outcome = problem.outcomes([result.action])
    assert result.proven
    assert (outcome.reward[0], outcome.links_removed[0]) == (result.value, 0)
    assert result.value <= optimum <= result.upper_bound <= result.value * (1 + 2e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.usefixtures("unaided")
def test_the_search_equals_enumeration(kind):
    for seed, sizes in itertools.product(range(6), [(1, 2, 2), (6, 1, 3), (5, 2, 2), (6, 3, 1)]):
        check_against_enumeration(UnderlayProblem(**cell(kind, seed, *sizes)))


def test_a_pair_fits_exactly_if_the_repair_leaves_it_on():
    """0.1 + 0.2 + 0.3 is above 0.6 in floating point, and 0.3 + 0.2 + 0.1 is not."""
    budget = {"noise_w": 1e-20, "cellular_power_w": 1, "min_cellular_sinr": 1, "power_levels_w": 1}
    verdicts = set()
    for station_gain in itertools.permutations([0.1, 0.2, 0.3]):
        problem = UnderlayProblem([np.eye(3)], [station_gain], [[0, 0, 0]], [0.6], **budget)
        is_feasible = problem.outcomes([[1, 1, 1]]).links_removed[0] == 0
        verdicts.add(is_feasible)
        for last in range(3):
            arrays, senders = (problem.all_gains[0], problem.budget), new_senders(4)
            count = list_senders(*arrays, 0, 1 - np.eye(3, dtype=int)[last], senders)
            assert fits(*arrays, senders, count, last, 1.0) == is_feasible
        assert underlay.exhaustive(problem).sum() == 2 + is_feasible
    assert verdicts == {True, False}


def optimum_by_subsets(problem):
    """Enumerate each band alone, and then share out the pairs by dynamic programming."""
    n, levels = len(problem), problem.num_levels
    actions = np.indices([levels + 1] * n).reshape(n, -1).T
    subset_of = (actions > 0) @ (1 << np.arange(n))
    used, taken = np.nonzero(np.arange(2**n)[:, None] & np.arange(2**n) == 0)
    best = np.zeros(2**n)
    for gains in problem.all_gains:
        band = UnderlayProblem.of_arrays(gains[None].copy(), problem.budget.copy())
        values, before = np.zeros(2**n), best.copy()
        np.maximum.at(values, subset_of, band.rewards(actions))
        np.maximum.at(best, used | taken, before[used] + values[taken])
    return best.max()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.usefixtures("unaided")
def test_the_search_is_right_on_larger_cells(kind):
    for seed, sizes in itertools.product(range(20), [(7, 3, 3), (9, 4, 1), (8, 6, 2)]):
        problem = UnderlayProblem(**cell(kind, seed, *sizes))
        result = underlay.exhaustive_search(problem)
        assert result.proven
        assert result.value == pytest.approx(optimum_by_subsets(problem), rel=1e-9, abs=0)


@pytest.mark.usefixtures("unaided")
def test_the_search_branches_where_prices_leave_a_gap(monkeypatch):
    splits = []
    split = branch_and_price._split
    monkeypatch.setattr(branch_and_price, "_split", lambda *x: splits.append(1) or split(*x))
    for seed in range(30):
        problem = UnderlayProblem(**cell("crowded", seed, 7, 3, 1))
        value = underlay.exhaustive_search(problem).value
        assert value == pytest.approx(optimum_by_subsets(problem), rel=1e-9)
    assert len(splits) >= 5


@pytest.mark.parametrize("kind", KINDS)
def test_pricing_bounds_any_prices_wherever_it_stops(kind, monkeypatch):
    monkeypatch.setattr(pricing, "_STEPS_PER_CALL", 7)
    for seed in range(8):
        problem = UnderlayProblem(**cell(kind, seed, 6, 1, 3))
        actions = all_actions(problem)
        outcomes = problem.outcomes(actions)
        added = outcomes.reward - outcomes.reward[0]
        prices = np.random.default_rng(seed).uniform(0, added.max() / 4, 6)
        best = (added - (actions > 0) @ prices)[outcomes.links_removed == 0].max()
        rounding = 1e-12 * outcomes.reward.max()
        pricer = pricing.Pricer(problem, 0.0, Deadline())
        for steps in (0, 1, 20, 100, 10**6):
            priced = pricer.search(0, np.ones(6, bool), prices, 0.0, steps)
            assert priced.upper_bound >= best - rounding
        assert priced.is_finished
        assert priced.upper_bound <= best + rounding


@pytest.mark.usefixtures("unaided")
def test_a_wrong_linear_program_gives_no_wrong_proof(monkeypatch):
    rng = np.random.default_rng(0)
    run_simplex = master._run_simplex

    def with_noise(*state):
        run_simplex(*state)
        state[5][:] += rng.normal(0, 0.5, len(state[5]))
        return True

    monkeypatch.setattr(master, "_run_simplex", with_noise)
    for seed in range(8):
        check_against_enumeration(UnderlayProblem(**cell("crowded", seed, 4, 2, 2)))


@pytest.mark.usefixtures("unaided")
def test_the_bound_is_valid_whenever_the_time_runs_out(monkeypatch):
    problem = drawn(3)
    optimum = underlay.exhaustive_search(problem).value
    bounds = []
    for allowed in range(0, 80, 4):
        checks = itertools.count()
        monkeypatch.setattr(Deadline, "passed", lambda _, c=checks, a=allowed: next(c) >= a)
        result = underlay.exhaustive_search(problem, 1.0)
        assert result.value <= optimum <= result.upper_bound < math.inf
        assert not result.proven or result.value == pytest.approx(optimum, rel=1e-9)
        bounds.append(result.upper_bound)
    assert len(set(bounds)) > 2


def test_the_time_limit_ends_a_long_pricing_step(monkeypatch):
    monkeypatch.setattr(branch_and_price, "_FIRST_STEPS", 10**15)
    problem = drawn(0, num_pairs=60, num_bands=1, min_cellular_sinr_db=-100)
    with pytest.raises(SearchTimeoutError, match="the optimum is at most") as caught:
        underlay.exhaustive(problem, time_limit_s=0.2)
    assert caught.value.result.value >= problem.rewards([underlay.greedy(problem)])[0]


def test_a_start_is_repaired_and_kept():
    problem = drawn(3)
    best = underlay.exhaustive(problem)
    result = underlay.exhaustive_search(problem, 0, [np.full(12, 3), best])
    assert (result.action.tolist(), result.proven) == (best.tolist(), False)
    with pytest.raises(ValueError, match="actions"):
        underlay.exhaustive_search(problem, starts=[np.full(12, 13)])


def test_the_search_gives_the_same_as_python():
    problem = UnderlayProblem(**cell("crowded", 0, 5, 2, 2))
    compiled = underlay.exhaustive_search(problem)
    with as_python():
        plain = underlay.exhaustive_search(problem)
    assert (plain.action.tolist(), plain.value) == (compiled.action.tolist(), compiled.value)


@pytest.mark.parametrize("kind", ["drawn", "crowded"])
def test_the_heuristics_do_what_they_say(kind):
    for seed in range(4):
        arguments = cell(kind, seed, 5, 2, 2)
        problem = UnderlayProblem(**arguments)
        actions = all_actions(problem)
        outcomes = problem.outcomes(actions)
        rewards = np.where(outcomes.links_removed == 0, outcomes.reward, -np.inf)

        alone = np.all([((actions - 1) // 2 == band).sum(axis=1) <= 1 for band in (0, 1)], axis=0)
        matched = play(underlay.matching(problem), **arguments)[0]
        assert matched == pytest.approx(rewards[alone].max())

        action = actions[0]
        for _ in range(5):
            differs = actions != action
            one_more = (differs.sum(axis=1) <= 1) & ~(differs & (action > 0)).any(axis=1)
            action = actions[np.where(one_more, rewards, -np.inf).argmax()]
        assert underlay.greedy(problem).tolist() == action.tolist()

        climbed = underlay.local_search(problem, perturbations=0)
        nearby = (actions != climbed).sum(axis=1) <= 1
        assert play(climbed, **arguments)[0] == pytest.approx(rewards[nearby].max())


def test_by_regret_the_pair_without_a_second_band_goes_first():
    gain = np.full((2, 2, 2), 1e9)  # so the two pairs cannot share a band
    gain[:, [0, 1], [0, 1]] = [[100, 90], [80, 1]]
    budget = {"noise_w": 1, "cellular_power_w": 1, "power_levels_w": [1]}
    problem = UnderlayProblem(gain, np.zeros((2, 2)), np.zeros((2, 2)), [10, 10], **budget)
    assert underlay.greedy(problem).tolist() == [1, 2]
    assert underlay.greedy(problem, by_regret=True).tolist() == [2, 1]


@pytest.mark.parametrize("neighbours", [0, 4])
def test_the_local_rule_needs_only_a_pairs_own_observation(neighbours):
    env = parallel_env(
        neighbours, env_id="D2DUnderlay-v0", num_pairs=7, num_bands=3, csi_error_db=2
    )
    views, _ = env.reset(seed=1)
    choices = [underlay.local_choices([view], 3, 3)[0] for view in views.values()]
    assert choices == underlay.local_rule(env.problem, neighbours).tolist()
    assert len(set(choices)) > 2
    with pytest.raises(ValueError, match="4 bands and 3 levels"):
        underlay.local_choices(list(views.values()), 4, 3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_local_rule_takes_any_cell(kind):
    for seed in range(6):
        problem = UnderlayProblem(**cell(kind, seed, 3, 2, 2))
        with np.errstate(all="raise", under="ignore"):
            problem.rewards([underlay.local_rule(problem)])
