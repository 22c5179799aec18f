"""Baselines for `D2DUnderlay-v0`.

Each takes an `UnderlayProblem` of n pairs, and returns an action: (n,) integers, with 0 for
silence and 1 + band * levels + level otherwise.
"""

from .branch_and_price import UnderlayResult, exhaustive, exhaustive_search
from .heuristics import greedy, local_search, matching, random_choices
from .local import local_choices, local_rule
from .posterior import posterior_sampling

__all__ = [
    "UnderlayResult",
    "exhaustive",
    "exhaustive_search",
    "greedy",
    "local_choices",
    "local_rule",
    "local_search",
    "matching",
    "posterior_sampling",
    "random_choices",
]
