"""The observation of `D2DCachePlacement-v0`: what stands around each user, file by file.

Users are kept in the order of y, so that a search looks only at a strip of the cell.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.compiler import in_place_kernel, inner_kernel, kernel
from ..kernels.helpers import squared_m2
from ..kernels.observe import to_scaled_db
from ..kernels.types import NO_FILE, Fields
from ..support.arrays import Floats, Floats32, Ints
from .dynamics import PlacementStates

(
    PRESENT,
    NEAREST,
    POPULARITY,
    REQUESTS,
    HOLDERS,
    CLOSE_HOLDERS,
    CLOSE_RECEIVERS,
    USERS,
    CLOSE_USERS,
    IDLE,
) = range(10)
FILE_FEATURES = 10
FEATURE_BOUND = 10.0
PRIOR_REQUESTS = 0.5
"""Jeffreys's prior: what each file is taken to have had before the first phase."""


class PlacementObservations(NamedTuple):
    """The entries of the observation, one row for each environment."""

    cached: Floats32  # (B, K * C)
    features: Floats32  # (B, K * (1 + C) * FILE_FEATURES)
    positions: Floats32  # (B, K * 2)
    received: Floats32  # (B, K)
    request_counts: Floats32  # (B, F)


class Surroundings(NamedTuple):
    """What depends on positions alone."""

    by_y: Ints  # (B, K), the users from the lowest y
    users_near: Floats  # (B, 2, K), in reach; and weighted by closeness


@in_place_kernel
def _look(
    spots: Floats, askers: tuple[int, int], others: tuple[int, int], far_m: float, found: Floats
) -> None:
    """For each spot in the range `askers`, add up the other spots of the range `others`.

    `spots` has rows x and y, and each range rises in y. The rows of `found` are the number within
    half of `far_m`, the sum of (1 - (d / far_m)^2)^2 within `far_m`, and the least d^2.
    """
    far_m2, low = far_m * far_m, others[0]
    high, per_m2 = low, 1.0 / max(far_m2, 1e-300)
    for asker in range(askers[0], askers[1]):
        x_m, y_m = spots[0, asker], spots[1, asker]
        while low < others[1] and spots[1, low] < y_m - far_m:
            low += 1
        while high < others[1] and spots[1, high] <= y_m + far_m:
            high += 1
        near, weight, least_m2 = 0, 0.0, far_m2
        for other in range(np.uint64(low), np.uint64(high)):
            apart_m2 = squared_m2(x_m, y_m, spots[0, other], spots[1, other])
            apart_m2 = math.inf if other == np.uint64(asker) else apart_m2
            closeness = max(1.0 - apart_m2 * per_m2, 0.0)
            near += 4.0 * apart_m2 <= far_m2
            weight, least_m2 = weight + closeness * closeness, min(least_m2, apart_m2)
        found[0, asker], found[1, asker], found[2, asker] = near, weight, least_m2


@kernel
def observe_surroundings(
    rows: Ints, position_m: Floats, surrounding_fields: Fields, reach_m: float
) -> None:
    """Bring the `Surroundings` of `rows` up to date with `position_m`, (B, K, 2)."""
    surroundings, num_users = Surroundings(*surrounding_fields), position_m.shape[1]
    spots, found, everyone = np.empty((2, num_users)), np.empty((3, num_users)), (0, num_users)
    for row in rows:
        by_y, users_near = surroundings.by_y[row], surroundings.users_near[row]
        for index in range(num_users):  # insertion sort: after a walk they are nearly in order
            user, place = by_y[index], index
            x_m, y_m = position_m[row, user, 0], position_m[row, user, 1]
            while place > 0 and spots[1, place - 1] > y_m:
                spots[0, place], spots[1, place] = spots[0, place - 1], spots[1, place - 1]
                by_y[place] = by_y[place - 1]
                place -= 1
            by_y[place], spots[0, place], spots[1, place] = user, x_m, y_m
        _look(spots, everyone, everyone, 2.0 * reach_m, found)
        for index in range(num_users):
            users_near[0, by_y[index]] = found[0, index]
        _look(spots, everyone, everyone, reach_m, found)
        for index in range(num_users):
            users_near[1, by_y[index]] = found[1, index]


@in_place_kernel
def _files_in_question(states: PlacementStates, row: int, files: Ints) -> None:
    """(K, 1 + C): the file received, unless it is held already, and then the cached ones."""
    for user in range(len(files)):
        files[user, 0] = states.requested[row, user]
        for place in range(states.cached.shape[2]):
            files[user, 1 + place] = states.cached[row, user, place]
            if files[user, 1 + place] == files[user, 0]:
                files[user, 0] = NO_FILE


@in_place_kernel
def _group(
    files: Ints, by_y: Ints, position_m: Floats, start: Ints, spots: Floats, entry: Ints
) -> None:
    """Sort the entries of `files` into groups: 2 f for a file's holders, 2 f + 1 for its receivers.

    Each group rises in y, and begins at its `start`.
    """
    width = files.shape[1]
    for group in range(len(start)):
        start[group] = 0
    for user in range(len(files)):
        for column in range(width):
            if files[user, column] != NO_FILE:
                start[np.uint64(2 * files[user, column] + (column == 0))] += 1
    total = 0
    for group in range(len(start)):
        total += start[group]
        start[group] = total
    for back in range(len(by_y)):
        user = by_y[len(by_y) - 1 - back]
        for column in range(width):
            if files[user, column] != NO_FILE:
                own = np.uint64(2 * files[user, column] + (column == 0))
                start[own] -= 1
                at = np.uint64(start[own])
                spots[0, at], spots[1, at] = position_m[user, 0], position_m[user, 1]
                entry[at] = user * width + column


@inner_kernel
def _features(
    states: PlacementStates,
    surroundings: Surroundings,
    row: int,
    phase: int,
    reach_m: float,
    out: Floats32,
) -> None:
    """Write zeroed (K * (1 + C), FILE_FEATURES)."""
    recent, size, far_m = states.requests[row, 1], len(out), 2.0 * reach_m
    files = np.empty((states.cached.shape[1], 1 + states.cached.shape[2]), np.int64)
    start, entry = np.empty(2 * len(recent) + 1, np.int64), np.empty(size, np.int64)
    spots, holders, rivals = np.empty((2, size)), np.empty((3, size)), np.empty((3, size))
    _files_in_question(states, row, files)
    _group(files, surroundings.by_y[row], states.position_m[row], start, spots, entry)
    flat, count, total, at = files.reshape(-1), start[-1], PRIOR_REQUESTS * len(recent), 0
    for file in range(len(recent)):
        total += recent[file]
    while at < count:
        group = 2 * flat[entry[at]]
        holding, receiving = (start[group], start[group + 1]), (start[group + 1], start[group + 2])
        _look(spots, holding, holding, far_m, holders)
        _look(spots, receiving, holding, far_m, holders)
        _look(spots, holding, receiving, far_m, rivals)
        _look(spots, receiving, receiving, far_m, rivals)
        at = receiving[1]
    logged = np.empty((count, FILE_FEATURES - POPULARITY))
    for at in range(count):
        user, column = divmod(np.uint64(entry[at]), np.uint64(files.shape[1]))
        requests = recent[np.uint64(files[user, column])]
        logged[at, 0] = (requests + PRIOR_REQUESTS) / total
        logged[at, REQUESTS - POPULARITY] = 1.0 + requests
        logged[at, HOLDERS - POPULARITY] = 1.0 + holders[0, at]
        logged[at, CLOSE_HOLDERS - POPULARITY] = 1.0 + holders[1, at]
        logged[at, CLOSE_RECEIVERS - POPULARITY] = 1.0 + rivals[1, at]
        logged[at, USERS - POPULARITY] = 1.0 + surroundings.users_near[row, 0, user]
        logged[at, CLOSE_USERS - POPULARITY] = 1.0 + surroundings.users_near[row, 1, user]
        idle = phase - states.used_in[row, user, column - np.uint64(1)] if column else 0
        logged[at, IDLE - POPULARITY] = 1.0 + idle
    to_scaled_db(logged.reshape(-1))
    for at in range(count):
        own = np.uint64(entry[at])
        out[own, PRESENT] = 1.0
        out[own, NEAREST] = math.sqrt(holders[2, at]) / far_m if far_m > 0.0 else 1.0
        for feature in range(FILE_FEATURES - POPULARITY):
            log10 = 10.0 * logged[at, feature]
            out[own, POPULARITY + feature] = min(max(log10, -FEATURE_BOUND), FEATURE_BOUND)


@kernel
def observe_states(
    rows: Ints,
    numbers: Ints,
    state_fields: Fields,
    surrounding_fields: Fields,
    sight_fields: Fields,
    scales: Fields,
) -> None:
    """Write each row's observation into zeroed arrays.

    `scales` is the cell's side, the help distance, and the bound of a request count.
    """
    states, sights = PlacementStates(*state_fields), PlacementObservations(*sight_fields)
    side_m, reach_m, most_requests = scales
    for row in rows:
        features = sights.features[row].reshape(-1, FILE_FEATURES)
        _features(states, Surroundings(*surrounding_fields), row, numbers[row], reach_m, features)
        cached, coordinates_m = states.cached[row].reshape(-1), states.position_m[row].reshape(-1)
        for index in range(len(cached)):
            sights.cached[row, index] = cached[index]
        for index in range(len(coordinates_m)):
            sights.positions[row, index] = coordinates_m[index] / side_m
        for user in range(states.requested.shape[1]):
            sights.received[row, user] = states.requested[row, user]
        for file in range(states.requests.shape[2]):
            sights.request_counts[row, file] = min(states.requests[row, 0, file], most_requests)
