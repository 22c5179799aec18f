"""Tells a list of gains between nodes from a matrix, and finds its three columns."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from ..formats.decimals import is_value
from ..formats.text import DELIMITERS, MAX_TITLE_ROWS, Row, TextFile, note, split_rows
from ..matrices.labels import label_key
from ..matrices.matrix_text import find_delimiter
from ..matrices.printed import is_ruled, without_rules
from .grid_shapes import is_missing

Unit = Literal["db", "loss_db", "dbm"]

# Headers are compared without case, spaces and punctuation, so `Gain (dB)` is gaindb.
_SENDER = re.compile(r"(src|source|from|tx|transmitter|sender)(node)?(id|name)?")
_RECEIVER = re.compile(r"(dst|dest|destination|target|to|rx|receiver)(node)?(id|name)?")
_VALUES: tuple[tuple[re.Pattern[str], Unit | None], ...] = (
    (re.compile(r"(mean|avg)?(path|channel)?gaindb"), "db"),
    (re.compile(r"(mean|avg)?(pathloss(db)?|(loss|pl|attenuation)db)"), "loss_db"),
    (re.compile(r"(mean|avg)?(path|channel)?gain"), None),
    (re.compile(r"(mean|avg)?((rssi?|rsrp)(mean|avg)?(dbm)?|(rx|received)(power)?dbm)"), "dbm"),
)
_DELIMITERS = (*DELIMITERS, " ")
_LOOKED_AT = 200_000
# A matrix of three columns has at most this many rows of numbers, its labels included.
_MOST_MATRIX_ROWS = 4


class ListColumns(NamedTuple):
    """Where a list's senders, receivers and values stand."""

    text: str
    delimiter: str
    first_line: int  # the first line below the header
    width: int  # the number of columns
    indices: tuple[int, int, int]  # of the sender, the receiver and the value
    names: tuple[str, str, str]  # what messages call these three columns
    unit: Unit | None  # what the header says of the values


class _Header(NamedTuple):
    """A row that may be a list's header. The tuple that sorts first is the likeliest header."""

    lacks_value: bool
    is_comment: bool
    delimiter_rank: int
    line: int
    cells: list[str]


def find_columns(file: TextFile) -> ListColumns | None:
    """The columns of a list, or None if the text is not a list."""
    path = file.path
    text = without_rules(file.text) if not file.is_sheet and is_ruled(file.text) else file.text
    first_lines = text[:_LOOKED_AT].split("\n")[: 5 * MAX_TITLE_ROWS]
    # Quotes are left out, since under the wrong delimiter they would not pair up.
    lines = [line[:10_000].replace('"', "") for line in first_lines]
    if header := min(_headers(path, lines), default=None):
        delimiter = _DELIMITERS[header.delimiter_rank]
        return _named_columns(path, text, delimiter, (header.line, header.cells))
    delimiter = "\t" if file.is_sheet else find_delimiter(text)
    rows = split_rows(path, "\n".join(_without_comments(lines)), delimiter)
    return _unnamed_columns(path, text, delimiter, list(rows))


def _without_comments(lines: list[str]) -> list[str]:
    return ["" if re.match(r"\s*[#%](?!\d)", line) else line for line in lines]


def _headers(path: Path, lines: list[str]) -> Iterator[_Header]:
    """The rows that name a sender and a receiver, and that fit the rows below them.

    A title such as "Gain from tx to rx" above a matrix does not fit.
    """
    bare = "\n".join(line.lstrip("#% ") for line in lines)
    data_lines = _without_comments(lines)
    for rank, delimiter in enumerate(_DELIMITERS):
        for line, cells in split_rows(path, bare, delimiter):
            ends = _ends_in(cells)
            if ends is None or sum(map(bool, cells)) < 3:
                continue
            rows = split_rows(path, "\n".join(data_lines[line:]), delimiter)
            below = [row for _, row in itertools.islice(rows, 3)]
            if not below or any(_fits_header(row, ends, len(cells)) for row in below):
                is_comment = not data_lines[line - 1]
                yield _Header(_value_in(cells) is None, is_comment, rank, line, cells)


def _fits_header(row: list[str], ends: tuple[int, int], width: int) -> bool:
    if len(row) <= max(ends) or any(row[width:]):
        return False
    return all(_may_name_a_node(row[end]) for end in ends)


def _matching(pattern: re.Pattern[str], cells: list[str]) -> list[int]:
    names = (re.sub(r"[\W_]+", "", cell.casefold()) for cell in cells)
    return [index for index, name in enumerate(names) if pattern.fullmatch(name)]


def _ends_in(cells: list[str]) -> tuple[int, int] | None:
    senders = _matching(_SENDER, cells)
    receivers = _matching(_RECEIVER, cells)
    return (senders[0], receivers[0]) if len(senders) == len(receivers) == 1 else None


def _value_in(cells: list[str]) -> tuple[int, Unit | None] | None:
    """The column that says most directly what the gain is."""
    found = ((index, unit) for pattern, unit in _VALUES for index in _matching(pattern, cells))
    return next(found, None)


def _named_columns(path: Path, text: str, delimiter: str, header: Row) -> ListColumns:
    line, cells = header
    ends = _ends_in(cells)
    assert ends is not None
    others = [index for index, cell in enumerate(cells) if cell and index not in ends]
    value = _value_in(cells)
    if value is None and len(others) > 1:
        raise ValueError(
            f"{path}, row {line}: the header lacks the gains; name their column gain, gain_db, "
            "path_loss_db or rssi_dbm"
        )
    index, unit = value or (others[0], None)
    if value is None:
        note(path, f"the column {cells[index]!r} is read as the gains")
    if unit is None and "dbm" in cells[index].casefold():
        unit = "dbm"
    for used in (*ends, index):
        if [cell.casefold() for cell in cells].count(cells[used].casefold()) > 1:
            raise ValueError(
                f"{path}, row {line}, column {cells[used]}: must be in the header once"
            )
    if unused := [repr(cells[other]) for other in others if other != index]:
        note(path, f"the columns {', '.join(unused)} are not used")
    names = cells[ends[0]], cells[ends[1]], cells[index]
    return ListColumns(text, delimiter, line + 1, len(cells), (*ends, index), names, unit)


def _unnamed_columns(path: Path, text: str, delimiter: str, rows: list[Row]) -> ListColumns | None:
    """Three columns without a known header are a list, unless they can be a matrix."""
    if len(rows) <= _MOST_MATRIX_ROWS and _is_small_matrix([cells for _, cells in rows]):
        return None
    for _, cells in rows:
        while not cells[-1]:
            cells.pop()
    body = list(itertools.dropwhile(_is_title, rows))
    titles = rows[: len(rows) - len(body)]
    if not body or any(len(cells) > 3 for _, cells in body):
        return None
    if any(len(cells) > 3 and sum(map(is_value, cells)) > 1 for _, cells in titles):
        return None
    table = [cells for _, cells in body if len(cells) == 3]
    if not all(_may_name_a_node(cell) for cells in table for cell in cells[:2]):
        return None
    has_words = not any(is_value(cells[1]) for cells in table)
    is_short = len(body) <= _MOST_MATRIX_ROWS
    if is_short and (len(table) < len(body) or (not has_words and _may_be_matrix(table))):
        return None
    if body[0] != rows[0]:
        note(path, f"the rows above row {body[0][0]} are not read")
    note(path, "its three columns are read as the transmitter, the receiver and the gain")
    return ListColumns(text, delimiter, body[0][0], 3, (0, 1, 2), ("1", "2", "3"), None)


def _is_small_matrix(table: list[list[str]]) -> bool:
    """Whether a few rows have labels on both sides, or are whole numbers with gaps."""
    if len(table) < 2:
        return False
    labels = [cell for cell in table[0][1:] if cell]
    if sorted(labels) == sorted(cells[0] for cells in table[1:]):
        return True
    cells = list(itertools.chain(*table))
    return not all(cells) and all(cell.isdecimal() for cell in cells if cell)


def _is_title(row: Row) -> bool:
    _, cells = row
    has_two_numbers = len(cells) in (2, 3) and all(map(is_value, cells[:2]))
    return not (has_two_numbers or (len(cells) == 3 and is_value(cells[2])))


def _may_name_a_node(cell: str) -> bool:
    if is_value(cell):
        return label_key(cell).isdecimal()
    return cell.isalpha() if len(cell) == 1 else not is_missing(cell)


def _may_be_matrix(table: list[list[str]]) -> bool:
    """A matrix of whole numbers, such as losses in dB, has one value all along its diagonal."""
    if len(table) == 1:
        return False
    size = min(len(table), 3)
    diagonal = [table[-step][-step] for step in range(1, size + 1)]
    return len(set(diagonal[:2] if len(table) == 3 else diagonal)) == 1
