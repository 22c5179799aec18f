"""The largest feasible set of links, with a proof: the paper's P1."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from d2denv.problem import LinkProblem, kernel_links
from d2denv.support.arrays import Bools

from .search.climbing import NOTHING, fill
from .search.deadline import Deadline
from .search.exact import OutOfTimeError, SearchResult, SetFinder, feasible_starts
from .search.moves import take_what_fits

# Below this size the proof is quicker than a careful first guess.
_LINKS_WITHOUT_CLIMBING = 40


def max_links(problem: LinkProblem, time_limit_s: float | None = None) -> Bools:
    """A feasible set with the proven most links, (n,) bools: the exhaustive search of Fig. 6.

    Raises:
        SearchTimeoutError: `time_limit_s` came first. `max_links_search` returns what it has.
    """
    return max_links_search(problem, time_limit_s).optimal_set()


def max_links_search(
    problem: LinkProblem, time_limit_s: float | None = None, starts: Sequence[ArrayLike] = ()
) -> SearchResult:
    """Like `max_links`, but gives the best set, an upper bound and whether it is proven.

    The answer is never smaller than any feasible one of `starts`, which are sets as (n,) bools.
    """
    links, n, deadline = kernel_links(problem), len(problem), Deadline(time_limit_s)
    if n <= _LINKS_WITHOUT_CLIMBING:
        members = take_what_fits(links)
    else:
        members = fill(links, NOTHING, deadline).members
    members = max([members, *(one.members for one in feasible_starts(problem, starts))], key=len)
    finder, one_each = SetFinder(links, deadline), np.ones(n)
    try:
        while larger := next(finder.heavier_than(float(len(members)), 0.0, one_each), None):
            members = larger.members
        bound = float(len(members))
    except OutOfTimeError:
        bound = finder.bound(0.0, one_each)
    admitted = np.zeros(n, np.bool_)
    admitted[members] = True
    return SearchResult(admitted, float(len(members)), bound, proven=bound == len(members))
