"""The set of links with the highest throughput, with a proof."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from d2denv.model.problem import LinkProblem
from d2denv.support.arrays import Bools

from ..search.exact import SearchResult
from .rule_searches import exact_search


def exhaustive(problem: LinkProblem, time_limit_s: float | None = None) -> Bools:
    """Find the links with the proven highest throughput under the problem's power rule.

    The search is d2denv's own branch and bound. At full power it maximises the weighted sum rate,
    and its bound uses the greedy inequality of J. Edmonds, "Submodular Functions, Matroids, and
    Certain Polyhedra", 1970.

    Args:
        problem: The n candidate links.
        time_limit_s: The longest that the search may take; None is no limit.

    Returns:
        The admitted links, (n,) bools.

    Raises:
        SearchTimeoutError: The time ran out. `exhaustive_search` returns the best set instead.
        UnsupportedWeightsError: The problem has weights and max-min powers.
    """
    return exhaustive_search(problem, time_limit_s).optimal_set()


def exhaustive_search(
    problem: LinkProblem, time_limit_s: float | None = None, starts: Sequence[ArrayLike] = ()
) -> SearchResult:
    """Search like `exhaustive`, and report what is known even if the time runs out.

    Args:
        problem: The n candidate links.
        time_limit_s: When to stop searching; None is no limit.
        starts: Sets of links, each (n,) bools. The result is at least as good as each of them,
            once that set is repaired.

    Returns:
        The best set found, its value, an upper bound, and whether the set is proven optimal.

    Raises:
        UnsupportedWeightsError: The problem has weights and max-min powers.
    """
    return exact_search(problem, "throughput", time_limit_s, starts)
