"""The simple schedulers of the benchmark that `D2DPairs-v0` follows.

Source: W. Cui, K. Shen and W. Yu, "Spatial Deep Learning for Wireless Scheduling", IEEE JSAC 37(6),
2019.
"""

import numpy as np

from d2denv.model.power import repair, weighted_rates
from d2denv.model.problem import LinkProblem, refuse_weights, with_gain
from d2denv.support import checks
from d2denv.support.arrays import Bools, Floats, Ints
from d2denv.support.units import from_db

from ..scheduling.fplinq import fplinq
from ..search.full_power.local_search import sweep_links


def without_gap(problem: LinkProblem, gap_db: float = 6.0) -> LinkProblem:
    """Restore the physical gains of a `D2DPairs-v0` problem, for schedulers that ignore the gap.

    Args:
        problem: Links whose direct gains were divided by the gap to capacity.
        gap_db: That gap, from 0 to 40 dB.

    Returns:
        The same links, with the direct gains multiplied by the gap.

    Raises:
        ValueError: An argument is out of its range.
    """
    checks.instance_of("problem", problem, LinkProblem)
    gain = problem.gain.copy()
    np.fill_diagonal(gain, gain.diagonal() * from_db(checks.number("gap_db", gap_db, 0.0, 40.0)))
    return with_gain(problem, gain)


def one_pass_greedy(problem: LinkProblem) -> Bools:
    """Visit each link once, and admit it if the weighted sum rate rises.

    This is the greedy baseline of Cui, Shen and Yu (2019). Links are visited by falling SNR. With
    weights, the order is by the weighted rate that each link would have alone.

    Args:
        problem: The n candidate links. They are scored at full power.

    Returns:
        The admitted links, (n,) bools.
    """
    checks.instance_of("problem", problem, LinkProblem)
    strength = weighted_rates(problem.weights, problem.snr) if problem.is_weighted else problem.snr
    return sweep_links(problem, np.zeros(len(problem), np.bool_), _descending(strength), once=True)


def strongest_links(problem: LinkProblem, count: int = 1) -> Bools:
    """Admit the links with the highest SNR, a baseline of Cui, Shen and Yu (2019).

    Args:
        problem: The n candidate links.
        count: How many links to admit.

    Returns:
        The admitted links, (n,) bools.

    Raises:
        UnsupportedWeightsError: The problem has weights.
    """
    refuse_weights(problem, "strongest_links")
    return np.argsort(_descending(problem.snr)) < checks.whole_number("count", count, 0)


def fplinq_flips(problem: LinkProblem, gap_db: float = 0.0) -> Bools:
    """Run `fplinq`, and then switch single links on or off while the weighted sum rate rises.

    Args:
        problem: The n candidate links. They are scored at full power.
        gap_db: The gap to capacity that `fplinq` ignores, as in `without_gap`.

    Returns:
        The admitted links, (n,) bools.
    """
    start = repair(problem.with_power_control("full"), fplinq(without_gap(problem, gap_db)))
    return sweep_links(problem, start, np.arange(len(problem)))


def _descending(strength: Floats) -> Ints:
    """Sort links by falling strength. Rounding makes pairs of equal length tie, as they should."""
    with np.errstate(divide="ignore"):  # a link of weight 0 comes last
        return np.argsort(-np.log(strength).round(9), kind="stable")
