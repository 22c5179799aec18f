"""Collects the samples of a trace of positions, whatever the file's format."""

import array
import dataclasses
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...kernels.channel import MIN_DISTANCE_M
from ...network import MAX_COORDINATE_M
from ...support.arrays import Bools, Floats, Ints
from ...traces import PositionTrace
from ..formats.text import note
from ..networks.positions import FARTHEST_M, project

MAX_SAMPLES = 20_000_000
MAX_IDS = 1_000_000
PERSON = "\0"
"""A prefix for the id of a SUMO person, because a person and a vehicle may have the same id."""

_MOST_CLASHES = 0.1


class Samples:
    """The id, the two coordinates and the line of each sample so far."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._number_of_id: dict[str, int] = {}
        self._users = array.array("i")
        self._lines = array.array("i")
        self._x = array.array("d")
        self._y = array.array("d")

    def extend(
        self, lines: Iterable[int], ids: Iterable[str], x: Iterable[float], y: Iterable[float]
    ) -> None:
        """Add samples. x and y may be longitude and latitude."""
        known = self._number_of_id
        self._users.extend(known.setdefault(name, len(known)) for name in ids)
        self._lines.extend(lines)
        self._x.extend(x)
        self._y.extend(y)
        if len(self._users) > MAX_SAMPLES or len(known) > MAX_IDS:
            raise ValueError(
                f"{self.path}, row {self._lines[-1]}: the limits are {MAX_SAMPLES:,} samples and "
                f"{MAX_IDS:,} ids"
            )

    def coordinates(self) -> Floats:
        """(N, 2) x and y as they were given."""
        if not self._users:
            raise ValueError(f"{self.path}: the file has no positions")
        return np.column_stack((np.frombuffer(self._x), np.frombuffer(self._y)))

    def are_within_a_metre(self) -> bool:
        """Whether all samples are so close that their coordinates can hardly be metres."""
        return bool(0.0 < np.ptp(self.coordinates(), axis=0).max() <= MIN_DISTANCE_M)

    def in_metres(self, times: Floats, metres_per_unit: float = 1.0) -> PositionTrace:
        """The trace, for coordinates that are lengths."""
        position_m = metres_per_unit * self.coordinates()
        self._refuse_beyond(position_m, [MAX_COORDINATE_M] * 2, ("x", "y"))
        return self._trace(times, position_m, np.ones(len(times), np.bool_))

    def in_degrees(self, times: Floats) -> PositionTrace:
        """The trace, for longitudes and latitudes."""
        degrees = self.coordinates()
        self._refuse_beyond(degrees, [360.0, 90.0], ("longitude", "latitude"))
        has_fix = np.asarray(degrees.any(axis=1))
        if not has_fix.any():
            raise ValueError(f"{self.path}: every latitude and longitude is 0")
        if not has_fix.all():
            line = self._lines[has_fix.argmin()]
            note(self.path, f"rows at 0 degrees north and east, such as row {line}, are not read")
        position_m, distance_m = project(self.path, degrees[has_fix, 1], degrees[has_fix, 0])
        if distance_m.max() > FARTHEST_M:
            raise ValueError(
                f"{self.path}, row {self._lines[np.flatnonzero(has_fix)[distance_m.argmax()]]}: "
                f"this position is {distance_m.max() / 1e3:,.0f} km from the middle, and the limit "
                f"is {FARTHEST_M / 1e3:g} km; keep the rows of one region"
            )
        return self._trace(times, position_m, has_fix)

    def _refuse_beyond(self, values: Floats, limits: list[float], names: tuple[str, str]) -> None:
        for sample, axis in np.argwhere(~(np.abs(values) <= limits))[:1].tolist():
            raise ValueError(
                f"{self.path}, row {self._lines[sample]}: the {names[axis]} of "
                f"{values[sample, axis]:g} is not from {-limits[axis]:g} to {limits[axis]:g}"
            )

    def _trace(self, times: Floats, position_m: Floats, is_kept: Bools) -> PositionTrace:
        users = np.frombuffer(self._users, np.int32)[is_kept]
        trace = PositionTrace.from_arrays(times[is_kept], users, position_m)
        if len(trace) < len(users):
            self._check_clashes(times[is_kept], users, position_m, np.flatnonzero(is_kept))
        ids = list(self._number_of_id)
        return dataclasses.replace(
            trace, names=tuple(self._shown(ids[int(n)]) for n in trace.names)
        )

    def _check_clashes(
        self, times: Floats, users: NDArray[np.int32], position_m: Floats, samples: Ints
    ) -> None:
        """Look for users who are in two places at one time."""
        order = np.lexsort((times, users))
        is_repeat = (np.diff(users[order]) == 0) & (np.diff(times[order]) == 0)
        clashes = order[1:][is_repeat & np.diff(position_m[order], axis=0).any(axis=1)]
        if not len(clashes):
            return
        doubt = (
            f"row {self._lines[samples[clashes.min()]]} gives a second position for one id and "
            f"time, as {len(clashes):,} of {len(users):,} rows do"
        )
        if len(clashes) > _MOST_CLASHES * len(users):
            raise ValueError(f"{self.path}: {doubt}; the ids or the times are not the right ones")
        note(self.path, f"{doubt}; the last one is used")

    def _shown(self, key: str) -> str:
        name = key.removeprefix(PERSON)
        return f"person {name}" if name != key and name in self._number_of_id else name
