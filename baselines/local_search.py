"""The best-known reference where a proof is out of reach."""

from d2denv.problem import LinkProblem, kernel_links
from d2denv.scenario import OBJECTIVES, Objective
from d2denv.support import checks
from d2denv.support.arrays import Bools

from .search.climbing import climb_from_starts, fill_from_starts
from .search.deadline import Deadline


def local_search(
    problem: LinkProblem,
    starts: int = 8,
    time_limit_s: float | None = None,
    objective: Objective = "throughput",
) -> Bools:
    """Add, drop and swap links from several greedy `starts`; (n,) bools. Proves nothing.

    At `time_limit_s` it returns the best set so far.
    """
    starts = checks.whole_number("starts", starts, 1)
    checks.one_of("objective", objective, OBJECTIVES)
    search = fill_from_starts if objective == "links" else climb_from_starts
    best = search(kernel_links(problem), starts, Deadline(time_limit_s))
    return best.mask(len(problem))
