"""Where the users are. To add a model of mobility, subclass `Movement`."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from ...core.batch import PhaseBatch
from ...kernels.compiler import in_place_kernel, kernel
from ...kernels.randomness import MOTION, open_stream, uniform
from ...kernels.types import Fields, Users
from ...model.network import Network
from ...support import checks
from ...support.arrays import Bools, Floats, Floats32, Ints
from .dynamics import PlacementStates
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
