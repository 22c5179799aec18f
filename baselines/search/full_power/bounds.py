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

from .interference import LOG_ERROR, NormalisedLinks, log1p_ratio, rate_loss
from .tree import Tree, Workspace

ROUND_UP = 1.0 + LOG_ERROR
_ROUND_DOWN = 1.0 - LOG_ERROR


@in_place_kernel
def bound_node(links: NormalisedLinks, tree: Tree, work: Workspace, depth: int) -> float:
    """The bound of the node at `depth`. Also writes each candidate's penalty and two drops."""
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
    """Write each subset's sum of rates minus penalties; -inf if the subset is infeasible."""
    size = work.num_members[cluster]
    half = 1 << (size - 1)
    values = work.subset_value
    rates = work.subset_rate
    for subset in range(2 * half):
        values[subset] = 0.0
    for index in range(size):
        link = work.members[cluster, index]
        # First the link's interference from each subset of the others: one addition for each.
        rates[0] = tree.interference[depth, link]
        filled = 1
        for other in range(size):
            if other != index:
                added = links.inr_into[link, work.members[cluster, other]]
                for subset in range(filled):
                    rates[np.uint64(filled + subset)] = rates[subset] + added
                filled *= 2
        snr = links.snr[link]
        limit = links.max_interference[link] * ROUND_UP
        weight = links.weights[link] * ROUND_UP
        penalty = work.penalty[link]
        for subset in range(half):
            net_rate = weight * log1p_ratio(snr, rates[subset]) - penalty
            rates[subset] = net_rate if rates[subset] <= limit else -math.inf
        bit = 1 << index
        for subset in range(half):
            # This shifts the bits from `bit` upward by one place, and sets `bit` itself.
            values[np.uint64(subset + (subset & -bit) + bit)] += rates[subset]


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
