"""A trace's times, from one column or from several, such as a date and a time of day."""

import itertools
import re

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Bools, Floats
from ..formats.text import note
from ..tables.columns import Names, Roles, is_named
from ..tables.table import Block, Column
from .times import DAY_S, Kind, TimeColumn, kind_of

TIME_NAMES: Names = {
    "time": (
        "timestamp|ts|unixtime(stamp)?|epoch|datetime|timesteptime",
        "time|t|seconds|(request|access|clock|event)time|createdat|(time)?utc",
    ),
    "date": ("date",),
    "year": ("year",),
    "month": ("month",),
    "day": ("day",),
    "hour": ("hour", "hr"),
    "minute": ("minute", "min"),
    "second": ("second", "sec"),
}

_SECONDS_PER = {"date": DAY_S, "day": DAY_S, "hour": 3600.0, "minute": 60.0}
_LIMITS = {"month": 12, "day": 31, "hour": 24, "minute": 60, "second": 61, "time": DAY_S}
_ABSOLUTE = ("unix", "date", "moment")
_LONGEST_NIGHT_S = 6 * 3600.0
_JITTER_S = 60.0


def has_times(roles: Roles) -> bool:
    """Whether the columns give a time."""
    return bool(roles.keys() & {"time", "date", "day", "hour"})


class Clock:
    """Collects a table's times, and checks them against the unused columns that look like times.

    Args:
        roles: The table's columns, for which `has_times` is true.

    Attributes:
        used: The columns that give the times, by role. `seconds` may replace them.
        columns: The columns that `add` needs.
    """

    def __init__(self, roles: Roles) -> None:
        self._roles = roles
        if {"year", "month", "date"} <= roles.keys() and self._kind_of_part("date") == "number":
            roles["day"] = roles.pop("date")
        self.used = {role: roles[role] for role in self._choose_parts()}
        self._parts = {}
        for role, column in self.used.items():
            kind = self._kind_of_part(role) if len(self.used) > 1 else self._kind(column)
            self._parts[role] = TimeColumn(roles.table, column, kind)
        self._rivals = [
            TimeColumn(roles.table, one, self._kind(one)) for one in self._find_rivals()
        ]
        self.columns = [reader.column for reader in [*self._parts.values(), *self._rivals]]

    @property
    def is_absolute(self) -> bool:
        """Whether the times have a date, and so cannot be durations or start again from 0."""
        return "year" in self._parts or any(one.kind in _ABSOLUTE for one in self._parts.values())

    def add(self, block: Block) -> None:
        """Read the times of a block."""
        for reader in self._parts.values():
            reader.add(block)
        for rival in self._rivals:
            try:
                rival.add(block)
            except ValueError:
                raise self._question(rival) from None

    def seconds(self, users: NDArray[np.int32] | None = None) -> Floats:
        """(N,) the times of all rows. If each user has rows of its own, pass (N,) the `users`.

        Raises:
            ValueError: A date is invalid or ambiguous, or an unused column gives another order.
        """
        seconds = self._sum()
        if [one.kind for one in self._parts.values()] == ["clock"]:
            seconds = self._past_midnight(seconds)
        for rival in self._rivals:
            if self._agrees(rival, seconds):
                continue
            is_complete = rival.kind in ("moment", "unix") and self._role_of(rival.column)
            if self.is_absolute or not is_complete:
                raise self._question(rival)
            # Beside a full date and time, a column named `time` is a duration.
            self.used = {"time": rival.column}
            self._parts = {"time": rival}
            seconds = self._sum()
        self._note_order(seconds, users)
        return seconds

    def _kind(self, column: Column) -> Kind:
        return kind_of(self._roles.table.sample_of(column.index_in_row))

    def _kind_of_part(self, role: str) -> Kind:
        """What a column holds if others are added to it. 20240131 is then a date."""
        column = self._roles[role]
        first = "".join(self._roles.table.sample_of(column.index_in_row)[:1])
        is_date = role in ("date", "day") and re.fullmatch(r"\d{8}", first)
        return "date" if is_date else self._kind(column)

    def _role_of(self, column: Column) -> str:
        names = TIME_NAMES.items()
        return next((role for role, groups in names if is_named(column.name, "|".join(groups))), "")

    def _choose_parts(self) -> list[str]:
        """The roles whose sum is the time. A plain number joins a date only if the user says so."""
        roles = self._roles
        kinds = {role: self._kind(roles[role]) for role in TIME_NAMES if role in roles}
        time = kinds.get("time")
        if time in ("moment", "unix", "text") or (time == "number" and not roles.is_given):
            return ["time"]
        days = ["time"] * (time == "date") + [role for role in ("date", "day") if role in kinds]
        days = [role for role in days if kinds[role] != "text"][:1]
        if days and kinds[days[0]] in ("moment", "unix"):
            return ["time"] if time == "number" else days
        if days == ["date"] and self._kind_of_part("date") == "number" and not roles.is_given:
            return days if time is None else [*days, "time"]
        months = [role for role in ("year", "month") if role in kinds]
        is_calendar = "month" in months and ("year" in months or roles.is_given)
        if days == ["day"] and kinds["day"] == "number" and is_calendar:
            days = [*months, "day"]
        hours = list(itertools.takewhile(kinds.__contains__, ("hour", "minute", "second")))
        parts = days + hours * (time != "clock") + ["time"] * (time in ("clock", "number"))
        return parts or list(kinds)[:1]

    def _find_rivals(self) -> list[Column]:
        """The unused columns that might give another order of time than the used ones."""
        kinds = {one.kind for one in self._parts.values()}
        has_hours = bool(kinds & {"unix", "moment", "clock"}) or "hour" in self.used
        name = self.used["time"].name if "time" in self.used else ""
        is_timestamp = self.is_absolute and has_hours and is_named(name, TIME_NAMES["time"][0])
        if is_timestamp or self._roles.is_given:
            return []
        taken = [column for role, column in self._roles.items() if role not in TIME_NAMES]
        rivals = []
        for column in self._roles.others([*self.used.values(), *taken]):
            kind = self._kind(column)
            role = self._role_of(column)
            if not self.is_absolute:
                is_rival = kind != "text" and (bool(role) or kind != "number")
            elif has_hours:
                is_rival = role in ("time", "date") and kind in _ABSOLUTE
            else:
                is_rival = kind in ("clock", "moment") or role in ("time", "minute", "second")
            rivals += [column] * is_rival
        return rivals

    def _sum(self) -> Floats:
        parts = {role: one.seconds(role, self._roles.flag) for role, one in self._parts.items()}
        if len(parts) == 1 and "hour" not in parts:
            return next(iter(parts.values()))
        numbers = [role for role, one in self._parts.items() if one.kind == "number"]
        for role in numbers:
            is_count = role == numbers[0] == next(iter(parts))  # the largest unit has no limit
            if not is_count and not 0 <= parts[role].min() <= parts[role].max() <= _LIMITS[role]:
                raise self._roles.question(
                    f"the {role} in {self.used[role].name!r} is not from 0 to {_LIMITS[role]:g}",
                )
        if "month" in parts:
            years = parts.pop("year", np.zeros(1))
            months = 12 * (np.where(years < 100, years + 2000, years) - 1970) + parts.pop("month")
            first_days = (
                (months - 1).astype(np.int64).astype("datetime64[M]").astype("datetime64[D]")
            )
            parts["day"] = first_days.astype(np.int64) + parts["day"] - 1
        scales = {role: _SECONDS_PER.get(role, 1.0) if role in numbers else 1.0 for role in parts}
        return np.asarray(sum(scales[role] * parts[role] for role in parts))

    def _past_midnight(self, seconds: Floats) -> Floats:
        """Count the days in a log that has only times of day, if its rows are in order."""
        if not (np.diff(seconds) < _LONGEST_NIGHT_S - DAY_S).any():
            return seconds
        counted = np.unwrap(seconds, DAY_S - _LONGEST_NIGHT_S, period=DAY_S)
        if np.diff(counted).min() < -_JITTER_S and np.ptp(counted) > _LONGEST_NIGHT_S:
            return seconds
        note(self._roles.table.path, "the times have no date, and are read as passing midnight")
        return counted

    def _agrees(self, rival: TimeColumn, seconds: Floats) -> bool:
        """Whether sorting by `seconds` also sorts by the rival."""
        is_date = rival.kind in _ABSOLUTE or self._role_of(rival.column) in ("date", "day")
        order = np.argsort(seconds, kind="stable")
        # An hour or a minute starts again and again, so it can only decide between equal times.
        is_coarser = not self.is_absolute and (seconds[1:] < seconds[:-1]).any()
        matters = True if is_date or is_coarser else np.diff(seconds[order]) == 0
        try:
            readings = rival.readings().values()
        except ValueError:
            return False
        return any(not (matters & (np.diff(one[order]) < 0)).any() for one in readings)

    def _question(self, rival: TimeColumn) -> ValueError:
        used = " and ".join(repr(column.name) for column in self.used.values())
        cause = f"the order of time by {used} is not that by {rival.column.name!r}"
        if "time" in self._parts and self._parts["time"].kind == "number":
            cause += (
                ". A time that is named with a date counts the seconds of the day, and time_hhmm "
                "or time_hhmmss is for one such as 2358. Write _ for a column to leave it out"
            )
        by_kind = {"date": "date", "number": self._role_of(rival.column)}
        return self._roles.question(cause, **{by_kind.get(rival.kind, "time"): rival.column})

    def _note_order(self, seconds: Floats, users: NDArray[np.int32] | None) -> None:
        """Note the signs that the column is no time."""
        is_same: Bools | bool = True
        if users is not None:
            order = np.argsort(users, kind="stable")
            seconds = seconds[order]
            is_same = np.diff(users[order]) == 0
        falls = np.count_nonzero(is_same & (seconds[1:] < seconds[:-1]))
        rises = np.count_nonzero(is_same & (seconds[1:] > seconds[:-1]))
        if falls and not (self.is_absolute and rises):
            used = " and ".join(repr(column.name) for column in self.used.values())
            course = (
                f"falls in {falls:,} of the rows"
                if rises
                else "runs backwards through the whole file"
            )
            note(
                self._roles.table.path,
                f"the time in {used} {course}, and the rows are sorted by it. If it is a duration, "
                f"or starts again as at midnight, add a date or set {self._roles.flag}",
            )
