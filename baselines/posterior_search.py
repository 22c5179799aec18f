"""Exact search on each gain's posterior mean."""

from collections.abc import Sequence
from typing import Literal

from numpy.typing import ArrayLike

from d2denv.estimation import ChannelLaw
from d2denv.problem import LinkProblem, kernel_links
from d2denv.scenario import Objective
from d2denv.support.arrays import Bools

from .search.exact import SearchResult
from .search_for import exact_search_for


def posterior_search(
    problem: LinkProblem,
    *,
    csi_error_db: float,
    fading: Literal["rayleigh"] | None = None,
    shadowing_db: float = 0.0,
    objective: Objective = "throughput",
    time_limit_s: float | None = None,
) -> Bools:
    """The best set, (n,) bools, were each gain its mean given its estimate and `mean_gain`.

    The keywords are those of the scenario. At `time_limit_s` it returns the best set so far.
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
    """`posterior_search`, with its state. The value and the proof hold for the posterior means."""
    law = ChannelLaw(fading, shadowing_db, csi_error_db)
    return exact_search_for(objective)(checked_posterior_means(problem, law), time_limit_s, starts)


def checked_posterior_means(problem: LinkProblem, law: ChannelLaw) -> LinkProblem:
    """Replace each estimate by the gain's posterior mean, or refuse a problem without a prior."""
    kernel_links(problem)
    if law.csi_error_db and problem.mean_gain is None:
        raise ValueError(
            "a search on the posterior needs the problem's mean_gain, the gains by path loss "
            "alone; a network of users gives it, and a bare gain matrix does not"
        )
    return law.posterior_means(problem)
