"""A trace's times, from one column or from several, such as a date and a time of day."""

import itertools
import re

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Bools, Floats
from ..formats.text import note
from ..tables.columns import Names, Roles, is_named, sample_numbers
from ..tables.table import Block, TableColumn
from .times import DAY_S, Kind, TimeColumn, kind_of

TIME_NAMES: Names = {
    "time": (
        "timestamp|ts|unixtime(stamp)?|epoch|datetime|timesteptime",
        "time|t|seconds|(request|access|clock|event)time|createdat|(time)?utc",
    ),
    "date": ("date",),
    "year": ("year", "yr|yyyy"),
    "month": ("month", "mon?"),
    "day": ("day", "(log|sim)day|day(index|idx|no|nr|num|number|ofyear)|doy"),
    "hour": ("hour", "hr"),
    "minute": ("minute", "min"),
    "second": ("second", "sec"),
}

_SECONDS_PER = {"date": DAY_S, "day": DAY_S, "hour": 3600.0, "minute": 60.0}
_LIMITS = {"month": 12, "day": 366, "hour": 24, "minute": 60, "second": 61}
_CALENDAR = "date|day.*|weekday|dow|week|month|mon?|year|yr"
_OTHER_TIME = ".*time.*|arrival|start"
_MODIFIES_TIME = "ampm|meridiem|tz|(time)?zone|(tz|utc)offset"
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?")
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
        self._note_compact_dates()
        if users is not None:  # for requests, only the order of the times matters
            self._note_short_clock()
        return seconds

    def _kind(self, column: TableColumn) -> Kind:
        return kind_of(self._roles.sample_of(column))

    def _kind_of_part(self, role: str) -> Kind:
        """What a column holds if others are added to it. 20240131 is then a date."""
        column = self._roles[role]
        first = "".join(self._roles.sample_of(column)[:1])
        is_date = role in ("date", "day") and re.fullmatch(r"\d{8}", first)
        return "date" if is_date else self._kind(column)

    def _role_of(self, column: TableColumn) -> str:
        names = TIME_NAMES.items()
        return next((role for role, groups in names if is_named(column.name, "|".join(groups))), "")

    def _choose_parts(self) -> list[str]:
        """The roles that add up to the time. Only the user can add a plain number to a date."""
        roles = self._roles
        kinds = {role: self._kind(roles[role]) for role in TIME_NAMES if role in roles}
        time = kinds.get("time")
        if time in ("moment", "unix", "month", "text") or (time == "number" and not roles.is_given):
            return ["time"]
        days = ["time"] * (time == "date") + [role for role in ("date", "day") if role in kinds]
        days = [role for role in days if kinds[role] != "text"][:1]
        if days and kinds[days[0]] in ("moment", "unix"):
            return ["time"] if time == "number" else days
        if days == ["date"] and self._kind_of_part("date") == "number" and not roles.is_given:
            return days if time is None else [*days, "time"]
        months = [role for role in ("year", "month") if role in kinds]
        is_calendar = len(months) == 2 or roles.is_given
        if days == ["day"] and kinds["day"] == "number" and is_calendar:
            days = [*months, "day"]
        hours = list(itertools.takewhile(kinds.__contains__, ("hour", "minute", "second")))
        parts = days + hours * (time != "clock") + ["time"] * (time in ("clock", "number"))
        return parts or list(kinds)[:1]

    def _find_rivals(self) -> list[TableColumn]:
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
                is_rival = kind != "text" and (bool(role) or kind not in ("number", "month"))
            elif has_hours:
                is_rival = role in ("time", "date") and kind in (*_ABSOLUTE, "clock")
            else:
                is_rival = kind in ("clock", "moment") or role in ("time", "minute", "second")
            rivals += [column] * is_rival
        return rivals

    def _sum(self) -> Floats:
        parts = {role: one.seconds(role, self._roles.flag) for role, one in self._parts.items()}
        if len(parts) == 1 and "hour" not in parts:
            return next(iter(parts.values()))
        numbers = [role for role, one in self._parts.items() if one.kind in ("number", "month")]
        for role in numbers:
            is_largest = role == next(iter(parts))  # it has no limit
            limit = _LIMITS.get(role, DAY_S)
            if not (is_largest or 0 <= parts[role].min() <= parts[role].max() <= limit):
                name = self.used[role].name
                raise self._roles.question(f"the {role} in {name!r} is not from 0 to {limit:g}")
        if parts.keys() & {"year", "month"}:
            parts["day"] = self._days_since_1970(
                parts.pop("year", None), parts.pop("month", None), parts["day"]
            )
        scales = {role: _SECONDS_PER.get(role, 1.0) if role in numbers else 1.0 for role in parts}
        return np.asarray(sum(scales[role] * parts[role] for role in parts))

    def _days_since_1970(self, years: Floats | None, months: Floats | None, days: Floats) -> Floats:
        """Without months, the days count from the start of the year."""
        years = np.zeros(1) if years is None else years
        count = 12 * (np.where(years < 100, years + 2000, years) - 1970)
        starts = (
            (count if months is None else count + months - 1)
            .astype(np.int64)
            .astype("datetime64[M]")
        )
        dates = starts.astype("datetime64[D]") + (days - 1).astype(np.int64)
        if months is not None and (dates.astype("datetime64[M]") != starts).any():
            raise self._roles.question(f"a day in {self.used['day'].name!r} is not in its month")
        return np.asarray(dates.astype(np.float64))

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
        role = self._role_of(rival.column)
        order = np.argsort(seconds, kind="stable")
        # An hour or a month repeats, so it need not rise with the time. It can change the order
        # only where times are equal, or where the times start again too.
        starts_again = not self.is_absolute and bool((seconds[1:] < seconds[:-1]).any())
        starts_again &= role not in ("hour", "minute") or bool(seconds.max() <= DAY_S)
        is_date = rival.kind in _ABSOLUTE or role in ("date", "day")
        matters = True if is_date or starts_again else np.diff(seconds[order]) == 0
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
        """Note or refuse the signs that the column is no time."""
        is_same: Bools | bool = True
        if users is not None:
            order = np.argsort(users, kind="stable")
            seconds = seconds[order]
            is_same = np.diff(users[order]) == 0
        falls = np.count_nonzero(is_same & (seconds[1:] < seconds[:-1]))
        rises = np.count_nonzero(is_same & (seconds[1:] > seconds[:-1]))
        if not falls:
            return
        roles = self._roles
        used = " and ".join(map(roles.title_of, self.used.values()))
        course = f"falls in {falls:,} of the rows" if rises else "runs backwards through the file"
        doubt = f"the time in {'column ' * (roles.table.header is None)}{used} {course}"
        # Milliseconds beside a date are more likely a duration than a time of day.
        is_short = any(column.unit in ("ms", "us") for column in self.used.values())
        for column in roles.others(self.used.values()):
            cause = f"{doubt}, and {column.name!r} may change the order"
            if is_named(column.name, _MODIFIES_TIME):
                note(roles.table.path, f"{cause}; if it belongs to the time, put both in one cell")
            if self.is_absolute or roles.is_given:
                continue
            if (is_short or column not in self.columns) and is_named(column.name, _CALENDAR):
                raise roles.question(cause)
            steps = np.diff(sample_numbers(roles.sample_of(column)))
            if is_named(column.name, _OTHER_TIME) and steps.size and (steps > 0).all():
                raise roles.question(cause, time=column)
        if not (self.is_absolute and rises):
            note(
                roles.table.path,
                f"{doubt}, and the rows are sorted by it. If it is a duration, or starts again as "
                f"at midnight, add a date or set {roles.flag}",
            )

    def _note_compact_dates(self) -> None:
        """As plain numbers, 20240131 and 20240201 are in the right order, but 70 apart."""
        first, *others = self._parts.values()
        texts = self._roles.sample_of(first.column)
        is_number = first.kind == "number" and not others
        if is_number and texts and all(map(_COMPACT_DATE.fullmatch, texts)):
            note(
                self._roles.table.path,
                f"times such as {texts[0]} are read as plain numbers. If they are dates, only "
                "their order is right; write them as 2024-01-31 12:00:00",
            )

    def _note_short_clock(self) -> None:
        """Without a date, 12:30 may also be a stopwatch's minutes and seconds."""
        first, *others = self._parts.values()
        texts = self._roles.sample_of(first.column)
        if texts and not others and all(re.fullmatch(r"\d\d?:\d\d", text) for text in texts):
            note(
                self._roles.table.path,
                f"times such as {texts[0]} are read as hours and minutes. If they are minutes and "
                f"seconds, write them as 00:{texts[0]:0>5}",
            )
