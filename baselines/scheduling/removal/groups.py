"""The paper's Algorithms 1 and 2, for any removal rule."""

from collections.abc import Callable

import numpy as np

from d2denv.kernels.types import Links
from d2denv.model.problem import LinkProblem, max_min_links
from d2denv.support.arrays import Bools, Ints
from d2denv.support.units import checked_from_db

from .matching import colour_edges


def largest_group(
    name: str, problem: LinkProblem, cs_db: float | None, remove: Callable[[Links, Bools], None]
) -> Bools:
    """Algorithm 2: let `remove` make each group feasible in place, and return the largest."""
    links = max_min_links(problem, name)
    if cs_db is not None:
        coefficient = checked_from_db("cs_db", cs_db)
        links = links._replace(min_sinr=np.maximum(links.min_sinr, coefficient))
    groups = divide_links(problem)
    best = np.zeros(len(problem), np.bool_)
    best_size = 0
    for group, size in enumerate(np.bincount(groups)):
        if size <= best_size:  # later groups are no larger
            break
        kept = groups == group
        remove(links, kept)
        if np.count_nonzero(kept) > best_size:
            best = kept
            best_size = int(np.count_nonzero(kept))
    return best


def divide_links(problem: LinkProblem) -> Ints:
    """Algorithm 1: return each link's group, (n,), counted from 0.

    Users are vertices and links are edges. Each group is a maximum matching of the links that are
    in no earlier group. Of several maximum matchings, the one with the strongest links is taken.
    """
    order = np.argsort(-problem.snr, kind="stable")
    ends = np.column_stack((problem.tx, problem.rx))[order].ravel()
    groups = np.empty(len(problem), np.int64)
    groups[order] = colour_edges(np.searchsorted(np.sort(ends), ends), len(ends))
    return groups
