"""Depth-first branch and bound for the highest weighted sum rate at full power.

A node switches one candidate on, which makes a child. When the child is finished, the node goes
on with that candidate off. `bounds` explains why most nodes need no children. It works on
clusters of the candidates that disturb each other most, which decide the speed, never the result.
"""

import math

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, inner_kernel, kernel
from d2denv.support.arrays import Floats

from .bounds import ROUND_UP, bound_node
from .interference import NormalisedLinks, log1p_ratio, rate_loss, sum_rate
from .tree import CLUSTER_SIZE, Tree, Workspace

# Values within this factor count as equal. It is above rounding, and far below `PROOF_MARGIN`.
_TIE = 1.0 + 1e-13
# Bounds are rounded up, so the search visits every set that ties with the best. There may be
# exponentially many, so a long search skips what cannot gain this factor, half of `PROOF_MARGIN`.
_LEAST_GAIN = 1.0 + 5e-10
_NODES_WITH_TIES = 10_000
# Forming clusters costs more than a bound, so a node keeps them until only this share of its
# candidates is left.
_RECLUSTER_SHARE = 0.8
# The shares of a candidate's harm and rate in the choice of the branching link. They were tuned.
_HARM_SHARE = 8.0
_RATE_SHARE = 0.01


@kernel
def start_search(links: NormalisedLinks, tree: Tree, work: Workspace, cluster_size: int) -> None:
    """Prepare the root of a new tree. Every link must be usable."""
    _rate_candidates(links, tree, work, 0)
    form_clusters(links, tree, work, 0, cluster_size)


@kernel
def continue_search(links: NormalisedLinks, tree: Tree, work: Workspace, steps: int) -> None:
    """Continue the search until `tree.depth` is -1, or for about `steps` logarithms."""
    depth = tree.depth[0]
    while depth >= 0 and steps > 0:
        to_beat = tree.best_value[0] * (_TIE if tree.nodes[0] < _NODES_WITH_TIES else _LEAST_GAIN)
        if tree.size[depth] == 0 or tree.open_bound[depth] <= to_beat:
            depth -= 1
            continue
        tree.nodes[0] += 1
        steps -= tree.size[depth] * (tree.size[depth] + depth + 2**CLUSTER_SIZE // 4)
        bound = bound_node(links, tree, work, depth)
        link = _take_branching_link(tree, work, depth, bound - to_beat) if bound > to_beat else -1
        if link < 0:
            depth -= 1
            continue
        tree.open_bound[depth + 1] = min(tree.open_bound[depth], bound)
        tree.open_bound[depth] = min(tree.open_bound[depth], bound - work.drop_if_off[link])
        is_forced = tree.open_bound[depth] <= to_beat
        if not is_forced and tree.size[depth] <= tree.recluster_size[depth]:
            form_clusters(links, tree, work, depth, CLUSTER_SIZE)
            tree.recluster_size[depth] = int(_RECLUSTER_SHARE * tree.size[depth])
        _open_child(links, tree, depth, link)
        depth += 1
        _rate_candidates(links, tree, work, depth)
        if tree.value[depth] * _TIE >= tree.best_value[0]:
            _record(tree, depth)
    tree.depth[0] = depth


@in_place_kernel
def _take_branching_link(tree: Tree, work: Workspace, depth: int, gap: float) -> int:
    """Remove the link to branch on from the candidates, and return it; -1 if there is none.

    `gap` is how far the bound is above the value to beat. A candidate that would close the gap by
    being on is dropped. One that would close it by being off has to be on, and is taken first.
    Otherwise the best link is one about which the bound is most wrong: it is likely to be on, and
    much of its interference is ignored or only partly charged.
    """
    candidates = tree.candidates[depth]
    kept = 0
    best_place = -1
    best_score = -math.inf
    for place in range(tree.size[depth]):
        link = candidates[place]
        if work.drop_if_on[link] >= gap:
            continue
        lead = work.drop_if_off[link] - work.drop_if_on[link]
        tree.preference[depth, link] = 0.5 * (tree.preference[depth, link] + lead)
        rate = tree.rate[depth, link]
        stake = work.drop_if_off[link] + 0.5 * max(rate - work.penalty[link], 0.0)
        error = tree.ignored[depth, link] + _HARM_SHARE * tree.harm[depth, link]
        score = math.sqrt(math.sqrt(stake)) * (error + _RATE_SHARE * rate)
        if work.drop_if_off[link] >= gap:
            score = math.inf
        if score > best_score:
            best_place = kept
            best_score = score
        candidates[kept] = link
        kept += 1
    if best_place < 0:
        return -1
    best = int(candidates[best_place])
    for place in range(best_place, kept - 1):
        candidates[place] = candidates[place + 1]
    tree.size[depth] = kept - 1
    return best


@in_place_kernel
def _open_child(links: NormalisedLinks, tree: Tree, depth: int, link: int) -> None:
    """Write the node that has `link` on, with the candidates that still reach their minimum."""
    child = depth + 1
    tree.chosen[depth] = link
    for other in range(len(links.snr)):
        added = links.inr_from[link, other]
        tree.interference[child, other] = tree.interference[depth, other] + added
    size = 0
    for other in tree.candidates[depth, : tree.size[depth]]:
        tree.preference[child, other] = tree.preference[depth, other]
        tree.cluster[child, other] = tree.cluster[depth, other]
        tree.ignored[child, other] = tree.ignored[depth, other]
        tree.candidates[child, size] = other
        size += tree.interference[child, other] <= links.max_interference[other]
    tree.size[child] = size
    tree.recluster_size[child] = size
    tree.value[child] = sum_rate(links, links.snr, tree.interference[child], tree.chosen[:child])


@in_place_kernel
def _rate_candidates(links: NormalisedLinks, tree: Tree, work: Workspace, depth: int) -> None:
    """Write each candidate's rate and harm. Drop those that a chosen link cannot tolerate."""
    candidates = tree.candidates[depth]
    size = tree.size[depth]
    for place in range(size):
        work.total[place] = 0.0
    for index in range(depth):
        victim = np.uint64(tree.chosen[index])
        for place in range(size):
            work.added[place] = links.inr_into[victim, candidates[place]]
        snr = links.snr[victim]
        weight = links.weights[victim]
        limit = links.max_interference[victim]
        interference = tree.interference[depth, victim]
        for place in range(size):
            loss = weight * rate_loss(snr, interference, work.added[place])
            work.total[place] += loss if interference + work.added[place] <= limit else math.inf
    kept = 0
    for place in range(size):
        link = candidates[place]
        rate = log1p_ratio(links.snr[link], tree.interference[depth, link])
        tree.rate[depth, link] = links.weights[link] * ROUND_UP * rate
        tree.harm[depth, link] = work.total[place]
        candidates[kept] = link
        kept += work.total[place] < math.inf
    tree.size[depth] = kept


@in_place_kernel
def _record(tree: Tree, depth: int) -> None:
    """Keep the chosen links as the best set, if they beat it or win a tie with it.

    A tie goes to the set whose first link is later, and then to the set with the earlier links.
    So a short search's answer depends neither on the first guess nor on the order of branching.
    """
    n = len(tree.best_set)
    chosen = tree.chosen[:depth]
    if tree.value[depth] <= tree.best_value[0] * _TIE:
        share_a_link = False
        for link in range(n):
            is_chosen = False
            for member in chosen:
                is_chosen |= member == link
            if is_chosen != tree.best_set[link]:
                if is_chosen != share_a_link:
                    return
                break
            share_a_link |= is_chosen
    tree.best_value[0] = max(tree.best_value[0], tree.value[depth])
    for link in range(n):
        tree.best_set[link] = False
    for member in chosen:
        tree.best_set[member] = True


@kernel
def form_clusters(
    links: NormalisedLinks, tree: Tree, work: Workspace, depth: int, max_size: int
) -> None:
    """Write `cluster` and `ignored` for a node's candidates, in clusters of at most `max_size`."""
    count = 0
    for link in tree.candidates[depth, : tree.size[depth]]:
        tree.cluster[depth, link] = link
        tree.ignored[depth, link] = 0.0
        work.listed[count] = link
        count += tree.rate[depth, link] > work.penalty[link]
    _write_coupling(links, tree, work, depth, count)
    label = _agglomerate(work.coupling, count, max_size)
    for i in range(count):
        work.total[i] = 0.0
    for j in range(count):
        own_label = label[j]
        for i in range(count):
            work.total[i] += work.coupling[j, i] if label[i] != own_label else 0.0
    for i in range(count):
        tree.cluster[depth, work.listed[i]] = work.listed[np.uint64(label[i])]
        tree.ignored[depth, work.listed[i]] = work.total[i]


@in_place_kernel
def _write_coupling(
    links: NormalisedLinks, tree: Tree, work: Workspace, depth: int, count: int
) -> None:
    """For each two listed links, the rate that they take from each other beside the chosen ones."""
    coupling = work.coupling
    for i in range(count):
        victim = work.listed[i]
        for j in range(count):
            work.added[j] = links.inr_into[victim, work.listed[j]]
        snr = links.snr[victim]
        weight = links.weights[victim]
        rate = tree.rate[depth, victim]
        interference = tree.interference[depth, victim]
        room = links.max_interference[victim] - interference
        for j in range(count):
            loss = weight * rate_loss(snr, interference, work.added[j])
            coupling[i, j] = loss if work.added[j] <= room else rate
    for i in range(count):
        for j in range(i):
            both = coupling[i, j] + coupling[j, i]
            coupling[i, j] = both
            coupling[j, i] = both


@inner_kernel
def _agglomerate(coupling: Floats, count: int, max_size: int) -> Floats:
    """Merge the two closest clusters that fit together, until none do. Returns each link's label.

    Closeness is the coupling between two clusters divided by the geometric mean of their sizes.
    Each cluster remembers its last highest closeness, and checks it again only when it leads.
    """
    between = np.empty((count, count))
    label = np.empty(count)
    vectors = np.empty((3, count))
    size = vectors[0]
    scale = vectors[1]
    remembered = vectors[2]
    for i in range(count):
        label[i] = i
        size[i] = 1.0
        scale[i] = 1.0
        remembered[i] = 0.0
    for i in range(count):
        for j in range(count):
            between[i, j] = coupling[i, j]
            remembered[j] = max(remembered[j], coupling[i, j])
    while True:
        first = 0
        leading = 0.0
        for i in range(count):
            if remembered[i] > leading:
                first = i
                leading = remembered[i]
        if leading == 0.0:
            return label
        second = 0
        closeness = 0.0
        room = max_size - size[first]
        for j in range(count):
            value = between[first, j] * scale[j] * (size[j] <= room)
            if value > closeness:
                second = j
                closeness = value
        remembered[first] = closeness * scale[first]
        if remembered[first] < leading:
            continue
        size[first] += size[second]
        scale[first] = 1.0 / math.sqrt(size[first])
        scale[second] = 0.0
        remembered[first] = math.inf
        remembered[second] = 0.0
        for j in range(count):
            between[first, j] += between[second, j]
            label[j] = first if label[j] == second else label[j]
        for j in range(count):
            between[j, first] = between[first, j]
        between[first, first] = 0.0
