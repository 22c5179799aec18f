"""Scheduling under estimation error, by an exact search on the posterior means of the gains."""

from collections.abc import Sequence
from typing import Literal

from numpy.typing import ArrayLike

from d2denv.model.estimation import ChannelLaw
from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import Objective
from d2denv.support import checks
from d2denv.support.arrays import Bools

from ..search.exact import SearchResult
from .rule_searches import exact_search


def posterior_search(
    problem: LinkProblem,
    *,
    csi_error_db: float,
    fading: Literal["rayleigh"] | None = None,
    shadowing_db: float = 0.0,
    objective: Objective = "throughput",
    time_limit_s: float | None = None,
) -> Bools:
    """Replace each estimated gain by its posterior mean, and find the best set for those gains.

    The prior of a gain is its path loss, with the scenario's fading and shadowing.

    Args:
        problem: The n links with their estimated gains, and with `mean_gain`.
        csi_error_db: The standard deviation of the scenario's estimation error.
        fading: The scenario's small-scale fading.
        shadowing_db: The standard deviation of the scenario's shadowing.
        objective: "throughput", or "links" for the number of links served.
        time_limit_s: After this many seconds the best set so far is returned.

    Returns:
        The admitted links, (n,) bools. The set may be infeasible on the true gains.

    Raises:
        ValueError: There is estimation error, and the problem has no `mean_gain`.
        UnsupportedWeightsError: The problem has weights, and either max-min powers or the
            objective "links".
    """
    law = ChannelLaw(fading, shadowing_db, csi_error_db)
    return search_on_posterior(problem, objective, time_limit_s, **vars(law)).admitted


def search_on_posterior(
    problem: LinkProblem,
    objective: Objective = "throughput",
    time_limit_s: float | None = None,
    starts: Sequence[ArrayLike] = (),
    csi_error_db: float = 0.0,
    fading: Literal["rayleigh"] | None = None,
    shadowing_db: float = 0.0,
) -> SearchResult:
    """Search like `posterior_search`. The value and the proof hold for the posterior means only."""
    law = ChannelLaw(fading, shadowing_db, csi_error_db)
    return exact_search(checked_posterior_means(problem, law), objective, time_limit_s, starts)


def checked_posterior_means(problem: LinkProblem, law: ChannelLaw) -> LinkProblem:
    """Replace each estimate by the gain's posterior mean, or refuse a problem without a prior."""
    checks.instance_of("problem", problem, LinkProblem)
    if law.csi_error_db and problem.mean_gain is None:
        raise ValueError(
            "a search on the posterior needs the problem's mean_gain, the gains by path loss "
            "alone; a network of users gives it, and a bare gain matrix does not"
        )
    return law.posterior_means(problem)
