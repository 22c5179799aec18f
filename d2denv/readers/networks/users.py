"""A table with one row per user."""

import itertools
import math
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from ...kernels.types import NO_FILE
from ...model.network import MAX_COORDINATE_M, Network
from ...model.scenario import MAX_CACHE_ENTRIES
from ...support.arrays import Floats, Ints
from ...support.checks import MAX_USERS
from ...support.units import MAX_DB
from ..formats.decimals import Decimal, NumberReader
from ..formats.text import (
    COMMENT_MARK,
    DELIMITERS,
    MAX_TITLE_ROWS,
    SUMMARY_NAMES,
    TextCell,
    TextFile,
    TextRow,
    check_size,
    note,
    refuse_error_cell,
    refuse_implausible,
    split_rows,
)
from .file_names import check_names, names_in
from .positions import from_degrees, from_metres

REQUIRED = ("x_m", "y_m", "cached", "requested")
OPTIONAL = ("user", "min_sinr_db", "max_power_dbm")
MAX_TABLE_MB = 20

_DEGREES = ("lat", "lon")
# The numeric columns, each with the largest magnitude that it may hold.
_NUMERIC = {
    "lat": 90.0,
    "lon": 360.0,
    "x_m": MAX_COORDINATE_M,
    "y_m": MAX_COORDINATE_M,
    "min_sinr_db": MAX_DB,
    "max_power_dbm": MAX_DB,
}
_ALIASES = {"latitude": "lat", "longitude": "lon", "lng": "lon", "long": "lon"}
_KNOWN = {*REQUIRED, *OPTIONAL, *_DEGREES}
# Two of these columns show that a table of users was meant, even if others are missing.
_TYPICAL = {*REQUIRED, *_DEGREES, "x", "y"}
_COMMENT = re.compile(rf"[ \t]*({COMMENT_MARK})")
_NODE_COLUMNS = ("user", "node", "node_id", "user_id", "name", "id")

Columns = dict[str, list[TextCell]]


def read_users(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: Decimal | None = None,
    sheet: str | None = None,
    as_written: bool = False,
    needs_positions: bool = True,
) -> Network:
    """Read a table of users, for `env.reset(options={"network": ...})`.

    Degrees are on WGS 84, and are projected to the plane that touches the Earth in the users'
    middle. Cached files may also be written as a list, tuple or set. 7, 07 and 7.0 are one file,
    but News and news are two. An empty limit is the scenario's. With unequal power limits, the
    strongest helper is the one whose signal arrives with the most power.

    These are implausible: users within 5 cm of each other whose positions could be degrees;
    degrees that spread beyond 300 km; a last user such as Total at the others' sum or mean; a
    file's name such as N/A or "a, b" that may be no file or a list; and a quote that seems never
    to close. A row that starts like #ann is a comment, unless all rows start so.

    Args:
        path: A text file or an .xlsx workbook. Its columns are x_m and y_m (or lat and lon), cached
            and requested, and optionally user, min_sinr_db and max_power_dbm.
        encoding: The encoding of a text file, if it is in doubt.
        decimal: The decimal mark of a text file, if it is in doubt.
        sheet: The sheet to read, in a workbook that has several.
        as_written: Read the table even where its content looks implausible.
        needs_positions: Pass False for a table that may lack positions, as under `node_gains`.

    Returns:
        The users, with their positions in metres. What was assumed or passed over is told in
        `ReaderNote`s.

    Raises:
        ValueError: The table is unreadable or ambiguous. The message names the row and the column.
    """
    file = TextFile(Path(path), encoding, sheet=sheet)
    return users_in(file, decimal, as_written, needs_positions)


def users_in(
    file: TextFile, decimal: Decimal | None, as_written: bool, needs_positions: bool = True
) -> Network:
    """`read_users`, for a file that may have been decoded already."""
    path = file.path
    check_size(path, MAX_TABLE_MB)
    delimiter, columns = _read_columns(path, file.text, as_written, needs_positions)
    number = NumberReader(
        (cell for name in _NUMERIC for cell in columns.get(name, ())),
        delimiter,
        decimal or ("." if file.is_sheet else None),
    )
    numbers = {name: _read_numbers(columns[name], number) for name in _NUMERIC if name in columns}
    files, caches, requested = _files_of(path, columns, number.mark, as_written)
    in_metres = "x_m" in numbers
    coordinates = [
        numbers[name] for name in (REQUIRED[:2] if in_metres else _DEGREES) if name in numbers
    ]
    if "user" in columns:
        user_names = _user_names(columns["user"])
        _check_summary_rows(columns["user"], np.array(coordinates).T, as_written)
    else:
        user_names = tuple(map(str, range(len(caches))))
    to_metres = from_metres if in_metres else from_degrees
    return Network(
        position_m=to_metres(path, coordinates[0], coordinates[1], as_written)
        if coordinates
        else None,
        cached=_padded(caches, columns["cached"]),
        requested=np.array(requested),
        min_sinr_db=numbers.get("min_sinr_db"),
        max_power_dbm=numbers.get("max_power_dbm"),
        user_names=user_names,
        file_names=files,
    )


def looks_like_users(file: TextFile) -> bool:
    """Whether a text file has a header with columns of the users table.

    A comment counts only if it holds nothing but the whole header.
    """
    for line in file.text[:20_000].split("\n")[: 5 * MAX_TITLE_ROWS]:
        cells = (
            re.split(r"[,;\t]", line) if re.search(r"[,;\t]", line) else line.lstrip("#% ").split()
        )
        names = set(map(_header_name, cells))
        if not _missing(names) and not re.search(r"[:=]", line):
            return True
        is_header = not _COMMENT.match(line) and (
            " " not in line or any(d in line for d in DELIMITERS)
        )
        if is_header and len(names & _TYPICAL) >= 2 and not names <= {"", "x", "y"}:
            return True
    return False


def _header_name(text: str) -> str:
    """`X (m)`, `x-m` and `X_M` are all x_m."""
    name = re.sub(r"[\W_]+", "_", text.casefold()).strip("_")
    plain = re.sub(r"_deg(rees)?$", "", name)
    return _ALIASES.get(plain, plain if plain in _DEGREES else name)


def _missing(names: Collection[str], needs_positions: bool = True) -> list[str]:
    if not needs_positions and not {*REQUIRED[:2], *_DEGREES} & set(names):
        return [name for name in REQUIRED[2:] if name not in names]
    in_degrees = not {"x_m", "y_m"} & set(names) and set(_DEGREES) & set(names)
    return [
        name
        for name in (*(_DEGREES if in_degrees else REQUIRED[:2]), *REQUIRED[2:])
        if name not in names
    ]


def _find_header(path: Path, lines: list[str], needs_positions: bool) -> tuple[str, int]:
    """The delimiter, and the header's line. A commented header counts if there is no other."""
    candidates = []
    for rank, delimiter in enumerate((*DELIMITERS, " ")):
        # Quotes are left out, since under the wrong delimiter they would not pair up.
        start = "\n".join(line[:10_000].lstrip("#% ") for line in lines[:1000]).replace('"', "")
        for line, cells in itertools.islice(split_rows(path, start, delimiter), 5 * MAX_TITLE_ROWS):
            names = set(map(_header_name, cells))
            missing = _missing(names, needs_positions)
            is_comment = bool(_COMMENT.match(lines[line - 1]))
            is_prose = delimiter == " " and not names <= _KNOWN
            order = (len(missing), is_comment, is_prose, -line if is_comment else line, rank)
            candidates.append((order, line, delimiter, missing))
    if not candidates:
        raise ValueError(f"{path}: the file is empty")
    _, line, delimiter, missing = min(candidates)
    if missing:
        raise ValueError(
            f"{path}, row {line}: the header lacks {', '.join(missing)}; a table of users has "
            "x_m and y_m (or lat and lon), cached and requested, between commas, semicolons or "
            "tabs. With --node-gains it needs no positions"
        )
    return delimiter, line


def _without_comments(
    path: Path, lines: list[str], header_line: int, delimiter: str, as_written: bool
) -> str:
    """Turn comments into empty lines, so that the rows keep their numbers.

    A whole row that starts like `#ann` may be a comment, or a name. It is read as a name if all
    rows start like that, or if the user passed `as_written`.
    """
    kept = ["" if _COMMENT.match(line) else line for line in lines]
    header = re.sub(r"^ *[#%]+ *", "", lines[header_line - 1])
    kept[header_line - 1] = header
    below = range(header_line, len(lines))
    if as_written or not any(kept[index].strip(f" {delimiter}") for index in below):
        for index in below:
            is_whole = lines[index].count(delimiter) >= header.count(delimiter)
            if is_whole and re.match(r"\s*[#%]\w", lines[index]):
                kept[index] = lines[index]
    if comments := [index + 1 for index in below if kept[index] != lines[index]]:
        more = f", like {len(comments) - 1} more" * (len(comments) > 1)
        remedy = "if it starts with a name, put that in quotes or pass --as-written"
        note(path, f"row {comments[0]} is a comment{more}; {remedy}")
    return "\n".join(kept)


def _read_columns(
    path: Path, text: str, as_written: bool, needs_positions: bool
) -> tuple[str, Columns]:
    """The delimiter, and the cells of each column that is used."""
    lines = text.split("\n")
    delimiter, header_line = _find_header(path, lines, needs_positions)
    text = _without_comments(path, lines, header_line, delimiter, as_written)
    rows = split_rows(path, text, delimiter, as_written)
    line, header = next(rows, (header_line, []))
    while line < header_line:
        note(path, f"row {line} is above the header, and is not read")
        line, header = next(rows, (header_line, []))
    names = [_header_name(cell) for cell in header]
    if not needs_positions:
        _find_node_column(path, names)
    used = _KNOWN - set(_DEGREES) if "x_m" in names else _KNOWN
    repeated = [name for name in sorted(used) if names.count(name) > 1]
    for name in [*_missing(names, needs_positions), *repeated]:
        raise ValueError(f"{path}, row {header_line}, column {name}: must be in the header once")
    body = list(itertools.islice(_checked_rows(path, rows, names, delimiter), MAX_USERS + 1))
    if not 1 <= len(body) <= MAX_USERS:
        found = "none" if not body else "more"
        raise ValueError(f"{path}: a table has 1 to {MAX_USERS:,} users, and this one has {found}")
    columns = {}
    for index, name in enumerate(names):
        cells = [TextCell(cells[index], path, line, name) for line, cells in body]
        if name in used:
            for cell in cells:
                refuse_error_cell(cell, index)
            columns[name] = cells
        elif name or any(cell.text for cell in cells):
            note(path, f"column {index + 1}, {header[index]!r}, is not used")
    return delimiter, columns


def _find_node_column(path: Path, names: list[str]) -> None:
    """Let a column such as `node` name the users, as `node_gains` finds their nodes by name."""
    found = next((name for name in _NODE_COLUMNS if name in names), None)
    if found is None:
        note(path, "it has no column user, so its users are numbered from 0")
    else:
        names[names.index(found)] = "user"


def _checked_rows(
    path: Path, rows: Iterator[TextRow], names: list[str], delimiter: str
) -> Iterator[TextRow]:
    """The rows, padded with empty cells to the length of the header."""
    named = max(index for index, name in enumerate(names) if name) + 1
    needed = max(index for index, name in enumerate(names) if name in (*REQUIRED, *_DEGREES)) + 1
    noted = False
    for line, cells in rows:
        for index in range(named, len(cells)):
            if cells[index]:
                stray = TextCell(cells[index], path, line, str(index + 1))
                refuse_error_cell(stray, index)
                raise stray.error("is past the header's last column")
        if len(cells) < named and delimiter == " ":
            raise ValueError(f"{path}, row {line}: between spaces no cell can be empty; use commas")
        if len(cells) < needed - 1 or (len(cells) < needed and names[needed - 1] in _NUMERIC):
            raise ValueError(
                f"{path}, row {line}, column {names[len(cells)]}: the row ends before it"
            )
        if len(cells) < named and not noted:
            noted = True
            note(path, f"row {line} is short; such rows are read as ending in empty cells")
        yield line, cells + [""] * (len(names) - len(cells))


def _read_numbers(cells: list[TextCell], number: NumberReader) -> Floats:
    values = []
    for cell in cells:
        limit = _NUMERIC[cell.column]
        values.append(math.nan if cell.column in OPTIONAL and not cell.text else number(cell))
        if abs(values[-1]) > limit:
            raise cell.error(f"is not from {-limit:g} to {limit:g}")
    return np.array(values)


def _files_of(
    path: Path, columns: Columns, decimal_mark: str, as_written: bool
) -> tuple[tuple[str, ...], list[list[int]], list[int]]:
    """The names of all files, and the numbers of each user's cached and requested files."""
    first_cells: dict[str, TextCell] = {}
    named = {
        key: [names_in(cell, decimal_mark, as_written) for cell in columns[key]]
        for key in ("cached", "requested")
    }
    for key, lists in named.items():
        for cell, names in zip(columns[key], lists, strict=True):
            if key == "requested" and len(names) > 1:
                raise cell.error("names several files, and a user requests at most one")
            for name in names:
                first_cells.setdefault(name, cell)
    # A name is one file if one user caches it and one requests it, or if lists are marked by |.
    cached_names, requested_names = (set(itertools.chain(*lists)) for lists in named.values())
    uses_bars = any("|" in cell.text for cell in columns["cached"])
    confirmed = first_cells.keys() if uses_bars else cached_names & requested_names
    check_names(path, first_cells, confirmed, as_written)
    number = {name: index for index, name in enumerate(first_cells)}
    caches = [[number[name] for name in names] for names in named["cached"]]
    requested = [number[names[0]] if names else NO_FILE for names in named["requested"]]
    return tuple(number), caches, requested


def _padded(caches: list[list[int]], cells: list[TextCell]) -> Ints:
    """(users, largest cache) the files' numbers, with `NO_FILE` in the unused cache slots."""
    sizes = list(map(len, caches))
    width = max(1, *sizes)
    if width * len(caches) > MAX_CACHE_ENTRIES:
        raise cells[sizes.index(width)].error(
            f"has {width:,} files; users times cache size is at most {MAX_CACHE_ENTRIES:,}"
        )
    cached = np.full((len(caches), width), NO_FILE)
    for row, cache in zip(cached, caches, strict=True):
        row[: len(cache)] = cache
    return cached


def _check_summary_rows(names: list[TextCell], coordinates: Floats, as_written: bool) -> None:
    """Refuse a last row such as `Total` whose position is the sum or the mean of the others."""
    for cell in names:
        if cell.text.casefold() not in SUMMARY_NAMES:
            continue
        if cell is names[-1] and len(names) > 1 and coordinates.size:
            others = coordinates[:-1]
            summaries = np.array([others.sum(axis=0), others.mean(axis=0)])
            # The tolerance allows for a summary that was rounded to a whole number.
            if np.isclose(summaries, coordinates[-1], atol=0.5).all(axis=1).any():
                doubt = cell.message("seems to sum up the table; delete the row")
                refuse_implausible(doubt, "if it is a user", as_written)
        note(cell.path, f"row {cell.row}, {cell.text!r}, is read as a user; delete it if it is not")


def _user_names(cells: list[TextCell]) -> tuple[str, ...]:
    rows: dict[str, int] = {}
    for cell in cells:
        name = re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", cell.text)
        if not name:
            raise cell.error("is empty; name every user, or leave the column out")
        if rows.setdefault(name, cell.row) != cell.row:
            raise cell.error(f"is already the name of the user in row {rows[name]}")
    return tuple(rows)
