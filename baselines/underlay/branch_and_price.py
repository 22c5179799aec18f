"""The action with the highest reward, with a proof by branch and price.

Bands interact only in that a pair uses at most one. Give each pair any price of at least 0. No
action then earns more than the reward of silence, plus all prices, plus the most that each band can
add when it pays for its pairs. `pricing` computes this Lagrangian bound, and `master` finds the
prices that make it low. If the lowest bound is still above the best reward, some pair is split
between bands. The search then branches on whether that pair may use only one of them, or only the
others.
"""

import heapq
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2denv.support.arrays import Bools, Floats, Ints
from d2denv.tasks.underlay.problem import UnderlayProblem

from ..search.deadline import Deadline
from ..search.exact import PROOF_MARGIN, SearchResult
from .heuristics import PERTURBATIONS, greedy, improved, rewards_alone
from .master import Master
from .pricing import Pricer

# A node is closed if it cannot gain this share of the reward. The rest of `PROOF_MARGIN` is far
# more than rounding needs.
_LEAST_GAIN = 5e-10
# Pricing mostly finds its columns at once, and takes long only to show that there are no more. So
# it starts with few steps, and gets more whenever it finds nothing.
_FIRST_STEPS = 2_000
_MORE_STEPS = 8
# Up to this size the proof is so quick that a whole local search does not repay its cost.
_FEW_PAIRS = 28
_FEW_PERTURBATIONS = 5


@dataclass(frozen=True, eq=False)
class UnderlayResult(SearchResult):
    """The outcome of the exact search. `value` is a reward, and `admitted` the pairs that send."""

    action: Ints
    """(n,) the best action found. It needs no repair."""


def exhaustive(problem: UnderlayProblem, time_limit_s: float | None = None) -> Ints:
    """Find the action with the proven highest reward, to 1e-9 relative.

    Args:
        problem: The cell of n pairs.
        time_limit_s: The longest that the search may take; None is no limit.

    Returns:
        The action, (n,) integers. It needs no repair.

    Raises:
        SearchTimeoutError: The time ran out. `exhaustive_search` returns the best action instead.
    """
    result = exhaustive_search(problem, time_limit_s)
    result.optimal_set()  # this raises the error
    return result.action


def exhaustive_search(
    problem: UnderlayProblem, time_limit_s: float | None = None, starts: Sequence[ArrayLike] = ()
) -> UnderlayResult:
    """Search like `exhaustive`, and report what is known even if the time runs out.

    Args:
        problem: The cell of n pairs.
        time_limit_s: When to stop searching; None is no limit.
        starts: Actions, each (n,) integers. The result is at least as good as these and `greedy`.

    Returns:
        The best action found, its reward, an upper bound, and whether the action is proven optimal.

    Raises:
        ValueError: The time limit is negative, or a start is no action of this problem.
    """
    deadline = Deadline(time_limit_s)
    actions: list[Any] = [greedy(problem), *starts]
    known = problem.outcomes(actions)
    return _Search(problem, known.repaired_action[known.reward.argmax()], deadline).run()


class _Search:
    """The best action so far, and the columns that all nodes share."""

    def __init__(self, problem: UnderlayProblem, start: Ints, deadline: Deadline) -> None:
        self._problem = problem
        self._deadline = deadline
        perturbations = _FEW_PERTURBATIONS if len(problem) <= _FEW_PAIRS else PERTURBATIONS
        self._action, self._reward = improved(problem, start, deadline, perturbations)
        self._silent_reward = float(problem.rewards([np.zeros_like(start)])[0])
        # Each band's share of this is lost in the master problem, and again in pricing.
        self._tolerance = 0.25 * _LEAST_GAIN * self._reward / problem.num_bands
        self._pricer = Pricer(problem, self._tolerance, deadline)
        self._columns: list[Ints] = []
        self._values: list[Floats] = []
        bands = (self._action - 1) // problem.num_levels
        self._keep((bands == np.arange(problem.num_bands)[:, None]) * self._action)

    def run(self) -> UnderlayResult:
        """Solve the node with the highest bound, until all are closed or the time is up."""
        problem = self._problem
        allowed = np.isfinite(rewards_alone(problem)[:, :, 0]).T  # where the lowest level fits
        numbers = itertools.count()
        bound = self._silent_reward + _highest_rates(problem).sum()
        nodes = [(-bound, next(numbers), allowed)]
        while self._can_gain(-nodes[0][0]) and not self._deadline.passed():
            negated_bound, _, allowed = heapq.heappop(nodes)
            master = Master(allowed, problem.num_levels)
            bound = self._generate_columns(master, allowed, -negated_bound)
            parts = _split(allowed, master.shares_by_band()) if self._can_gain(bound) else []
            for part in parts or [allowed]:
                heapq.heappush(nodes, (-bound, next(numbers), part))
            if self._can_gain(bound) and not parts:  # the master problem was not solved
                break
        proven = not self._can_gain(-nodes[0][0])
        bound = PROOF_MARGIN * (self._reward if proven else -nodes[0][0])
        return UnderlayResult(self._action > 0, self._reward, float(bound), proven, self._action)

    def _generate_columns(self, master: Master, allowed: Bools, bound: float) -> float:
        """Add columns until there are no better ones, and return the node's lowest bound."""
        master.add(np.concatenate(self._columns), np.concatenate(self._values))
        steps = _FIRST_STEPS
        while self._can_gain(bound) and not self._deadline.passed():
            prices, known = master.solve(self._tolerance, self._deadline)
            bands = [
                self._pricer.search(band, allowed[band], prices, value, steps)
                for band, value in enumerate(known.tolist())
            ]
            priced = sum(one.upper_bound for one in bands)
            bound = min(bound, self._silent_reward + prices.sum() + priced)
            columns = np.concatenate([one.columns for one in bands])
            if len(columns):
                master.add(columns, self._keep(columns))
                continue
            # The longer pricing takes, the more time the local search gets.
            self._offer(master.rounded(), steps // (10 * len(prices) ** 2))
            if all(one.is_finished for one in bands):
                break
            steps *= _MORE_STEPS
        return bound

    def _keep(self, columns: Ints) -> Floats:
        self._columns.append(columns)
        self._values.append(self._problem.rewards(columns) - self._silent_reward)
        return self._values[-1]

    def _offer(self, start: Ints, perturbations: int) -> None:
        action, reward = improved(self._problem, start, self._deadline, perturbations)
        if reward > self._reward:
            self._action, self._reward = action, reward

    def _can_gain(self, bound: float) -> bool:
        return bound > self._reward * (1.0 + _LEAST_GAIN)


def _highest_rates(problem: UnderlayProblem) -> Floats:
    """Each pair's rate on its best band at its highest level, with no other pair on."""
    unwanted_w = problem.noise_w + problem.cellular_power_w * problem.cellular_gain
    signal_w = problem.power_levels_w[-1] * problem.gain.diagonal(axis1=1, axis2=2)
    return np.asarray(np.log1p(signal_w / unwanted_w).max(axis=0) / np.log(2.0))


def _split(allowed: Bools, shares: Floats) -> list[Bools]:
    """Branch on the pair that is most split between bands. Every pair may always be silent."""
    has_choice = allowed.sum(axis=0) > 1
    if not has_choice.any():
        return []
    pair = np.where(has_choice, shares.sum(axis=0) - shares.max(axis=0), -1.0).argmax()
    band = np.where(allowed[:, pair], shares[:, pair], -1.0).argmax()
    only_there, elsewhere = allowed.copy(), allowed.copy()
    only_there[:, pair] = np.arange(len(allowed)) == band
    elsewhere[band, pair] = False
    return [only_there, elsewhere]
