"""One column of times, which are numbers, dates, times of day, or dates with times of day."""

import array
import contextlib
import functools
import math
import re
from datetime import datetime
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Floats
from ..formats.text import TextCell, note
from ..tables.columns import ColumnNumbers, sample_numbers
from ..tables.table import Block, Table, TableColumn

if TYPE_CHECKING:
    from ..tables.cells import Cells

Kind = Literal["number", "unix", "date", "clock", "moment", "month", "text"]
"""What a column holds. A moment is a date with a time of day, and unix counts from 1970."""

DAY_S = 86_400.0

_EPOCH = datetime(1970, 1, 1)
_SECONDS_PER_UNIT = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# Times since 1970 from the years 1990 to 2040, in seconds and in smaller units.
_UNIX_TIMES = [(6.3e8 * scale, 2.2e9 * scale) for scale in (1e0, 1e3, 1e6, 1e9)]
# This matches any text. It takes out the time of day, so that the rest repeats from row to row.
_AROUND_CLOCK = (
    r"(?is)^(?P<before>|.*?\D|.*)(?:(?P<hours>\d\d?):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-6]\d(?:[.,]\d+)?)?)?\s*(?P<half>[ap]m)?(?P<after>(?:[^:\d].*)?))?$"
)
_COMPACT = r"^(\d{8})T(\d\d)(\d\d)(\d\d)?", r"\1 \2:\3:\4"
_AFTER_CLOCK = re.compile(
    r" *(?P<zone>[a-z]*) *(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: [a-z]+)?)?"
    r"(?: ?[(\[].*[)\]])?(?P<year> \d{4})?\]?",
    re.IGNORECASE,
)
_MIDNIGHT = re.compile(r"(0?0:00|12:00(?=.*am))(:00([.,]0+)?)?(?![\d:.,])", re.IGNORECASE)
_FILLERS = re.compile(
    r"^\W*(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<![a-z])a?t\W*$|(?<=\d)(st|nd|rd|th)"
)
_CLEAR_FORMS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%Y %b %d")
_FORMS = {
    "dmy": (*_CLEAR_FORMS, "%d %m %Y", "%d %m %y", "%d %b %y"),
    "mdy": (*_CLEAR_FORMS, "%m %d %Y", "%m %d %y", "%d %b %y", "%b %d %y"),
    "ymd": (*_CLEAR_FORMS, "%y %m %d", "%y %b %d"),
}
_FIRST_FIELDS = {"dmy": "the day", "mdy": "the month", "ymd": "the year"}


def kind_of(texts: list[str]) -> Kind:
    """Judge a column by its first cells."""
    if len(numbers := sample_numbers(texts)):
        shares = (np.mean((low <= numbers) & (numbers <= high)) for low, high in _UNIX_TIMES)
        return "unix" if max(shares) > 0.9 else "number"
    if texts and not math.isnan(_month_number(texts[0])):
        return "month"
    parts = [re.match(_AROUND_CLOCK, re.sub(*_COMPACT, text[:100])) for text in texts]
    if not (parts and parts[0]):
        return "text"
    before = parts[0]["before"]
    if parts[0]["hours"] and _whole_days(before) is not None:
        return "clock"
    if not parts[0]["hours"] and all(math.isnan(_midnight(before, order)) for order in _FORMS):
        return "text"
    # A spreadsheet gives a plain date the time of midnight.
    clocks = (part.string[part.end("before") :] for part in parts if part and part["hours"])
    return "date" if all(map(_MIDNIGHT.match, clocks)) else "moment"


class TimeColumn:
    """Collects the times in one column of a table's blocks.

    Whether 01/02/2024 has the day or the month first may show only in a later row. So the dates are
    kept as text until the end, and are then read in each order of day, month and year.

    Args:
        table: The table.
        column: The column.
        kind: What it holds.
    """

    def __init__(self, table: Table, column: TableColumn, kind: Kind) -> None:
        self.column = column
        self.kind = kind
        self._numbers = ColumnNumbers(table, [column])
        self._seconds = array.array("d")
        self._first_cells: list[TextCell] = []
        self._index_of_date: dict[tuple[str, str], int] = {}
        self._dates_by_start: dict[int, NDArray[np.int32]] = {}

    def add(self, block: Block) -> None:
        """Read the times of a block."""
        cells = block[self.column]
        if not len(cells):
            return
        if self.kind in ("number", "unix", "text"):
            seconds = _in_seconds(self._numbers.finite(block, self.column), self.column.unit)
        elif self.kind == "month":
            names, indices = cells.distinct()
            seconds = np.array(list(map(_month_number, names)))[indices]
        elif self.kind == "clock" or (iso_seconds := cells.iso_seconds()) is None:
            seconds = self._take_dates(cells)
        else:
            seconds = iso_seconds
        self._seconds.frombytes(seconds.tobytes())

    def readings(self) -> dict[str, Floats]:
        """(N,) the seconds in each order of the dates that is possible and gives other times.

        Dates count from 1970, and without a zone they are UTC.
        """
        readings = {}
        seen = set()
        first_failure = 0
        for order in [self.column.unit] if self.column.unit in _FORMS else _FORMS:
            starts = np.array([self._start_s(*date, order) for date in self._index_of_date])
            if np.isnan(starts).any():
                first_failure = max(first_failure, int(np.isnan(starts).argmax()))
            elif starts.tobytes() not in seen:
                seen.add(starts.tobytes())
                seconds = np.array(np.frombuffer(self._seconds), copy=bool(len(starts)) or None)
                for row, dates in self._dates_by_start.items():
                    seconds[row : row + len(dates)] += starts[dates]
                readings[order] = seconds
        if not readings:
            raise self._first_cells[first_failure].error(
                "is not a date like the others; it needs a day, a month and a year"
            )
        return readings

    def seconds(self, role: str, flag: str) -> Floats:
        """(N,) the one likely reading. The column's `role` and the `flag` are for messages."""
        readings = self.readings()
        usual, *others = readings
        if not others:
            return readings[usual]
        cell = self._first_cells[0]
        fields = " or ".join(_FIRST_FIELDS[order] for order in readings)
        names = " or ".join(f"{role}_{order}" for order in readings)
        doubt = f"may have {fields} first; in {flag}, name the column {names}"
        # Dates with points have the day first by custom. Any year of two digits could be a day, so
        # the year counts as first only if that makes the trace shorter.
        is_month_likely = "mdy" in others and not re.match(r"\d\d?\.", cell.text)
        is_year_likely = "ymd" in others and np.ptp(readings["ymd"]) < np.ptp(readings[usual])
        if is_month_likely or is_year_likely:
            raise cell.error(doubt)
        note(cell.path, f"{cell.text!r} is read with {_FIRST_FIELDS[usual]} first, but {doubt}")
        return readings[usual]

    def _take_dates(self, cells: "Cells") -> Floats:
        """Keep the text around each time of day, and return (n,) the seconds since midnight."""
        plain = cells.replaced(*_COMPACT) if re.match(_COMPACT[0], cells.cell(0).text) else cells
        before, *clock, half, after = plain.groups(_AROUND_CLOCK)
        (befores, before_indices), (afters, after_indices) = before.distinct(), after.distinct()
        pairs = before_indices.astype(np.int64) * len(afters) + after_indices
        _, first_rows, indices = np.unique(pairs, return_index=True, return_inverse=True)
        dates = np.empty(len(first_rows), np.int32)
        for pair, row in sorted(enumerate(first_rows), key=lambda one: one[1]):
            date = befores[before_indices[row]], afters[after_indices[row]]
            dates[pair] = self._index_of_date.setdefault(date, len(self._index_of_date))
            if dates[pair] == len(self._first_cells):
                self._first_cells.append(cells.cell(row))
        self._dates_by_start[len(self._seconds)] = dates[indices]
        if clock[2].contains(","):
            clock[2] = clock[2].replaced(",", ".")
        hours, minutes, seconds = (np.asarray(part.floats(empty_is_zero=True)) for part in clock)
        if self.kind == "clock" and not clock[0].lengths().all():
            raise cells.cell(clock[0].lengths().argmin()).error("is not a time like the others")
        hours = np.where(half.lengths(), hours % 12 + 12 * half.matches("^[pP]", "pP"), hours)
        return np.asarray(60.0 * (60.0 * hours + minutes) + seconds)

    def _start_s(self, before: str, after: str, order: str) -> float:
        """When the day begins that the text around a time of day names, or NaN if it names none."""
        found = _AFTER_CLOCK.fullmatch(after)
        if found is None:
            return math.nan
        if found["zone"].lower() not in ("", "z", "ut", "utc", "gmt"):
            raise self._first_cells[self._index_of_date[before, after]].error(
                f"has the zone {found['zone']}, and such names are not unique; write its offset, "
                "such as -05:00"
            )
        offset_s = 60 * (60 * int(found["hours"] or 0) + int(found["minutes"] or 0))
        offset_s *= -1 if found["sign"] == "-" else 1
        if self.kind != "clock":
            return _midnight(before + (found["year"] or ""), order) - offset_s
        days = _whole_days(before)
        return math.nan if days is None else days * DAY_S - offset_s


def _in_seconds(numbers: Floats, unit: str) -> Floats:
    if unit not in ("hhmm", "hhmmss"):
        return _SECONDS_PER_UNIT.get(unit, 1.0) * numbers
    hours, rest = np.divmod(100 * numbers if unit == "hhmm" else numbers, 10_000)
    return np.asarray(3600 * hours + 60 * (rest // 100) + rest % 100)


def _month_number(name: str) -> float:
    start_s = _midnight(f"1 {name} 1970", "dmy") if name.isalpha() else math.nan
    return float(np.round(start_s / (30.4 * DAY_S))) + 1.0


def _whole_days(before: str) -> int | None:
    """The days before a clock: `1:` as SUMO writes them, or `1 day, ` as Python does."""
    found = re.fullmatch(r"\[?(?:(\d+)(?::| days?,? ))?", before)
    return None if found is None else int(found[1] or 0)


@functools.lru_cache(maxsize=2**14)
def _midnight(date: str, order: str) -> float:
    date = re.sub(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1 \2 \3", date.lower())
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", _FILLERS.sub("", date)))
    for form in _FORMS[order]:
        with contextlib.suppress(ValueError):
            return (datetime.strptime(words, form) - _EPOCH).total_seconds()
    return math.nan
