"""Which of a node's candidates have to be branched on. Two arguments let the search skip the rest.

Colours: a set takes at most one link from a group whose links exclude each other in pairs, as in
E. Tomita and T. Seki, "An efficient branch-and-bound algorithm for finding a maximum clique"
(2003).

Cores: a feasible set has spectral radius below 1 in G (see `tree`), and so also in the symmetric
W = sqrt(G_ij G_ji), whose radius is never larger. So I - W is positive definite on it. Let M hold
the least W between each two colours. If I - M is not positive definite on some colours, a core,
then no feasible set takes a link from all of them. Each disjoint core costs a set one colour.
This argument detects many weak interferers that add up, which no test on pairs can.
"""

import math

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, inner_kernel
from d2denv.kernels.ranking import descending
from d2denv.support.arrays import Bools, Floats, Ints

from .tree import Tree

# Added to the diagonal, so that rounding never makes a core.
_PIVOT_SLACK = 1e-9
# Larger cores take long to find and seldom skip a branch.
_LARGEST_CORE = 48


@inner_kernel
def plan_branches(tree: Tree, depth: int, weight: Floats, to_beat: float) -> float:
    """List candidates to branch on, such that every set heavier than `to_beat` contains one.

    A set's weight is the sum of `weight` over its links. Returns a bound on the weight that the
    node's candidates can add.
    """
    size = tree.size[depth]
    coupling, independence = _symmetric_coupling(tree, depth)
    members, start = _colour(coupling, descending(independence))
    colours = len(start) - 1
    heaviest = np.zeros(colours)
    for colour in range(colours):
        for place in range(start[colour], start[colour + 1]):
            heaviest[colour] = max(heaviest[colour], weight[tree.link[depth, members[place]]])
    skipped = 0
    total = 0.0
    while skipped < colours and total + heaviest[skipped] <= to_beat:
        total += heaviest[skipped]
        skipped += 1
    if 0 < skipped < colours:
        least = _least_coupling(coupling, members, start)
        free = np.empty(colours, np.bool_)
        top_weight = 0.0
        for colour in range(colours):
            free[colour] = colour < skipped
            top_weight = max(top_weight, heaviest[colour])
        crowd_bound = _most_links(least, tree.need[depth, :size]) * top_weight
        if crowd_bound <= to_beat:
            tree.cursor[depth] = 0
            return float(crowd_bound)
        core = np.empty(_LARGEST_CORE + 1, np.int64)
        factor = np.empty((_LARGEST_CORE, colours))
        while skipped < colours:
            lightest = math.inf
            for place in range(_find_core(least, free, skipped, core, factor)):
                lightest = min(lightest, heaviest[core[place]])
                free[core[place]] = False
            excess = heaviest[skipped] - lightest
            if lightest == math.inf or total + excess > to_beat:
                break
            total += excess
            skipped += 1
    for colour in range(skipped, colours):
        total += heaviest[colour]
    tree.cursor[depth] = size - start[skipped]
    for place in range(size):
        tree.is_open[depth, place] = True
        if place >= start[skipped]:
            tree.order[depth, place - start[skipped]] = members[place]
    return total


@inner_kernel
def _symmetric_coupling(tree: Tree, depth: int) -> tuple[Floats, Floats]:
    """Return W, with 1 where two links exclude each other, and each link's lack of coupling."""
    size = tree.size[depth]
    need = tree.need[depth]
    matrix = tree.matrices[tree.offset[depth] : tree.offset[depth] + size * size].reshape(
        size, size
    )
    coupling = np.empty((size, size))
    independence = np.zeros(size)
    for i in range(size):
        for j in range(size):
            coupling[j, i] = matrix[i, j]
    for i in range(size):
        own_need = need[i]
        for j in range(size):
            feedback = matrix[i, j] * coupling[i, j]
            most = max(own_need + matrix[i, j] * need[j], need[j] + coupling[i, j] * own_need)
            coupling[i, j] = math.sqrt(feedback) if feedback + most < 1.0 else 1.0
        coupling[i, i] = 1.0
        for j in range(size):
            independence[j] -= math.sqrt(coupling[i, j])
    return coupling, independence


@inner_kernel
def _colour(coupling: Floats, order: Ints) -> tuple[Ints, Ints]:
    """Group mutually exclusive links greedily. Returns them by colour, and each colour's start."""
    size = len(order)
    members = np.empty(size, np.int64)
    start = np.empty(size + 1, np.int64)
    coloured = np.zeros(size, np.bool_)
    colours = 0
    placed = 0
    for first in range(size):
        seed = order[first]
        if coloured[seed]:
            continue
        start[colours] = placed
        members[placed] = seed
        placed += 1
        for later in range(first + 1, size):
            link = np.uint64(order[later])
            if coupling[seed, link] >= 1.0 and not coloured[link]:
                excluded = True
                for place in range(start[colours] + 1, placed):
                    excluded &= coupling[link, members[place]] >= 1.0
                if excluded:
                    coloured[link] = True
                    members[placed] = link
                    placed += 1
        colours += 1
    start[colours] = size
    return members, start[: colours + 1]


@inner_kernel
def _least_coupling(coupling: Floats, members: Ints, start: Ints) -> Floats:
    """M, the least coupling between each two colours; (colours, colours)."""
    colours = len(start) - 1
    size = len(members)
    to_links = np.ones((colours, size))
    least = np.ones((colours, colours))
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
    """A bound on the size of a feasible set, for many similar links such as users at one spot.

    k links have a spectral radius of at least (k - 1) min M. If they are feasible, the radius is
    at most 1 - min need.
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
    newest = seed
    own_pivot = 1.0 + _PIVOT_SLACK
    for step in range(_LARGEST_CORE):
        core[step] = newest
        pivot[newest] = math.inf
        for colour in range(seed):
            factor[step, colour] = least[newest, colour]
        for earlier in range(step):
            share = factor[earlier, newest]
            for colour in range(seed):
                factor[step, colour] += share * factor[earlier, colour]
        scale = 1.0 / math.sqrt(own_pivot)
        own_pivot = math.inf
        for colour in range(seed):
            factor[step, colour] *= scale
            pivot[colour] -= factor[step, colour] * factor[step, colour]
            if pivot[colour] < own_pivot:
                newest = colour
                own_pivot = pivot[colour]
        if own_pivot == math.inf:
            break
        if own_pivot <= 0.0:
            core[step + 1] = newest
            return step + 2
    return 0
