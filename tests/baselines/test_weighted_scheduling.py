"""Every scheduler either maximises the weighted sum rate or refuses weights."""

import itertools

import numpy as np
import pytest
import reference
from samples import from_inr_db, listed

from d2denv import LinkProblem, baselines

RIVALS = [[30, 28], [28, 31]]


def test_fplinq_and_wmmse_serve_the_link_that_is_worth_more():
    for weights, best in (([1, 1e-2], [0]), ([1e-2, 1], [1]), ([1, 0], [0]), ([0, 0], [])):
        problem = from_inr_db(RIVALS, min_sinr=1e-3, weights=weights)
        assert listed(baselines.fplinq(problem)) == best
        assert listed(baselines.wmmse(problem).power_w) == best


def test_of_links_that_share_a_user_the_one_worth_more_stays():
    problem = from_inr_db([[40, -30], [-30, 20]], tx=[0, 0], rx=[1, 2], weights=[1, 3])
    assert listed(baselines.fplinq(problem)) == listed(baselines.wmmse(problem).power_w) == [1]


@pytest.mark.parametrize("scale", [1.0, 2.0**-600, 2.0**90])
def test_wmmse_ends_at_a_local_maximum_of_the_weighted_sum_rate(scale):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        weights = 10 ** rng.uniform(-1, 1, 4)
        gain = rng.exponential(size=(4, 4)) + 3 * np.eye(4)
        problem = LinkProblem(gain, 0.3, 1.0, 1e-20, weights=scale * weights)
        found = baselines.wmmse(problem, rounds=1000)
        for link, step in itertools.product(range(4), (-1e-3, 1e-3)):
            power_w = np.clip(found.power_w + step * np.eye(4)[link], 0, 1)
            nearby = weights @ np.log2(1 + reference.sinr(problem, power_w))
            assert nearby <= found.weighted_sum_rate / scale + 1e-6
