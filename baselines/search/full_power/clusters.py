"""Clusters of candidates that disturb each other most. They decide the speed, never the result."""

import math

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, inner_kernel, kernel
from d2denv.support.arrays import Floats

from .interference import NormalisedLinks, rate_loss
from .tree import Tree, Workspace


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
