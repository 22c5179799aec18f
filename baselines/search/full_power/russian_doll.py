"""Compiled Russian-doll search for the largest feasible set at full power.

It solves the last link alone, then the last two, and so on. Every subset of a feasible set is
feasible, so the links from j on can add to a set at most their own optimum, which is known by
then. The source is G. Verfaillie, M. Lemaître and T. Schiex, "Russian Doll Search for Solving
Constraint Optimization Problems" (1996).
"""

from typing import NamedTuple

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, kernel
from d2denv.support.arrays import Bools, Floats, Ints

from .interference import NormalisedLinks


class SuffixSearch(NamedTuple):
    """A search over n links. It lives in arrays, so that it can pause. Rows are depths."""

    optimum: Ints  # (n + 1,) of the links from j on; for the open suffix, the best so far
    best_set: Bools  # (n,)
    first: Ints  # (1,) the first link of the open suffix
    depth: Ints  # (1,) the number of chosen links
    chosen: Ints  # (n,)
    interference: Floats  # (n + 1, n) from the chosen links
    candidates: Ints  # (n + 1, n) ascending
    at_most: Ints  # (n + 1, n + 1) how many links the candidates from this place on can add
    size: Ints  # (n + 1,) the number of candidates
    cursor: Ints  # (n + 1,) the place of the next candidate


def new_suffix_search(n: int) -> SuffixSearch:
    """Room for a search over n links, with no suffix solved."""
    return SuffixSearch(
        optimum=np.zeros(n + 1, np.int64),
        best_set=np.zeros(n, np.bool_),
        first=np.array([n], np.int64),
        depth=np.zeros(1, np.int64),
        chosen=np.zeros(n, np.int64),
        interference=np.empty((n + 1, n)),
        candidates=np.empty((n + 1, n), np.int64),
        at_most=np.empty((n + 1, n + 1), np.int64),
        size=np.zeros(n + 1, np.int64),
        cursor=np.zeros(n + 1, np.int64),
    )


@in_place_kernel
def _open_suffix(search: SuffixSearch, first: int) -> None:
    """Write a root whose only branch is `first`, since every larger set must contain that link."""
    n = len(search.best_set)
    for link in range(n):
        search.interference[0, link] = 1.0
    for link in range(first, n):
        search.candidates[0, link - first] = link
    search.at_most[0, 0] = n + 1
    search.at_most[0, 1] = 0
    search.size[0] = n - first
    search.cursor[0] = 0
    search.optimum[first] = search.optimum[first + 1]


@in_place_kernel
def _choose(links: NormalisedLinks, search: SuffixSearch, depth: int, link: int) -> bool:
    """Add `link` to the chosen links, and return whether they are feasible together."""
    node = np.uint64(depth)
    child = np.uint64(depth + 1)
    search.chosen[node] = link
    fits = True
    for place in range(depth + 1):
        member = np.uint64(search.chosen[place])
        interference = search.interference[node, member] + links.inr_from[np.uint64(link), member]
        search.interference[child, member] = interference
        fits &= interference <= links.max_interference[member]
    return fits


@in_place_kernel
def _list_candidates(links: NormalisedLinks, search: SuffixSearch, depth: int) -> None:
    """List the links that can follow the last chosen one, and what each tail of them can add."""
    node = np.uint64(depth)
    child = np.uint64(depth + 1)
    link = np.uint64(search.chosen[depth])
    room = links.max_interference[link] - search.interference[child, link]
    count = 0
    for place in range(search.cursor[node], search.size[node]):
        other = np.uint64(search.candidates[node, np.uint64(place)])
        interference = search.interference[node, other] + links.inr_from[link, other]
        search.interference[child, other] = interference
        search.candidates[child, np.uint64(count)] = other
        fits = interference <= links.max_interference[other]
        count += fits & (links.inr_into[link, other] <= room)
    total = 0
    search.at_most[child, count] = 0
    for place in range(count - 1, -1, -1):
        total = min(total + 1, search.optimum[np.uint64(search.candidates[child, place])])
        search.at_most[child, place] = total
    search.size[child] = count
    search.cursor[child] = 0


@kernel
def solve_suffixes(links: NormalisedLinks, search: SuffixSearch, steps: int) -> bool:
    """Continue the search for about `steps` additions. Returns whether every suffix is solved."""
    first = search.first[0]
    depth = search.depth[0]
    finished = False
    while steps > 0:
        place = search.cursor[depth]
        is_exhausted = place == search.size[depth]
        if is_exhausted or depth + search.at_most[depth, place] <= search.optimum[first]:
            if depth > 0:
                depth -= 1
            elif first == 0:
                finished = True
                break
            else:
                first -= 1
                _open_suffix(search, first)
            continue
        search.cursor[depth] = place + 1
        steps -= 20 + depth + search.size[depth]
        if not _choose(links, search, depth, search.candidates[depth, place]):
            continue
        if depth + 1 > search.optimum[first]:
            search.optimum[first] = depth + 1
            for link in range(len(search.best_set)):
                search.best_set[link] = False
            for member in search.chosen[: depth + 1]:
                search.best_set[member] = True
        rest = search.at_most[depth, place + 1] if depth else search.optimum[first + 1]
        if depth + 1 + rest > search.optimum[first]:
            _list_candidates(links, search, depth)
            depth += 1
    search.first[0] = first
    search.depth[0] = depth
    return finished
