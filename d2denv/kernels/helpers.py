"""Finds each user's helpers: the users in reach who cache the requested file (section II).

The cached copies are sorted into buckets by file, so a user is compared only with the holders of
its file. Branches on random data are slow, so most loops here write every item to the end of a
list, and lengthen the list only if the item passes. Unsigned indices spare numba's test for
negative ones.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Floats, Floats32, Ints
from .compiler import in_place_kernel, inner_kernel
from .types import BASE_STATION, NO_FILE, OWN_CACHE, Cell, Users

Indices = NDArray[np.uint32]
# The helper, the receiver and the squared distance of every possible link, (m,) each.
# They are sorted by receiver, and then by helper.
PossibleLinks = tuple[Ints, Ints, Floats]
# Where each bucket starts, (buckets + 1,). Then, for each copy in the order of the buckets, its
# index in the flattened caches, (copies,), and its owner's x and y in metres, (2, copies).
Buckets = tuple[Indices, Indices, Floats]
# A receiver in the upper 32 bits, and the position of a copy in the buckets in the lower 32.
Pairs = NDArray[np.uint64]


@inner_kernel
def cluster_of(x_m: float, y_m: float, cluster_side_m: float) -> tuple[int, int]:
    """The column and row of the square cluster that holds a point."""
    return math.floor(x_m / cluster_side_m), math.floor(y_m / cluster_side_m)


@inner_kernel
def squared_m2(x_m: float, y_m: float, other_x_m: float, other_y_m: float) -> float:
    """The square of the distance between two points."""
    return (other_x_m - x_m) * (other_x_m - x_m) + (other_y_m - y_m) * (other_y_m - y_m)


@inner_kernel
def list_helpers(cell: Cell, users: Users, cache_hits: Floats32) -> tuple[PossibleLinks, int, int]:
    """List every pair of a receiver and a helper that could serve it.

    Args:
        cell: Gives the help distance, and whether helpers must share the receiver's cluster.
        users: The K users.
        cache_hits: (K,), overwritten with OWN_CACHE for self hits and BASE_STATION for the rest.

    Returns:
        The possible links, the number of self hits, and the number of requests.
    """
    files = users.cached.reshape(-1)
    num_buckets = 1
    while num_buckets < len(files):
        num_buckets *= 2
    # The integers share one array, because each allocation takes time.
    integers = np.empty((3, max(num_buckets + 1, len(users.requested))), np.uint32)
    buckets = integers[0, : num_buckets + 1], integers[1], np.empty((2, len(files)))
    _sort_by_file(files, users.position_m, buckets, integers[2])
    receivers = integers[2]
    num_receivers, self_hits, num_requests = _list_receivers(users, buckets, cache_hits, receivers)
    capacity = len(files) + 1
    count = -1
    while count < 0:
        capacity *= 4
        pairs = np.empty(capacity, np.uint64)
        count = _list_near_pairs(cell, users, receivers[:num_receivers], buckets, pairs)
    ends = np.empty((2, count), np.int64)
    distance_m2 = np.empty(count)
    count = _keep_helpers(cell, users, files, buckets, pairs, (ends[0], ends[1], distance_m2))
    return (ends[0, :count], ends[1, :count], distance_m2[:count]), self_hits, num_requests


@in_place_kernel
def _bucket_of(file: int, start: Indices) -> np.uint64:
    return np.uint64(file & (len(start) - 2))


@in_place_kernel
def _owner_of(copy: int, owners_per_copy: float) -> np.uint64:
    """The copy's index divided by the cache size, without a slow integer division."""
    return np.uint64(int((copy + 0.5) * owners_per_copy))


@in_place_kernel
def _sort_by_file(files: Ints, position_m: Floats, buckets: Buckets, offset: Indices) -> None:
    """Fill `buckets` by a counting sort. `offset` is scratch space."""
    start, copies, copy_position_m = buckets
    start.fill(0)
    for copy in range(len(files)):
        bucket = _bucket_of(files[copy], start)
        offset[copy] = start[bucket]
        start[bucket] += np.uint32(1)
    total = np.uint64(0)
    for index in range(len(start)):
        total += start[index]
        start[index] = total - start[index]
    owners_per_copy = len(position_m) / max(len(files), 1)
    for copy in range(len(files)):
        target = start[_bucket_of(files[copy], start)] + offset[copy]
        owner = _owner_of(copy, owners_per_copy)
        copies[target] = copy
        copy_position_m[0, target] = position_m[owner, 0]
        copy_position_m[1, target] = position_m[owner, 1]


@in_place_kernel
def _list_receivers(
    users: Users, buckets: Buckets, cache_hits: Floats32, receivers: Indices
) -> tuple[int, int, int]:
    """List the users whom another might help. Count them, the self hits and the requests."""
    start = buckets[0]
    num_listed = 0
    num_requests = 0
    for user in range(len(users.requested)):
        file = users.requested[user]
        cache_hits[user] = BASE_STATION
        bucket = _bucket_of(file, start)
        receivers[np.uint64(num_listed)] = user
        num_listed += (file != NO_FILE) & (start[bucket] != start[bucket + np.uint64(1)])
        num_requests += file != NO_FILE
    num_receivers = 0
    for index in range(num_listed):
        receiver = np.uint64(receivers[index])
        is_self_hit = False
        for slot in range(users.cached.shape[1]):
            is_self_hit |= users.cached[receiver, slot] == users.requested[receiver]
        cache_hits[receiver] = OWN_CACHE if is_self_hit else BASE_STATION
        receivers[np.uint64(num_receivers)] = receiver
        num_receivers += not is_self_hit
    return num_receivers, num_listed - num_receivers, num_requests


@in_place_kernel
def _list_near_pairs(
    cell: Cell, users: Users, receivers: Indices, buckets: Buckets, pairs: Pairs
) -> int:
    """Pair each receiver with the near copies in its bucket. Count them, or give -1 if too many."""
    start, _, copy_position_m = buckets
    # A factor of 3 reaches past the diagonal of a cluster.
    reach_m2 = cell.help_distance_m * cell.help_distance_m * (3.0 if cell.clustered else 1.0)
    count = np.uint64(0)
    for index in range(len(receivers)):
        receiver = np.uint64(receivers[index])
        x_m = users.position_m[receiver, 0]
        y_m = users.position_m[receiver, 1]
        bucket = _bucket_of(users.requested[receiver], start)
        first = np.uint64(start[bucket])
        end = np.uint64(start[bucket + np.uint64(1)])
        if count + end - first > np.uint64(len(pairs)):
            return -1
        for at in range(first, end):
            pairs[count] = (receiver << np.uint64(32)) + np.uint64(at)
            distance_m2 = squared_m2(x_m, y_m, copy_position_m[0, at], copy_position_m[1, at])
            count += np.uint64(distance_m2 <= reach_m2)
    return int(np.int64(count))


@in_place_kernel
def _keep_helpers(
    cell: Cell, users: Users, files: Ints, buckets: Buckets, pairs: Pairs, found: PossibleLinks
) -> int:
    """Write the pairs into `found`, but not those of another file or cluster. Count them."""
    helpers, receivers, distance_m2 = found
    position_m = users.position_m
    owners_per_copy = len(position_m) / max(len(files), 1)
    count = np.uint64(0)
    for index in range(len(helpers)):
        receiver = pairs[index] >> np.uint64(32)
        copy = buckets[1][pairs[index] & np.uint64(0xFFFFFFFF)]
        helper = _owner_of(copy, owners_per_copy)
        x_m = position_m[receiver, 0]
        y_m = position_m[receiver, 1]
        can_help = files[copy] == users.requested[receiver]
        if cell.clustered:
            cluster = cluster_of(position_m[helper, 0], position_m[helper, 1], cell.help_distance_m)
            can_help &= cluster == cluster_of(x_m, y_m, cell.help_distance_m)
        helpers[count] = helper
        receivers[count] = receiver
        distance_m2[count] = squared_m2(x_m, y_m, position_m[helper, 0], position_m[helper, 1])
        count += np.uint64(can_help)
    return int(np.int64(count))
