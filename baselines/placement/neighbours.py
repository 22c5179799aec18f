"""The users' geometry: who can reach whom, what such a link is worth, and where users will be."""

import functools
from typing import NamedTuple

import numpy as np

from d2denv.core.propagation import node_distances
from d2denv.kernels.compiler import in_place_kernel, kernel
from d2denv.kernels.helpers import cluster_of
from d2denv.model.scenario import Scenario
from d2denv.support import checks
from d2denv.support.arrays import Floats, Ints
from d2denv.tasks.placement.movement import is_absent
from d2denv.tasks.placement.scenario import PlacementScenario


class Neighbours(NamedTuple):
    """All ordered pairs of users in which one could help the other.

    The pairs of user u are start[u] to start[u + 1]. The first pairs u with itself, and the others
    follow by rising distance. So of two pairs of one user, the lower number is the nearer one.

    A pair's distance is that of the link from the other user to u. Under `node_gains` the two
    directions may differ, and the distance is infinite if only the opposite link is in reach.
    """

    start: Ints  # (K + 1,)
    users: Ints  # (pairs,), the other user of each pair
    distance: Floats  # (pairs,), divided by the help distance
    opposite: Ints  # (pairs,), the number of the same pair in the other user's list


def neighbours_within(position: Floats, help_distance: float) -> Neighbours:
    """Like `neighbours_of`, with no scenario. Both arguments are divided by the cell's side."""
    return _neighbours(np.asarray(position, np.float64).tobytes(), help_distance, False, 1.0)


def neighbours_of(position_m: Floats, scenario: PlacementScenario) -> Neighbours:
    """Find the neighbours of users at (K, 2) positions. The same positions give the same object."""
    if scenario.node_gains is not None:
        return _node_neighbours(scenario.delivery)
    positions = np.asarray(position_m, np.float64).tobytes()
    clustered = scenario.helper_rule == "cluster"
    return _neighbours(positions, scenario.help_distance_m, clustered, scenario.cell_side_m)


@functools.lru_cache(maxsize=8)
def _neighbours(
    positions: bytes, help_distance_m: float, clustered: bool, side_m: float
) -> Neighbours:
    from scipy.spatial import KDTree  # slow to import

    position_m = np.frombuffer(positions).reshape(-1, 2)
    radius_m = help_distance_m * (1.5 if clustered else 1.0)  # 1.5 covers a cluster's diagonal
    present = np.flatnonzero(~is_absent(position_m, side_m))
    pairs = present[KDTree(position_m[present]).query_pairs(radius_m, output_type="ndarray")]
    if clustered:
        cluster = np.array([cluster_of(x_m, y_m, help_distance_m) for x_m, y_m in position_m])
        pairs = pairs[(cluster[pairs[:, 0]] == cluster[pairs[:, 1]]).all(axis=1)]
    distance_m = np.hypot(*(position_m[pairs[:, 0]] - position_m[pairs[:, 1]]).T)
    distance = distance_m / max(help_distance_m, 1e-300)
    order = np.argsort(distance)
    start = np.zeros(len(position_m) + 1, np.int64)
    np.cumsum(1 + np.bincount(pairs.ravel(), minlength=len(position_m)), out=start[1:])
    return Neighbours(start, *_list_by_user(start, pairs[order], distance[order]))


@functools.lru_cache(maxsize=2)
def _node_neighbours(scenario: Scenario) -> Neighbours:
    distance = np.where(node_distances(scenario) <= 1.0, node_distances(scenario), np.inf).T
    np.fill_diagonal(distance, 0.0)
    owners, others = np.nonzero(np.isfinite(np.minimum(distance, distance.T)))
    order = np.lexsort((distance[owners, others], owners))
    owners = owners[order]
    others = others[order]
    pair_numbers = np.zeros(distance.shape, np.int64)
    pair_numbers[owners, others] = np.arange(len(owners))
    start = np.searchsorted(owners, np.arange(len(distance) + 1))
    return Neighbours(start, others, distance[owners, others], pair_numbers[others, owners])


def reached_users(position_m: Floats, scenario: PlacementScenario) -> tuple[Ints, Ints]:
    """Return `start` and `users` as in `Neighbours`, listing only whom each user can send to."""
    start, users, distance, opposite = neighbours_of(position_m, scenario)
    if scenario.node_gains is None:  # then reach is mutual
        return start, users
    is_reached = np.isfinite(distance[opposite])
    return np.append(0, np.cumsum(is_reached))[start], users[is_reached]


@kernel
def _list_by_user(start: Ints, pairs: Ints, distance: Floats) -> tuple[Ints, Floats, Ints]:
    """Enter each of the (n, 2) `pairs`, which rise in `distance`, in the lists of both users."""
    size = start[-1]
    listed = Neighbours(start, np.empty(size, np.int64), np.zeros(size), np.arange(size))
    free = start[:-1] + 1
    for user in range(len(free)):
        listed.users[start[user]] = user
    for pair in range(len(pairs)):
        for end in range(2):
            user = pairs[pair, end]
            other = pairs[pair, 1 - end]
            listed.users[free[user]] = other
            listed.distance[free[user]] = distance[pair]
            listed.opposite[free[user]] = free[other]
        free[pairs[pair, 0]] += 1
        free[pairs[pair, 1]] += 1
    return listed.users, listed.distance, listed.opposite


@in_place_kernel
def add_holder(neighbours: Neighbours, holder: int, nearest: Ints, second: Ints) -> None:
    """Update each user's pairs to the `nearest` and `second` nearest holder of a file, (K,)."""
    start, users, _, opposite = neighbours
    for pair in range(np.uint64(start[holder]), np.uint64(start[holder + 1])):
        user = np.uint64(users[pair])
        second[user] = min(second[user], max(nearest[user], opposite[pair]))
        nearest[user] = min(nearest[user], opposite[pair])


class LinkModel:
    """A link of length d is worth `near` x ((1 - d / r)^(`fall` x n^`crowding`) - `cost`).

    r is the help distance. n is the geometric mean of the two users' numbers of neighbours,
    divided by the mean number among the users who are present. The repair removes long links first,
    and the more so where there are many users, whose links interfere.
    """

    def __init__(self, near: float, fall: float, crowding: float, cost: float = 0.0) -> None:
        self._near = checks.number("near", near, 0.0, 1.0)
        self._fall = checks.number("fall", fall, 0.0, 100.0)
        self._crowding = checks.number("crowding", crowding, 0.0, 10.0)
        self._cost = checks.number("cost", cost, 0.0, 1.0)
        self._neighbours: Neighbours | None = None

    def worth(self, neighbours: Neighbours, num_absent: int = 0) -> Floats:
        """(pairs + 1,) each pair's worth as a link. The last entry stands for no link, and is 0."""
        if neighbours is not self._neighbours:
            counts = np.diff(neighbours.start)
            num_present = len(counts) - num_absent  # an absent user counts only itself
            mean = (counts.sum() - num_absent) / num_present if num_present else 1.0
            density = (counts / mean) ** (self._crowding / 2.0)
            fall = self._fall * density.repeat(counts) * density[neighbours.users]
            nearness = 1.0 - np.minimum(neighbours.distance, 1.0)
            self._worth = np.append(self._near * (nearness**fall - self._cost), 0.0)
            self._worth[neighbours.start[:-1]] = 0.0  # a self hit needs no link
            self._worth[:-1][np.isinf(neighbours.distance)] = 0.0
            self._neighbours = neighbours
        return self._worth


class PositionForecast:
    """Continues each user's last step for `lookahead` phases, with reflection at the walls."""

    def __init__(self, cell_side_m: float, lookahead: float) -> None:
        self._side_m = cell_side_m
        self._lookahead = checks.number("lookahead", lookahead, 0.0, 1e3)
        self._last_m: Floats | None = None

    def reset(self) -> None:
        """Forget the last episode."""
        self._last_m = None

    def update(self, position_m: Floats) -> Floats:
        """Take in the (K, 2) positions of one phase, and return the forecast ones."""
        if not self._lookahead:
            return position_m
        last_m = position_m if self._last_m is None else self._last_m
        self._last_m = position_m.copy()
        ahead_m = position_m + self._lookahead * (position_m - last_m)
        reflected_m = reflected(ahead_m, self._side_m)
        has_no_step = is_absent(position_m, self._side_m) | is_absent(last_m, self._side_m)
        return np.where(has_no_step[:, None], position_m, reflected_m)


def reflected(position_m: Floats, side_m: float) -> Floats:
    """Return the positions in the cell that users reach if the walls reflect them."""
    return np.asarray(side_m - np.abs(side_m - position_m % (2.0 * side_m)))
