"""Gains between nodes as a list with one row per measurement, such as `src,dst,gain_db`.

A K7 file of the 6TiSCH simulator is such a list, below one line of JSON.
"""

import array
import contextlib
import dataclasses
import functools
import itertools
import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...node_gains import MAX_NODES
from ...support.arrays import Floats, Ints
from ..formats.decimals import NumberReader, is_value
from ..formats.text import (
    COMMENT_MARK,
    Cell,
    Row,
    TextFile,
    note,
    refuse_error_cell,
    refuse_implausible,
    split_rows,
)
from ..matrices.labels import label_key
from ..networks.users import SUMMARY_NAMES
from ..options import GainOptions
from .grid_shapes import is_missing
from .grids import node_name
from .list_headers import ListColumns, find_columns
from .units import node_gains_from

_COMMENT = re.compile(COMMENT_MARK)
_NAME = re.compile(r"[^-\s()\[\]]")
_ROWS_PER_BLOCK = 10_000


class _Measurements(NamedTuple):
    """The m rows that hold a value between two nodes, (m,) each."""

    sender: Ints  # an index into `names`
    receiver: Ints
    value: Floats
    line: Ints
    names: list[str]


def read_node_list(file: TextFile, options: GainOptions) -> tuple[Floats, list[str]] | None:
    """The (K, K) linear gains and the K names, or None if the file is not a list.

    The nodes are sorted by name, so the order of the rows has no effect. A pair with several rows
    gets the mean of its linear gains.
    """
    path = file.path
    columns = find_columns(file)
    if columns is None:
        return None
    options = _with_unit(path, options, columns)
    node_count = _k7_node_count(file.text)
    rows = functools.partial(_body, file, columns, options.as_written)
    found = _measurements(file, rows, columns, options, may_lack_nodes=node_count is not None)
    if not len(found.value):
        raise ValueError(f"{path}: no row holds a gain between two different nodes")
    gain = node_gains_from(
        path,
        found.value,
        options,
        lambda at: f"{path}, row {found.line[at]}, column {columns.names[2]}",
    )
    names = sorted(found.names + _silent_nodes(found.names, node_count), key=_natural_order)
    node_of = {name: node for node, name in enumerate(names)}
    nodes = np.array([node_of[name] for name in found.names], np.int64)
    pairs = nodes[found.sender] * len(names) + nodes[found.receiver]
    is_known = ~np.isnan(gain)
    counts = np.bincount(pairs[is_known], minlength=len(names) ** 2)
    if counts.max(initial=0) > 1:
        note(
            path,
            f"{np.count_nonzero(counts > 1):,} pairs have several rows, and each gets the mean of "
            "its linear powers",
        )
    sums = np.bincount(pairs[is_known], gain[is_known], minlength=len(names) ** 2)
    return (sums / np.maximum(counts, 1)).reshape(len(names), len(names)), names


def _with_unit(path: Path, options: GainOptions, columns: ListColumns) -> GainOptions:
    """Add the unit that the header gives. A flag may repeat it, but not contradict it."""
    name = columns.names[2]
    has_power = options.tx_power_dbm is not None
    if columns.unit == "dbm" and not has_power:
        raise ValueError(
            f"{path}: the column {name} holds received powers in dBm; to turn them into gains, "
            "give the power at which they were sent as --tx-power-dbm (in Python, "
            "read_node_gains(path, tx_power_dbm=...))"
        )
    contradicts = {
        "db": options.loss_db or options.linear or has_power,
        "loss_db": options.db or options.linear or has_power,
    }
    if columns.unit not in contradicts:
        return options
    if contradicts[columns.unit]:
        raise ValueError(
            f"{path}: the column {name} gives its own unit, and a flag gives another; leave the "
            "flag out, or rename the column"
        )
    return dataclasses.replace(options, db=columns.unit == "db", loss_db=columns.unit == "loss_db")


def _body(file: TextFile, columns: ListColumns, as_written: bool) -> Iterator[Row]:
    """The sender, the receiver and the value of each row below the header."""
    skipped = columns.first_line - 1
    text = "\n" * skipped + "".join(columns.text.split("\n", skipped)[skipped:])
    needed = max(columns.indices) + 1
    for line, cells in split_rows(file.path, text, columns.delimiter, as_written):
        if _COMMENT.match(cells[0]):
            note(file.path, "its comments are not read")
            continue
        if any(cells[columns.width :]):
            stray = Cell(cells[columns.width] or cells[-1], file.path, line, str(columns.width + 1))
            raise stray.error("is past the last column")
        if len(cells) < (columns.width if columns.delimiter == " " else needed):
            raise ValueError(f"{file.path}, row {line}: the row has only {len(cells)} cells")
        if cells[0].casefold() in SUMMARY_NAMES:
            doubt = Cell(cells[0], file.path, line, "1").message("seems to sum up the list")
            refuse_implausible(f"{doubt}; delete the row", "if it is a measurement", as_written)
        used = [cells[index] for index in columns.indices]
        if line == columns.first_line and _is_units(used):
            note(file.path, f"row {line} holds units, and is not read")
        else:
            yield line, used


def _is_units(cells: list[str]) -> bool:
    return not is_value(cells[2]) and not any(map(_NAME.search, cells[:2]))


def _measurements(
    file: TextFile,
    rows: Callable[[], Iterator[Row]],
    columns: ListColumns,
    options: GainOptions,
    may_lack_nodes: bool,
) -> _Measurements:
    path = file.path
    evidence = (Cell(cells[2], path, line, columns.names[2]) for line, cells in rows())
    decimal = options.decimal or ("." if file.is_sheet else None)
    number = NumberReader(evidence, columns.delimiter, decimal)
    nodes = _NodeIndex(path, columns)
    ends = array.array("q")
    values = [np.zeros(0)]
    remaining = (row for row in rows() if not may_lack_nodes or all(row[1][:2]))
    while block := list(itertools.islice(remaining, _ROWS_PER_BLOCK)):
        kept = []
        for line, cells in block:
            sender = nodes.index_of(cells[0], line, 0)
            receiver = nodes.index_of(cells[1], line, 1)
            if sender != receiver and not is_missing(cells[2]):
                ends.extend((sender, receiver, line))
                kept.append(Cell(cells[2], path, line, columns.names[2]))
        values.append(_numbers(kept, number, columns.indices[2]))
    senders, receivers, lines = np.array(ends, np.int64).reshape(-1, 3).T
    return _Measurements(senders, receivers, np.concatenate(values), lines, nodes.names)


def _numbers(cells: list[Cell], number: NumberReader, column_index: int) -> Floats:
    def checked_cell(index: int, _: str) -> Cell:
        refuse_error_cell(cells[index], column_index)
        return cells[index]

    return (
        np.asarray(number.row([cell.text for cell in cells], checked_cell))
        if cells
        else np.zeros(0)
    )


class _NodeIndex:
    """Numbers the nodes as they appear. Spellings such as 7 and 7.0 name the same node."""

    def __init__(self, path: Path, columns: ListColumns) -> None:
        self.names: list[str] = []
        self._path = path
        self._columns = columns
        self._by_text: dict[str, int] = {}
        self._by_key: dict[str, int] = {}

    def index_of(self, text: str, line: int, side: int) -> int:
        if text not in self._by_text:
            cell = Cell(text, self._path, line, self._columns.names[side])
            refuse_error_cell(cell, self._columns.indices[side])
            if not _NAME.search(text):
                raise cell.error("is not the name of a node")
            key = label_key(text)
            if key not in self._by_key:
                if len(self.names) == MAX_NODES:
                    raise cell.error(f"is one node more than the limit of {MAX_NODES:,}")
                self._by_key[key] = len(self.names)
                self.names.append(node_name(text))
            self._by_text[text] = self._by_key[key]
        return self._by_text[text]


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
