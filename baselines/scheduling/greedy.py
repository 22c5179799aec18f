"""The greedy scheduler."""

from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import Objective
from d2denv.support.arrays import Bools

from .rule_searches import searches_for


def greedy(problem: LinkProblem, objective: Objective = "throughput") -> Bools:
    """Add the best link, again and again, and return the best set on the way.

    Under max-min powers the best link is the one that keeps the common SINR highest. At full power
    it is the one that leaves the highest weighted sum rate, and the search stops five links after
    its last gain.

    Args:
        problem: The n candidate links.
        objective: "throughput", or "links" for the number of links served.

    Returns:
        The admitted links, (n,) bools.

    Raises:
        UnsupportedWeightsError: The problem has weights, and either max-min powers or the
            objective "links".
    """
    searches, problem = searches_for(problem, objective)
    return searches.greedy(problem, objective)
