"""A proven upper bound on the score of every policy, on a fixed channel.

Let B_i be the sum of link i's rates at the end, and x_i = 1 + B_i. The score M(x) is a power mean,
so it is concave and grows in proportion to x. It therefore lies below its tangent plane at any y:

    M(x) <= M(y) (w . x) / (w . y),  where w holds the slopes of the utility at y.

No slot adds more to w . x than the highest weighted sum rate V of any set. So with T slots left,
w . x is at most w . (1 + B so far) + T V. This is the Lagrangian dual bound at the best scale of w,
and it holds for every alpha. It is tightest if y comes from the best time-sharing of sets. Only V
needs a proof, and any upper bound on V keeps the bound valid.
"""

import math
from typing import NamedTuple

from d2denv.model.problem import LinkProblem
from d2denv.support import checks
from d2denv.support.arrays import Floats
from d2denv.tasks.fair.problem import FairProblem
from d2denv.tasks.fair.utility import fair_mean

from ..scheduling.exhaustive import exhaustive_search
from ..search.deadline import Deadline
from ..search.exact import PROOF_MARGIN
from ..search.full_power.exact_search import proves_at_most
from .shares import best_shares, rates_of, slopes_at, with_sets

# With a time limit, V is first proven to be at most these multiples of the best known value, in
# turn. Each proof takes two or three times as long as the previous proof.
_CEILINGS = (2.0, 1.5, 1.3, 1.2, 1.1, 1.05, 1.02)
# If the exact search beats the known sets by this factor, the time-sharing is planned again.
_LEAST_GAIN = 1.0 + 1e-4
_MOST_SEARCHES = 10


class UpperBound(NamedTuple):
    """What `upper_bound` has proven. It is not an optimum: perhaps no policy reaches it.

    Attributes:
        fair_rate: No policy ends the episode with a higher `fair_rate`, in bit/s/Hz.
        is_finished: Whether the exact search finished. If not, the bound is valid but less tight.
    """

    fair_rate: float
    is_finished: bool


def upper_bound(problem: FairProblem, time_limit_s: float | None = None) -> UpperBound:
    """Prove a limit to the score with which any policy can end the episode.

    Args:
        problem: The present slot with its true gains, such as `env.unwrapped.true_problem`.
        time_limit_s: The longest that the exact search may take; None is no limit.

    Returns:
        The bound on the geometric mean rate, or with another alpha on the `fair_rate`.

    Raises:
        ValueError: The gains change from slot to slot, or are only estimates.
    """
    checks.instance_of("problem", problem, FairProblem)
    if not problem.channel.is_fixed:
        raise ValueError("the bound holds only on a fixed channel, and these gains fade in time")
    if not problem.channel.is_known:
        raise ValueError("the bound needs the true gains; pass env.unwrapped.true_problem")
    shares = best_shares(problem, problem)
    deadline = Deadline(time_limit_s)
    bound = UpperBound(math.inf, False)
    for attempt in range(_MOST_SEARCHES):
        planned = shares.final_rate_sums(problem)
        weighted = problem.with_weights(slopes_at(problem, planned))
        values = shares.rates @ weighted.weights
        ceiling = math.inf
        if time_limit_s is not None and attempt == 0:
            ceiling = _lowest_ceiling(weighted, values.max(), deadline)
        if deadline.passed() and min(ceiling, bound.fair_rate) < math.inf:
            return min(bound, UpperBound(_tangent_bound(problem, planned, ceiling), False))
        found = exhaustive_search(weighted, deadline.left_s(), [shares.sets[values.argmax()]])
        fair_rate = _tangent_bound(problem, planned, min(ceiling, found.upper_bound))
        bound = min(bound, UpperBound(fair_rate, found.proven))
        if not found.proven or found.value <= _LEAST_GAIN * values.max():
            break
        better = found.admitted[None]
        shares = best_shares(problem, problem, with_sets(shares, better, rates_of(problem, better)))
    return bound


def _lowest_ceiling(weighted: LinkProblem, best_known: float, deadline: Deadline) -> float:
    """The lowest bound on V from `_CEILINGS` that is proven before the deadline, or else inf."""
    ceiling = math.inf
    for factor in _CEILINGS:
        if not proves_at_most(weighted, factor * best_known, deadline):
            break
        ceiling = factor * best_known
    return ceiling


def _tangent_bound(problem: FairProblem, planned: Floats, ceiling: float) -> float:
    """The bound on the fair rate, from the tangent at the rate sums `planned` and a bound on V."""
    slopes = slopes_at(problem, planned)
    at_plan = fair_mean(planned, problem.static_weights, problem.alpha)
    most = slopes @ (1.0 + problem.rate_sums) + problem.slots_left * ceiling
    growth = most / (slopes @ (1.0 + planned)) if slopes.any() else 1.0
    return float(at_plan * growth * PROOF_MARGIN) / (problem.slots_played + problem.slots_left)
