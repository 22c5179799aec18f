"""The policies for `D2DPairsFair-v0` that decide one slot at a time."""

from collections.abc import Callable

import numpy as np

from d2denv.model.power import weighted_rates
from d2denv.model.problem import LinkProblem, with_gain
from d2denv.support import checks, memory
from d2denv.support.arrays import Bools, Floats
from d2denv.tasks.fair.problem import FairProblem

from ..scheduling.itlinq import itlinq
from ..scheduling.local_search import local_search
from ..search.full_power.interference import normalise
from ..search.full_power.local_search import greedy, switch_while_better
from .shares import slopes_at
from .time_sharing import is_time_to_plan, planned_shares
from .tracking import GainTracker


def round_robin(problem: FairProblem) -> Bools:
    """Let the links send one at a time, in turn.

    Args:
        problem: The slot, with n links.

    Returns:
        The link that sends, as (n,) bools.
    """
    checks.instance_of("problem", problem, FairProblem)
    return np.asarray(np.arange(len(problem)) == problem.slots_played % max(len(problem), 1))


def highest_weight(problem: LinkProblem) -> Bools:
    """Let only the link of the highest weight send.

    Args:
        problem: The n links.

    Returns:
        The link that sends, as (n,) bools.
    """
    checks.instance_of("problem", problem, LinkProblem)
    return np.isin(np.arange(len(problem)), np.argsort(-problem.weights, kind="stable")[:1])


def weighted_itlinq(
    problem: LinkProblem, eta: float = 0.7, margin_db: float = 25.0, rate_exponent: float = 0.0
) -> Bools:
    """Run `itlinq` with the links visited in the order of decreasing weight.

    Args:
        problem: The n links.
        eta: As for `itlinq`.
        margin_db: As for `itlinq`.
        rate_exponent: Each weight is multiplied by this power of the rate that its link has alone.

    Returns:
        The links that send, (n,) bools.

    Raises:
        ValueError: An argument is out of its range.
    """
    checks.instance_of("problem", problem, LinkProblem)
    rates = weighted_rates(np.ones(len(problem)), problem.snr)
    exponent = checks.number("rate_exponent", rate_exponent, 0.0, 10.0)
    priorities = problem.weights * (rates / rates.max(initial=1e-300)) ** exponent
    return itlinq(problem.with_weights(priorities), eta, margin_db, "weight")


class GreedyFlips:
    """Improves two sets of links by switching single links, and uses the better result.

    One set is that of `greedy`. The other is the set, of all that it has played in this episode,
    with the highest weighted sum rate now. Call it with each slot's problem of n links; it returns
    the links that send at full power, (n,) bools. Call `reset` before each episode, or let a
    `WeightedPolicy` do that.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget the sets that were played."""
        self._played: dict[bytes, Bools] = {}

    def __call__(self, problem: LinkProblem) -> Bools:
        checks.instance_of("problem", problem, LinkProblem)
        starts = [greedy(problem, "throughput")]
        links = normalise(problem)
        usable = links.max_interference >= 1.0
        if self._played:
            played = np.array(list(self._played.values())) & usable
            sinr = played * links.snr / (1.0 + played @ links.inr_from)
            starts.append(played[np.argmax(np.log1p(sinr) @ links.weights)])
        values = [switch_while_better(links, on, usable, 0.0, 4 * len(on)) for on in starts]
        best = starts[np.argmax(values)]
        self._played[best.tobytes()] = best.copy()
        return best


class SumRate:
    """Ignores the rates so far, and searches locally for the highest sum rate in each slot.

    Call it with each slot's `FairProblem`; it returns the links that send, (n,) bools.

    Args:
        expected: Whether it uses the expected present gains, in place of the observed gains.
        starts: As for `local_search`.
    """

    def __init__(self, expected: bool = False, starts: int = 2) -> None:
        self._tracker = GainTracker() if expected else None
        self._starts = starts
        self._last: tuple[LinkProblem, Bools] | None = None

    def __call__(self, problem: FairProblem) -> Bools:
        checks.instance_of("problem", problem, FairProblem)
        links = problem if self._tracker is None else self._tracker(problem).expected()
        links = links.with_weights(problem.static_weights)
        if self._last is None or self._last[0] != links:  # a fixed channel needs only one search
            self._last = links, local_search(links, self._starts)
        return self._last[1].copy()


def looking_ahead(
    problem: FairProblem, lookahead: float, rates: Floats | None = None
) -> FairProblem:
    """Return the slot with the weights that its links would have at the end of the episode.

    Args:
        problem: The slot, with n links.
        lookahead: Each link is assumed to get this multiple of `rates` in every remaining slot.
        rates: (n,) in bit/s/Hz. By default, every link has the links' mean rate so far.
    """
    mean_rate = float(problem.rate_sums.sum()) / max(len(problem) * problem.slots_played, 1)
    to_come = lookahead * problem.slots_left * (mean_rate if rates is None else rates)
    weighted = problem.with_weights(slopes_at(problem, problem.rate_sums + to_come))
    return problem.seen_as(weighted, problem.channel.law)


class WeightedPolicy:
    """Runs a scheduler for the weighted sum rate in each slot.

    With the slopes of the utility as weights, this is the gradient scheduler of A. L. Stolyar,
    "On the Asymptotic Optimality of the Gradient Scheduling Algorithm for Multiuser Throughput
    Allocation", Operations Research 53(1), 2005.

    Args:
        scheduler: Takes a `LinkProblem` with the policy's weights and gains, and its settings.
            If it has a method `reset`, that is called in the first slot of each episode.
        expected: Whether the scheduler gets the expected present gains from a `GainTracker`, in
            place of the observed gains.
        planned: Whether `lookahead` uses each link's rate in a `TimeSharing` plan, in place of the
            links' mean rate so far.
    """

    def __init__(
        self, scheduler: Callable[..., Bools], expected: bool = False, planned: bool = False
    ) -> None:
        self._scheduler = scheduler
        self._tracker = GainTracker() if expected else None
        self._is_planned = planned
        self._planned_rates: Floats | None = None

    def __call__(
        self, problem: FairProblem, lookahead: float = 0.0, caution: float = 0.0, **settings: object
    ) -> Bools:
        """Choose the links of one slot.

        Args:
            problem: The slot, with n links.
            lookahead: The weights assume that in each remaining slot, every link will get this
                multiple of the links' mean rate so far. A link that falls behind early can then
                wait for a good slot. With 0 the weights are the problem's own.
            caution: A rate is concave in its gain, so an uncertain gain is worth less than its
                mean. Each expected gain is divided by (1 + (std / mean) ** 2) ** (caution / 2).
            **settings: Passed to the scheduler.

        Returns:
            The links that send, (n,) bools.

        Raises:
            ValueError: A setting is out of its range.
        """
        checks.instance_of("problem", problem, FairProblem)
        caution = checks.number("caution", caution, 0.0, 0.0 if self._tracker is None else 100.0)
        if problem.slots_played == 0:
            memory.reset(self._scheduler)
        if self._tracker is not None:
            problem = self._tracker(problem)
        if checks.number("lookahead", lookahead, 0.0, 100.0):
            problem = looking_ahead(problem, lookahead, self._rates_of_plan(problem))
        if self._tracker is None or problem.channel.is_known:
            return self._scheduler(problem, **settings)
        gain = problem.expected_gain
        if caution:
            spread = problem.gain_std / gain.clip(1e-300)
            gain = gain * (1.0 + spread * spread) ** (-caution / 2.0)
        return self._scheduler(with_gain(problem, gain), **settings)

    def _rates_of_plan(self, problem: FairProblem) -> Floats | None:
        if not self._is_planned:
            return None
        if self._planned_rates is None or is_time_to_plan(problem):
            plan = planned_shares(problem)
            self._planned_rates = plan.shares @ plan.rates
        return self._planned_rates
