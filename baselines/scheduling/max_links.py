"""The largest feasible set of links, with a proof: the paper's problem P1."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from d2denv.model.problem import LinkProblem
from d2denv.support.arrays import Bools

from ..search.exact import SearchResult
from .rule_searches import exact_search


def max_links(problem: LinkProblem, time_limit_s: float | None = None) -> Bools:
    """Find a feasible set with the proven most links. This is the paper's exhaustive search.

    Under max-min powers the search is a branch and bound. At full power it is a Russian-doll search
    (G. Verfaillie, M. Lemaître and T. Schiex, "Russian Doll Search for Solving Constraint
    Optimization Problems", AAAI, 1996).

    Args:
        problem: The n candidate links.
        time_limit_s: The longest that the search may take; None is no limit.

    Returns:
        The admitted links, (n,) bools.

    Raises:
        SearchTimeoutError: The time ran out. `max_links_search` returns the best set instead.
        UnsupportedWeightsError: The problem has weights.
    """
    return max_links_search(problem, time_limit_s).optimal_set()


def max_links_search(
    problem: LinkProblem, time_limit_s: float | None = None, starts: Sequence[ArrayLike] = ()
) -> SearchResult:
    """Search like `max_links`, and report what is known even if the time runs out.

    Args:
        problem: The n candidate links.
        time_limit_s: When to stop searching; None is no limit.
        starts: Sets of links, each (n,) bools. The result is at least as large as each of them,
            once that set is repaired.

    Returns:
        The largest set found, its size, an upper bound, and whether the set is proven largest.

    Raises:
        UnsupportedWeightsError: The problem has weights.
    """
    return exact_search(problem, "links", time_limit_s, starts)
