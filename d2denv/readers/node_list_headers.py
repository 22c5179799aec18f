"""Tells a list of gains between nodes from a matrix, and finds its three columns."""

import itertools
import re
from pathlib import Path
from typing import Literal, NamedTuple

from .decimals import is_value
from .labels import label_key
from .matrix_text import find_delimiter
from .node_grid_shapes import is_missing
from .printed import is_ruled, without_rules
from .text import DELIMITERS, MAX_TITLE_ROWS, Row, TextFile, note, split_rows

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


def find_columns(file: TextFile) -> ListColumns | None:
    """The columns of a list, or None if the text is not a list."""
    path = file.path
    text = without_rules(file.text) if not file.is_sheet and is_ruled(file.text) else file.text
    lines = text[:_LOOKED_AT].split("\n")[: 5 * MAX_TITLE_ROWS]
    # Quotes are left out, since under the wrong delimiter they would not pair up.
    plain = [line[:10_000].replace('"', "") for line in lines]
    uncommented = "\n".join(line.lstrip("#% ") for line in plain)
    headers = [
        (lines[line - 1].lstrip()[0] in "#%", rank, line, delimiter, cells)
        for rank, delimiter in enumerate((*DELIMITERS, " "))
        for line, cells in split_rows(path, uncommented, delimiter)
        if _ends_in(cells) and sum(map(bool, cells)) >= 3
    ]
    with_values = [header for header in headers if _value_in(header[-1])]
    if with_values or any(sum(map(bool, header[-1])) == 3 for header in headers):
        _, _, line, delimiter, cells = min(with_values or headers)
        return _named_columns(path, text, delimiter, (line, cells))
    delimiter = "\t" if file.is_sheet else find_delimiter(text)
    start = "\n".join("" if re.match(r"\s*[#%](?!\d)", line) else line for line in plain)
    rows = list(split_rows(path, start, delimiter))
    if columns := _unnamed_columns(path, text, delimiter, rows):
        return columns
    if headers and (first := min(headers))[1] < len(DELIMITERS) and len(rows) > len(first[-1]) + 1:
        return _named_columns(
            path, text, first[3], (first[2], first[-1])
        )  # it names what is missing
    return None


def _matching(pattern: re.Pattern[str], cells: list[str]) -> list[int]:
    names = (re.sub(r"[\W_]+", "", cell.casefold()) for cell in cells)
    return [index for index, name in enumerate(names) if pattern.fullmatch(name)]


def _ends_in(cells: list[str]) -> tuple[int, int] | None:
    senders = _matching(_SENDER, cells)
    receivers = _matching(_RECEIVER, cells)
    return (senders[0], receivers[0]) if senders and receivers else None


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
    for _, cells in rows:
        while not cells[-1]:
            cells.pop()
    body = list(itertools.dropwhile(_is_title, rows))
    if not body or any(len(cells) > 3 for _, cells in rows[-len(body) :]):
        return None
    table = [cells for _, cells in body if len(cells) == 3]
    if not all(_may_name_a_node(cell) for cells in table for cell in cells[:2]):
        return None
    has_words = not any(is_value(cells[1]) for cells in table)
    if len(body) <= _MOST_MATRIX_ROWS and not has_words and _may_be_matrix(table):
        return None
    if body[0] != rows[0]:
        note(path, f"the rows above row {body[0][0]} are not read")
    note(path, "its three columns are read as the transmitter, the receiver and the gain")
    return ListColumns(text, delimiter, body[0][0], 3, (0, 1, 2), ("1", "2", "3"), None)


def _is_title(row: Row) -> bool:
    _, cells = row
    return len(cells) != 3 or not (is_value(cells[2]) or all(map(is_value, cells[:2])))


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
