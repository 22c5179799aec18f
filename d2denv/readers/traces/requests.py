"""Reading a trace of requests from a table with one row per request."""

import array
import dataclasses
import functools
import os
import re
from pathlib import Path

import numpy as np

from ...model.traces import ColumnNames, RequestTrace
from ...support.arrays import Floats
from ..formats.detection import file_sha256
from ..formats.text import PLACEHOLDERS, note
from ..matrices.labels import count_up
from ..tables import streams
from ..tables.columns import Names, Roles, count_known, is_named, sample_numbers
from ..tables.table import Table
from .clock import TIME_NAMES, Clock, has_times
from .times import kind_of

_THINGS = "file|item|movie|film|video|content|object|obj|track|page"
_NAMES: Names = {
    **TIME_NAMES,
    "file": (
        f"({_THINGS})id",
        f"{_THINGS}|filename|requested|url|uri|key|asin|productid",
        "id",
        "(song|clip|article|resource|document|doc|asset|media|book)(id)?|product|path",
    ),
}
_IRRELEVANT = "(user|client|customer)(id)?|rating|(file|obj|object)?size|bytes|status"
_HIGHEST_RATING = 10.0
_MANY_TIES = 100
_MANY_REQUESTS = 20
_NEARLY_ALL = 0.99
_MISSING_ID = f"^(?i:{'|'.join(map(re.escape, sorted(PLACEHOLDERS)))})$"
_MISSING_ID_INITIALS = "".join({one[0] + one[0].upper() for one in PLACEHOLDERS})


def read_requests(
    path: str | os.PathLike[str], *, columns: ColumnNames | None = None
) -> RequestTrace:
    """Read a trace of requests, for the keyword `requests=` of `D2DCachePlacement-v0`.

    **Times** may be numbers, dates in one column, a date beside a time, or the parts of a date.
    Dates without a zone are UTC. A zone's name such as EST is refused, because such names are not
    unique. If no date decides whether the day, the month or the year comes first, you are asked;
    dates with points have the day first. With only a time of day, a step back of over 18 hours
    passes midnight, if the rows are otherwise in order.

    **Signs of a wrong reading.** You are asked for `columns` if two columns have an equal claim to
    one role, or if an unused date or time gives another order of the rows. You are also asked if
    every request is for a new file and another column could hold the files, or if time runs
    backwards and an unused column may explain that. With `columns` these give at most a note.

    Args:
        path: A table with a time and a file id in each row, as text, compressed text or .xlsx.
            MovieLens, MovieTweetings and logs of `time id size` need no header.
        columns: What the columns hold, such as "user,file,rating,time". Only the file and the
            time are used. With a header it may be "time=created,file=clip".

    Returns:
        The requests in the order of time. What was assumed is told in `ReaderNote`s.

    Raises:
        ValueError: The table is unreadable, ambiguous or too large. The message names the row.
    """
    table = Table(Path(path), functools.partial(count_known, _NAMES))
    table.check_size(streams.MAX_ROWS)
    roles = Roles(table, _NAMES, columns, "--columns", _IRRELEVANT)
    if table.header is None and not columns:
        _guess_roles(roles)
    if "file" not in roles or not (has_times(roles) or columns or table.width == 1):
        raise roles.unclear("the time and the file", "user,file,rating,time")
    roles.check_plain_id("file")
    trace = _read(roles)
    _note_ties(table.path, trace.times)
    return dataclasses.replace(trace, path=os.fspath(path), file_sha256=file_sha256(table.path))


def _read(roles: Roles) -> RequestTrace:
    """Keep a 64-bit hash of each id, because millions of different names would fill the memory.

    The chance that any two of ten million ids share a hash is 3 in a million.
    """
    table = roles.table
    column = roles["file"]
    clock = Clock(roles) if has_times(roles) else None
    hashes = array.array("Q")
    placeholders: set[str] = set()
    for block in table.blocks([*(clock.columns if clock else ()), column], column):
        ids = block[column]
        if not ids.lengths().all():
            raise ids.cell(ids.lengths().argmin()).error("is empty")
        if clock:
            clock.add(block)
        hashes.frombytes(ids.hashes().tobytes())
        placeholders.update(ids[ids.matches(_MISSING_ID, _MISSING_ID_INITIALS)].distinct()[0])
    for name in sorted(placeholders):
        note(table.path, f"{name!r} is read as the id of one file; delete its rows if it is not")
    if not hashes:
        raise ValueError(f"{table.path}: the file has no rows of data")
    if not clock:
        note(table.path, "no column holds times, so the requests keep the order of the rows")
    times = clock.seconds() if clock else np.arange(float(len(hashes)))
    trace = RequestTrace.sorted_in_place(times, np.frombuffer(hashes, np.uint64))
    _check_files(roles, trace)
    reading = roles.account({**(clock.used if clock else {}), "file": column})
    return dataclasses.replace(trace, reading=reading)


def _check_files(roles: Roles, trace: RequestTrace) -> None:
    """Doubt a column of files in which no id repeats, as in a row number, or only one occurs."""
    column = roles["file"]
    count = trace.num_files
    if count >= _NEARLY_ALL * len(trace) > 1:
        doubt = f"{'nearly ' * (count < len(trace))}every request is for a new file"
    elif count == 1 < len(trace):
        doubt = "every request is for the same file"
    else:
        return
    doubt = f"{doubt}, if column {roles.title_of(column)} holds the files"
    samples = {one: roles.sample_of(one) for one in roles.others()}
    repeating = [one for one, texts in samples.items() if len(set(texts)) < len(texts)]
    others = [one for one in roles.rivals["file"] if one in samples] + repeating * (count > 1)
    if count_up(roles.sample_of(column)):
        others += samples
    is_weak = is_named(column.name, "id") or len(trace) >= _MANY_REQUESTS
    is_weak |= count > 1 and any(one in repeating for one in roles.rivals["file"])
    if others and is_weak and roles.table.header:
        raise roles.question(doubt, file=others[0])
    note(roles.table.path, doubt)


def _guess_roles(roles: Roles) -> None:
    """Recognise a well-known table without a header, by the values of its first rows."""
    table = roles.table
    samples = [table.sample_of(index) for index in range(table.width)]
    dated = [
        at for at, texts in enumerate(samples) if kind_of(texts) not in ("number", "month", "text")
    ]
    has_ratings = table.width == 4 and _holds_ratings(sample_numbers(samples[2]))
    if table.width == 1:
        roles.assume(file=0)
    elif table.width == 2 and len(dated) == 1:
        roles.assume(time=dated[0], file=1 - dated[0])
    elif has_ratings and (table.delimiter == "::" or 3 in dated):
        roles.assume(user=0, file=1, rating=2, time=3)
        note(
            table.path,
            "the columns are read as user, file, rating and time, as in MovieLens; if the file "
            "comes first, as in Amazon's ratings of 2018, set --columns file,user,rating,time",
        )
    elif table.width >= 3 and _is_cdn_log(table, samples, dated):
        roles.assume(time=0, file=1, size=2)
        note(table.path, "the columns are read as time, file and size; if not, set --columns")


def _is_cdn_log(table: Table, samples: list[list[str]], dated: list[int]) -> bool:
    """Whether the columns look like the time, file id and file size of a content server's log."""
    times, _, sizes = map(sample_numbers, samples[:3])
    is_rising = len(times) > 1 and np.mean(np.diff(times) >= 0) > 0.9
    if not (0 in dated or is_rising) or any(at >= 2 for at in dated) or not len(sizes):
        return False
    num_files = len(set(samples[1]))
    # Small numbers may be ratings, or the disks of a host whose blocks a later column names.
    has_more_ids = any(len(set(texts)) > num_files for texts in samples[3:])
    if _holds_ratings(sizes) and ((np.ptp(sizes) and 0 not in dated) or has_more_ids):
        return False
    pairs = {(cells[1], cells[2]) for _, cells in table.sample if len(cells) > 2}
    has_size_per_file = len(pairs) <= 1.05 * num_files and 1 < num_files < len(table.sample)
    is_usual = table.delimiter == " " and table.width == 3 and not _holds_ratings(sizes)
    return has_size_per_file or is_usual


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
