"""Gains between nodes as a list with one row per measurement, such as `src,dst,gain_db`.

A K7 file of the 6TiSCH simulator is such a list, below one line of JSON. In a file of TOSSIM, each
row of the list starts with the word `gain`.
"""

import contextlib
import dataclasses
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...model.node_gains import MAX_NODES
from ...support.arrays import Floats, Ints
from ..formats.decimals import is_value
from ..formats.text import SUMMARY_NAMES, TextFile, note, refuse_implausible
from ..matrices.labels import is_id_number, is_missing, label_key, node_name
from ..matrices.matrix_text import find_delimiter, is_in_brackets, is_ruled, without_rules
from ..matrices.units import node_gains
from ..options import GainOptions
from ..tables.columns import ColumnNumbers, columns_named
from ..tables.table import Table, TableColumn, find_head, rows_of

_LOOKED_AT = 200_000

# These match normalised names, in which `Gain (dB)` is gaindb.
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


if TYPE_CHECKING:
    from ..tables.cells import Cells

_NAME = re.compile(r"[^-\s()\[\]]")
_TOSSIM_ROW = re.compile(r"^gain[ \t]+\d+[ \t]+\d+[ \t]+-?[\d.]+[ \t]*$", re.MULTILINE)


def read_node_list(file: TextFile, options: GainOptions) -> tuple[Floats, list[str]] | None:
    """The (K, K) linear gains and the K names, or None if the file is not a list.

    The nodes are sorted by name, so the order of the rows has no effect. A pair with several rows
    gets the mean of its linear gains.
    """
    path = file.path
    node_count = _k7_node_count(file.text)
    # Whatever is taken out of the text leaves its line, so that the rows keep their numbers.
    text = file.text if node_count is None else re.sub(r"\{.*", "", file.text, count=1)
    text = without_rules(text) if not file.is_sheet and is_ruled(text) else text
    if _TOSSIM_ROW.search(text, 0, _LOOKED_AT):
        note(path, "it is read as TOSSIM's gains, and its rows of noise are not used")
        text = re.sub(r"(?m)^noise\s.*|^gain[ \t]+", "", text).replace("\t", " ")
    elif not _is_list(text):
        return None
    table = Table(path, _count_known, text)
    columns = _list_columns(table)
    options = _with_unit(path, options, columns[2])
    if file.is_sheet:
        options = dataclasses.replace(options, decimal=options.decimal or ".")
    nodes = _NodeIndex()
    ends, gain = _measurements(table, columns, nodes, options, is_k7=node_count is not None)
    names = sorted(nodes.names + _silent_nodes(nodes.names, node_count), key=_natural_order)
    node_of = {name: node for node, name in enumerate(names)}
    senders, receivers = np.array([node_of[name] for name in nodes.names], np.int64)[ends]
    is_known = ~np.isnan(gain)
    pairs = (senders * len(names) + receivers)[is_known]
    counts = np.bincount(pairs, minlength=len(names) ** 2)
    if repeated := np.count_nonzero(counts > 1):
        note(
            path,
            f"{repeated:,} pairs have several rows, and each gets the mean of its linear powers",
        )
    sums = np.bincount(pairs, gain[is_known], minlength=len(names) ** 2)
    return (sums / np.maximum(counts, 1)).reshape(len(names), len(names)), names


def _with_unit(path: Path, options: GainOptions, values: TableColumn) -> GainOptions:
    """Add the unit that the header gives. A flag may repeat it, but not contradict it."""
    has_power = options.tx_power_dbm is not None
    if values.unit == "dbm" and not has_power:
        raise ValueError(
            f"{path}: the column {values.name} holds received powers in dBm; to turn them into "
            "gains, give the power at which they were sent as --tx-power-dbm (in Python, "
            "read_node_gains(path, tx_power_dbm=...))"
        )
    if values.unit not in ("db", "loss_db"):
        return options
    if options.linear or has_power or (options.loss_db if values.unit == "db" else options.db):
        raise ValueError(
            f"{path}: the column {values.name} gives its own unit, and a flag gives another; "
            "leave the flag out, or rename the column"
        )
    return dataclasses.replace(options, db=values.unit == "db", loss_db=values.unit == "loss_db")


class _NodeIndex:
    """Numbers the nodes as they appear. Spellings such as 7 and 7.0 name the same node."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._by_key: dict[str, tuple[int, str]] = {}

    def __call__(self, cells: "Cells") -> Ints:
        texts, indices = cells.distinct()
        numbers = []
        for index, text in enumerate(texts):
            number, first = self._by_key.setdefault(label_key(text), (len(self.names), text))
            if not _NAME.search(text) or number == MAX_NODES:
                cause = f"is one node more than the limit of {MAX_NODES:,}"
                cause = cause if number == MAX_NODES else "is not the name of a node"
                raise cells.cell((indices == index).argmax()).error(cause)
            if number == len(self.names):
                self.names.append(node_name(text))
            if first != text:
                note(cells.path, f"{first!r} and {text!r} are read as one node")
            numbers.append(number)
        return np.array(numbers, np.int64)[indices]


def _measurements(
    table: Table,
    columns: tuple[TableColumn, TableColumn, TableColumn],
    nodes: _NodeIndex,
    options: GainOptions,
    is_k7: bool,
) -> tuple[Ints, Floats]:
    """(2, m) the sender and the receiver, and (m,) the linear gain, of each row with a value."""
    sender, receiver, value = columns
    _skip_units(table, columns)
    first = next((one for one in columns if one.index_in_row == 0), TableColumn(0, "1"))
    numbers = ColumnNumbers(table, [value], options.decimal, "set --decimal to '.' or ','")
    found = []
    for block in table.blocks([*columns, first]) if table.sample else ():
        for row in np.flatnonzero(block[first].matches(f"^(?i:{'|'.join(SUMMARY_NAMES)})$"))[:1]:
            doubt = block[first].cell(row).message("seems to sum up the list; delete the row")
            refuse_implausible(doubt, "if it is a measurement", options.as_written)
        if is_k7:  # its rows for all nodes at once name no node
            block = rows_of(block, (block[sender].lengths() > 0) & (block[receiver].lengths() > 0))
        ends = np.array([nodes(block[sender]), nodes(block[receiver])])
        texts, indices = block[value].distinct()
        is_kept = (ends[0] != ends[1]) & ~np.array(list(map(is_missing, texts)), np.bool_)[indices]
        if is_kept.any():
            block = rows_of(block, is_kept)
            found.append((ends[:, is_kept], numbers.read(block, value), block[value].lines))
    if not found:
        raise ValueError(f"{table.path}: no row holds a gain between two different nodes")
    ends, values, lines = (np.hstack(parts) for parts in zip(*found, strict=True))
    return ends, node_gains(
        table.path,
        values,
        options,
        lambda at: f"{table.path}, row {lines[at]}, column {value.name}",
    )


def _skip_units(table: Table, columns: tuple[TableColumn, TableColumn, TableColumn]) -> None:
    """Pass over a row such as `-,-,[dB]` below the header."""
    for line, cells in table.sample[:1]:
        *ends, value = ((cells + [""] * table.width)[one.index_in_row] for one in columns)
        if not is_value(value) and not any(map(_NAME.search, ends)):
            note(table.path, f"row {line} holds units, and is not read")
            del table.sample[0]


def _k7_node_count(text: str) -> int | None:
    """The node count in a K7 file's first line, 0 if it has no valid count, or None if not K7."""
    with contextlib.suppress(ValueError, AttributeError, RecursionError):
        count = json.loads(text[:100_000].lstrip().partition("\n")[0]).get("node_count")
        return count if isinstance(count, int) and 0 < count <= MAX_NODES else 0
    return None


def _silent_nodes(names: list[str], node_count: int | None) -> list[str]:
    """The nodes of a K7 file that appear in no row. K7 numbers its nodes from 0."""
    numbers = set(map(str, range(node_count or 0)))
    return list(numbers - set(names)) if numbers >= set(names) else []


def _natural_order(name: str) -> list[tuple[int, str]]:
    """Sorts node2 before node10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [(len(part) * (index % 2), part) for index, part in enumerate(parts)]


def _count_known(cells: list[str]) -> int:
    """How many of a row's cells are titles of a list. Without both ends of a pair, none counts."""
    return 2 + bool(_values_in(cells)) if _ends_in(cells) else 0


def _is_list(text: str) -> bool:
    """Whether a text is a list, judged by its first lines."""
    head = find_head(text[:_LOOKED_AT].split("\n")[:100], _count_known)
    header = head.header[1] if head.header else []
    rows = [cells for _, cells in head.body]
    if ends := _ends_in(header):
        # A title such as "gain tx rx" may also stand above a matrix.
        is_sure = head.delimiter != " " and bool(_values_in(header))
        pairs = [[cells[end] for end in ends] for cells in rows[:3] if len(cells) > max(ends)]
        if not rows or any(all(_may_name_a_node(one, is_sure) for one in pair) for pair in pairs):
            return True
    if is_in_brackets(text):
        return False
    # Split at white space, a matrix with tabs and an empty diagonal would lose a column.
    if head.width != 3 or head.delimiter != find_delimiter(text) or not rows:
        return False
    if not all(len(cells) <= 3 and all(map(_may_name_a_node, cells[:2])) for cells in rows):
        return False
    return len(rows) > _MOST_MATRIX_ROWS or not _may_be_matrix(header, rows)


def _list_columns(table: Table) -> tuple[TableColumn, TableColumn, TableColumn]:
    """The columns of the sender, the receiver and the value. Its unit is what the header says."""
    path = table.path
    header = table.header or []
    ends = _ends_in(header)
    if ends is None and table.width != 3:
        raise ValueError(f"{path}: a list without a header has 3 columns, not {table.width}")
    if ends is None:
        note(path, "its three columns are read as the transmitter, the receiver and the gain")
        return TableColumn(0, "1"), TableColumn(1, "2"), TableColumn(2, "3")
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
    sender, receiver = (TableColumn(end, header[end]) for end in ends)
    return sender, receiver, TableColumn(index, title, unit or "dbm" * ("dbm" in title.casefold()))


def _ends_in(cells: list[str]) -> list[int] | None:
    senders = columns_named(_SENDER, cells)
    receivers = columns_named(_RECEIVER, cells)
    is_header = len(senders) == len(receivers) == 1 and sum(map(bool, cells)) >= 3
    return senders + receivers if is_header else None


def _values_in(cells: list[str]) -> list[tuple[int, str]]:
    """The columns of values with their units, from the one that says most directly what it is."""
    units = _UNIT_OF_VALUES.items()
    return [(index, unit) for pattern, unit in units for index in columns_named(pattern, cells)]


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
