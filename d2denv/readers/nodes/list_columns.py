"""Tells a list of gains between nodes from a matrix, and finds its three columns."""

import re
from collections.abc import Sequence

from ..formats.decimals import is_value
from ..formats.text import note
from ..matrices.labels import is_id_number, is_missing
from ..matrices.matrix_text import find_delimiter
from ..tables.headers import find_head
from ..tables.table import Column, Table

LOOKED_AT = 200_000

# Titles are compared without case, spaces and punctuation, so `Gain (dB)` is gaindb.
_SENDER = r"(src|source|from|tx|transmitter|sender)(node)?(id|name)?"
_RECEIVER = r"(dst|dest|destination|target|to|rx|receiver)(node)?(id|name)?"
_UNIT_OF_VALUES = {
    r"(mean|avg)?(path|channel)?gaindb": "db",
    r"(mean|avg)?(pathloss(db)?|(loss|pl|attenuation)db)": "loss_db",
    r"(mean|avg)?(path|channel)?gain": "",
    r"(mean|avg)?((rssi?|rsrp)(mean|avg)?(dbm)?|(rx|received)(power)?dbm)": "dbm",
}
# A matrix of three columns has at most this many rows of numbers, its labels included.
_MOST_MATRIX_ROWS = 4


def count_known(cells: list[str]) -> int:
    """How many of a row's cells are titles of a list. Without both ends of a pair, none counts."""
    return 2 + bool(_values_in(cells)) if _ends_in(cells) else 0


def is_list(text: str) -> bool:
    """Whether a text is a list, judged by its first lines."""
    head = find_head(text[:LOOKED_AT].split("\n")[:100], count_known)
    header = head.header[1] if head.header else []
    rows = [cells for _, cells in head.body]
    if ends := _ends_in(header):
        # A title such as "gain tx rx" may also stand above a matrix.
        is_sure = head.delimiter != " " and bool(_values_in(header))
        pairs = [[cells[end] for end in ends] for cells in rows[:3] if len(cells) > max(ends)]
        if not rows or any(all(_may_name_a_node(one, is_sure) for one in pair) for pair in pairs):
            return True
    # Split at white space, a matrix with tabs and an empty diagonal would lose a column.
    if head.width != 3 or head.delimiter != find_delimiter(text) or not rows:
        return False
    if not all(len(cells) <= 3 and all(map(_may_name_a_node, cells[:2])) for cells in rows):
        return False
    return len(rows) > _MOST_MATRIX_ROWS or not _may_be_matrix(header, rows)


def list_columns(table: Table) -> tuple[Column, Column, Column]:
    """The columns of the sender, the receiver and the value. Its unit is what the header says."""
    path = table.path
    header = table.header or []
    ends = _ends_in(header)
    if ends is None and table.width != 3:
        raise ValueError(f"{path}: a list without a header has 3 columns, not {table.width}")
    if ends is None:
        note(path, "its three columns are read as the transmitter, the receiver and the gain")
        return Column(0, "1"), Column(1, "2"), Column(2, "3")
    others = [index for index, title in enumerate(header) if title and index not in ends]
    values = _values_in(header)
    if not values and len(others) > 1:
        raise ValueError(
            f"{path}, row {table.top_line}: the header lacks the gains; name their column gain, "
            "gain_db, path_loss_db or rssi_dbm"
        )
    index, unit = values[0] if values else (others[0], "")
    title = header[index]
    if not values:
        note(path, f"the column {title!r} is read as the gains")
    if [one.casefold() for one in header].count(title.casefold()) > 1:
        raise ValueError(
            f"{path}, row {table.top_line}, column {title}: must be in the header once"
        )
    if unused := [repr(header[other]) for other in others if other != index]:
        note(path, f"the columns {', '.join(unused)} are not used")
    sender, receiver = (Column(end, header[end]) for end in ends)
    return sender, receiver, Column(index, title, unit or "dbm" * ("dbm" in title.casefold()))


def _matching(pattern: str, cells: Sequence[str]) -> list[int]:
    names = (re.sub(r"[\W_]+", "", cell.casefold()) for cell in cells)
    return [index for index, name in enumerate(names) if re.fullmatch(pattern, name)]


def _ends_in(cells: list[str]) -> list[int] | None:
    senders = _matching(_SENDER, cells)
    receivers = _matching(_RECEIVER, cells)
    is_header = len(senders) == len(receivers) == 1 and sum(map(bool, cells)) >= 3
    return senders + receivers if is_header else None


def _values_in(cells: list[str]) -> list[tuple[int, str]]:
    """The columns of values with their units, from the one that says most directly what it is."""
    units = _UNIT_OF_VALUES.items()
    return [(index, unit) for pattern, unit in units for index in _matching(pattern, cells)]


def _may_name_a_node(cell: str, has_sure_header: bool = False) -> bool:
    if has_sure_header:
        return bool(cell) and not (is_value(cell) and "-" in cell)
    if is_value(cell):
        return is_id_number(cell)
    return cell.isalpha() if len(cell) == 1 else not is_missing(cell)


def _may_be_matrix(header: list[str], rows: list[list[str]]) -> bool:
    """Whether a few rows have labels on both sides, or one value all along their diagonal."""
    for top, below in ((header, rows), (rows[0], rows[1:])):
        if below and sorted(top[1:]) == sorted(cells[0] for cells in below):
            return True
    if any(len(cells) < 3 for cells in rows):
        return True
    if len(rows) == 1 or not any(is_value(cells[1]) for cells in rows):
        return False
    diagonal = [rows[-step][-step] for step in range(1, 3 if len(rows) < 4 else 4)]
    return len(set(diagonal)) == 1 or not all(map(all, rows))
