"""Recorded requests and recorded movement, which an environment can replay."""

import contextlib
import dataclasses
import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..support import checks
from ..support.arrays import Bools, Floats, Ints

ColumnNames = str | Sequence[str]
"""What the columns of a trace's table hold, such as "user,file,rating,time"."""

_NUMPY_EPOCH = np.datetime64(0, "s")
_DATES_S = (6.3e8, 2.2e9)  # numbers that are shown as dates, from 1990 to 2040


@dataclass(frozen=True, eq=False, kw_only=True)
class Recorded:
    """The content of a user's file, or of a user's arrays. Equal contents are equal objects.

    A subclass adds the content as fields. Worker processes get a copy of it, so they need no access
    to the file, and a file that changes during a run changes nothing.
    """

    path: str | None = None
    """The file, or None if the content was given as arrays."""
    file_sha256: str | None = None
    """The file's checksum, as `sha256sum` prints it."""
    reading: str | None = None
    """What was read from the file, such as the columns that were used."""

    @functools.cached_property
    def content_sha256(self) -> str:
        """The checksum of what was read. It does not depend on the file's name or format."""
        digest = hashlib.sha256()
        for field in dataclasses.fields(self)[len(dataclasses.fields(Recorded)) :]:
            value = getattr(self, field.name)
            is_array = isinstance(value, np.ndarray)
            digest.update(np.ascontiguousarray(value).data if is_array else repr(value).encode())
        return digest.hexdigest()

    @property
    def name(self) -> str:
        """What messages and saved results call this data."""
        return self.path or f"arrays {self.content_sha256[:12]}"

    def __deepcopy__(self, memo: object) -> Self:
        return self  # Gymnasium copies an environment's keywords

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recorded) and self.content_sha256 == other.content_sha256

    def __hash__(self) -> int:
        return hash(self.content_sha256)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RequestTrace(Recorded):
    """N requests in the order of time. `from_arrays` and `readers.read_requests` make one."""

    times: Floats
    """(N,) the rising times. Dates are seconds since 1970."""
    files: NDArray[np.int32]
    """(N,) the requested files, numbered from 0 in the order of their first request."""

    @classmethod
    def from_arrays(cls, times: ArrayLike | None, files: ArrayLike) -> Self:
        """Sort requests by time. Requests of the same time keep their order.

        Args:
            times: (N,) numbers or dates, or None if the requests are in order already.
            files: (N,) the id of each requested file, as numbers or as text.

        Returns:
            The trace.

        Raises:
            ValueError: The shapes differ, or a time or an id is missing.
        """
        ids = _checked_ids("files", files)
        seconds = np.arange(float(len(ids))) if times is None else _checked_times(times, len(ids))
        return cls.sorted_in_place(seconds, ids.copy())

    @classmethod
    def sorted_in_place(cls, seconds: Floats, ids: NDArray[np.generic]) -> Self:
        """Like `from_arrays`, but it saves memory by changing the arrays, and does not check them.

        Args:
            seconds: (N,) finite times.
            ids: (N,) the id of each requested file.

        Returns:
            The trace, whose times are the array `seconds`.
        """
        if (seconds[1:] < seconds[:-1]).any():
            order = _stable_order(seconds)
            seconds[:] = seconds[order]
            ids[:] = ids[order]
            del order
        return cls(times=seconds, files=number_by_first_appearance(ids))

    @property
    def num_files(self) -> int:
        """The number of different files."""
        return int(self.files.max()) + 1

    def __len__(self) -> int:
        return len(self.files)

    def __repr__(self) -> str:
        counts = f"{_counted(len(self), 'request')} for {_counted(self.num_files, 'file')}"
        return _described(self, counts, self.times)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PositionTrace(Recorded):
    """N samples of the positions of users. `from_arrays` and `readers.read_positions` make one.

    Users are numbered in the order of their arrival. The samples are sorted by user, then by time.
    """

    times: Floats
    """(N,) the times in seconds."""
    users: NDArray[np.int32]
    """(N,) the number of each sample's user."""
    position_m: Floats
    """(N, 2) x and y, from the file's own origin."""
    names: tuple[str, ...]
    """The id of each user."""

    @classmethod
    def from_arrays(cls, times: ArrayLike, ids: ArrayLike, position_m: ArrayLike) -> Self:
        """Sort samples that come in any order.

        Args:
            times: (N,) seconds or dates.
            ids: (N,) the id of each sample's user, as numbers or as text.
            position_m: (N, 2) x and y in metres.

        Returns:
            The trace. Of several samples of one user at one time, it has the last.

        Raises:
            ValueError: The shapes differ, or a value is missing.
        """
        given = _checked_ids("ids", ids)
        seconds = _checked_times(times, len(given))
        places_m = checks.real_array("position_m", position_m)
        if places_m.shape != (len(given), 2):
            raise ValueError(f"position_m must have shape ({len(given)}, 2), got {places_m.shape}")
        checks.all_entries("position_m", places_m, np.isfinite(places_m), "finite")
        order = _stable_order(seconds)
        users = number_by_first_appearance(given[order])
        order = order[np.argsort(users, kind="stable")]
        users.sort()
        is_last = np.append((np.diff(users) > 0) | (np.diff(seconds[order]) > 0), True)
        order = order[is_last]
        users = users[is_last]
        names = tuple(map(str, given[order[np.diff(users, prepend=-1) > 0]].tolist()))
        return cls(times=seconds[order], users=users, position_m=places_m[order], names=names)

    def __len__(self) -> int:
        return len(self.users)

    def __repr__(self) -> str:
        counts = f"{_counted(len(self), 'sample')} of {_counted(len(self.names), 'user')}"
        return _described(self, counts, self.times)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _described(trace: Recorded, counts: str, times: Floats) -> str:
    """One line that says what was read, so that a wrong reading can be seen."""
    ends = [times.min(), times.max()]
    if _DATES_S[0] <= ends[0] and ends[1] <= _DATES_S[1]:
        first, last = (f"{np.datetime64(int(end), 's')}Z" for end in ends)
    else:
        first, last = (f"{end:.15g}" for end in ends)
    reading = f"; {trace.reading}" if trace.reading else ""
    source = trace.path or "arrays"
    return f"{type(trace).__name__}({source}: {counts}, from {first} to {last}{reading})"


def _stable_order(seconds: Floats) -> Ints:
    """The order that sorts the times, and keeps equal ones in the order of their rows."""
    is_narrow = np.ptp(seconds) < 2.0 ** min(53, 63 - len(seconds).bit_length())
    if is_narrow and (seconds == np.floor(seconds)).all():
        return _order_of_keys((seconds - seconds.min()).astype(np.int64))
    return np.argsort(seconds, kind="stable")


def _order_of_keys(keys: Ints) -> Ints:
    """Replace small keys by their stable order. It is ten times as fast as `argsort`.

    Each key gets its row as its last bits, and these bits are the order once the keys are sorted.
    """
    row_bits = len(keys).bit_length()
    keys <<= row_bits
    keys |= np.arange(len(keys), dtype=np.uint32)
    keys.sort()
    keys &= 2**row_bits - 1
    return keys


def number_by_first_appearance(ids: NDArray[np.generic] | Ints) -> NDArray[np.int32]:
    """Replace (N,) ids by 0, 1, 2 and so on. No number depends on any later entry."""
    order, is_first = _grouped(ids)
    will_repeat = is_first & np.append(~is_first[1:], False)
    first_rows = order[will_repeat]
    repeats = order[~is_first]
    del order
    is_new = np.ones(len(ids), np.bool_)
    is_new[repeats] = False
    numbers = _running_count(is_new)
    numbers[repeats] = numbers[first_rows][_running_count(will_repeat)[~is_first]]
    return numbers


def _running_count(is_counted: Bools) -> NDArray[np.int32]:
    """Count from 0, with no array but the result."""
    counts = is_counted.astype(np.int32)
    counts[0] -= 1
    return np.cumsum(counts, out=counts)


def _grouped(ids: NDArray[np.generic]) -> tuple[Ints, Bools]:
    """The stable order that sorts the ids, and whether each place in it starts a new id."""
    in_order: NDArray[Any]
    if ids.dtype != np.uint64:
        order = np.argsort(ids, kind="stable")
        in_order = ids[order]
    else:
        # These are the readers' hashes. Their leading bits sort all but a few of them.
        hashes = ids.view(np.uint64)
        shift = len(ids).bit_length() + 1
        order = _order_of_keys((hashes >> shift).view(np.int64))
        in_order = hashes[order]
        for tied in np.unique(in_order[1:][in_order[1:] < in_order[:-1]] >> shift << shift):
            part = slice(
                np.searchsorted(in_order, tied),
                np.searchsorted(in_order, tied | np.uint64(2**shift - 1), "right"),
            )
            order[part] = order[part][np.argsort(in_order[part], kind="stable")]
            in_order[part].sort()
    return order, np.append(True, in_order[1:] != in_order[:-1])


def _checked_ids(name: str, ids: ArrayLike) -> NDArray[np.generic]:
    allowed = "one or more ids in an array of one axis"
    try:
        array = np.asarray(ids)
    except ValueError:
        raise checks.bad_value(name, ids, allowed) from None
    if array.ndim != 1 or not array.size:
        raise checks.bad_value(name, ids, allowed)
    # Beside text, NumPy turns a NaN into the text "nan".
    if array.dtype.kind == "T" or (array.dtype.kind in "US" and array is not ids):
        given = np.asarray(ids, object)
        is_id = np.array([one is not None and one == one for one in given])  # NaN is not itself
        checks.all_entries(name, given, is_id, "an id")
    if array.dtype.kind == "f":
        checks.all_entries(name, array, ~np.isnan(array), "an id")
    if array.dtype.kind != "O":
        return array
    is_id = np.array([isinstance(one, str | bytes | int | np.integer) for one in array])
    checks.all_entries(name, array, is_id, "text or a whole number")
    return array.astype(np.dtypes.StringDType())


def _checked_times(times: ArrayLike, count: int) -> Floats:
    array = np.asarray(times)
    if array.dtype.kind == "O" and all(map(checks.is_number, array.flat)):
        array = array.astype(np.float64)
    # NumPy would read the text "12" as a year.
    if array.dtype.kind in "OUT" and all("-" in str(one) for one in array.flat):
        with contextlib.suppress(ValueError, TypeError):
            array = array.astype("datetime64[us]")
    if array.dtype.kind in "Mm":
        array = (array - _NUMPY_EPOCH if array.dtype.kind == "M" else array) / np.timedelta64(
            1, "s"
        )
    if array.dtype.kind not in "fiu" or array.shape != (count,):
        raise checks.bad_value("times", times, f"{count:,} numbers or dates, one for each id")
    checks.all_entries("times", array, np.isfinite(array), "finite")
    return array.astype(np.float64)


class TraceRecord(TypedDict):
    """Says in saved results which part of which trace was replayed."""

    path: str | None
    sha256: str | None
    """The checksum of the file. Like `path`, it is None if the trace was given as arrays."""
    content_sha256: str
    stretch: str
    span: list[float]
    """The start and the end of what was replayed, in `unit` from the start of the trace."""
    unit: str
    times: list[float]
    """The first and the last time that was replayed, on the trace's own clock."""
    separate_episodes: int
    """How many episodes fit in the stretch without sharing a phase."""
