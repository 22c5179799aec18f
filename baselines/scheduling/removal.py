"""The paper's Algorithms 1 and 2 (arXiv:1509.06932), for any removal rule.

Algorithm 1 divides the links into groups in which no two links share a user. Users are vertices,
links are edges, and each group is one colour of the edges. A group is a maximum matching of the
edges that have no colour yet, found by Edmonds' blossom algorithm. Among the maximum matchings, it
has the strongest possible first link, then the strongest possible second link, and so on. Links of
equal SNR are ordered by index.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from d2denv.kernels.compiler import inner_kernel, kernel
from d2denv.kernels.types import Links
from d2denv.model.problem import LinkProblem, max_min_links
from d2denv.support.arrays import Bools, Ints
from d2denv.support.units import checked_from_db

_NONE = -1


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


class _Graph(NamedTuple):
    """Edge e has the half edges 2e and 2e + 1, kept in one linked list for each vertex."""

    vertex: Ints  # the vertex of each half edge
    first: Ints  # the first half edge of each vertex
    following: Ints  # the next half edge at the same vertex
    uncoloured: Bools  # the edges that are in no group yet
    free: Bools  # the vertices that no fixed edge of this colour touches
    mate: Ints  # each vertex's partner in the matching


@kernel
def colour_edges(vertex: Ints, num_vertices: int) -> Ints:
    """Return each edge's group, counted from 0.

    Edge e joins vertex[2e] and vertex[2e + 1]. The edges are sorted with the strongest first.
    """
    num_edges = len(vertex) // 2
    first = np.full(num_vertices, _NONE)
    following = np.empty(len(vertex), np.int64)
    for half in range(len(vertex)):
        following[half] = first[vertex[half]]
        first[vertex[half]] = half
    colours = np.empty(num_edges, np.int64)
    uncoloured = np.ones(num_edges, np.bool_)
    colour = 0
    left = num_edges
    while left:
        free = np.ones(num_vertices, np.bool_)
        mate = np.full(num_vertices, _NONE)
        graph = _Graph(vertex, first, following, uncoloured, free, mate)
        _match_all(graph)
        for edge in range(num_edges):
            if uncoloured[edge] and _fix_edge(graph, vertex[2 * edge], vertex[2 * edge + 1]):
                colours[edge] = colour
                uncoloured[edge] = False
                left -= 1
        colour += 1
    return colours


@inner_kernel
def _match_all(graph: _Graph) -> None:
    """Find some maximum matching: greedily, then along augmenting paths."""
    vertex = graph.vertex
    mate = graph.mate
    for edge in range(len(graph.uncoloured)):
        a = vertex[2 * edge]
        b = vertex[2 * edge + 1]
        if graph.uncoloured[edge] and mate[a] == _NONE and mate[b] == _NONE:
            mate[a] = b
            mate[b] = a
    for half in range(len(vertex)):
        if graph.uncoloured[half // 2] and mate[vertex[half]] == _NONE:
            _augment(graph, vertex[half])


@inner_kernel
def _fix_edge(graph: _Graph, a: int, b: int) -> bool:
    """Keep the edge a-b in the matching if it can stay maximum, and return whether it can."""
    free = graph.free
    mate = graph.mate
    if not (free[a] and free[b]):
        return False
    free[a] = free[b] = False
    left_a = mate[a]
    left_b = mate[b]
    if left_a == b:
        return True
    for left in (left_a, left_b):
        if left != _NONE:
            mate[left] = _NONE
    if left_a == _NONE or left_b == _NONE or _augment(graph, left_a) or _augment(graph, left_b):
        mate[a] = b
        mate[b] = a
        return True
    mate[left_a] = a
    mate[left_b] = b
    free[a] = free[b] = True
    return False


@inner_kernel
def _augment(graph: _Graph, root: int) -> bool:
    """Grow the matching along an augmenting path from the unmatched `root`; False if none exists.

    The search is breadth first. An `outer` vertex is reached by an alternating path of even length.
    An odd cycle (a blossom) is contracted by giving all its vertices the same `base`.
    """
    mate = graph.mate
    count = len(graph.mate)
    parent = np.full(count, _NONE)
    base = np.arange(count)
    queue = np.empty(count, np.int64)
    outer = np.zeros(count, np.bool_)
    queue[0] = root
    outer[root] = True
    head = 0
    tail = 1
    while head < tail:
        a = queue[head]
        head += 1
        half = graph.first[a]
        while half != _NONE:
            b = graph.vertex[half ^ 1]
            usable = graph.uncoloured[half // 2]
            half = graph.following[half]
            if not usable or not graph.free[b] or base[a] == base[b] or mate[a] == b:
                continue
            if outer[b]:
                stem, in_blossom = _trace_blossom(mate, parent, base, a, b)
                for member in range(count):
                    if in_blossom[base[member]]:
                        base[member] = stem
                        if not outer[member]:
                            queue[tail] = member
                            outer[member] = True
                            tail += 1
            elif parent[b] == _NONE:
                parent[b] = a
                if mate[b] == _NONE:
                    while b != _NONE:
                        a = parent[b]
                        onward = mate[a]
                        mate[a] = b
                        mate[b] = a
                        b = onward
                    return True
                queue[tail] = mate[b]
                outer[mate[b]] = True
                tail += 1
    return False


@inner_kernel
def _trace_blossom(mate: Ints, parent: Ints, base: Ints, a: int, b: int) -> tuple[int, Bools]:
    """Trace the odd cycle that the edge a-b closes.

    This also sets `parent`, so that a path can go round the cycle in either direction.

    Returns:
        The cycle's vertex that is nearest to the root, and a mask of the bases to merge into it.
    """
    above_a = np.zeros(len(mate), np.bool_)
    step = base[a]
    above_a[step] = True
    while mate[step] != _NONE:
        step = base[parent[mate[step]]]
        above_a[step] = True
    stem = base[b]
    while not above_a[stem]:
        stem = base[parent[mate[stem]]]
    in_blossom = np.zeros(len(mate), np.bool_)
    for step, behind in ((a, b), (b, a)):
        while base[step] != stem:
            in_blossom[base[step]] = in_blossom[base[mate[step]]] = True
            parent[step] = behind
            behind = mate[step]
            step = parent[behind]
    return int(stem), in_blossom
