"""No powers exceed the bound of the benchmarks with free powers."""

import itertools

import numpy as np
import pytest

from d2denv import LinkProblem
from d2denv.baselines.power.best_known import upper_bound


def test_two_links_have_the_bound_worked_out_by_hand():
    problem = LinkProblem([[15, 6], [2, 7]], noise_w=1, max_power_w=1)
    assert upper_bound(problem) == pytest.approx(np.log2(1 + 7) + np.log2(1 + 15 / 3))


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_no_powers_on_a_grid_exceed_it(n):
    rng = np.random.default_rng(n)
    shares = np.array(list(itertools.product([0, 1e-3, 0.03, 0.3, 1], repeat=n)))
    for _ in range(50):
        noise_w, limit_w, weights = 10 ** rng.uniform(-1, 1, (3, n))
        gain = 10 ** rng.uniform(-3, 4, (n, n))
        signal_w = shares * limit_w * gain.diagonal()
        unwanted_w = noise_w + shares * limit_w @ (gain * (1 - np.eye(n)))
        best = (np.log2(1 + signal_w / unwanted_w) @ weights).max()
        assert best <= upper_bound(LinkProblem(gain, noise_w, limit_w, weights=weights)) + 1e-9
