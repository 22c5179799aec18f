"""Algorithm 1 with true maximum matchings (Edmonds' blossom algorithm), compiled.

Of all maximum matchings we take the one with the strongest link that any of them has, then the
strongest next link, and so on. Links of equal SNR go by index.
"""

from typing import NamedTuple

import numpy as np

from d2denv.kernels.compiler import inner_kernel, kernel
from d2denv.support.arrays import Bools, Ints

_NONE = -1


class _Graph(NamedTuple):
    """Edge e has the half edges 2e and 2e + 1, kept in one linked list for each vertex."""

    vertex: Ints  # of each half edge
    first: Ints  # half edge of each vertex
    following: Ints  # the next half edge at the same vertex
    uncoloured: Bools  # edges
    free: Bools  # vertices that no settled edge of this colour touches
    mate: Ints  # each vertex's partner in the matching


@kernel
def colour_edges(vertex: Ints, num_vertices: int) -> Ints:
    """The group of each edge, from 0. Edge e joins vertex[2e] and vertex[2e + 1]; best first."""
    num_edges = len(vertex) // 2
    first, following = np.full(num_vertices, _NONE), np.empty(len(vertex), np.int64)
    for half in range(len(vertex)):
        following[half], first[vertex[half]] = first[vertex[half]], half
    colours, uncoloured = np.empty(num_edges, np.int64), np.ones(num_edges, np.bool_)
    colour, left = 0, num_edges
    while left:
        free, mate = np.ones(num_vertices, np.bool_), np.full(num_vertices, _NONE)
        graph = _Graph(vertex, first, following, uncoloured, free, mate)
        _match_all(graph)
        for edge in range(num_edges):
            if uncoloured[edge] and _settle(graph, vertex[2 * edge], vertex[2 * edge + 1]):
                colours[edge], uncoloured[edge] = colour, False
                left -= 1
        colour += 1
    return colours


@inner_kernel
def _match_all(graph: _Graph) -> None:
    """Find some maximum matching: greedily, then along augmenting paths."""
    vertex, mate = graph.vertex, graph.mate
    for edge in range(len(graph.uncoloured)):
        a, b = vertex[2 * edge], vertex[2 * edge + 1]
        if graph.uncoloured[edge] and mate[a] == _NONE and mate[b] == _NONE:
            mate[a], mate[b] = b, a
    for half in range(len(vertex)):
        if graph.uncoloured[half // 2] and mate[vertex[half]] == _NONE:
            _augment(graph, vertex[half])


@inner_kernel
def _settle(graph: _Graph, a: int, b: int) -> bool:
    """Fix the edge a-b in the matching, if the matching can stay maximum."""
    free, mate = graph.free, graph.mate
    if not (free[a] and free[b]):
        return False
    free[a] = free[b] = False
    left_a, left_b = mate[a], mate[b]
    if left_a == b:
        return True
    for left in (left_a, left_b):
        if left != _NONE:
            mate[left] = _NONE
    if left_a == _NONE or left_b == _NONE or _augment(graph, left_a) or _augment(graph, left_b):
        mate[a], mate[b] = b, a
        return True
    mate[left_a], mate[left_b] = a, b
    free[a] = free[b] = True
    return False


@inner_kernel
def _augment(graph: _Graph, root: int) -> bool:
    """Grow the matching along an alternating path from the unmatched `root`, if there is one."""
    mate, count = graph.mate, len(graph.mate)
    parent, base = np.full(count, _NONE), np.arange(count)
    queue, outer = np.empty(count, np.int64), np.zeros(count, np.bool_)
    queue[0], outer[root] = root, True
    head, tail = 0, 1
    while head < tail:
        a = queue[head]
        head += 1
        half = graph.first[a]
        while half != _NONE:
            b, usable = graph.vertex[half ^ 1], graph.uncoloured[half // 2]
            half = graph.following[half]
            if not usable or not graph.free[b] or base[a] == base[b] or mate[a] == b:
                continue
            if outer[b]:
                stem, in_blossom = _trace_blossom(mate, parent, base, a, b)
                for member in range(count):
                    if in_blossom[base[member]]:
                        base[member] = stem
                        if not outer[member]:
                            queue[tail], outer[member] = member, True
                            tail += 1
            elif parent[b] == _NONE:
                parent[b] = a
                if mate[b] == _NONE:
                    while b != _NONE:
                        a = parent[b]
                        onward = mate[a]
                        mate[a], mate[b], b = b, a, onward
                    return True
                queue[tail], outer[mate[b]] = mate[b], True
                tail += 1
    return False


@inner_kernel
def _trace_blossom(mate: Ints, parent: Ints, base: Ints, a: int, b: int) -> tuple[int, Bools]:
    """The stem and the bases of the odd cycle that a-b closes; makes it walkable both ways."""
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
            parent[step], behind = behind, mate[step]
            step = parent[behind]
    return int(stem), in_blossom
