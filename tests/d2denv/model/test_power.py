import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from samples import CASES, case_problem, drawn_problems, from_inr_db, listed, mask, uneven_problem

from d2denv import InfeasibleError, LinkProblem, allocate_power, is_feasible, repair

SEEDS = st.integers(0, 10**6)


def feasible_part(problem):
    return problem.subset(repair(problem, np.ones(len(problem))))


def assert_optimal_and_real(problem):
    everything = list(range(len(problem)))
    allocation = allocate_power(problem, np.ones(len(problem)))
    assert ((allocation.power_w > 0) & (allocation.power_w <= problem.max_power_w)).all()
    np.testing.assert_allclose(
        reference.sinr(problem, allocation.power_w), allocation.sinr, rtol=1e-9
    )
    if everything:
        np.testing.assert_allclose(
            allocation.sinr, reference.algorithm_3(problem, everything), rtol=1e-9
        )
    assert allocation.throughput == pytest.approx(np.log2(1 + allocation.sinr).sum())


@pytest.mark.parametrize(
    "case", [case for case in CASES if "allocation" in case], ids=lambda c: c["name"]
)
def test_known_allocations(case):
    problem, expected = case_problem(case), case["allocation"]
    allocation = allocate_power(problem, mask(problem, expected["links"]))
    assert listed(allocation.sinr) == listed(allocation.power_w) == expected["links"]
    np.testing.assert_allclose(allocation.sinr[expected["links"]], expected["sinr"], rtol=1e-9)
    np.testing.assert_allclose(
        allocation.power_w[expected["links"]], expected["power_w"], rtol=1e-5
    )
    assert allocation.throughput == pytest.approx(expected["throughput"], rel=1e-9)


def test_theorem_3_on_uneven_links():
    for seed in range(400):
        assert_optimal_and_real(feasible_part(uneven_problem(seed, 1 + seed % 12)))


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"path_loss_exponent": 3.5},
        {"cell_side_m": 30.0},
        {"num_users": 900},
        {"min_sinr_db": 25},
    ],
)
def test_theorem_3_on_drawn_links(keywords):
    for problem in drawn_problems(15, **keywords):
        assert_optimal_and_real(feasible_part(problem))


@pytest.mark.parametrize(
    "rows",
    [
        [[90]],
        [[90, -np.inf], [-np.inf, 3]],
        [[150, 100], [-np.inf, 150]],
        [[150, 140], [140, 150]],
        [[90, 70, 0, 0], [70, 90, 0, 0], [0, 0, 90, 70], [0, 0, 70.000001, 90]],
    ],
)
def test_extreme_and_nearly_separate_links(rows):
    assert_optimal_and_real(from_inr_db(rows))


def test_the_ends_of_the_allowed_ranges():
    problem = LinkProblem([[1e30]], noise_w=1e-40, max_power_w=1e30, min_sinr=1e-20)
    assert allocate_power(problem, [1]).sinr == pytest.approx([1e100])


def test_a_link_exactly_at_its_limit_is_feasible():
    assert allocate_power(LinkProblem([[1e-13]]), [1]).throughput == pytest.approx(1.0)
    assert not is_feasible(LinkProblem([[0.999999e-13]]), [1])


@pytest.mark.parametrize("seed", range(8))
def test_algorithm_3_equals_cvxpy(seed):
    problem = feasible_part(uneven_problem(seed, 6))
    n, inr = len(problem), problem.inr
    fraction, level = cp.Variable(n, pos=True), cp.Variable(pos=True)
    constraints = [fraction <= 1]
    for i in range(n):
        heard = [inr[j, i] * fraction[j] for j in range(n) if j != i and inr[j, i] > 0]
        inverse_sinr = sum(heard, cp.Constant(1.0)) / (inr[i, i] * fraction[i])
        constraints += [level * inverse_sinr <= 1, problem.min_sinr[i] * inverse_sinr <= 1]
    cp.Problem(cp.Maximize(level), constraints).solve(gp=True, solver="CLARABEL")
    assert allocate_power(problem, np.ones(n)).sinr.min() == pytest.approx(level.value, rel=1e-6)


@given(SEEDS, st.integers(2, 8))
def test_theorem_1(seed, n):
    """A higher floor lowers no power and makes nothing feasible; a subset has no lower level."""
    problem = uneven_problem(seed, n)
    kept = repair(problem, np.ones(n))
    links = listed(kept)
    if len(links) < 2:
        return
    floors = problem.min_sinr.copy()
    floors[links[0]] *= 1.5
    stricter = LinkProblem(
        problem.gain, problem.noise_w, problem.max_power_w, floors, problem.tx, problem.rx
    )
    if is_feasible(stricter, kept):
        before = reference.powers(problem, links, problem.min_sinr[links])
        assert (reference.powers(stricter, links, floors[links]) >= before * (1 - 1e-12)).all()
    assert is_feasible(problem, repair(stricter, np.ones(n)))
    level = allocate_power(problem, kept).sinr[links].min()
    assert allocate_power(problem, mask(problem, links[1:])).sinr[links[1:]].min() >= level * (
        1 - 1e-9
    )


def test_repair_equals_the_reference():
    rng = np.random.default_rng(0)
    problems = [uneven_problem(seed, 2 + seed % 14) for seed in range(200)]
    for problem in problems + drawn_problems(60) + drawn_problems(5, num_users=900):
        admitted = rng.random(len(problem)) < 0.8
        assert listed(repair(problem, admitted)) == reference.repair(problem, listed(admitted))
        assert is_feasible(problem, admitted) == reference.is_feasible(problem, listed(admitted))


@pytest.mark.parametrize(
    ("problem", "why"),
    [
        (from_inr_db([[40, 0], [0, 40]], tx=[5, 7], rx=[7, 9]), "links 0 and 1 share user 7"),
        (from_inr_db([[40, 0], [0, -3]]), "link 1 misses its minimum SINR"),
        (from_inr_db([[40, 45], [45, 30]]), r"links \[0, 1\] interfere.*without \[1\]"),
    ],
)
def test_infeasible_sets_say_why(problem, why):
    with pytest.raises(InfeasibleError, match=why):
        allocate_power(problem, [True, True])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"gain": [[1, 2]]}, r"gain must have shape.*\(1, 2\)"),
        ({"gain": [[1, np.nan], [1, 1]]}, r"gain\[0, 1\].*nan"),
        ({"gain": [[1, -1], [1, 1]]}, r"gain\[0, 1\].*-1"),
        ({"gain": [[1, 1], [1, 0]]}, r"gain\[1, 1\].*positive"),
        ({"gain": [[1, 1], [1]]}, "gain must be a rectangular"),
        ({"gain": np.eye(2) * 1j}, "gain must be an array of real"),
        ({"noise_w": [1, 2, 3]}, r"noise_w.*\(2,\)"),
        ({"max_power_w": 0}, "max_power_w must be positive"),
        ({"min_sinr": [1, np.inf]}, r"min_sinr\[1\]"),
        ({"tx": [0, 1]}, "together"),
        ({"tx": [0, 1.5], "rx": [2, 3]}, r"tx\[1\]"),
        ({"tx": [0, 1], "rx": [2, 1]}, r"rx\[1\] must be another user"),
    ],
)
def test_bad_problems(keywords, message):
    with pytest.raises(ValueError, match=message):
        LinkProblem(**{"gain": np.eye(2)} | keywords)


def test_problems_are_immutable_and_copyable():
    gain = np.eye(2)
    problem = LinkProblem(gain)
    gain[0, 0] = 5
    for same in (problem, pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem)):
        assert same == LinkProblem(np.eye(2))
        assert same.noise_w.shape == (2,)
        with pytest.raises(ValueError, match="read-only"):
            same.gain[0, 0] = 2
        with pytest.raises(AttributeError, match="immutable"):
            same.gain = gain


@pytest.mark.parametrize("keywords", [{}, {"max_power_dbm": -8}, {"min_sinr_db": -6}], ids=str)
def test_large_sets_are_repaired_and_powered_as_in_plain_numpy(keywords):
    """Above 24 links the factorisation takes four pivots at a time."""
    for problem in drawn_problems(3, num_users=1000, cell_side_m=1800, **keywords):
        kept = repair(problem, np.ones(len(problem)))
        assert listed(kept) == reference.repair(problem, range(len(problem)))
        assert kept.sum() > 28
        expected = reference.throughput(problem, listed(kept))
        assert allocate_power(problem, kept).throughput == pytest.approx(expected, rel=1e-9)
