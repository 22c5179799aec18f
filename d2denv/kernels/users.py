"""Places users, fills their caches and draws their requests (section II of the paper)."""

import numpy as np

from ..support.arrays import Floats, Ints
from .compiler import in_place_kernel, inner_kernel
from .randomness import CACHES, POSITIONS, REQUESTS, Stream, open_stream, uniform
from .types import FileTable, Users

# The number of users, their cache size, their power limit in watts and their minimum SINR.
Sizes = tuple[int, int, float, float]

# Up to this size, scanning a cache is faster than a sum tree.
_LARGEST_SCANNED_CACHE = 16
_EPSILON = 2.0**-52


@inner_kernel
def blank_users(sizes: Sizes) -> Users:
    """Users with their power limits and minimum SINRs. `draw_users` fills in the rest."""
    num_users, cache_size, common_max_power_w, common_min_sinr = sizes
    max_power_w = np.empty(num_users)
    min_sinr = np.empty(num_users)
    for user in range(num_users):
        max_power_w[user] = common_max_power_w
        min_sinr[user] = common_min_sinr
    position_m = np.empty((num_users, 2))
    cached = np.empty((num_users, cache_size), np.int64)
    return Users(position_m, cached, np.empty(num_users, np.int64), max_power_w, min_sinr)


@inner_kernel
def draw_users(
    users: Users, side_m: float, caching: FileTable, requests: FileTable, key: int, phase: int
) -> None:
    """Fill in positions, caches and requests.

    Args:
        users: From `blank_users`; it is changed in place.
        side_m: The side of the square cell, in metres.
        caching: The distribution from which caches are filled.
        requests: The distribution of requests.
        key: The random key of the episode.
        phase: The phase within the episode. Only the requests depend on it.
    """
    coordinates_m = users.position_m.reshape(-1)
    cached = users.cached
    requested = users.requested
    stream = open_stream(key, POSITIONS, 0)
    for index in range(len(coordinates_m)):
        coordinates_m[index] = side_m * uniform(stream, index)
    scratch = np.empty(len(requested))
    draw_requests(requests, key, phase, requested, scratch)
    stream = open_stream(key, CACHES, 0)
    if cached.shape[1] == 1:
        _draw_files(caching, stream, cached.reshape(-1), scratch)
    else:
        _draw_distinct_files(caching, stream, cached)


@in_place_kernel
def draw_requests(requests: FileTable, key: int, phase: int, drawn: Ints, scratch: Floats) -> None:
    """Write the rank of the file that each user wants in this phase."""
    _draw_files(requests, open_stream(key, REQUESTS, phase), drawn, scratch)


@in_place_kernel
def _rank_at(tail: Floats, mass: float, low: int, high: int) -> int:
    """The last rank from `low` to `high` whose tail holds at least `mass`."""
    while low < high:
        middle = (low + high + 1) >> 1
        holds = tail[np.uint64(middle)] >= mass
        low += holds * (middle - low)  # arithmetic, because a branch here is hard to predict
        high = middle - 1 + holds * (high - middle + 1)
    return low


@in_place_kernel
def _draw_files(table: FileTable, stream: Stream, drawn: Ints, masses: Floats) -> None:
    """Sample with replacement, by inversion with a guide table (Chen and Asau, 1974)."""
    files, tail, guide = table
    buckets = len(guide) - 1
    one = np.uint64(1)
    for index in range(len(drawn)):  # a loop of its own, so that the compiler vectorises it
        masses[index] = uniform(stream, index)
    for index in range(len(drawn)):
        mass = masses[index]
        bucket = np.uint64(int(mass * buckets))
        rank = np.uint64(guide[bucket + one])
        last = np.uint64(guide[bucket])
        if last - rank > one:
            rank = np.uint64(_rank_at(tail, mass, int(np.int64(rank)), int(np.int64(last))))
        else:  # the usual case, without a branch that is hard to predict
            rank += np.uint64(tail[rank + one] >= mass)
        drawn[index] = files[rank]


@inner_kernel
def _draw_distinct_files(table: FileTable, stream: Stream, cached: Ints) -> None:
    """Fill each user's cache, (users, cache size), by sampling without replacement.

    Each draw inverts the distribution of the files that the user does not hold yet. Redrawing
    duplicates instead would never end for a steep distribution.

    `_rank_by_scan` defines the result, in a time that grows with the files held. Large caches use a
    sum tree, which finds the same rank in logarithmic time (Wong and Easton, 1980).
    """
    files, tail, _ = table
    num_users, cache_size = cached.shape
    # Building the tree takes a time that grows with the library, so it must be worth it.
    uses_tree = cache_size > _LARGEST_SCANNED_CACHE and num_users * cache_size**2 > 8 * len(files)
    tree = _sum_tree(tail) if uses_tree else np.empty(0)
    held = np.empty(cache_size + 2, np.int64)
    held[0] = -1
    for user in range(num_users):
        held[1] = len(files)
        ranks = cached[user]
        for count in range(cache_size):
            share = uniform(stream, count * num_users + user)
            if uses_tree:
                ranks[count] = _take_from_tree(tree, tail, held, count, share)
            else:
                ranks[count] = _rank_by_scan(tail, held, count, share)
                _insert(held, count, ranks[count])
        for slot in range(cache_size):
            rank = ranks[slot]
            if uses_tree:
                _set_leaf(tree, rank, tail[rank] - tail[rank + 1])
            ranks[slot] = files[rank]


@in_place_kernel
def _rank_by_scan(tail: Floats, held: Ints, count: int, share: float) -> int:
    """The rank at `share` of the probability that is not held, counted from the rarest file.

    `held` lists -1, then the `count` held ranks in rising order, then the number of files. The
    ranks that can be drawn lie in the gaps between its entries.
    """
    free_mass = 0.0
    for gap in range(count + 1):
        free_mass += tail[held[gap] + 1] - tail[held[gap + 1]]
    mass = free_mass * share
    chosen_gap = 0
    mass_in_gap = 0.0
    for gap in range(count, -1, -1):
        gap_mass = tail[held[gap] + 1] - tail[held[gap + 1]]
        if gap_mass > 0.0 and mass > 0.0:
            chosen_gap = gap
            mass_in_gap = mass
            mass -= gap_mass
    end = held[chosen_gap + 1]
    return _rank_at(tail, tail[end] + mass_in_gap, held[chosen_gap] + 1, end - 1)


@in_place_kernel
def _insert(held: Ints, count: int, rank: int) -> None:
    """Add `rank` to the `count` ranks in `held`, keeping their order."""
    index = count + 1
    while held[index] > rank:
        held[index + 1] = held[index]
        index -= 1
    held[index + 1] = rank


@inner_kernel
def _sum_tree(tail: Floats) -> Floats:
    """Node i is the sum of nodes 2i and 2i + 1. The second half holds each rank's probability."""
    num_leaves = 1
    while num_leaves < len(tail) - 1:
        num_leaves *= 2
    tree = np.empty(2 * num_leaves)
    for rank in range(num_leaves):
        tree[num_leaves + rank] = tail[rank] - tail[rank + 1] if rank + 1 < len(tail) else 0.0
    for node in range(num_leaves - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    return tree


@in_place_kernel
def _set_leaf(tree: Floats, rank: int, mass: float) -> None:
    """Set a rank's mass. Sums are recomputed, as subtracting a large mass would lose small ones."""
    one = np.uint64(1)
    node = np.uint64(len(tree) // 2 + rank)
    tree[node] = mass
    while node > one:
        mass += tree[node ^ one]
        node >>= one
        tree[node] = mass


@in_place_kernel
def _take_from_tree(tree: Floats, tail: Floats, held: Ints, count: int, share: float) -> int:
    """Remove from the tree the rank that `_rank_by_scan` would give. `held` is scratch space.

    The two methods add in different orders, so they round differently. When a draw falls within
    their rounding errors of the border between two ranks, the scan decides. That is very rare.
    """
    num_leaves = len(tree) // 2
    mass = tree[1] * share
    node = 1
    while node < num_leaves:
        rarer_mass = tree[np.uint64(2 * node + 1)]
        is_beyond = mass > rarer_mass
        mass -= is_beyond * rarer_mass
        node = 2 * node + 1 - is_beyond
    rank = min(node - num_leaves, len(tail) - 2)
    # The scan rounds twice per held file, and the tree twice on each of at most 24 levels.
    error = _EPSILON * ((2 * count + 64) * tree[1] + 2.0 * tail[rank])
    if not error < mass < tree[node] - error:
        num_held = 0
        for other in range(len(tail) - 1):
            if tree[num_leaves + other] == 0.0:
                num_held += 1
                held[num_held] = other
        held[num_held + 1] = len(tail) - 1
        rank = _rank_by_scan(tail, held, num_held, share)
    _set_leaf(tree, rank, 0.0)
    return rank
