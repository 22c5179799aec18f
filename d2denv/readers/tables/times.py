"""A trace's column of times, which are numbers or dates."""

import array
import contextlib
import copy
import functools
import itertools
import math
import operator
import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

import numpy as np

from ...support.arrays import Floats
from ..formats.text import Cell
from .columns import ColumnNumbers
from .table import Block, Column, LongTable

_EPOCH = datetime(1970, 1, 1)
_SECONDS_PER_UNIT = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_CLOCK = (
    r"(?<!\d)(?P<hours>\d\d?):(?P<minutes>[0-5]\d)(:(?P<seconds>[0-6]\d([.,]\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(z|utc|gmt)?\s*((?P<sign>[-+])(?P<east>\d\d):?(?P<more>\d\d)?)?"
)
_CLOCK_ALONE = re.compile(_CLOCK, re.IGNORECASE)
_DATE_AND_CLOCK = re.compile(rf"\[?(?P<date>.*?)([\s,t_:]*{_CLOCK})?\]?", re.IGNORECASE)
_LOOKS_LIKE_DATE = re.compile(
    r"\d:\d\d|\d[-/]\d+[-/]\d|\b\d\d?\.\d\d?\.\d\d(\d\d)?\b(?!\.)|\d{4}\.\d\d?\.\d|[a-z]{3}\W.*\d\d",
    re.IGNORECASE,
)
_CLEAR_DATES = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_ORDERS = ("dmy", "mdy")


def is_date(text: str) -> bool:
    """Whether a cell holds a date, a time of day, or both."""
    return bool(_LOOKS_LIKE_DATE.search(text)) and not np.isnan(_both_readings(text)).all()


@functools.lru_cache(maxsize=2**17)  # room for every second of a day
def seconds_in(text: str) -> float:
    """The seconds of a time of day such as 00:01:30. Anything else gives NaN."""
    found = _CLOCK_ALONE.fullmatch(text)
    return _clock_seconds(found) if found else math.nan


class TimeReader:
    """Collects the times of a table's blocks.

    Whether 01/02/2024 has the day or the month first may show only in a later row. So such dates
    are read in both orders, until a row rules out one order.

    Args:
        table: The table.
        roles: The table's columns by role, with "time" or "date". If "time" holds times of day,
            they are joined to the dates in "date".
        flag: The command-line flag that names columns, for messages.
    """

    def __init__(self, table: LongTable, roles: Mapping[str, Column], flag: str) -> None:
        self._main = roles.get("time") or roles["date"]
        self._flag = flag
        first = next(iter(table.sample_of(self._main.index_in_row)), "")
        is_split = "date" in roles and "time" in roles and _CLOCK_ALONE.fullmatch(first)
        self.columns = [roles["date"], self._main] if is_split else [self._main]
        self._numbers = None if is_date(first) else ColumnNumbers(table, [self._main])
        orders = [one.unit for one in self.columns if one.unit in _ORDERS] or _ORDERS
        self._readings = {order: array.array("d") for order in orders}
        self._doubtful: Cell | None = None

    def add(self, block: Block) -> None:
        """Read the times of a block."""
        if not block.lines:
            return
        if self._numbers is not None:
            scale = _SECONDS_PER_UNIT.get(self._main.unit, 1.0)
            self._keep(scale * self._numbers(block, self._main))
            return
        texts, *clocks = (block.texts[one] for one in self.columns)
        if clocks:
            texts = list(map(" ".join, zip(texts, *clocks, strict=True)))
        if self._doubtful is None:
            with contextlib.suppress(ValueError, TypeError):
                self._keep(_iso_seconds(texts))
                return
        self._add_dates(block, _read_both_ways(texts))

    def result(self) -> Floats:
        """All times so far, (N,). Dates are seconds since 1970, and without a zone they are UTC."""
        if self._doubtful is not None and len(self._readings) > 1:
            raise self._doubtful.error(
                f"may have the day or the month first; in {self._flag}, name the column "
                "time_dmy or time_mdy"
            )
        return np.frombuffer(next(iter(self._readings.values())))

    def _keep(self, seconds: Floats) -> None:
        """Append times to the first reading, which serves both orders until a date is ambiguous."""
        next(iter(self._readings.values())).frombytes(seconds.tobytes())

    def _add_dates(self, block: Block, both: Floats) -> None:
        """`both` is (rows, 2): the seconds with the day first, and with the month first."""
        differs = both[:, 0] != both[:, 1]
        if self._doubtful is None and not differs.any():
            self._keep(both[:, 0])
            return
        if self._doubtful is None:
            self._doubtful = block.cell(self.columns[0], int(differs.argmax()))
            so_far = next(iter(self._readings.values()))
            self._readings = {order: copy.copy(so_far) for order in self._readings}
        first_failure = 0
        for order in list(self._readings):
            seconds = both[:, _ORDERS.index(order)]
            if np.isnan(seconds).any():
                first_failure = max(first_failure, int(np.isnan(seconds).argmax()))
                del self._readings[order]
            else:
                self._readings[order].frombytes(seconds.tobytes())
        if not self._readings:
            raise block.cell(self.columns[0], first_failure).error("is not a date like the others")


def _iso_seconds(texts: list[str]) -> Floats:
    """Read dates of ISO 8601. It raises a TypeError if only some of them have a zone."""
    moments = list(map(datetime.fromisoformat, texts))
    epoch = _EPOCH.replace(tzinfo=UTC if moments[0].tzinfo else None)
    seconds = map(timedelta.total_seconds, map(operator.sub, moments, itertools.repeat(epoch)))
    return np.fromiter(seconds, np.float64, len(texts))


def _read_both_ways(texts: list[str]) -> Floats:
    """`_both_readings` of each text, (rows, 2).

    Dates and times of day are parsed separately, because each repeats and can then be cached.
    """
    dates, _, clocks = zip(*map(str.partition, texts, itertools.repeat(" ")), strict=True)
    clock_s = np.fromiter(map(seconds_in, clocks), np.float64, len(texts))
    if np.isnan(clock_s).any():
        return np.array(list(map(_both_readings, texts)))
    midnights = itertools.chain.from_iterable(map(_midnights, dates))
    return np.fromiter(midnights, np.float64).reshape(-1, 2) + clock_s[:, None]


@functools.lru_cache(maxsize=2**14)
def _both_readings(text: str) -> tuple[float, float]:
    """The seconds with the day first and with the month first. An invalid reading is NaN."""
    found = _DATE_AND_CLOCK.fullmatch(text)
    if found is None:
        return math.nan, math.nan
    clock_s = _clock_seconds(found) if found["hours"] else 0.0
    day_first, month_first = _midnights(found["date"])
    return day_first + clock_s, month_first + clock_s


def _clock_seconds(found: re.Match[str]) -> float:
    hours = int(found["hours"])
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].lower() == "pm")
    minutes = 60 * hours + int(found["minutes"])
    if found["sign"]:
        offset = 60 * int(found["east"]) + int(found["more"] or 0)
        minutes -= offset if found["sign"] == "+" else -offset
    return 60.0 * minutes + float((found["seconds"] or "0").replace(",", "."))


@functools.lru_cache(maxsize=2**14)
def _midnights(date: str) -> tuple[float, float]:
    if not date:
        return 0.0, 0.0
    words = " ".join(re.findall(r"\w+", re.sub(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)\w*", "", date)))
    day_first = _first_fit(words, (*_CLEAR_DATES, "%d %m %Y", "%d %m %y"))
    if re.match(r"\d\d?\.", date):  # dates with points, as in 01.02.2024, have the day first
        return day_first, day_first
    return day_first, _first_fit(words, (*_CLEAR_DATES, "%m %d %Y", "%m %d %y"))


def _first_fit(words: str, formats: tuple[str, ...]) -> float:
    for form in formats:
        with contextlib.suppress(ValueError):
            return (datetime.strptime(words, form) - _EPOCH).total_seconds()
    return math.nan
