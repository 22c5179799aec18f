"""A policy that plans the whole episode as a time-sharing of sets."""

import numpy as np

from d2denv.model.problem import with_gain
from d2denv.support import checks
from d2denv.support.arrays import Bools, Ints
from d2denv.tasks.fair.problem import FairProblem
from d2denv.tasks.fair.utility import fair_mean

from .shares import Shares, best_shares
from .tracking import GainTracker, can_learn

_LEAST_GAIN = 1.0 + 1e-9
_SLOTS_OF_NEW_PLANS = frozenset(4**power for power in range(16))


class TimeSharing:
    """Plans how many of the remaining slots each set of links gets, and then follows that plan.

    Call it with each slot's `FairProblem`; it returns the links that send, (n,) bools. It plans
    anew in the first slot of an episode. On a fixed channel it is the strongest policy here. If
    the gains fade in time it plans on their long-term means, and so gains nothing from the fading.
    While a `GainTracker` can learn more, it plans again after 1, 4, 16, 64 slots, and so on.
    """

    def __init__(self) -> None:
        self._plan: list[Bools] = []  # the last slot comes first
        self._tracker = GainTracker()

    def reset(self) -> None:
        """Forget the plan."""
        self._plan = []
        self._tracker.reset()

    def __call__(self, problem: FairProblem) -> Bools:
        checks.instance_of("problem", problem, FairProblem)
        if problem.slots_left == 0:
            raise ValueError("the episode is over, so there is nothing to plan")
        problem = self._tracker(problem)
        if is_time_to_plan(problem) or len(self._plan) < problem.slots_left:
            self._plan = _plan_slots(problem)[::-1]
        return self._plan[problem.slots_left - 1].copy()


def is_time_to_plan(problem: FairProblem) -> bool:
    """Whether an episode starts, or a `GainTracker` has learned enough for a new plan."""
    knows_more = problem.slots_played in _SLOTS_OF_NEW_PLANS and can_learn(problem)
    return problem.slots_played == 0 or knows_more


def planned_shares(problem: FairProblem) -> Shares:
    """The best time-sharing on the expected gains, or under fading on their long-term means."""
    if problem.channel.is_fixed or problem.mean_gain is None:
        return best_shares(problem, problem.expected())
    return best_shares(problem, with_gain(problem, problem.mean_gain))


def _plan_slots(problem: FairProblem) -> list[Bools]:
    """One set for each remaining slot. Each set's slots are spread evenly over the episode."""
    shares = planned_shares(problem)
    counts = improved_counts(problem, shares, rounded_counts(shares, problem.slots_left))
    chosen = np.repeat(np.arange(len(counts)), counts)
    due = np.concatenate([(np.arange(count) + 0.5) / count for count in counts[counts > 0]])
    return list(shares.sets[chosen[np.argsort(due, kind="stable")]])


def rounded_counts(shares: Shares, slots: int) -> Ints:
    """Whole numbers of slots, by the method of the largest remainder."""
    exact = shares.shares * slots
    counts = exact.astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: slots - counts.sum()]] += 1
    return counts


def improved_counts(problem: FairProblem, shares: Shares, counts: Ints) -> Ints:
    """Give single slots to other sets for as long as that raises the score."""
    is_improved = True
    while is_improved:
        is_improved = False
        for giver in np.flatnonzero(counts):
            counts[giver] -= 1
            ends = problem.rate_sums + counts @ shares.rates + shares.rates
            scores = fair_mean(ends, problem.static_weights, problem.alpha)
            taker = scores.argmax() if scores.max() > scores[giver] * _LEAST_GAIN else giver
            counts[taker] += 1
            is_improved |= bool(taker != giver)
    return counts
