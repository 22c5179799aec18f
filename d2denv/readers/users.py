"""A table with one user to a row."""

import itertools
import math
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from ..kernels.types import NO_FILE
from ..network import MAX_COORDINATE_M, Network
from ..scenario import MAX_CACHE_ENTRIES
from ..support.arrays import Floats
from ..support.checks import MAX_USERS
from ..support.units import MAX_DB
from .decimals import Decimal, NumberReader
from .file_names import check_names, names_in
from .positions import from_degrees, from_metres
from .text import COMMENT_MARK, DELIMITERS, Cell, TextFile, check_size, note, split_rows

REQUIRED = ("x_m", "y_m", "cached", "requested")
OPTIONAL = ("user", "min_sinr_db", "max_power_dbm")
MAX_TABLE_MB = 20

_DEGREES = ("lat", "lon")
_NUMERIC = {
    "lat": 90.0,
    "lon": 360.0,
    "x_m": MAX_COORDINATE_M,
    "y_m": MAX_COORDINATE_M,
    "min_sinr_db": MAX_DB,
    "max_power_dbm": MAX_DB,
}
_MOST_TITLE_ROWS = 20
_ALIASES = {"latitude": "lat", "longitude": "lon", "lng": "lon", "long": "lon"}
_KNOWN = {*REQUIRED, *OPTIONAL, *_DEGREES}
# Columns that show a table of users to be meant, though they do not make one.
_TELLING = {*REQUIRED, *_DEGREES, "x", "y"}
_COMMENT = re.compile(rf"[ \t]*({COMMENT_MARK})")

Columns = dict[str, list[Cell]]


def read_users(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: Decimal | None = None,
    sheet: str | None = None,
) -> Network:
    """Read a table of users, for `env.reset(options={"network": ...})`.

    The columns are x_m and y_m (or lat and lon), cached and requested, and optionally user,
    min_sinr_db and max_power_dbm. `encoding`, `decimal` and a workbook's `sheet` are needed only
    where the file leaves them in doubt.
    """
    return users_in(TextFile(Path(path), encoding, sheet=sheet), decimal)


def users_in(file: TextFile, decimal: Decimal | None) -> Network:
    """`read_users`, for a file that may have been decoded already."""
    path = file.path
    check_size(path, MAX_TABLE_MB)
    delimiter, columns = _read_columns(path, file.text)
    number = NumberReader(
        (cell for name in _NUMERIC for cell in columns.get(name, ())),
        delimiter,
        decimal or ("." if file.is_sheet else None),
    )
    numbers = {name: _read_numbers(columns[name], number) for name in _NUMERIC if name in columns}
    files, caches, requested = _files_of(path, columns, number.mark)
    if "x_m" in numbers:
        position_m = from_metres(path, numbers["x_m"], numbers["y_m"])
    else:
        position_m = from_degrees(path, numbers["lat"], numbers["lon"])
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
        position_m=position_m,
        cached=cached,
        requested=np.array(requested),
        min_sinr_db=numbers.get("min_sinr_db"),
        max_power_dbm=numbers.get("max_power_dbm"),
        user_names=_user_names(columns["user"])
        if "user" in columns
        else tuple(map(str, range(len(caches)))),
        file_names=files,
    )


def looks_like_users(file: TextFile) -> bool:
    """Whether a text file has a header with columns of the users table.

    A comment counts only if it holds nothing but the whole header.
    """
    for line in file.text[:20_000].split("\n")[: 5 * _MOST_TITLE_ROWS]:
        cells = (
            re.split(r"[,;\t]", line) if re.search(r"[,;\t]", line) else line.lstrip("#% ").split()
        )
        names = set(map(_header_name, cells))
        if not _missing(names) and not re.search(r"[:=]", line):
            return True
        is_header = not _COMMENT.match(line) and (
            " " not in line or any(d in line for d in DELIMITERS)
        )
        if is_header and len(names & _TELLING) >= 2 and not names <= {"", "x", "y"}:
            return True
    return False


def _header_name(text: str) -> str:
    """`X (m)`, `x-m` and `X_M` are all x_m."""
    name = re.sub(r"[\W_]+", "_", text.casefold()).strip("_")
    plain = re.sub(r"_deg(rees)?$", "", name)
    return _ALIASES.get(plain, plain if plain in _DEGREES else name)


def _missing(names: Collection[str]) -> list[str]:
    in_degrees = not {"x_m", "y_m"} & set(names) and set(_DEGREES) & set(names)
    return [
        name
        for name in (*(_DEGREES if in_degrees else REQUIRED[:2]), *REQUIRED[2:])
        if name not in names
    ]


def _find_header(path: Path, lines: list[str]) -> tuple[str, int]:
    """The delimiter, and the line of the header. One behind `#` counts if there is no other."""
    candidates = []
    for rank, delimiter in enumerate((*DELIMITERS, " ")):
        # Quotes are left out, since under the wrong delimiter they would not pair up.
        start = "\n".join(line[:10_000].lstrip("#% ") for line in lines[:1000]).replace('"', "")
        for line, cells in itertools.islice(
            split_rows(path, start, delimiter), 5 * _MOST_TITLE_ROWS
        ):
            missing, is_comment = (
                _missing(list(map(_header_name, cells))),
                _COMMENT.match(lines[line - 1]),
            )
            is_loose = delimiter == " " and not set(map(_header_name, cells)) <= _KNOWN
            order = len(missing), bool(is_comment), is_loose, -line if is_comment else line, rank
            candidates.append((order, line, delimiter, missing))
    if not candidates:
        raise ValueError(f"{path}: the file is empty")
    _, line, delimiter, missing = min(candidates)
    if missing:
        raise ValueError(
            f"{path}, row {line}: the header lacks {', '.join(missing)}; a table of users has "
            "x_m and y_m (or lat and lon), cached and requested, between commas, semicolons or tabs"
        )
    return delimiter, line


def _without_comments(path: Path, lines: list[str], header_line: int) -> str:
    """Comments become empty lines, so that the rows keep their numbers."""
    kept = ["" if _COMMENT.match(line) else line for line in lines]
    kept[header_line - 1] = re.sub(r"^ *[#%]+ *", "", lines[header_line - 1])
    below = [number for number in range(header_line, len(lines)) if kept[number] != lines[number]]
    if below:
        more = f", like {len(below) - 1} more" * (len(below) > 1)
        note(path, f"row {below[0] + 1} is a comment{more}; a name that starts so needs quotes")
    return "\n".join(kept)


def _read_columns(path: Path, text: str) -> tuple[str, Columns]:
    lines = text.split("\n")
    delimiter, header_line = _find_header(path, lines)
    rows = split_rows(path, _without_comments(path, lines, header_line), delimiter)
    line, header = next(rows, (header_line, []))
    while line < header_line:
        note(path, f"row {line} is above the header, and is not read")
        line, header = next(rows, (header_line, []))
    names = [_header_name(cell) for cell in header]
    used = _KNOWN - set(_DEGREES) if "x_m" in names else _KNOWN
    for name in [*_missing(names), *(name for name in sorted(used) if names.count(name) > 1)]:
        raise ValueError(f"{path}, row {header_line}, column {name}: must be in the header once")
    body = list(itertools.islice(_checked_rows(path, rows, names, delimiter), MAX_USERS + 1))
    if not 1 <= len(body) <= MAX_USERS:
        found = "none" if not body else "more"
        raise ValueError(f"{path}: a table has 1 to {MAX_USERS:,} users, and this one has {found}")
    columns = {}
    for index, name in enumerate(names):
        cells = [Cell(cells[index], path, line, name) for line, cells in body]
        if name in used:
            columns[name] = cells
        elif name or any(cell.text for cell in cells):
            note(path, f"column {index + 1}, {header[index]!r}, is not used")
    return delimiter, columns


def _checked_rows(
    path: Path, rows: Iterator[tuple[int, list[str]]], names: list[str], delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    named = max(index for index, name in enumerate(names) if name) + 1
    needed = max(index for index, name in enumerate(names) if name in (*REQUIRED, *_DEGREES)) + 1
    noted = False
    for line, cells in rows:
        for index in range(named, len(cells)):
            if cells[index]:
                raise Cell(cells[index], path, line, str(index + 1)).error(
                    "is past the header's last column"
                )
        if len(cells) < named and delimiter == " ":
            raise ValueError(f"{path}, row {line}: between spaces no cell can be empty; use commas")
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


def _files_of(
    path: Path, columns: Columns, mark: str
) -> tuple[tuple[str, ...], list[list[int]], list[int]]:
    """The names of all files, each user's cached ones, and its request."""
    first_cells: dict[str, Cell] = {}
    named = {
        key: [names_in(cell, mark) for cell in columns[key]] for key in ("cached", "requested")
    }
    for key, lists in named.items():
        for cell, names in zip(columns[key], lists, strict=True):
            if key == "requested" and len(names) > 1:
                raise cell.error("names several files, and a user requests at most one")
            for name in names:
                first_cells.setdefault(name, cell)
    check_names(path, first_cells)
    number = {name: index for index, name in enumerate(first_cells)}
    caches = [[number[name] for name in names] for names in named["cached"]]
    requested = [number[names[0]] if names else NO_FILE for names in named["requested"]]
    return tuple(number), caches, requested


def _user_names(cells: list[Cell]) -> tuple[str, ...]:
    rows: dict[str, int] = {}
    for cell in cells:
        name = re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", cell.text)
        if not name:
            raise cell.error("is empty; name every user, or leave the column out")
        if name.casefold() in ("total", "sum", "mean", "average"):
            if cell is cells[-1]:
                raise cell.error("seems to sum up the table; delete the row, or rename the user")
            note(cell.path, f"row {cell.row}, {name!r}, is read as a user; delete it if it is not")
        if rows.setdefault(name, cell.row) != cell.row:
            raise cell.error(f"is already the name of the user in row {rows[name]}")
    return tuple(rows)
