"""A weighted scheduler as a policy: which weights it gets, and which gains."""

from collections.abc import Callable

from d2denv.fairness.problem import FairProblem
from d2denv.problem import with_gain
from d2denv.support import checks
from d2denv.support.arrays import Bools

from .shares import slopes_at
from .tracking import GainTracker


class WeightedPolicy:
    """Runs a scheduler for the weighted sum rate in each slot.

    With the slopes of the utility as weights, this is the gradient scheduler of A. L. Stolyar,
    "On the Asymptotic Optimality of the Gradient Scheduling Algorithm for Multiuser Throughput
    Allocation", Operations Research 53(1), 2005.

    Args:
        scheduler: Takes a `LinkProblem` with the policy's weights and gains, and its settings.
        expected: Whether it gets the expected present gains, by way of a `GainTracker`, in place
            of those that are seen.
    """

    def __init__(self, scheduler: Callable[..., Bools], expected: bool = False) -> None:
        self._scheduler = scheduler
        self._tracker = GainTracker() if expected else None

    def __call__(
        self, problem: FairProblem, lookahead: float = 0.0, caution: float = 0.0, **settings: object
    ) -> Bools:
        """Choose the links of one slot.

        Args:
            problem: The slot, with n links.
            lookahead: The weights assume that every link will get this share of the links' mean
                rate so far in each slot that is left. A link that lags early can then wait for a
                good slot. With 0 the weights are the problem's own.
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
        if self._tracker is not None:
            problem = self._tracker(problem)
        if checks.number("lookahead", lookahead, 0.0, 100.0):
            problem = _looking_ahead(problem, lookahead)
        if self._tracker is None or problem.channel.is_known:
            return self._scheduler(problem, **settings)
        gain = problem.expected_gain
        if caution:
            spread = problem.gain_std / gain.clip(1e-300)
            gain = gain * (1.0 + spread * spread) ** (-caution / 2.0)
        return self._scheduler(with_gain(problem, gain), **settings)


def _looking_ahead(problem: FairProblem, lookahead: float) -> FairProblem:
    """The same slot, whose weights are the slopes of the utility at a forecast of its end."""
    mean_rate = problem.rate_sums.sum() / max(len(problem) * problem.slots_played, 1)
    forecast = problem.rate_sums + lookahead * problem.slots_left * mean_rate
    return problem.seen_as(problem.with_weights(slopes_at(problem, forecast)), problem.channel.law)
