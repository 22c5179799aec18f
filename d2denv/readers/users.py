"""A table with one user to a row."""

import itertools
import math
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..kernels.types import NO_FILE
from ..network import MAX_COORDINATE_M, Network
from ..scenario import MAX_CACHE_ENTRIES
from ..support.arrays import Floats
from ..support.checks import MAX_USERS
from ..support.units import MAX_DB
from .decimals import Decimal, NumberReader
from .text import DELIMITERS, Cell, TextFile, check_size, note, split_rows

REQUIRED = ("x_m", "y_m", "cached", "requested")
OPTIONAL = ("user", "min_sinr_db", "max_power_dbm")
MAX_TABLE_MB = 20

_NUMERIC = {
    "x_m": MAX_COORDINATE_M,
    "y_m": MAX_COORDINATE_M,
    "min_sinr_db": MAX_DB,
    "max_power_dbm": MAX_DB,
}
_MOST_TITLE_ROWS = 20
# As a file's name, any of these would give links between users who have and want nothing.
_PLACEHOLDERS = {
    "-",
    "--",
    "\u2013",
    "\u2014",
    "?",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "none",
    "null",
    "\\n",
    "<na>",
    "-1",
}

Columns = dict[str, list[Cell]]


def read_users(
    path: str | os.PathLike[str], *, encoding: str | None = None, decimal: Decimal | None = None
) -> Network:
    """Read a table of users, for `env.reset(options={"network": ...})`.

    The columns are x_m, y_m, cached and requested, and optionally user, min_sinr_db and
    max_power_dbm. `encoding` and `decimal` are needed only where the file leaves them in doubt.
    """
    return users_in(TextFile(Path(path), encoding), decimal)


def users_in(file: TextFile, decimal: Decimal | None) -> Network:
    """`read_users`, for a file that may have been decoded already."""
    path = file.path
    check_size(path, MAX_TABLE_MB)
    delimiter, columns = _read_columns(path, file.text)
    number = NumberReader(
        (cell for name in _NUMERIC for cell in columns.get(name, ())), delimiter, decimal
    )
    numbers = {name: _read_numbers(columns[name], number) for name in _NUMERIC if name in columns}
    files: dict[str, int] = {}
    caches = [
        [files.setdefault(name, len(files)) for name in _file_names(cell, number.mark)]
        for cell in columns["cached"]
    ]
    requested = [_requested_file(cell, files, number.mark) for cell in columns["requested"]]
    _note_near_duplicates(path, files)
    widest = max(1, *map(len, caches))
    if widest * len(caches) > MAX_CACHE_ENTRIES:
        cell = columns["cached"][list(map(len, caches)).index(widest)]
        raise cell.error(
            f"has {widest:,} files; users x cache size is at most {MAX_CACHE_ENTRIES:,}"
        )
    cached = np.full((len(caches), widest), NO_FILE)
    for row, cache in zip(cached, caches, strict=True):
        row[: len(cache)] = cache
    return Network(
        position_m=np.column_stack((numbers["x_m"], numbers["y_m"])),
        cached=cached,
        requested=np.array(requested),
        min_sinr_db=numbers.get("min_sinr_db"),
        max_power_dbm=numbers.get("max_power_dbm"),
        user_names=_user_names(columns["user"])
        if "user" in columns
        else tuple(map(str, range(len(caches)))),
        file_names=tuple(files),
    )


def looks_like_users(file: TextFile) -> bool:
    """Whether a text file names a column of the users table near its start."""
    start = file.text[:20_000]
    return re.search(r"cached|requested|\b[xy][\W_]+m\b", start, re.IGNORECASE) is not None


def _header_name(text: str) -> str:
    """`X (m)`, `x-m` and `X_M` are all x_m."""
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def _find_header(path: Path, text: str) -> tuple[str, int]:
    """The delimiter, and the line of the header."""
    start = "\n".join(text[:1_000_000].splitlines()[:1000])
    candidates = []
    for delimiter in DELIMITERS:
        # Quotes are left out, since under the wrong delimiter they would not pair up.
        rows = split_rows(path, start.replace('"', ""), delimiter)
        for line, cells in itertools.islice(rows, _MOST_TITLE_ROWS):
            missing = [name for name in REQUIRED if name not in map(_header_name, cells)]
            candidates.append((len(missing), line, delimiter, missing))
    if not candidates:
        raise ValueError(f"{path}: the file is empty")
    _, line, delimiter, missing = min(candidates)
    if missing:
        raise ValueError(
            f"{path}, row {line}: the header lacks {', '.join(missing)}; "
            f"a table of users has {', '.join(REQUIRED)}, between commas, semicolons or tabs"
        )
    return delimiter, line


def _read_columns(path: Path, text: str) -> tuple[str, Columns]:
    delimiter, header_line = _find_header(path, text)
    rows = split_rows(path, text, delimiter)
    line, header = next(rows)
    while line < header_line:
        note(path, f"row {line} is above the header, and is not read")
        line, header = next(rows, (header_line, []))
    names = [_header_name(cell) for cell in header]
    for name in (*REQUIRED, *OPTIONAL):
        if names.count(name) > 1 or (name in REQUIRED and name not in names):
            raise ValueError(
                f"{path}, row {header_line}, column {name}: must be in the header once"
            )
    body = list(itertools.islice(_checked_rows(path, rows, names), MAX_USERS + 1))
    if not 1 <= len(body) <= MAX_USERS:
        found = "none" if not body else "more"
        raise ValueError(f"{path}: a table has 1 to {MAX_USERS:,} users, and this one has {found}")
    columns = {}
    for index, name in enumerate(names):
        cells = [Cell(cells[index], path, line, name) for line, cells in body]
        if name in (*REQUIRED, *OPTIONAL):
            columns[name] = cells
        elif name or any(cell.text for cell in cells):
            note(path, f"column {index + 1}, {header[index]!r}, is not used")
    return delimiter, columns


def _checked_rows(
    path: Path, rows: Iterator[tuple[int, list[str]]], names: list[str]
) -> Iterator[tuple[int, list[str]]]:
    named = max(index for index, name in enumerate(names) if name) + 1
    needed = max(names.index(name) for name in REQUIRED) + 1
    noted = False
    for line, cells in rows:
        for index in range(named, len(cells)):
            if cells[index]:
                raise Cell(cells[index], path, line, str(index + 1)).error(
                    "is past the header's last column"
                )
        if len(cells) < needed - 1 or (len(cells) < needed and names[needed - 1] in _NUMERIC):
            raise ValueError(
                f"{path}, row {line}, column {names[len(cells)]}: the row ends before it"
            )
        if len(cells) < named and not noted:
            noted = True
            note(
                path,
                f"row {line} is short; such rows are read as ending in empty cells",
            )
        yield line, cells + [""] * (len(names) - len(cells))


def _read_numbers(cells: list[Cell], number: NumberReader) -> Floats:
    values = []
    for cell in cells:
        limit = _NUMERIC[cell.column]
        values.append(math.nan if cell.column in OPTIONAL and not cell.text else number(cell))
        if abs(values[-1]) > limit:
            raise cell.error(f"is not from {-limit:g} to {limit:g}")
    return np.array(values)


def _whole_number_name(text: str, mark: str) -> str:
    """7, 07, 7.0 and 7,00 are one name. Three zeros may be thousands, and are left alone."""
    match = re.fullmatch(rf"\+?0*(\d+)(?:[.{mark}](?:0?0?|00000*))?", text)
    return match[1] if match else text


def _file_names(cell: Cell, mark: str) -> list[str]:
    names = [
        _whole_number_name(part.strip(), mark) for part in cell.text.split("|") if part.strip()
    ]
    for name in names:
        if name.casefold() in _PLACEHOLDERS:
            raise cell.error("is not a file; leave the cell empty for none")
        if re.fullmatch(r"-?\d[\d.,; ]*[.,; ]\d+([eE][+-]?\d+)?", name):
            raise cell.error("is neither a whole number nor a name; put | between several files")
    return list(dict.fromkeys(names))


def _requested_file(cell: Cell, files: dict[str, int], mark: str) -> int:
    names = _file_names(cell, mark)
    if len(names) > 1:
        raise cell.error("names several files, and a user requests at most one")
    return files.setdefault(names[0], len(files)) if names else NO_FILE


def _note_near_duplicates(path: Path, files: dict[str, int]) -> None:
    seen: dict[str, str] = {}
    for name in files:
        parts = [part.strip() for part in re.split(r"[,;]", name)]
        if len(parts) > 1 and any(part in files for part in parts):
            note(path, f"{name!r} is read as one file; put | between several")
        first = seen.setdefault(
            " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip("."), name
        )
        if first != name:
            note(path, f"{first!r} and {name!r} are read as two different files")


def _user_names(cells: list[Cell]) -> tuple[str, ...]:
    rows: dict[str, int] = {}
    for cell in cells:
        name = re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", cell.text)
        if not name:
            raise cell.error("is empty; name every user, or leave the column out")
        if name.casefold() in ("total", "sum", "mean", "average"):
            note(cell.path, f"row {cell.row}, {name!r}, is read as a user; delete it if it is not")
        if rows.setdefault(name, cell.row) != cell.row:
            raise cell.error(f"is already the name of the user in row {rows[name]}")
    return tuple(rows)
