"""Intervals over training seeds and episodes cover the truth as often as they claim.

`pytest -s -m slow` on this file prints the table of docs/evaluation.md.
"""

import numpy as np
import pytest
import scipy.stats

from d2denv.baselines.evaluation import statistics

EPISODES = 200
# Each draws how many points of the optimum the seeds lie above their true mean.
SEEDS = {
    "no variance": lambda rng, count: np.zeros(count),
    "as large as the episodes'": lambda rng, count: rng.normal(0, 0.35 * count**0.5, count),
    "far larger": lambda rng, count: rng.normal(0, 8, count),
    "skewed": lambda rng, count: 8 - rng.exponential(8, count),
    "half fail": lambda rng, count: rng.normal(0, 1, count) - 30 * (rng.random(count) < 0.5) + 15,
    "a fifth fail": lambda rng, count: rng.normal(0, 1, count) - 30 * (rng.random(count) < 0.2) + 6,
}
NORMAL = list(SEEDS)[:3]


def coverage(kind, count, trials):
    """The percentage of intervals that hold the truth, for a ratio and for a lead."""
    rng = np.random.default_rng([list(SEEDS).index(kind), count])
    hits = []
    for _ in range(trials):
        best = rng.normal(30, 5, EPISODES)

        def rewards(percent, best=best):
            luck = rng.normal(0, 5, EPISODES) + rng.normal(0, 3, (count, EPISODES))
            return best * (percent + SEEDS[kind](rng, count)[:, None] + luck) / 100

        mine = rewards(70)
        percent, half_width = statistics.percent_of(mine, best)
        rival = rewards(60)
        lead_error = abs(mine.mean() - rival.mean() - 3)
        hits.append(
            [abs(percent - 70) < half_width, lead_error < statistics.half_width(mine, -rival)]
        )
    return 100 * np.mean(hits, axis=0)


def test_three_seeds_are_covered():
    assert coverage("as large as the episodes'", 3, 300).min() > 92


@pytest.mark.slow
@pytest.mark.parametrize("kind", SEEDS)
def test_coverage(kind):
    found = np.array([coverage(kind, count, 3000) for count in (3, 5, 10)])
    print(f"\n| {kind} |", *(f"{ratio:.0f}, {lead:.0f} |" for ratio, lead in found))
    if kind in NORMAL:
        assert 93.5 < found.min() <= found.max() < 98
    else:  # no interval can show an outcome that none of the seeds has had
        assert found[-1].min() > 87


def test_equal_seeds_give_the_interval_of_one():
    one, other = np.random.default_rng(0).normal(30, 5, (2, 40))
    several = statistics.paired(np.tile(one, (3, 1)), other)
    assert np.hstack(several) == pytest.approx(np.hstack(statistics.paired(one, other)))


def test_without_luck_in_the_episodes_it_is_students_test_of_the_seeds():
    seeds, episodes = np.array([1.0, 2.5, 3.1, 1.7]), np.random.default_rng(0).normal(30, 5, 40)
    found = statistics.paired(seeds[:, None] + episodes, episodes)
    expected = scipy.stats.ttest_1samp(seeds, 0.0)
    assert found.interval == pytest.approx(tuple(expected.confidence_interval()))
    assert found.p_value == pytest.approx(expected.pvalue)


def test_the_p_value_is_5_percent_where_the_interval_reaches_zero():
    rng = np.random.default_rng(0)
    first, second = (rng.normal(size=(n, 1)) + 6 * rng.normal(size=40) for n in (3, 5))
    shifted = statistics.paired(first - statistics.paired(first, second).interval[0], second)
    assert shifted.p_value == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("gaps", "doubt"),
    [
        ([0] * 50, "constant"),
        ([1] * 50, "constant"),
        ([0] * 47 + [1] * 3, "rare"),
        ([0] * 3 + [0.1] * 45 + [9] * 2, "skewed"),
        ([0, 1] * 25, None),
    ],
)
def test_the_reason_for_withholding_an_interval(gaps, doubt):
    best = np.linspace(20, 40, 50)
    assert statistics.doubt_about_difference(best - gaps, best) == doubt
    far_apart = best - gaps - np.array([[0], [5], [10]])
    assert statistics.doubt_about_difference(far_apart, best) is None
