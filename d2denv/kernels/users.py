"""Placing users, filling their caches and drawing their requests (section II)."""

import numpy as np

from .compiler import kernel
from .randomness import CACHES, POSITIONS, REQUESTS, open_stream, uniform
from .types import FileTable, Floats, Ints, Users


@kernel
def draw_users(
    users: Users, side_m: float, caching: FileTable, requests: FileTable, key: int, phase: int
) -> None:
    """Fill in positions, caches and requests. Only the requests depend on `phase`."""
    position_m, cached = users.position_m.reshape(-1), users.cached
    stream = open_stream(key, POSITIONS, 0)
    for index in range(len(position_m)):
        position_m[index] = side_m * uniform(stream, index)
    _draw_files(requests, open_stream(key, REQUESTS, phase), users.requested)
    stream = open_stream(key, CACHES, 0)
    if cached.shape[1] == 1:
        _draw_files(caching, stream, cached.reshape(-1))
    else:
        _draw_distinct_files(caching, stream, cached)


@kernel
def _rank_at(tail: Floats, mass: float, low: int, high: int) -> int:
    """The last rank from `low` to `high` whose tail holds at least `mass`."""
    while low < high:
        middle = (low + high + 1) >> 1
        if tail[middle] >= mass:
            low = middle
        else:
            high = middle - 1
    return low


@kernel
def _draw_files(table: FileTable, stream: int, drawn: Ints) -> None:
    files, tail, guide = table
    buckets, one = len(guide) - 1, np.uint64(1)
    for index in range(len(drawn)):
        mass = uniform(stream, index)
        bucket = np.uint64(int(mass * buckets))
        rank, last = np.uint64(guide[bucket + one]), np.uint64(guide[bucket])
        if last - rank > one:
            rank = np.uint64(_rank_at(tail, mass, int(np.int64(rank)), int(np.int64(last))))
        else:  # the usual case, without a branch that is hard to predict
            rank += np.uint64(tail[rank + one] >= mass)
        drawn[index] = files[rank]


@kernel
def _draw_distinct_files(table: FileTable, stream: int, cached: Ints) -> None:
    """Draw each cache without replacement, from the gaps between the ranks it holds.

    Redrawing duplicates would never end for a steep distribution.
    """
    files, tail, _ = table
    num_users, cache_size = cached.shape
    held = np.empty(cache_size + 2, np.int64)  # ascending, between two sentinels
    held[0] = -1
    for user in range(num_users):
        held[1] = len(files)
        for count in range(cache_size):
            free_mass = 0.0
            for gap in range(count + 1):
                free_mass += tail[held[gap] + 1] - tail[held[gap + 1]]
            mass = free_mass * uniform(stream, count * num_users + user)
            chosen_gap, mass_in_gap = 0, 0.0
            for gap in range(count, -1, -1):
                gap_mass = tail[held[gap] + 1] - tail[held[gap + 1]]
                if gap_mass > 0.0 and mass > 0.0:
                    chosen_gap, mass_in_gap = gap, mass
                    mass -= gap_mass
            first, end = held[chosen_gap] + 1, held[chosen_gap + 1]
            rank = _rank_at(tail, tail[end] + mass_in_gap, first, end - 1)
            for place in range(count + 1, chosen_gap, -1):
                held[place + 1] = held[place]
            held[chosen_gap + 1] = rank
            cached[user, count] = files[rank]
