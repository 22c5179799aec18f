"""Collects the samples of a trace of positions, whatever the file's format."""

import array
import dataclasses
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...kernels.channel import MIN_DISTANCE_M
from ...model.network import MAX_COORDINATE_M
from ...model.traces import PositionTrace
from ...support.arrays import Bools, Floats, Ints
from ..formats.text import note
from ..networks.positions import FARTHEST_M, project
from ..tables.columns import ColumnNumbers
from ..tables.table import Block, TableColumn, rows_of

MAX_SAMPLES = 20_000_000
MAX_IDS = 1_000_000

_PERSON = "\0"  # starts the key of a SUMO person, because a vehicle may have the same id
_NO_POSITION = r"^(?i:|-|na|n/a|nan|null|none|\\n)$"
_MOST_CLASHES = 0.1


class Samples:
    """The id, the two coordinates and the line of each sample so far."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._number_of_id: dict[str, int] = {}
        self._users = array.array("i")
        self._lines = array.array("i")
        self._coordinates = array.array("d")
        self._has_noted_gap = False

    @property
    def users(self) -> NDArray[np.int32]:
        """(N,) the number of each sample's id."""
        return np.frombuffer(self._users, np.int32)

    def add(self, line: int, name: str, x: float, y: float, is_person: bool = False) -> None:
        """Add one sample. x and y may be longitude and latitude."""
        self._users.append(self._number(_PERSON * is_person + name))
        self._lines.append(line)
        self._coordinates.extend((x, y))
        self._check_limits()

    def add_rows(
        self, block: Block, ids: TableColumn, x: TableColumn, y: TableColumn, numbers: ColumnNumbers
    ) -> Block:
        """Add the rows of a table that have a position, and return those rows."""
        is_missing = block[x].matches(_NO_POSITION) | block[y].matches(_NO_POSITION)
        is_named = block[ids].lengths() > 0
        if (is_missing & is_named).any() and not self._has_noted_gap:
            line = block[ids].cell((is_missing & is_named).argmax()).row
            note(self.path, f"rows without a position, such as row {line}, are not read")
            self._has_noted_gap = True
        if not (is_missing | is_named).all():
            raise block[ids].cell((is_missing | is_named).argmin()).error("is empty")
        block = rows_of(block, ~is_missing)
        if not is_missing.all():
            names, indices = block[ids].distinct()
            self._users.frombytes(
                np.array(list(map(self._number, names)), np.int32)[indices].tobytes()
            )
            self._lines.frombytes(block[ids].lines.astype(np.int32).tobytes())
            coordinates = np.column_stack((numbers.finite(block, x), numbers.finite(block, y)))
            self._coordinates.frombytes(coordinates.tobytes())
            self._check_limits()
        return block

    def mark_persons(self, is_person: Bools) -> None:
        """Set the samples of persons apart from those of vehicles with the same ids."""
        names = list(self._number_of_id)
        persons, indices = np.unique(self.users[is_person], return_inverse=True)
        numbers = [self._number(_PERSON + names[person]) for person in persons]
        self.users[is_person] = np.array(numbers, np.int32)[indices]

    def coordinates(self) -> Floats:
        """(N, 2) x and y as they were given."""
        if not self._users:
            raise ValueError(f"{self.path}: the file has no positions")
        return np.frombuffer(self._coordinates).reshape(-1, 2)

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

    def _number(self, key: str) -> int:
        return self._number_of_id.setdefault(key, len(self._number_of_id))

    def _check_limits(self) -> None:
        if len(self._users) > MAX_SAMPLES or len(self._number_of_id) > MAX_IDS:
            raise ValueError(
                f"{self.path}, row {self._lines[-1]}: the limits are {MAX_SAMPLES:,} samples and "
                f"{MAX_IDS:,} ids"
            )

    def _refuse_beyond(self, values: Floats, limits: list[float], names: tuple[str, str]) -> None:
        for sample, axis in np.argwhere(~(np.abs(values) <= limits))[:1].tolist():
            raise ValueError(
                f"{self.path}, row {self._lines[sample]}: the {names[axis]} of "
                f"{values[sample, axis]:g} is not from {-limits[axis]:g} to {limits[axis]:g}"
            )

    def _trace(self, times: Floats, position_m: Floats, is_kept: Bools) -> PositionTrace:
        users = self.users[is_kept]
        trace = PositionTrace.from_arrays(times[is_kept], users, position_m)
        if len(trace) < len(users):
            self._check_clashes(times[is_kept], users, position_m, np.flatnonzero(is_kept))
        all_keys = list(self._number_of_id)
        keys = [all_keys[int(number)] for number in trace.names]
        present = set(keys)
        names = (key.replace(_PERSON, "person " * (key[1:] in present)) for key in keys)
        return dataclasses.replace(trace, names=tuple(names))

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


def steps_of(trace: PositionTrace) -> tuple[Floats, Floats]:
    """The seconds and the metres between consecutive samples of the same user."""
    is_same = np.diff(trace.users) == 0
    return np.diff(trace.times)[is_same], np.hypot(*np.diff(trace.position_m, axis=0)[is_same].T)


def note_gaps(path: Path, trace: PositionTrace, most_intervals: float = 1.5) -> None:
    """Note a gap of more than so many usual intervals. A simulator leaves out no sample at all."""
    steps_s, _ = steps_of(trace)
    if len(steps_s) and steps_s.max() > most_intervals * np.quantile(steps_s, 0.5, method="lower"):
        note(
            path,
            f"one user has no sample for {steps_s.max():,g} s. Users cross such gaps in a straight "
            "line, unless longest_gap_s (--longest-gap-s) makes them absent",
        )
