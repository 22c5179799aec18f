"""The exact search of each objective."""

from collections.abc import Callable

from d2denv.scenario import OBJECTIVES
from d2denv.support import checks

from .exhaustive import exhaustive_search
from .max_links import max_links_search
from .search.exact import SearchResult


def exact_search_for(objective: str) -> Callable[..., SearchResult]:
    """Return `max_links_search` for "links", and `exhaustive_search` for "throughput"."""
    checks.one_of("objective", objective, OBJECTIVES)
    return max_links_search if objective == "links" else exhaustive_search
