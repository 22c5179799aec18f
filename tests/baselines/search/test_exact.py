import _thread
import pickle
import signal
import threading

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from samples import (
    CASES,
    case_problem,
    drawn_problems,
    from_inr_db,
    listed,
    mask,
    relabelled,
    uneven_problem,
    value,
)

from d2denv import LinkProblem, is_feasible
from d2denv.baselines import (
    SearchTimeoutError,
    exhaustive,
    exhaustive_search,
    greedy,
    local_search,
    max_links,
    max_links_search,
    throughput_frontier,
)
from d2denv.baselines.search.deadline import Deadline
from d2denv.baselines.search.max_min.branch_and_bound import SetFinder
from d2denv.model.problem import kernel_links


def all_feasible(problem, links=()):
    """Plain depth-first enumeration, with no bound."""
    yield list(links)
    for link in range(max(links, default=-1) + 1, len(problem)):
        if is_feasible(problem, mask(problem, [*links, link])):
            yield from all_feasible(problem, (*links, link))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_known_optima(case):
    problem = case_problem(case)
    assert value(problem, exhaustive(problem)) == pytest.approx(case["best_throughput"], rel=1e-9)
    assert max_links(problem).sum() == case["most_links"]


@pytest.mark.parametrize("seed", range(12))
def test_against_the_reference_enumeration(seed):
    problem = uneven_problem(seed, 7, equal_floors=seed % 3 == 0)
    sets = list(reference.feasible_sets(problem))
    best = max(reference.throughput(problem, links) for links in sets)
    assert value(problem, exhaustive(problem)) == pytest.approx(best, rel=1e-9)
    assert max_links(problem).sum() == max(map(len, sets))


def mid_sized_problems():
    yield from (uneven_problem(seed, 11, equal_floors=seed % 2 == 0) for seed in range(100, 160))
    for keywords in (
        {},
        {"min_sinr_db": 10},
        {"path_loss_exponent": 3.7},
        {"fading": "rayleigh", "shadowing_db": 8},
    ):
        for problem in drawn_problems(5, **keywords):
            yield problem.subset(np.arange(len(problem)) < 12)


@pytest.mark.slow
def test_against_enumeration_and_that_bounds_hold():
    beats_greedy = 0
    for problem in mid_sized_problems():
        best_by_size = {}
        for links in all_feasible(problem):
            best_by_size[len(links)] = max(
                best_by_size.get(len(links), 0), value(problem, mask(problem, links))
            )
        best, result = max(best_by_size.values()), exhaustive_search(problem)
        assert result.proven
        assert result.value == pytest.approx(best, rel=1e-9) == value(problem, result.admitted)
        assert max_links(problem).sum() == max(best_by_size)
        assert exhaustive_search(problem, 0).upper_bound >= best
        assert max_links_search(problem, 0).upper_bound >= max(best_by_size)
        if len(set(problem.min_sinr)) == 1:
            np.testing.assert_allclose(
                throughput_frontier(problem), list(best_by_size.values()), rtol=1e-8
            )
        beats_greedy += best > value(problem, greedy(problem)) + 1e-6
    assert beats_greedy > 10


@pytest.mark.slow
@pytest.mark.parametrize("min_sinr", [3.0, 10.0, 30.0])
def test_pruning_loses_no_set(min_sinr):
    """The tree must list exactly the sets that enumeration finds heavy enough."""
    for seed, drawn in enumerate(drawn_problems(6)):
        problem = LinkProblem(drawn.gain, min_sinr=min_sinr, tx=drawn.tx, rx=drawn.rx).subset(
            np.arange(len(drawn)) < 15
        )
        weight = np.random.default_rng(seed).uniform(1, 1 + seed % 3, len(problem))
        sets = list(all_feasible(problem))
        to_beat = max(weight[links].sum() for links in sets) - 1.5
        found = SetFinder(kernel_links(problem), Deadline()).heavier_than(to_beat, 0.0, weight)
        assert sorted(one.members.tolist() for one in found) == sorted(
            s for s in sets if weight[s].sum() > to_beat
        )


@given(st.integers(0, 10**6), st.integers(1, 22), st.booleans())
def test_relabelling_changes_no_optimum(seed, n, equal_floors):
    problem = uneven_problem(seed, n, equal_floors)
    shuffled = relabelled(problem, np.random.default_rng(seed).permutation(n))
    assert exhaustive_search(shuffled).value == pytest.approx(
        exhaustive_search(problem).value, rel=2e-9
    )
    assert max_links(shuffled).sum() == max_links(problem).sum()


def test_crowds_of_alike_links_are_settled():
    [problem] = drawn_problems(1, cell_side_m=0.5, min_sinr_db=-10)
    assert max_links(problem, time_limit_s=60).sum() == 10  # eleven would need SINR < 1/10
    alike = from_inr_db(50 + 30 * np.eye(30), min_sinr=100)
    assert exhaustive(alike, time_limit_s=60).sum() == 10


def test_a_deep_search_grows_its_stack():
    problem = from_inr_db(np.eye(90) * 70)
    found = next(SetFinder(kernel_links(problem), Deadline()).heavier_than(89.5, 0.0, np.ones(90)))
    assert len(found.members) == 90


def test_local_search_is_near_the_optimum_and_never_above():
    for problems in (drawn_problems(60), drawn_problems(6, num_users=600)):
        best, local, plain = (
            np.array([value(p, f(p)) for p in problems]) for f in (exhaustive, local_search, greedy)
        )
        assert (plain <= local * (1 + 1e-9)).all()
        assert (local <= best * (1 + 1e-9)).all()
        assert local.mean() >= 0.9995 * best.mean()


def test_greedy_equals_the_reference():
    for problem in [
        *drawn_problems(4, num_users=200),
        *(uneven_problem(seed, 7, True) for seed in range(10)),
    ]:
        assert value(problem, greedy(problem)) == pytest.approx(
            reference.throughput(problem, reference.greedy(problem))
        )


@pytest.mark.parametrize(
    ("search", "scheduler"), [(exhaustive_search, exhaustive), (max_links_search, max_links)]
)
def test_a_search_cut_short_says_so(search, scheduler):
    [problem] = drawn_problems(1, num_users=2000)
    result = search(problem, 0.1)
    assert not result.proven
    assert 0 < result.value < result.upper_bound < np.inf
    assert reference.is_feasible(problem, listed(result.admitted))
    with pytest.raises(SearchTimeoutError, match="before a proof") as caught:
        scheduler(problem, time_limit_s=0)
    assert not pickle.loads(pickle.dumps(caught.value)).result.proven
    with pytest.raises(ValueError, match="time_limit_s"):
        search(problem, -1)


def test_ctrl_c_ends_a_search(request):
    # A shell starts background jobs with SIGINT ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    [problem] = drawn_problems(1, num_users=1500)
    max_links_search(problem, 0.01)
    max_links_search(drawn_problems(1)[0])  # compiled by now, so that the search is what is cut
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        max_links(problem, time_limit_s=60)
