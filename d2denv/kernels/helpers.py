"""Who could send to whom: every helper in reach that holds a user's request (section II).

Hot loops index with unsigned integers, and sift without branches that are hard to predict.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Floats, Floats32, Ints
from .compiler import in_place_kernel, inner_kernel
from .types import BASE_STATION, NO_FILE, OWN_CACHE, Cell, Users

# Helper, receiver and squared distance of each possible transfer, by receiver and then by helper.
Offers = tuple[Ints, Ints, Floats]
Starts = NDArray[np.uint32]


@inner_kernel
def cluster_of(x_m: float, y_m: float, cluster_side_m: float) -> tuple[int, int]:
    """The column and row of the square cluster that holds a point."""
    return math.floor(x_m / cluster_side_m), math.floor(y_m / cluster_side_m)


@inner_kernel
def squared_m2(x_m: float, y_m: float, other_x_m: float, other_y_m: float) -> float:
    """The square of the distance between two points."""
    return (other_x_m - x_m) * (other_x_m - x_m) + (other_y_m - y_m) * (other_y_m - y_m)


@inner_kernel
def list_helpers(cell: Cell, users: Users, source: Floats32) -> tuple[Offers, int, int]:
    """The offers, and the numbers of self hits and of requests. Marks self hits in `source`."""
    cached, requested = users.cached, users.requested
    num_buckets = 1
    while num_buckets < cached.size:
        num_buckets *= 2
    start, held = np.zeros(num_buckets + 1, np.uint32), np.empty((4, cached.size))
    _sort_by_file(cached, users.position_m, start, held)
    hopeful = np.empty(len(requested), np.int64)
    num_hopeful, self_hits, num_requests = _sift_requests(cached, requested, start, source, hopeful)
    count, capacity = len(requested), -1
    while count > capacity:
        capacity = count
        helper, receiver = np.empty(capacity + 1, np.int64), np.empty(capacity + 1, np.int64)
        count = _pair_up(cell, users, hopeful[:num_hopeful], start, held, helper, receiver)
    apart_m2 = np.empty(count)
    count = _keep_true_offers(cell, users, held, (helper, receiver, apart_m2))
    return (helper[:count], receiver[:count], apart_m2[:count]), self_hits, num_requests


@in_place_kernel
def _sort_by_file(cached: Ints, position_m: Floats, start: Starts, held: Floats) -> None:
    """Sort all cached copies into buckets by file. The rows of `held` are x, y, owner and file."""
    num_users, cache_size = cached.shape
    mask, total = len(start) - 2, np.uint64(0)
    for user in range(num_users):
        for place in range(cache_size):
            start[np.uint64(cached[user, place] & mask)] += np.uint32(1)
    for bucket in range(len(start)):
        total += start[bucket]
        start[bucket] = total
    for step in range(num_users):
        owner = np.uint64(num_users - 1 - step)
        for place in range(cache_size):
            file = cached[owner, place]
            at = np.uint64(start[np.uint64(file & mask)]) - np.uint64(1)
            start[np.uint64(file & mask)] = at
            held[0, at], held[1, at] = position_m[owner, 0], position_m[owner, 1]
            held[2, at], held[3, at] = np.int64(owner), file  # exact: files are under 2^53


@in_place_kernel
def _sift_requests(
    cached: Ints, requested: Ints, start: Starts, source: Floats32, hopeful: Ints
) -> tuple[int, int, int]:
    """List the users whom another might help. Counts them, the self hits and the requests."""
    num_listed = num_hopeful = num_requests = 0
    for asker in range(len(requested)):
        source[asker], asks = BASE_STATION, requested[asker] != NO_FILE
        bucket = np.uint64(requested[asker] & (len(start) - 2))
        hopeful[np.uint64(num_listed)] = asker
        num_listed += asks & (start[bucket] != start[bucket + np.uint64(1)])
        num_requests += asks
    for index in range(num_listed):
        user, holds_it = np.uint64(hopeful[index]), False
        for place in range(cached.shape[1]):
            holds_it |= cached[user, place] == requested[user]
        source[user] = OWN_CACHE if holds_it else BASE_STATION
        hopeful[np.uint64(num_hopeful)] = user
        num_hopeful += not holds_it
    return num_hopeful, num_listed - num_hopeful, num_requests


@in_place_kernel
def _pair_up(
    cell: Cell, users: Users, hopeful: Ints, start: Starts, held: Floats, copy: Ints, receiver: Ints
) -> int:
    """Count the copies that are in a user's bucket and near it, and write the pairs that fit."""
    position_m, requested, reach_m = users.position_m, users.requested, cell.help_distance_m
    bound_m2 = reach_m * reach_m * (3.0 if cell.clustered else 1.0)  # past a cluster's diagonal
    count, last = np.uint64(0), np.uint64(len(copy) - 1)
    for index in range(len(hopeful)):
        user = np.uint64(hopeful[index])
        x_m, y_m = position_m[user, 0], position_m[user, 1]
        bucket = np.uint64(requested[user] & (len(start) - 2))
        for at in range(np.uint64(start[bucket]), np.uint64(start[bucket + np.uint64(1)])):
            pair = min(count, last)
            copy[pair], receiver[pair] = at, user
            count += np.uint64(squared_m2(x_m, y_m, held[0, at], held[1, at]) <= bound_m2)
    return int(np.int64(count))


@in_place_kernel
def _keep_true_offers(cell: Cell, users: Users, held: Floats, offers: Offers) -> int:
    """Turn pairs into offers, without those of another file or cluster. Returns how many."""
    helper, receiver, apart_m2 = offers
    side_m, count = cell.help_distance_m, 0
    for pair in range(len(apart_m2)):
        at, user = np.uint64(helper[pair]), np.uint64(receiver[pair])
        x_m, y_m = users.position_m[user, 0], users.position_m[user, 1]
        is_offer = held[3, at] == users.requested[user]
        if cell.clustered:
            is_offer &= cluster_of(x_m, y_m, side_m) == cluster_of(held[0, at], held[1, at], side_m)
        kept = np.uint64(count)
        helper[kept], receiver[kept] = int(held[2, at]), user
        apart_m2[kept] = squared_m2(x_m, y_m, held[0, at], held[1, at])
        count += is_offer
    return count
