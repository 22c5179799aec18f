"""The stack of the branch and bound. It lives in arrays, so that a search can pause and go on.

A node holds the linear system of its candidates' powers, with the chosen links eliminated (a Schur
complement). Candidate i needs the fraction x_i = need_i + sum_j G_ij x_j of its power limit.
Chosen link s stays within its own limit while sum_j R_sj x_j < 1.
"""

from typing import NamedTuple

import numpy as np

from d2denv.support.arrays import Bools, Floats, Ints


class Tree(NamedTuple):
    """A search over n links. Rows are depths, and columns are a node's candidates."""

    matrices: Floats  # each node's G, then its R, row by row
    offset: Ints  # (n + 2,) where a node's matrices start
    size: Ints  # (n + 1,) the number of candidates
    link: Ints  # (n + 1, n)
    need: Floats  # (n + 1, n)
    is_open: Bools  # (n + 1, n) not yet branched on
    order: Ints  # (n + 1, n) the candidates to branch on, from the end
    cursor: Ints  # (n + 1,) how much of the order is left
    gained: Floats  # (n + 1,) the weight of the chosen links
    chosen: Ints  # (n,)
    depth: Ints  # (1,)
    kept: Ints  # (n,) scratch
    scratch: Floats  # (2, n)


def new_tree(n: int) -> Tree:
    """Room for a search over `n` links."""
    return Tree(
        matrices=np.empty(8 * n * n + 1),
        offset=np.zeros(n + 2, np.int64),
        size=np.zeros(n + 1, np.int64),
        link=np.empty((n + 1, n), np.int64),
        need=np.empty((n + 1, n)),
        is_open=np.empty((n + 1, n), np.bool_),
        order=np.empty((n + 1, n), np.int64),
        cursor=np.zeros(n + 1, np.int64),
        gained=np.zeros(n + 1),
        chosen=np.empty(n, np.int64),
        depth=np.zeros(1, np.int64),
        kept=np.empty(n, np.int64),
        scratch=np.empty((2, n)),
    )
