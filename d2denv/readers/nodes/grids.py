"""A matrix from node to node, in text or in a sheet. Any cell may be empty."""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..formats.decimals import NumberReader, cells_showing_the_mark
from ..formats.text import Cell, Row, TextFile, note, refuse_error_cell, split_rows
from ..formats.variables import Numbers
from ..matrices.labels import Layout, is_missing, label_key, label_keys, node_name
from ..matrices.matrix_text import check_factors, find_delimiter, strip_comments
from ..matrices.printed import plain_rows
from ..matrices.units import Locator
from ..options import GainOptions
from .grid_shapes import GridShape, find_shape


class NodeGrid(NamedTuple):
    """A matrix as it is written, but with its columns in the order of its rows."""

    values: Numbers  # (K, K), with NaN where a value is missing; the diagonal means nothing
    names: list[str] | None
    locate: Locator


def read_node_grid(file: TextFile, options: GainOptions) -> NodeGrid:
    """Read the matrix. Titles, comments and labels are passed over, each with a note."""
    path = file.path
    text, comments = strip_comments(path, file.text, options)
    text, scale = (text, 1.0) if file.is_sheet else plain_rows(path, text, options.as_written)
    delimiter = "\t" if file.is_sheet else find_delimiter(text)
    rows = functools.partial(split_rows, path, text, delimiter, options.as_written)
    shape = find_shape(file, rows, delimiter, comments, options)
    order, names = _order_and_names(path, shape.layout, options)
    body = functools.partial(_body, rows, shape, order)

    def cell(line: int, column: int, text: str) -> Cell:
        found = Cell(text, path, line, str(shape.first_column + column + 1))
        refuse_error_cell(found, shape.first_column + column)
        return found

    evidence = (
        cell(line, cells.index(one), one)
        for line, cells in body()
        for one in cells_showing_the_mark(cells)
    )
    number = NumberReader(evidence, delimiter, options.decimal or ("." if file.is_sheet else None))
    values = np.stack([_numbers(row, number, cell)[order] for row in body()]) * scale
    check_factors(path, [*comments, *shape.titles], np.nan_to_num(values), options)
    lines = [row.line for row in shape.layout.rows]
    columns = [shape.first_column + column + 1 for column in order]
    return NodeGrid(values, names, lambda i, j: f"{path}, row {lines[i]}, column {columns[j]}")


def _body(rows: Callable[[], Iterator[Row]], shape: GridShape, order: list[int]) -> Iterator[Row]:
    """Each row's cells of values, with an empty cell on the diagonal."""
    layout = shape.layout
    below = itertools.dropwhile(lambda row: row[0] < layout.rows[0].line, rows())
    for own, (line, cells) in zip(order, below, strict=True):
        values = cells[shape.first_column :]
        if shape.skips_diagonal:
            values.insert(own, "")
        values = (values + [""] * layout.size)[: layout.size]
        values[own] = ""
        yield line, values


def _numbers(row: Row, number: NumberReader, cell: Callable[[int, int, str], Cell]) -> Numbers:
    line, cells = row
    gaps = list(map(is_missing, cells))
    filled = ["0" if is_gap else text for text, is_gap in zip(cells, gaps, strict=True)]
    return np.where(gaps, np.nan, number.row(filled, functools.partial(cell, line)))


def _order_and_names(
    path: Path, layout: Layout, options: GainOptions
) -> tuple[list[int], list[str] | None]:
    """For each row, the column of the same node; and the nodes' names, if there are labels."""
    in_file_order = list(range(layout.size))
    row_labels = [row.first for row in layout.rows] if layout.label_columns else None
    for side, labels in (("rows", row_labels), ("columns", layout.header)):
        for label, times in Counter(map(label_key, labels or ())).most_common(1):
            if times > 1 or not label:
                raise ValueError(f"{path}: {label!r} labels {times} {side}; name each node once")
    if row_labels is None or layout.header is None or options.keep_order:
        labels = row_labels or layout.header
        return in_file_order, labels and list(map(node_name, labels))
    # The second try leaves out what all labels of a side share, so that tx3 matches rx3.
    for names, columns in (
        (list(map(node_name, row_labels)), layout.header),
        (label_keys(row_labels), label_keys(layout.header)),
    ):
        column_of = {label_key(label): column for column, label in enumerate(columns)}
        unmatched = [row for row, name in enumerate(names) if label_key(name) not in column_of]
        if not unmatched:
            return [column_of[label_key(name)] for name in names], names
    cause = f"the row {row_labels[unmatched[0]]!r} has no column of its name"
    shared = set(map(label_key, row_labels)) & set(map(label_key, layout.header))
    if (shared or len(unmatched) < layout.size) and not options.as_written:
        raise ValueError(
            f"{path}: {cause}, though others have; give each node one label for its row and its "
            "column, or pass --keep-order if row i and column i are the same node"
        )
    note(path, f"{cause}, so rows and columns are paired in the file's order")
    return in_file_order, list(map(node_name, row_labels))
