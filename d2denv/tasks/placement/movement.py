"""Where the users are: on a random walk, or at the fixed nodes of `node_gains`.

To add a model of mobility, subclass `Movement`, and enter it in the table of `parts.py`.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from ...core.batch import PhaseBatch
from ...core.propagation import NodePropagation, node_distances, propagation_of
from ...kernels.compiler import in_place_kernel, kernel
from ...kernels.randomness import MOTION, open_stream, uniform
from ...kernels.types import NO_FILE, Fields, Users
from ...model.network import Network
from ...readers.nodes.in_use import nodes_of_users
from ...support import checks
from ...support.arrays import Bools, Floats, Floats32, Ints
from .dynamics import PlacementStates, users_in
from .observation import (
    CLOSE_HOLDERS,
    CLOSE_RECEIVERS,
    CLOSE_USERS,
    FILE_FEATURES,
    HOLDERS,
    NEAREST,
    USERS,
    group_by_file,
    list_files,
)
from .part import Part
from .scenario import PlacementScenario
from .stretches import Episode

ABSENT = -1.0
"""Both coordinates of a user who has not arrived or has left, in units of the cell's side."""


def is_absent(position_m: Floats, side_m: float) -> Bools:
    """Return (K,) bools that mark the absent users among (K, 2) positions."""
    return np.asarray((position_m[:, 0] == ABSENT * side_m) & (position_m[:, 1] == ABSENT * side_m))


def count_absent(position_m: Floats, side_m: float) -> int:
    """Return the number of absent users among (K, 2) positions."""
    return int(np.count_nonzero(is_absent(position_m, side_m)))


class Movement(Part):
    """Sets each phase's positions.

    It runs after the request process, so that it can remove the requests of absent users.
    """

    has_absent_users: ClassVar[bool] = False
    """Whether users may come and go. If so, `reset` cannot be given their positions."""

    def user_names(self, row: int) -> tuple[str, ...] | None:
        """Return the name of each user of `row`, if users have names."""
        return None

    def network(self, row: int) -> Network:
        """Return the users of `row` as they are now."""
        states = self.states
        arrays = states.position_m[row], states.cached[row], states.requested[row]
        return Network(*arrays, user_names=self.user_names(row))

    def check_network(self, network: Network) -> None:
        """Raise a ValueError if an episode cannot start among these users."""
        position_m = network.positions_for("without node_gains, cache placement")
        inside = (position_m >= 0.0) & (position_m <= self.scenario.cell_side_m)
        checks.all_entries("position_m", position_m, inside, "from 0 to cell_side_m")

    def correct_features(self, features: Floats32) -> None:
        """Change the batch's observed features, if positions do not show who is near whom."""


class _Walk(NamedTuple):
    side_m: float
    speed_m: float
    turn_probability: float


class RandomWalk(Movement):
    """The random direction model. Reflection at the walls keeps the users' density uniform."""

    def __init__(self, scenario: PlacementScenario, states: PlacementStates) -> None:
        super().__init__(scenario, states)
        self._step_m = np.zeros_like(states.position_m)
        turn_probability = 1.0 / scenario.phases_per_leg
        self._walk = _Walk(scenario.cell_side_m, scenario.speed_m_per_phase, turn_probability)

    @classmethod
    def changes(cls, scenario: PlacementScenario) -> bool:
        return scenario.speed_m_per_phase > 0.0

    def start(self, row: int, episode: Episode, users: Users) -> None:
        self.states.position_m[row] = users.position_m
        if self._walk.speed_m > 0.0:
            _choose_directions(self._step_m[row], self._walk.speed_m, episode.key)

    def advance(self, batch: PhaseBatch, rows: Ints) -> None:
        if self._walk.speed_m > 0.0:
            arrays = batch.phases.key, batch.phases.number, self.states.position_m, self._step_m
            batch.run(_take_steps, rows, *arrays, tuple(self._walk))


@in_place_kernel
def _turn(step_m: Floats, user: int, speed_m: float, draw: float) -> None:
    """Point a user in a new direction. `draw` is uniform from 0 to 1."""
    step_m[user, 0] = speed_m * math.cos(2.0 * math.pi * draw)
    step_m[user, 1] = speed_m * math.sin(2.0 * math.pi * draw)


@kernel
def _choose_directions(step_m: Floats, speed_m: float, key: int) -> None:
    stream = open_stream(key, MOTION, 0)
    for user in range(len(step_m)):
        _turn(step_m, user, speed_m, uniform(stream, user))


@kernel
def _take_steps(
    rows: Ints, keys: Ints, numbers: Ints, positions_m: Floats, steps_m: Floats, fields: Fields
) -> None:
    """Move the users to the phase after `numbers[row]`. Positions and steps are (B, K, 2)."""
    walk = _Walk(*fields)
    for row in rows:
        position_m = positions_m[row]
        step_m = steps_m[row]
        stream = open_stream(keys[row], MOTION, numbers[row] + 1)
        for user in range(len(position_m)):
            if uniform(stream, 2 * user) < walk.turn_probability:
                _turn(step_m, user, walk.speed_m, uniform(stream, 2 * user + 1))
            for axis in range(2):
                at_m = position_m[user, axis] + step_m[user, axis]
                if not 0.0 <= at_m <= walk.side_m:
                    at_m = -at_m if at_m < 0.0 else 2.0 * walk.side_m - at_m
                    step_m[user, axis] = -step_m[user, axis]
                position_m[user, axis] = min(max(at_m, 0.0), walk.side_m)


class FixedNodes(Movement):
    """User i is node i of `node_gains`, and never moves. Distances follow from the gains.

    Walls make the distance on a map a poor guide to who can help whom, and many nodes have no
    position at all. So the observed features are measured again here, with `node_distances`.
    """

    replaced_keywords = ("speed_m_per_phase", "phases_per_leg")

    def __init__(self, scenario: PlacementScenario, states: PlacementStates) -> None:
        super().__init__(scenario, states)
        assert scenario.nodes is not None
        self._nodes = scenario.nodes
        self._propagation = NodePropagation(scenario.delivery, self._nodes)
        distance = node_distances(scenario.delivery)
        closeness = np.square(np.maximum(1.0 - np.square(distance), 0.0))
        self._users_in_reach = (distance <= 1.0).sum(axis=1)
        self._closeness_of_users = closeness.sum(axis=1)

    @classmethod
    def fit(cls, scenario: PlacementScenario) -> PlacementScenario:
        propagation_of(scenario.delivery)  # warns of odd gains now, while files are being read
        return scenario

    @classmethod
    def changes(cls, scenario: PlacementScenario) -> bool:
        return False

    def start(self, row: int, episode: Episode, users: Users) -> None:
        self.states.position_m[row] = self._propagation.table.position_m

    def advance(self, batch: PhaseBatch, rows: Ints) -> None:
        pass

    def check_network(self, network: Network) -> None:
        chosen = nodes_of_users(self._nodes, network.user_names, len(network))
        if (chosen != np.arange(len(network))).any():
            raise ValueError("for placement, the network must list its users in the nodes' order")

    def network(self, row: int) -> Network:
        return self._propagation.network_of(users_in(self.states, row, -1))

    def correct_features(self, features: Floats32) -> None:
        distance = node_distances(self.scenario.delivery)
        states = self.states
        for row, flat in enumerate(features):
            files, _ = list_files(states.requested[row], states.cached[row])
            nearest, holders, close_holders, close_receivers = measure_copies(distance, files)
            own = flat.reshape(*files.shape, FILE_FEATURES)
            own[..., NEAREST] = nearest / 2.0
            for column, count in (
                (HOLDERS, holders),
                (CLOSE_HOLDERS, close_holders),
                (CLOSE_RECEIVERS, close_receivers),
                (USERS, self._users_in_reach[:, None]),
                (CLOSE_USERS, self._closeness_of_users[:, None]),
            ):
                own[..., column] = np.log10(1.0 + count)
            own[files == NO_FILE] = 0.0


@kernel
def measure_copies(distance: Floats, files: Ints) -> Floats:
    """Describe the other copies of each of the (K, 1 + C) `files`.

    Distances are taken from the other holders to the user, and from the user to other receivers.

    Args:
        distance: (K, K), from `node_distances`.
        files: Each user's received file and cached files.

    Returns:
        (4, K, 1 + C): the help distances to the nearest other holder, 2 at most; the other holders
        in reach; and the closeness, within two help distances, of other holders and of other
        users who have just received the file.
    """
    start, users, columns = group_by_file(files, files.max(), np.arange(len(files)))
    found = np.zeros((4, files.shape[0], files.shape[1]))
    found[0] = 2.0
    for entry in range(len(users)):
        user = users[entry]
        column = columns[entry]
        group = 2 * files[user, column]
        for other in range(start[group], start[group + 2]):
            holds = other < start[group + 1]
            apart = distance[users[other], user] if holds else distance[user, users[other]]
            closeness = max(1.0 - apart * apart / 4.0, 0.0)
            found[2 if holds else 3, user, column] += closeness * closeness
            if holds:
                found[0, user, column] = min(found[0, user, column], apart)
                found[1, user, column] += apart <= 1.0
    return found
