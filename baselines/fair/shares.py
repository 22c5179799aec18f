"""The best way to share the remaining slots among sets of links, on a fixed channel.

Let B_i be the sum of link i's rates so far, and r_ki its rate in set k. If set k gets the share p_k
of the T slots that are left, link i ends at x_i = 1 + B_i + T sum_k p_k r_ki. The utility is
concave in p. There are too many sets to list, so this is column generation: find the best shares of
the known sets, take the slopes of the utility as weights, search for a set with a higher weighted
sum rate, add it, and repeat. The search is local, so the result is not proven to be the best.
`upper_bound` derives a proven bound from it.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from d2denv.model.power import allocate_power, weighted_rates
from d2denv.model.problem import LinkProblem
from d2denv.support.arrays import Bools, Floats
from d2denv.tasks.fair.problem import FairProblem
from d2denv.tasks.fair.utility import fair_mean, utility_slope

from ..search.deadline import Deadline
from ..search.full_power.interference import normalise
from ..search.full_power.local_search import improve, local_search, switch_while_better

# A new set counts only if its weighted sum rate beats every known set by this factor.
_LEAST_GAIN = 1.0 + 1e-4
_MOST_ROUNDS = 200
_MOST_NEWTON_STEPS = 50
_NEWTON_TOLERANCE = 1e-7
# With alpha = 0 the utility has no curvature, so Newton's step uses at least this alpha.
_LEAST_CURVATURE = 1e-4
_STARTS = 8
# The slower search stops once it has found this many sets.
_ENOUGH_SETS = 3
_SETS_KEPT_PER_LINK = 3


@dataclass(frozen=True)
class Shares:
    """K sets of the n links, and the share of the remaining slots that each gets."""

    sets: Bools
    """(K, n) the links that are on."""
    rates: Floats
    """(K, n) each link's rate in each set, in bit/s/Hz."""
    shares: Floats
    """(K,) values that add up to 1. Many are 0."""

    def final_rate_sums(self, problem: FairProblem) -> Floats:
        """(n,) each link's B after the last slot."""
        return problem.rate_sums + problem.slots_left * (self.shares @ self.rates)


def best_shares(problem: FairProblem, links: LinkProblem, known: Shares | None = None) -> Shares:
    """Share the remaining slots of `problem`, if the gains of `links` hold in all of them.

    The search starts from `known`, or else from serving one link at a time.
    """
    if known is None:
        n = len(links)
        alone = np.vstack((np.zeros(n, np.bool_), np.eye(n, dtype=np.bool_)))
        sets = alone[np.append(True, links.snr >= links.min_sinr)]
        known = Shares(sets, rates_of(links, sets), np.full(len(sets), 1.0 / len(sets)))
    for _ in range(_MOST_ROUNDS):
        known = _with_best_shares(problem, known)
        weighted = links.with_weights(slopes_at(problem, known.final_rate_sums(problem)))
        sets, rates = _better_sets(weighted, known)
        if not len(sets):
            return known
        known = with_sets(_without_poor_sets(known, weighted.weights), sets, rates)
    return _with_best_shares(problem, known)


def with_sets(known: Shares, sets: Bools, rates: Floats) -> Shares:
    """Add sets, (m, n), with their rates. Their shares are 0."""
    shares = np.pad(known.shares, (0, len(sets)))
    return Shares(np.vstack((known.sets, sets)), np.vstack((known.rates, rates)), shares)


def slopes_at(problem: FairProblem, rate_sums: Floats) -> Floats:
    """(n,) the slopes of the utility at these rate sums, divided by the largest."""
    slopes = problem.static_weights * utility_slope(rate_sums, problem.alpha)
    return np.asarray(slopes / (slopes.max(initial=0.0) or 1.0))


def rates_of(links: LinkProblem, sets: Bools) -> Floats:
    """(m, n) each link's rate in each of these feasible sets."""
    sinr = np.array([allocate_power(links, one).sinr for one in sets]).reshape(sets.shape)
    return weighted_rates(np.ones(sets.shape), sinr)


def _without_poor_sets(known: Shares, slopes: Floats) -> Shares:
    """Keep only the sets in use and the best other sets, because more sets slow Newton's method."""
    ranks = np.argsort(np.argsort(-(known.rates @ slopes), kind="stable"))
    kept = (known.shares > 0.0) | (ranks < _SETS_KEPT_PER_LINK * len(slopes))
    return Shares(known.sets[kept], known.rates[kept], known.shares[kept])


def _better_sets(weighted: LinkProblem, known: Shares) -> tuple[Bools, Floats]:
    """Sets that beat all known sets, and their rates. The cheapest search is tried first."""
    links = normalise(weighted)
    n = len(weighted)
    usable = links.max_interference >= 1.0
    values = known.rates @ weighted.weights
    to_beat = _LEAST_GAIN * max(known.shares @ values, values.max())
    scale = weighted.weights[usable].max(initial=0.0)  # `normalise` divided the weights by it
    starts = known.sets[known.shares > 0.0] & usable  # the searches change them in place
    to_reach = to_beat / scale if scale else math.inf
    better = [on for on in starts if switch_while_better(links, on, usable, 0.0, 4 * n) > to_reach]
    if not better:
        restarted = (
            on for on in starts[::-1] if improve(links, on, "throughput", Deadline()) > to_reach
        )
        better = list(itertools.islice(restarted, _ENOUGH_SETS))
    better = better or [local_search(weighted, "throughput", _STARTS, Deadline())]
    sets = np.array(list({on.tobytes(): on for on in better}.values()))
    rates = rates_of(weighted, sets)
    is_better = rates @ weighted.weights > to_beat
    return sets[is_better], rates[is_better]


def _with_best_shares(problem: FairProblem, known: Shares) -> Shares:
    """Maximise the utility over the shares by Newton's method, with a backtracking line search."""
    ends = problem.rate_sums + problem.slots_left * known.rates  # if one set got every slot

    def score(shares: Floats) -> float:
        return float(fair_mean(shares @ ends, problem.static_weights, problem.alpha))

    shares = known.shares
    for _ in range(_MOST_NEWTON_STEPS):
        before = score(shares)
        proposed = _newton_point(problem, ends, shares @ ends)
        step = 1.0
        while step > 1e-4 and score(shares + step * (proposed - shares)) <= before:
            step /= 2.0
        if step <= 1e-4:
            break
        shares = (1.0 - step) * shares + step * proposed
        if score(shares) < before * (1.0 + _NEWTON_TOLERANCE):
            break
    return Shares(known.sets, known.rates, shares)


def _newton_point(problem: FairProblem, ends: Floats, rate_sums: Floats) -> Floats:
    """The shares that maximise the utility's quadratic model around `rate_sums`.

    Row k of `ends`, (K, n), holds the final rate sums if set k gets every slot. The maximum is the
    point of their convex hull that is nearest to the model's peak. Lawson and Hanson's non-negative
    least squares finds it, with an extra row that keeps the sum of the shares away from 0.
    """
    from scipy.optimize import nnls  # slow to import

    x = 1.0 + rate_sums
    peak = rate_sums + x / max(problem.alpha, _LEAST_CURVATURE)
    offsets = (ends - peak) * np.sqrt(slopes_at(problem, rate_sums) / x)
    offsets /= np.linalg.norm(offsets, axis=1).min() or 1.0
    matrix = np.vstack((offsets.T, np.ones(len(ends))))
    amounts = nnls(matrix, np.append(np.zeros(len(x)), 1.0), maxiter=30 * len(ends))[0]
    return np.asarray(amounts / amounts.sum())
