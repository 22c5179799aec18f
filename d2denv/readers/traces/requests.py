"""Reading a trace of requests from a table with one row per request."""

import array
import dataclasses
import functools
import os
import re
from pathlib import Path

import numpy as np

from ...placement_scenario import ColumnNames
from ...support.arrays import Floats
from ...traces import RequestTrace
from ..formats.detection import file_sha256
from ..formats.text import note
from ..networks.file_names import PLACEHOLDERS
from ..tables.columns import TIME_NAMES, Names, count_known, named_columns, unclear_columns
from ..tables.table import Column, LongTable
from ..tables.times import TimeReader, is_date

_FLAG = "--columns"
_THINGS = ("file", "item", "movie", "film", "video", "content", "object", "obj", "track", "page")
_NAMES: Names = {
    **TIME_NAMES,
    "file": (
        " ".join(f"{thing}id" for thing in _THINGS),
        " ".join((*_THINGS, "filename", "requested", "url", "uri", "key", "asin", "productid")),
        "id",
    ),
}
# Times since 1970 from the years 1990 to 2040, in seconds and in smaller units.
_UNIX_TIMES = [(6.3e8 * scale, 2.2e9 * scale) for scale in (1e0, 1e3, 1e6, 1e9)]
_THOUSANDS = re.compile(r"[.,\s'](?=\d{3}[.,\s'])|(?<=[.,\s']\d{3})[.,\s'](?=\d{3}$)")
_HIGHEST_RATING = 10.0
_MANY_TIES = 100
_MISSING_IDS = {form(one) for one in PLACEHOLDERS for form in (str.lower, str.upper, str.title)}
_MISSING_IDS |= {"NaN"}


def read_requests(
    path: str | os.PathLike[str], *, columns: ColumnNames | None = None
) -> RequestTrace:
    """Read a trace of requests, for the keyword `requests=` of `D2DCachePlacement-v0`.

    Args:
        path: A table with a time and a file id in each row, as text, compressed text or .xlsx.
            MovieLens, MovieTweetings and logs of `time id size` need no header.
        columns: What the columns hold, such as "user,file,rating,time". Only `time` and `file`
            are used. With a header it may be "time=created,file=clip".

    Returns:
        The requests in the order of time. What was assumed is told in `ReaderNote`s.

    Raises:
        ValueError: The table is unreadable, ambiguous or too large. The message names the row.
    """
    table = LongTable(Path(path), functools.partial(count_known, _NAMES))
    roles = named_columns(table, _NAMES, columns, _FLAG) or _guessed_columns(table) or {}
    is_timed = "time" in roles or "date" in roles
    if "file" not in roles or not (is_timed or columns or table.width == 1):
        raise unclear_columns(table, "the time and the file", _FLAG, "user,file,rating,time")
    if not is_timed:
        note(table.path, "no column holds times, so the requests keep the order of the rows")
    times = TimeReader(table, roles, _FLAG) if is_timed else None
    hashes = _read_hashes(table, roles["file"], times)
    trace = RequestTrace.from_arrays(
        times.result() if times else None, np.frombuffer(hashes, np.int64)
    )
    _note_ties(table.path, trace.times)
    return dataclasses.replace(trace, path=os.fspath(path), file_sha256=file_sha256(table.path))


def _read_hashes(table: LongTable, ids: Column, times: TimeReader | None) -> "array.array[int]":
    """Keep a 64-bit hash of each id, because millions of different names would fill the memory.

    The chance that any two of ten million ids share a hash is 3 in a million.
    """
    hashes = array.array("q")
    placeholders: set[str] = set()
    for block in table.blocks([*(times.columns if times else ()), ids], ids):
        if times:
            times.add(block)
        hashes.fromlist(list(map(hash, block.texts[ids])))
        placeholders |= _MISSING_IDS.intersection(block.texts[ids])
    for name in sorted(placeholders):
        note(table.path, f"{name!r} is read as the id of one file; delete its rows if it is not")
    if not hashes:
        raise ValueError(f"{table.path}: the file has no rows of data")
    return hashes


def _guessed_columns(table: LongTable) -> dict[str, Column] | None:
    """Recognise a well-known table without a header, by the values of its first rows."""
    if table.header is not None:
        return None
    if table.width == 1:
        return {"file": Column(0, "1")}
    samples = [table.sample_of(index) for index in range(table.width)]
    numbers = list(map(_numbers, samples))
    dated = [at for at in range(table.width) if _holds_dates(samples[at], numbers[at])]
    if table.width == 4 and _holds_ratings(numbers[2]) and (table.delimiter == "::" or 3 in dated):
        return _roles(time=3, file=1)
    if table.width == 2 and len(dated) == 1:
        return _roles(time=dated[0], file=1 - dated[0])
    if table.width >= 3 and _is_cdn_log(table, numbers, dated):
        note(table.path, f"the columns are read as time, file and size; if not, set {_FLAG}")
        return _roles(time=0, file=1)
    return None


def _is_cdn_log(table: LongTable, numbers: list[Floats], dated: list[int]) -> bool:
    """Whether the columns look like the time, file id and file size of a content server's log."""
    times, _, sizes = numbers[:3]
    is_rising = len(times) > 1 and np.mean(np.diff(times) >= 0) > 0.9
    if not (0 in dated or is_rising) or any(at >= 2 for at in dated) or not len(sizes):
        return False
    if _holds_ratings(sizes) and np.ptp(sizes) and 0 not in dated:  # user, item and rating
        return False
    pairs = {(cells[1], cells[2]) for _, cells in table.sample if len(cells) > 2}
    files = {file for file, _ in pairs}
    has_size_per_file = len(pairs) <= 1.05 * len(files) and len(files) < len(table.sample)
    is_usual = table.delimiter == " " and table.width == 3 and not _holds_ratings(sizes)
    return has_size_per_file or is_usual


def _roles(time: int, file: int) -> dict[str, Column]:
    return {"time": Column(time, f"{time + 1} (time)"), "file": Column(file, f"{file + 1} (file)")}


def _numbers(texts: list[str]) -> Floats:
    """A column's numbers, or an empty array if it is mostly text. Bad cells are refused later."""
    values = []
    for text in texts:
        try:
            values.append(float(_THOUSANDS.sub("", text).replace(",", ".")))
        except ValueError:
            continue
    return np.array(values if 2 * len(values) > len(texts) else [])


def _holds_dates(texts: list[str], numbers: Floats) -> bool:
    if not len(numbers):
        return bool(texts) and is_date(texts[0])
    return any(np.mean((low <= numbers) & (numbers <= high)) > 0.9 for low, high in _UNIX_TIMES)


def _holds_ratings(numbers: Floats) -> bool:
    return bool(len(numbers) and numbers.min() >= 0.0 and numbers.max() <= _HIGHEST_RATING)


def _note_ties(path: Path, times: Floats) -> None:
    per_time = len(times) / (1 + np.count_nonzero(times[1:] != times[:-1]))
    if per_time >= _MANY_TIES:
        note(
            path,
            f"{per_time:,.0f} requests share each time on average, and keep the order of their "
            "rows; if that order is by file or by user, shuffle the rows",
        )
