"""The searches of each power rule. The public searches use this table."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from numpy.typing import ArrayLike

from d2denv.kernels.rules import PowerControl
from d2denv.model.problem import LinkProblem, refuse_weights
from d2denv.model.scenario import OBJECTIVES, Objective
from d2denv.support import checks
from d2denv.support.arrays import Bools

from ..search.deadline import Deadline
from ..search.exact import SearchResult
from ..search.full_power import exact_search as full_power_exact
from ..search.full_power import local_search as full_power_local
from ..search.max_min import exact_search as max_min_exact
from ..search.max_min import local_search as max_min_local

_LOCAL_STARTS = 8


class Searches(NamedTuple):
    """The searches of one power rule. Each takes the problem and the objective first."""

    greedy: Callable[[LinkProblem, Objective], Bools]
    local: Callable[[LinkProblem, Objective, int, Deadline], Bools]
    """Also takes the number of starts."""
    exact: Callable[[LinkProblem, Objective, Deadline, Sequence[ArrayLike]], SearchResult]
    """Also takes starting sets. Its result is at least as good as each, once that is repaired."""
    quick_proof_links: int
    """Up to this many links, a proof seldom takes more than milliseconds."""
    most_links_to_try: int
    """Above this many links, training and `free_power` do not wait for a proof."""
    honours_weights: bool = False
    """Whether the searches for throughput maximise the weighted sum rate."""


SEARCHES: dict[PowerControl, Searches] = {
    "max_min": Searches(
        max_min_local.greedy,
        max_min_local.local_search,
        max_min_exact.exact_search,
        quick_proof_links=36,
        most_links_to_try=70,
    ),
    "full": Searches(
        full_power_local.greedy,
        full_power_local.local_search,
        full_power_exact.exact_search,
        quick_proof_links=22,
        most_links_to_try=36,
        honours_weights=True,
    ),
}


def searches_for(problem: LinkProblem, objective: Objective) -> tuple[Searches, LinkProblem]:
    """Check both arguments. Return the searches of its `power_control`, and the problem for them.

    Raises:
        UnsupportedWeightsError: The problem has weights that these searches would ignore.
    """
    checks.instance_of("problem", problem, LinkProblem)
    checks.one_of("objective", objective, OBJECTIVES)
    searches = SEARCHES[problem.power_control]
    if objective == "links":
        problem = refuse_weights(problem, "a search for the most links")
    elif not searches.honours_weights:
        problem = refuse_weights(problem, f"a search with power_control={problem.power_control!r}")
    return searches, problem


def exact_search(
    problem: LinkProblem,
    objective: Objective,
    time_limit_s: float | None = None,
    starts: Sequence[ArrayLike] = (),
) -> SearchResult:
    """Run the exact search of the problem's power rule, for either objective."""
    searches, problem = searches_for(problem, objective)
    return searches.exact(problem, objective, Deadline(time_limit_s), starts)


def best_within(
    problem: LinkProblem, objective: Objective, time_limit_s: float | None
) -> SearchResult:
    """Search a small problem exactly. A large one gets local search, with no value or bound."""
    searches, problem = searches_for(problem, objective)
    deadline = Deadline(time_limit_s)
    if len(problem) <= searches.most_links_to_try:
        return searches.exact(problem, objective, deadline, ())
    admitted = searches.local(problem, objective, _LOCAL_STARTS, deadline)
    return SearchResult(admitted, math.nan, math.inf, proven=False)


def quick_best(problem: LinkProblem, objective: Objective) -> Bools:
    """Return the proven best set if the proof is quick, or else local search's set; (n,) bools."""
    searches, problem = searches_for(problem, objective)
    if len(problem) > searches.quick_proof_links:
        return searches.local(problem, objective, 1, Deadline())
    return searches.exact(problem, objective, Deadline(), ()).admitted
