"""An upper bound on the weighted sum rate of every set below a node.

Let A be the chosen links, and T any subset of the candidates. The value of A and T together is

    value(A) - harm(T) + the rates of the links of T,

where harm(T) is the rate that T takes from the links of A. Two steps bound it.

Penalties: a rate is convex and falling in interference, so harm is submodular. Put the candidates
in any order, and let a candidate's penalty be the extra harm that it does once all earlier ones
are on. Then harm(T) is at least the sum of the penalties of T. This is the greedy vector of
J. Edmonds, "Submodular functions, matroids, and certain polyhedra" (1970).

Clusters: ignoring the interference between clusters of candidates only raises their rates. Each
cluster is then enumerated alone, for its highest sum of rates minus penalties.

Every rate is rounded up and every penalty down, by more than the error of its logarithm.
"""

import math

import numpy as np

from d2denv.kernels.compiler import in_place_kernel
from d2denv.support.arrays import Floats

from .interference import LOG_ERROR, NormalisedLinks, log1p_ratio, rate_loss
from .tree import CLUSTER_SIZE, Indices, Tree, Workspace

ROUND_UP = 1.0 + LOG_ERROR
_ROUND_DOWN = 1.0 - LOG_ERROR
# A product of such factors, one for each link of a cluster, stays within floating point.
_LARGEST_FACTOR = 1e300 ** (1 / CLUSTER_SIZE)


@in_place_kernel
def bound_node(links: NormalisedLinks, tree: Tree, work: Workspace, depth: int) -> float:
    """Bound the node at `depth`. Writes each candidate's penalty and the drops of the bound."""
    candidates = tree.candidates[depth, : tree.size[depth]]
    _sort_candidates(tree, work, depth)
    _write_penalties(links, tree, work, depth)
    for link in candidates:
        # A link that cannot earn its penalty even alone is in no cluster's best subset.
        shortfall = work.penalty[link] - tree.rate[depth, link]
        work.drop_if_on[link] = shortfall
        work.drop_if_off[link] = 0.0
        if shortfall < 0.0:
            cluster = tree.cluster[depth, link]
            work.members[cluster, work.num_members[cluster]] = link
            work.num_members[cluster] += 1
    bound: float = tree.value[depth]
    for link in candidates:
        cluster = tree.cluster[depth, link]
        if work.num_members[cluster]:
            _enumerate_cluster(links, tree, work, depth, cluster)
            bound += _best_subset(work, cluster)
            work.num_members[cluster] = 0
    return bound


@in_place_kernel
def _sort_candidates(tree: Tree, work: Workspace, depth: int) -> None:
    """Put the candidates that are likeliest to be on first, where penalties are highest.

    This is an insertion sort, because the order changes little from node to node.
    """
    candidates = tree.candidates[depth]
    keys = work.total
    for index in range(tree.size[depth]):
        link = candidates[index]
        key = tree.rate[depth, link] - tree.harm[depth, link] + tree.preference[depth, link]
        place = index
        while place > 0 and keys[place - 1] < key:
            keys[place] = keys[place - 1]
            candidates[place] = candidates[place - 1]
            place -= 1
        keys[place] = key
        candidates[place] = link


@in_place_kernel
def _write_penalties(links: NormalisedLinks, tree: Tree, work: Workspace, depth: int) -> None:
    size = tree.size[depth]
    for place in range(size):
        work.total[place] = 0.0
    for index in range(depth):
        victim = np.uint64(tree.chosen[index])
        interference = tree.interference[depth, victim]
        limit = links.max_interference[victim] * ROUND_UP
        for place in range(size):
            added = links.inr_into[victim, tree.candidates[depth, place]]
            work.added[place] = added
            # No feasible set passes the victim's limit, so no penalty has to start beyond it.
            work.before[place] = min(interference, limit - added)
            interference += added
        snr = links.snr[victim]
        weight = links.weights[victim] * _ROUND_DOWN
        for place in range(size):
            work.total[place] += weight * rate_loss(snr, work.before[place], work.added[place])
    for place in range(size):
        work.penalty[tree.candidates[depth, place]] = work.total[place]


@in_place_kernel
def _enumerate_cluster(
    links: NormalisedLinks, tree: Tree, work: Workspace, depth: int, cluster: int
) -> None:
    """Write each subset's sum of rates minus penalties; -inf if the subset is infeasible.

    The cluster is cut into two halves, so that its subsets form a table with one half along each
    axis. A link is on in whole rows of that table, or of its transpose, and rows can be vectorised.
    """
    members = work.members[cluster, : work.num_members[cluster]]
    low = members[: len(members) // 2]
    high = members[len(members) // 2 :]
    # Without weights, one logarithm of the product of all (1 + SINR) replaces one for each link.
    as_product = not links.is_weighted
    for link in members:
        as_product &= links.snr[link] < _LARGEST_FACTOR
    values = work.subset_value
    _tabulate_half(links, tree.interference[depth], work, high, low, as_product, values)
    _tabulate_half(links, tree.interference[depth], work, low, high, as_product, work.scratch)
    rows = 1 << len(high)
    columns = 1 << len(low)
    for row in range(rows):
        for column in range(columns):
            entry = np.uint64(row * columns + column)
            first = values[entry]
            second = work.scratch[np.uint64(column * rows + row)]
            values[entry] = first + second + (first * second if as_product else 0.0)
    _subset_sums(work.penalty, members, 0.0, work.scratch)
    for subset in range(rows * columns):
        rates = log1p_ratio(values[subset], 1.0) if as_product else values[subset]
        is_feasible = values[subset] >= 0.0  # false for NaN too
        values[subset] = rates * ROUND_UP - work.scratch[subset] if is_feasible else -math.inf


@in_place_kernel
def _tabulate_half(
    links: NormalisedLinks,
    interference: Floats,
    work: Workspace,
    half: Indices,
    others: Indices,
    as_product: bool,
    table: Floats,
) -> None:
    """Write the sum of the rates of `half`, or else the product of its (1 + SINR), minus 1.

    Rows are the subsets of `half`, and columns those of `others`. An entry is NaN if a link of
    `half` misses its minimum SINR.
    """
    rows = 1 << len(half)
    columns = 1 << len(others)
    for entry in range(rows * columns):
        table[entry] = 0.0
    for index, link in enumerate(half):
        _subset_sums(links.inr_into[link], half, interference[link], work.row_interference)
        _subset_sums(links.inr_into[link], others, 0.0, work.column_interference)
        snr = links.snr[link]
        limit = links.max_interference[link] * ROUND_UP
        weight = links.weights[link]
        bit = 1 << index
        row = bit
        while row < rows:
            from_half = work.row_interference[np.uint64(row)]
            entries = table[row * columns :]
            if as_product:
                for column in range(columns):
                    total = from_half + work.column_interference[column]
                    sinr = snr / total if total <= limit else math.nan
                    entries[column] += sinr + sinr * entries[column]
            else:
                for column in range(columns):
                    total = from_half + work.column_interference[column]
                    rate = weight * log1p_ratio(snr, total)
                    entries[column] += rate if total <= limit else math.nan
            row = (row + 1) | bit  # the next subset that contains the link


@in_place_kernel
def _subset_sums(terms: Floats, links: Indices, base: float, out: Floats) -> None:
    """Write `base` plus the terms of each subset of the links, with one addition for each."""
    out[0] = base
    filled = 1
    for link in links:
        term = terms[link]
        for subset in range(filled):
            out[np.uint64(filled + subset)] = out[subset] + term
        filled *= 2


@in_place_kernel
def _best_subset(work: Workspace, cluster: int) -> float:
    """The highest of the subsets' values. Writes how far it falls with each link on, and off."""
    values = work.subset_value
    for index in range(work.num_members[cluster] - 1, -1, -1):
        half = 1 << index
        best_on = -math.inf
        best_off = -math.inf
        for subset in range(half):
            off = values[subset]
            on = values[np.uint64(half + subset)]
            best_on = max(best_on, on)
            best_off = max(best_off, off)
            values[subset] = max(on, off)
        link = work.members[cluster, index]
        work.drop_if_on[link] = max(best_off - best_on, 0.0)
        work.drop_if_off[link] = max(best_on - best_off, 0.0)
    best: float = values[0]
    return best
