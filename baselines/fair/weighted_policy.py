"""A weighted scheduler as a policy: which weights it gets, and which gains."""

from collections.abc import Callable

from d2denv.model.problem import with_gain
from d2denv.support import checks, memory
from d2denv.support.arrays import Bools, Floats
from d2denv.tasks.fair.problem import FairProblem

from .shares import slopes_at
from .time_sharing import is_time_to_plan, planned_shares
from .tracking import GainTracker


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
