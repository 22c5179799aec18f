"""Local search, which gives the best known set where a proof is out of reach."""

from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import Objective
from d2denv.support import checks
from d2denv.support.arrays import Bools

from ..search.deadline import Deadline
from .rule_searches import searches_for


def local_search(
    problem: LinkProblem,
    starts: int = 8,
    time_limit_s: float | None = None,
    objective: Objective = "throughput",
) -> Bools:
    """Add, drop and swap links while that improves the set. The result is not proven optimal.

    At full power the search maximises the weighted sum rate.

    Args:
        problem: The n candidate links.
        starts: The number of greedy sets to improve. The best result is returned.
        time_limit_s: After this many seconds the best set so far is returned.
        objective: "throughput", or "links" for the number of links served.

    Returns:
        The admitted links, (n,) bools.

    Raises:
        UnsupportedWeightsError: The problem has weights, and either max-min powers or the
            objective "links".
    """
    starts = checks.whole_number("starts", starts, 1)
    searches, problem = searches_for(problem, objective)
    return searches.local(problem, objective, starts, Deadline(time_limit_s))
