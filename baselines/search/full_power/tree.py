"""The state of the branch and bound. It lives in arrays, so that a search can pause and go on.

A node at depth d has d chosen links, which are on, and a list of undecided candidates. All other
links are off. Values and rates are weighted, and in bit/s/Hz.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2denv.support.arrays import Bools, Floats, Ints

# Unsigned, because numba tests every signed index for being negative.
Indices = NDArray[np.uint32]

# One more link in a cluster doubles the cost of its bound, and saves up to a third of the nodes.
CLUSTER_SIZE = 9


class Tree(NamedTuple):
    """The path from the root to the current node, for n links. The first axis is the depth."""

    depth: Ints  # (1,) of the current node; -1 once the search is finished
    nodes: Ints  # (1,) how many bounds were computed
    best_value: Floats  # (1,)
    best_set: Bools  # (n,)
    chosen: Ints  # (n,)
    value: Floats  # (n + 1,) of the chosen links alone
    open_bound: Floats  # (n + 1,) on the sets that are still to be searched at a node
    recluster_size: Ints  # (n + 1,) the number of candidates at which clusters are formed anew
    size: Ints  # (n + 1,) the number of candidates
    candidates: Indices  # (n + 1, n)
    # The rest are (n + 1, n), and their second axis is the link.
    interference: Floats  # from the chosen links
    rate: Floats  # of a candidate beside the chosen links
    harm: Floats  # the rate that a candidate alone takes from the chosen links
    preference: Floats  # a running mean of how much higher the bound is with a candidate on
    cluster: Indices  # one link of the candidate's cluster, which names the cluster
    ignored: Floats  # the rate lost between a candidate and other clusters, which the bound ignores


class Workspace(NamedTuple):
    """Arrays that each node overwrites. Unless a comment says otherwise, the index is the link."""

    penalty: Floats
    drop_if_on: Floats  # how far the bound falls if the candidate is forced on
    drop_if_off: Floats
    members: Indices  # (n, CLUSTER_SIZE) the links of each cluster
    num_members: Ints  # of each cluster; 0 between uses
    subset_value: Floats  # by subset of one cluster, as a bit mask
    scratch: Floats  # of the same size
    row_interference: Floats  # by subset of one half of a cluster
    column_interference: Floats
    # The rest are indexed by the place in a list of links.
    listed: Indices
    added: Floats
    before: Floats
    total: Floats
    coupling: Floats  # (n, n) the rate that two links take from each other


def new_tree(n: int) -> Tree:
    """The root of a search in which all n links are candidates."""
    tree = Tree(
        depth=np.zeros(1, np.int64),
        nodes=np.zeros(1, np.int64),
        best_value=np.zeros(1),
        best_set=np.zeros(n, np.bool_),
        chosen=np.zeros(n, np.int64),
        value=np.zeros(n + 1),
        open_bound=np.full(n + 1, math.inf),
        recluster_size=np.full(n + 1, n, np.int64),
        size=np.full(n + 1, n, np.int64),
        candidates=np.zeros((n + 1, n), np.uint32),
        interference=np.zeros((n + 1, n)),
        rate=np.zeros((n + 1, n)),
        harm=np.zeros((n + 1, n)),
        preference=np.zeros((n + 1, n)),
        cluster=np.zeros((n + 1, n), np.uint32),
        ignored=np.zeros((n + 1, n)),
    )
    tree.candidates[0] = np.arange(n)
    tree.interference[0] = 1.0
    return tree


def new_workspace(n: int) -> Workspace:
    """Room for the nodes of a search over n links."""
    return Workspace(
        penalty=np.zeros(n),
        drop_if_on=np.zeros(n),
        drop_if_off=np.zeros(n),
        members=np.zeros((n, CLUSTER_SIZE), np.uint32),
        num_members=np.zeros(n, np.int64),
        subset_value=np.zeros(2**CLUSTER_SIZE),
        scratch=np.zeros(2**CLUSTER_SIZE),
        row_interference=np.zeros(2**CLUSTER_SIZE),
        column_interference=np.zeros(2**CLUSTER_SIZE),
        listed=np.zeros(n, np.uint32),
        added=np.zeros(n),
        before=np.zeros(n),
        total=np.zeros(n),
        coupling=np.zeros((n, n)),
    )
