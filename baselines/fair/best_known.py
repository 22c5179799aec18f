"""The long search for the best known schedule of a benchmark's instance, on a fixed channel."""

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from d2denv.support.arrays import Bools, Ints
from d2denv.tasks.fair.env import D2DPairsFairEnv
from d2denv.tasks.fair.problem import FairProblem
from d2denv.tasks.fair.utility import fair_mean

from ..scheduling.exhaustive import exhaustive
from .bound import upper_bound
from .shares import Shares, best_shares, rates_of, slopes_at, with_sets
from .time_sharing import improved_counts, rounded_counts

_TRIALS = 300
_SLOTS_MOVED = 4
_MOST_SETS = 100


def search(
    env: D2DPairsFairEnv, time_limit_s: float, rng: np.random.Generator
) -> tuple[ArrayLike, float, bool]:
    """Improve the plan of `TimeSharing` by iterated local search on each set's number of slots."""
    problem = cast(FairProblem, env.true_problem)
    shares = best_shares(problem, problem)
    # With more sets, the shares may happen to round worse, so the first plan competes too.
    plans = [
        _best_plan(problem, shares, 0, rng),
        _best_plan(problem, _with_nearby_sets(problem, shares), _TRIALS, rng),
    ]
    _, sets = max(plans, key=lambda plan: plan[0])
    return [env.to_action(one) for one in sets], upper_bound(problem, time_limit_s).fair_rate, False


def _best_plan(
    problem: FairProblem, shares: Shares, trials: int, rng: np.random.Generator
) -> tuple[float, Bools]:
    """Return a score, and the set of each slot. A trial gives a few slots to random sets."""

    def score(counts: Ints) -> float:
        return float(fair_mean(counts @ shares.rates, problem.static_weights, problem.alpha))

    best = improved_counts(problem, shares, rounded_counts(shares, problem.slots_left))
    for _ in range(trials):
        counts = best - rng.multivariate_hypergeometric(best, _SLOTS_MOVED)
        np.add.at(counts, rng.integers(len(counts), size=_SLOTS_MOVED), 1)
        best = max(best, improved_counts(problem, shares, counts), key=score)
    return score(best), shares.sets.repeat(best, axis=0)


def _with_nearby_sets(problem: FairProblem, shares: Shares) -> Shares:
    """Add the proven best set at the plan's slopes, and the best sets that differ by one link."""
    slopes = slopes_at(problem, shares.final_rate_sums(problem))
    proven = exhaustive(problem.with_weights(slopes))[None]
    shares = best_shares(problem, problem, with_sets(shares, proven, rates_of(problem, proven)))
    used = shares.shares > 0.0
    flipped = (shares.sets[used, None] ^ np.eye(len(problem), dtype=np.bool_)).reshape(
        -1, len(problem)
    )
    others = np.unique(np.vstack((shares.sets[~used], flipped)), axis=0)
    rates = rates_of(problem, others)
    kept = np.argsort(-rates @ slopes)[: max(0, _MOST_SETS - used.sum())]
    in_use = Shares(shares.sets[used], shares.rates[used], shares.shares[used])
    return with_sets(in_use, others[kept], rates[kept])
