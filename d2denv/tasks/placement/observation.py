"""The observation of `D2DCachePlacement-v0`: features of each user's received and cached files.

Most features describe the user's neighbours. Users are kept sorted by y, so that a search for
neighbours reads only a strip of the cell. B is the batch, K users, C cache slots and F files.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.compiler import in_place_kernel, inner_kernel, kernel
from ...kernels.helpers import squared_m2
from ...kernels.observe import to_scaled_db
from ...kernels.types import NO_FILE, Fields
from ...support.arrays import Floats, Floats32, Ints
from .dynamics import PlacementStates

# The columns of a file's features. Columns 2 to 9 are base-10 logarithms, of 1 + x for a count x.
# r is the help distance, and a closeness within R is the sum of (1 - (distance / R)^2)^2.
PRESENT = 0  # 1 if this row describes a file
NEAREST = 1  # the distance to the nearest other holder of the file, divided by 2r; at most 1
POPULARITY = 2  # the file's estimated share of all requests
REQUESTS = 3  # the file's requests so far
HOLDERS = 4  # the other holders within r
CLOSE_HOLDERS = 5  # the closeness of other holders within 2r
CLOSE_RECEIVERS = 6  # the closeness within 2r of other users who have just received the file
USERS = 7  # the other users within r
CLOSE_USERS = 8  # the closeness of other users within r
IDLE = 9  # the phases since the file was stored, hit or sent
FILE_FEATURES = 10
FEATURE_BOUND = 10.0
PRIOR_REQUESTS = 0.5
"""Jeffreys's prior: the estimate of popularity adds this many requests to every file."""


class PlacementObservations(NamedTuple):
    """The entries of the observation, one row for each environment."""

    cached: Floats32  # (B, K * C)
    features: Floats32  # (B, K * (1 + C) * FILE_FEATURES)
    positions: Floats32  # (B, K * 2)
    received: Floats32  # (B, K)
    request_counts: Floats32  # (B, F)


class Surroundings(NamedTuple):
    """The parts of the observation that change only when users move."""

    by_y: Ints  # (B, K), the users in the order of rising y
    neighbours: Floats  # (B, 2, K), the other users within r, and their closeness


@kernel
def list_files(received: Ints, cached: Ints) -> tuple[Ints, int]:
    """Return the (K, 1 + C) files among which the users choose, and the largest file number.

    A row has the user's received file, and then its C cached files.
    A received file that its user holds already becomes `NO_FILE`.
    """
    files = np.empty((len(received), 1 + cached.shape[1]), np.int64)
    largest = NO_FILE
    for user in range(len(received)):
        files[user, 0] = received[user]
        largest = max(largest, received[user])
        for slot in range(cached.shape[1]):
            files[user, 1 + slot] = cached[user, slot]
            largest = max(largest, cached[user, slot])
            if cached[user, slot] == received[user]:
                files[user, 0] = NO_FILE
    return files, largest


class FileGroups(NamedTuple):
    """The entries of a (K, 1 + C) array of files, sorted into two groups for each file.

    The entries from start[2 f] have cached file f, and those from start[2 f + 1] have received it.
    """

    start: Ints
    user: Ints
    column: Ints


@inner_kernel
def group_by_file(files: Ints, largest: int, order: Ints) -> FileGroups:
    """Sort the entries by counting, without those of `NO_FILE`. No file is above `largest`.

    Within each group the users come in `order`, a permutation of all users.
    """
    start = np.zeros(2 * largest + 3, np.int64)
    for user in range(len(files)):
        for column in range(files.shape[1]):
            if files[user, column] != NO_FILE:
                start[np.uint64(2 * files[user, column] + (column == 0))] += 1
    total = 0
    for group in range(len(start)):
        total += start[group]
        start[group] = total
    groups = FileGroups(start, np.empty(total, np.int64), np.empty(total, np.int64))
    for back in range(len(order)):
        owner = np.uint64(order[len(order) - 1 - back])
        for column in range(files.shape[1]):
            if files[owner, column] != NO_FILE:
                own_group = np.uint64(2 * files[owner, column] + (column == 0))
                start[own_group] -= 1
                groups.user[np.uint64(start[own_group])] = owner
                groups.column[np.uint64(start[own_group])] = column
    return groups


@in_place_kernel
def _measure_neighbours(
    points: Floats,
    centres: tuple[int, int],
    others: tuple[int, int],
    radius_m: float,
    found: Floats,
) -> None:
    """For each point in the index range `centres`, describe the points in the range `others`.

    `points` has the rows x and y, and each range is sorted by y. With R = `radius_m`, the rows of
    `found` get the number of points within R / 2, their closeness within R, and the least squared
    distance, which is at most R^2.
    """
    radius_m2 = radius_m * radius_m
    low = others[0]
    high = low
    per_m2 = 1.0 / max(radius_m2, 1e-300)
    for centre in range(centres[0], centres[1]):
        x_m = points[0, centre]
        y_m = points[1, centre]
        while low < others[1] and points[1, low] < y_m - radius_m:
            low += 1
        while high < others[1] and points[1, high] <= y_m + radius_m:
            high += 1
        near = 0
        weight = 0.0
        least_m2 = radius_m2
        for other in range(np.uint64(low), np.uint64(high)):
            apart_m2 = squared_m2(x_m, y_m, points[0, other], points[1, other])
            apart_m2 = math.inf if other == np.uint64(centre) else apart_m2
            closeness = max(1.0 - apart_m2 * per_m2, 0.0)
            near += 4.0 * apart_m2 <= radius_m2
            weight = weight + closeness * closeness
            least_m2 = min(least_m2, apart_m2)
        found[0, centre] = near
        found[1, centre] = weight
        found[2, centre] = least_m2


@kernel
def observe_surroundings(
    rows: Ints, position_m: Floats, surrounding_fields: Fields, help_m: float
) -> None:
    """Bring the `Surroundings` of `rows` up to date with `position_m`, (B, K, 2)."""
    surroundings = Surroundings(*surrounding_fields)
    num_users = position_m.shape[1]
    points = np.empty((2, num_users))
    found = np.empty((3, num_users))
    for row in rows:
        by_y = surroundings.by_y[row]
        neighbours = surroundings.neighbours[row]
        for index in range(num_users):  # insertion sort: after a walk they are nearly in order
            user = by_y[index]
            place = index
            x_m = position_m[row, user, 0]
            y_m = position_m[row, user, 1]
            while place > 0 and points[1, place - 1] > y_m:
                points[0, place] = points[0, place - 1]
                points[1, place] = points[1, place - 1]
                by_y[place] = by_y[place - 1]
                place -= 1
            by_y[place] = user
            points[0, place] = x_m
            points[1, place] = y_m
        num_absent = 0  # absent users have negative coordinates, so they come first
        while num_absent < num_users and points[1, num_absent] < 0.0:
            num_absent += 1
        present = (num_absent, num_users)
        _measure_neighbours(points, present, present, 2.0 * help_m, found)
        for index in range(num_absent, num_users):
            neighbours[0, by_y[index]] = found[0, index]
        _measure_neighbours(points, present, present, help_m, found)
        for index in range(num_absent, num_users):
            neighbours[1, by_y[index]] = found[1, index]


@inner_kernel
def _write_features(
    states: PlacementStates,
    surroundings: Surroundings,
    row: int,
    phase: int,
    help_m: float,
    out: Floats32,
) -> None:
    """Write one environment's features into `out`, (K * (1 + C), FILE_FEATURES) zeros."""
    recent = states.request_counts[row, 1, : states.known_files[row]]
    radius_m = 2.0 * help_m
    files, largest = list_files(states.requested[row], states.cached[row])
    start, users, columns = group_by_file(files, largest, surroundings.by_y[row])
    count = len(users)
    points = np.empty((2, count))
    holders = np.empty((3, count))
    receivers = np.empty((3, count))
    for at in range(count):
        points[0, at] = states.position_m[row, np.uint64(users[at]), 0]
        points[1, at] = states.position_m[row, np.uint64(users[at]), 1]
    total = PRIOR_REQUESTS * len(recent)
    at = 0
    for file in range(len(recent)):
        total += recent[file]
    while at < count:
        group = 2 * files[users[at], columns[at]]
        holding = (start[group], start[group + 1])
        receiving = (start[group + 1], start[group + 2])
        _measure_neighbours(points, holding, holding, radius_m, holders)
        _measure_neighbours(points, receiving, holding, radius_m, holders)
        _measure_neighbours(points, holding, receiving, radius_m, receivers)
        _measure_neighbours(points, receiving, receiving, radius_m, receivers)
        at = receiving[1]
    linear = np.empty((count, FILE_FEATURES - POPULARITY))
    for at in range(count):
        user = np.uint64(users[at])
        column = np.uint64(columns[at])
        requests = recent[np.uint64(files[user, column])]
        linear[at, 0] = (requests + PRIOR_REQUESTS) / total
        linear[at, REQUESTS - POPULARITY] = 1.0 + requests
        linear[at, HOLDERS - POPULARITY] = 1.0 + holders[0, at]
        linear[at, CLOSE_HOLDERS - POPULARITY] = 1.0 + holders[1, at]
        linear[at, CLOSE_RECEIVERS - POPULARITY] = 1.0 + receivers[1, at]
        linear[at, USERS - POPULARITY] = 1.0 + surroundings.neighbours[row, 0, user]
        linear[at, CLOSE_USERS - POPULARITY] = 1.0 + surroundings.neighbours[row, 1, user]
        idle = phase - states.last_used[row, user, column - np.uint64(1)] if column else 0
        linear[at, IDLE - POPULARITY] = 1.0 + idle
    to_scaled_db(linear.reshape(-1))  # in place: x becomes log10(x) / 10
    for at in range(count):
        own = np.uint64(users[at] * files.shape[1] + columns[at])
        out[own, PRESENT] = 1.0
        out[own, NEAREST] = math.sqrt(holders[2, at]) / radius_m if radius_m > 0.0 else 1.0
        for feature in range(FILE_FEATURES - POPULARITY):
            log10 = 10.0 * linear[at, feature]
            out[own, POPULARITY + feature] = min(max(log10, -FEATURE_BOUND), FEATURE_BOUND)


@kernel
def observe_states(
    rows: Ints,
    numbers: Ints,
    state_fields: Fields,
    surrounding_fields: Fields,
    observation_fields: Fields,
    scales: Fields,
) -> None:
    """Write each row's observation into zeroed arrays.

    `scales` is the cell's side, the help distance, and the bound of a request count.
    """
    states = PlacementStates(*state_fields)
    observations = PlacementObservations(*observation_fields)
    side_m, help_m, max_requests = scales
    for row in rows:
        features = observations.features[row].reshape(-1, FILE_FEATURES)
        _write_features(
            states, Surroundings(*surrounding_fields), row, numbers[row], help_m, features
        )
        cached = states.cached[row].reshape(-1)
        coordinates_m = states.position_m[row].reshape(-1)
        for index in range(len(cached)):
            observations.cached[row, index] = cached[index]
        for index in range(len(coordinates_m)):
            observations.positions[row, index] = coordinates_m[index] / side_m
        for user in range(states.requested.shape[1]):
            observations.received[row, user] = states.requested[row, user]
        for file in range(states.known_files[row]):
            observations.request_counts[row, file] = min(
                states.request_counts[row, 0, file], max_requests
            )
