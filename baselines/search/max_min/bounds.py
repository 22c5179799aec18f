"""Which of a node's candidates have to be branched on. Two arguments spare the others.

Colours: a set takes at most one link from a group whose links exclude each other in pairs, as in
maximum-clique solvers.

Cores: a feasible set has spectral radius under 1 in G, hence also in the symmetric
W = sqrt(G_ij G_ji), whose radius is never larger. So I - W is positive definite on it. Let M hold
the least W between each two colours. If I - M is not positive definite on some colours, a core,
then no feasible set takes a link from all of them. Each disjoint core costs a set one colour.
This sees many weak interferers add up, which no test on pairs can.
"""

import math

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, inner_kernel
from d2denv.kernels.ranking import descending
from d2denv.support.arrays import Bools, Floats, Ints

from .tree import Tree

# Added to the diagonal, so that rounding never makes a core.
_PIVOT_SLACK = 1e-9
# Larger cores take long to find and spare little.
_LARGEST_CORE = 48


@inner_kernel
def plan_branches(tree: Tree, depth: int, weight: Floats, to_beat: float) -> float:
    """List the candidates of which every set heavier than `to_beat` must have one.

    Returns a bound on the weight that the node's candidates can add.
    """
    size = tree.size[depth]
    coupling, ease = _symmetric_coupling(tree, depth)
    members, start = _colour(coupling, descending(ease))
    colours = len(start) - 1
    heaviest = np.zeros(colours)
    for colour in range(colours):
        for place in range(start[colour], start[colour + 1]):
            heaviest[colour] = max(heaviest[colour], weight[tree.link[depth, members[place]]])
    spared, total = 0, 0.0
    while spared < colours and total + heaviest[spared] <= to_beat:
        total += heaviest[spared]
        spared += 1
    if 0 < spared < colours:
        least = _least_coupling(coupling, members, start)
        free, top_weight = np.empty(colours, np.bool_), 0.0
        for colour in range(colours):
            free[colour], top_weight = colour < spared, max(top_weight, heaviest[colour])
        crowd_bound = _most_links(least, tree.need[depth, :size]) * top_weight
        if crowd_bound <= to_beat:
            tree.cursor[depth] = 0
            return float(crowd_bound)
        core, factor = np.empty(_LARGEST_CORE + 1, np.int64), np.empty((_LARGEST_CORE, colours))
        while spared < colours:
            lightest = math.inf
            for place in range(_find_core(least, free, spared, core, factor)):
                lightest = min(lightest, heaviest[core[place]])
                free[core[place]] = False
            excess = heaviest[spared] - lightest
            if lightest == math.inf or total + excess > to_beat:
                break
            total += excess
            spared += 1
    for colour in range(spared, colours):
        total += heaviest[colour]
    tree.cursor[depth] = size - start[spared]
    for place in range(size):
        tree.alive[depth, place] = True
        if place >= start[spared]:
            tree.order[depth, place - start[spared]] = members[place]
    return total


@inner_kernel
def _symmetric_coupling(tree: Tree, depth: int) -> tuple[Floats, Floats]:
    """W, set to 1 where two links exclude each other, and how little each link disturbs."""
    size, need = tree.size[depth], tree.need[depth]
    matrix = tree.matrices[tree.offset[depth] : tree.offset[depth] + size * size].reshape(
        size, size
    )
    coupling, ease = np.empty((size, size)), np.zeros(size)
    for i in range(size):
        for j in range(size):
            coupling[j, i] = matrix[i, j]
    for i in range(size):
        own_need = need[i]
        for j in range(size):
            echo = matrix[i, j] * coupling[i, j]
            most = max(own_need + matrix[i, j] * need[j], need[j] + coupling[i, j] * own_need)
            coupling[i, j] = math.sqrt(echo) if echo + most < 1.0 else 1.0
        coupling[i, i] = 1.0
        for j in range(size):
            ease[j] -= math.sqrt(coupling[i, j])
    return coupling, ease


@inner_kernel
def _colour(coupling: Floats, order: Ints) -> tuple[Ints, Ints]:
    """Greedy groups of mutually exclusive links: the links by colour, and where each starts."""
    size = len(order)
    members, start = np.empty(size, np.int64), np.empty(size + 1, np.int64)
    coloured, colours, placed = np.zeros(size, np.bool_), 0, 0
    for first in range(size):
        seed = order[first]
        if coloured[seed]:
            continue
        start[colours], members[placed] = placed, seed
        placed += 1
        for later in range(first + 1, size):
            link = np.uint64(order[later])
            if coupling[seed, link] >= 1.0 and not coloured[link]:
                excluded = True
                for place in range(start[colours] + 1, placed):
                    excluded &= coupling[link, members[place]] >= 1.0
                if excluded:
                    coloured[link], members[placed] = True, link
                    placed += 1
        colours += 1
    start[colours] = size
    return members, start[: colours + 1]


@inner_kernel
def _least_coupling(coupling: Floats, members: Ints, start: Ints) -> Floats:
    """M, (colours, colours)."""
    colours, size = len(start) - 1, len(members)
    to_links, least = np.ones((colours, size)), np.ones((colours, colours))
    for colour in range(colours):
        for place in range(start[colour], start[colour + 1]):
            link = members[place]
            for other in range(size):
                to_links[colour, other] = min(to_links[colour, other], coupling[link, other])
    for colour in range(colours):
        for place in range(start[colour], start[colour + 1]):
            link = members[place]
            for other in range(colours):
                least[colour, other] = min(least[colour, other], to_links[other, link])
    return least


@in_place_kernel
def _most_links(least: Floats, need: Floats) -> float:
    """k links have radius at least (k - 1) min M, and at most 1 - min need if they are feasible.

    This settles crowds of alike links, such as users at one spot, where cores are too few.
    """
    least_need = least_coupling = np.float64(np.inf)
    for link in range(len(need)):
        least_need = min(least_need, need[link])
    for colour in range(len(least)):
        for other in range(len(least)):
            least_coupling = min(least_coupling, least[colour, other])
    return float(np.floor((1.0 - least_need + 1e-12) / least_coupling)) + 1.0


@inner_kernel
def _find_core(least: Floats, free: Bools, seed: int, core: Ints, factor: Floats) -> int:
    """Grow a core from colour `seed` among the `free` colours; return its size, or 0 for none.

    This is a Cholesky factorisation of I - M that always takes the smallest pivot next.
    """
    pivot = np.empty(len(free))
    for colour in range(len(free)):
        pivot[colour] = 1.0 + _PIVOT_SLACK if free[colour] else math.inf
    newest, own_pivot = seed, 1.0 + _PIVOT_SLACK
    for step in range(_LARGEST_CORE):
        core[step], pivot[newest] = newest, math.inf
        for colour in range(seed):
            factor[step, colour] = least[newest, colour]
        for earlier in range(step):
            share = factor[earlier, newest]
            for colour in range(seed):
                factor[step, colour] += share * factor[earlier, colour]
        scale, own_pivot = 1.0 / math.sqrt(own_pivot), math.inf
        for colour in range(seed):
            factor[step, colour] *= scale
            pivot[colour] -= factor[step, colour] * factor[step, colour]
            if pivot[colour] < own_pivot:
                newest, own_pivot = colour, pivot[colour]
        if own_pivot == math.inf:
            break
        if own_pivot <= 0.0:
            core[step + 1] = newest
            return step + 2
    return 0
