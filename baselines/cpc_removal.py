"""The paper's scheduler: Algorithms 1 and 2."""

import numpy as np

from d2denv import checks
from d2denv.kernels.repair import remove_until_feasible
from d2denv.kernels.types import Bools, Ints
from d2denv.problem import LinkProblem, kernel_links
from d2denv.scenario import MAX_DB
from d2denv.units import from_db

from .search.matching import colour_edges

# Fig. 10's scheduling coefficients.
PAPER_CS_DB = {100: 10.0, 150: 8.0, 200: 6.0, 250: 4.0, 300: 2.0}


def cpc_removal(problem: LinkProblem, cs_db: float | None = None) -> Bools:
    """Algorithm 2: make each group of Algorithm 1 feasible, and admit the largest; (n,) bools.

    Links are scheduled as if their floors were at least `cs_db`, the scheduling coefficient.
    None leaves the floors as they are. Of equally large groups the earliest wins.
    """
    links = kernel_links(problem)
    if cs_db is not None:
        coefficient = from_db(checks.number("cs_db", cs_db, -MAX_DB, MAX_DB))
        links = links._replace(min_sinr=np.maximum(links.min_sinr, coefficient))
    groups = divide_links(problem)
    best, best_size = np.zeros(len(problem), np.bool_), 0
    for group, size in enumerate(np.bincount(groups)):
        if size <= best_size:  # later groups are no larger
            break
        kept = groups == group
        remove_until_feasible(links, kept)
        if np.count_nonzero(kept) > best_size:
            best, best_size = kept, int(np.count_nonzero(kept))
    return best


def divide_links(problem: LinkProblem) -> Ints:
    """Algorithm 1: each link's group, (n,) from 0. A group is a maximum matching of what is left.

    Of several maximum matchings, the one that keeps the strongest links is taken.
    """
    order = np.argsort(-problem.snr, kind="stable")
    ends = np.column_stack((problem.tx, problem.rx))[order].ravel()
    groups = np.empty(len(problem), np.int64)
    groups[order] = colour_edges(np.searchsorted(np.sort(ends), ends), len(ends))
    return groups


def paper_cs_db(num_users: int) -> float:
    """The paper's c_s for a number of users: Fig. 10's values, interpolated and held at the ends."""
    return float(np.interp(num_users, list(PAPER_CS_DB), list(PAPER_CS_DB.values())))
