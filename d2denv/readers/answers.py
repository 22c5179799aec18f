"""A table of answers that were made elsewhere, with a row for each instance and a column per link.

This module only finds the numbers. The evaluation checks them against the instances.
"""

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats
from .formats.decimals import NumberReader, cells_showing_the_mark, is_value
from .formats.text import TextCell, TextFile, TextRow, note, split_rows, trimmed
from .formats.variables import Variable, check_unpacked, own_name, size_bytes
from .matrices.labels import count_up, is_missing, label_key, label_keys
from .matrices.matrix_text import find_delimiter, find_titles, plain_rows, strip_comments
from .networks.choosing import find_variable, list_variables
from .networks.stacks import EXPORT_MARK, read_variables
from .options import GainOptions

ID_NAME = "instance_id"
"""An export's checksum of each instance. Answers may repeat it, as a variable or a column."""

_INDEX_HEADER = re.compile(r"|#|(instance|index|problem|row|id|no|unnamed: 0)\.?", re.IGNORECASE)
_TRUTH_VALUE = re.compile(r"\b(?:(true)|false)\b", re.IGNORECASE)
# Fewer consecutive numbers, such as 0 and 1, may well be answers.
_LEAST_COUNTER = 3


@dataclass(frozen=True)
class AnswerTable:
    """The numbers of a table of answers."""

    source: str
    """What messages call the table."""
    values: Floats
    """(rows, columns). An entry that is missing is NaN."""
    is_logical: bool = False
    """Whether the entries were written as true and false."""
    instance_ids: Floats | None = None
    """(rows,), if the table says which instance each row is for."""
    lines: Sequence[int] | None = None
    """In a text, the line of each row."""
    rows_are_certain: bool = False
    """Whether the form of the table rules out that it is transposed."""

    def place(self, row: int) -> str:
        """Name a row, which is counted from 0, as its author would count it."""
        return f"{self.source}, row {row + 1 if self.lines is None else self.lines[row]}"


def table_of(source: str, answers: ArrayLike) -> AnswerTable:
    """Make a table of an array, or of a list of rows that may differ in length.

    Raises:
        ValueError: These are not real numbers in rows and columns.
    """
    if isinstance(answers, list | tuple) and all(np.ndim(row) == 1 for row in answers):
        rows = [table_of(source, np.asarray(row)[None]) for row in answers]
        is_logical = all(row.is_logical or not row.values.size for row in rows)
        values = np.full((len(rows), max((row.values.size for row in rows), default=0)), np.nan)
        for target, row in zip(values, rows, strict=True):
            target[: row.values.size] = row.values[0]
        return AnswerTable(source, values, is_logical, rows_are_certain=True)
    array = np.asarray(answers)
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{source}: answers must be real numbers or bools, got {array.dtype}")
    matrix = np.atleast_2d(array.squeeze() if array.ndim > 2 else array)
    if matrix.ndim != 2:
        raise ValueError(
            f"{source}: answers need a row for each instance and a column for each link, got the "
            f"shape {array.shape}; give each training seed as a table of its own"
        )
    return AnswerTable(source, matrix.astype(np.float64), array.dtype.kind == "b")


def read_answers(path: Path, variable: str | None, most_links: int) -> AnswerTable:
    """Read a table of answers, in any format that `read_gains` takes.

    Args:
        path: The file.
        variable: The array or the sheet to read. By default it is `answers`, or the only table.
        most_links: The size of the largest instance. Only a wider text may have an index column.

    Raises:
        ValueError: The file is unreadable, or it is unclear which of its arrays holds the answers.
    """
    file = TextFile(path, sheet=variable)
    variables = read_variables(file, GainOptions(variable=variable), null_is_nan=True)
    if variables is None:
        return _read_text(file, most_links)
    name = (
        _choose(path, variables) if variable is None else find_variable(path, variables, variable)
    )
    source = f"{path}:{name}" if len(variables) > 1 else str(path)
    table = table_of(source, _read(path, name, variables[name]))
    if ID_NAME not in variables:
        return table
    ids = table_of(f"{path}:{ID_NAME}", _read(path, ID_NAME, variables[ID_NAME])).values.ravel()
    return replace(table, instance_ids=ids, rows_are_certain=EXPORT_MARK in variables)


def _choose(path: Path, variables: Mapping[str, Variable]) -> str:
    others = [name for name in variables if name != ID_NAME]
    named = [name for name in others if own_name(name).lower() == "answers"]
    tables = [name for name in others if sum(n > 1 for n in variables[name].shape) == 2]
    names = named or tables or others
    if len(names) != 1 or (EXPORT_MARK in variables and not named):
        raise ValueError(
            f"{path}: call the variable of the answers 'answers', or pick it with "
            f"{path}:VARIABLE; {list_variables(variables)}"
        )
    if not named and len(others) > 1:
        note(path, f"the answers are taken from {names[0]!r}; {path}:VARIABLE picks another")
    return names[0]


def _read(path: Path, name: str, variable: Variable) -> ArrayLike:
    if variable.obstacle:
        kind = variable.obstacle.partition(";")[0]  # the rest is advice on gains
        raise ValueError(f"{path}: {name} is {kind}; save one full matrix, padded with zeros")
    check_unpacked(f"{path}: {name}", size_bytes(variable.shape, np.float64))
    values = np.asarray(variable.read(()))
    return values.astype(np.bool_) if variable.is_logical else values


def _read_text(file: TextFile, most_links: int) -> AnswerTable:
    path = file.path
    text, _ = strip_comments(path, file.text, GainOptions())
    text, num_truth_values = _TRUTH_VALUE.subn(lambda found: "1" if found[1] else "0", text)
    text, scale = (text, 1.0) if file.is_sheet else plain_rows(path, text, as_written=False)
    # Rows may differ in length, and one with a single entry shows no delimiter.
    fullest = max(text.splitlines()[-20:] or [""], key=lambda line: sum(map(str.isdigit, line)))
    delimiter = "\t" if file.is_sheet else find_delimiter(fullest)
    rows = [(line, trimmed(cells)) for line, cells in split_rows(path, text, delimiter)]
    header, rows = _split_header(path, rows)
    width = max(len(cells) for _, cells in rows)
    rows = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    header = header[:width]
    id_columns = [column for column, name in enumerate(header) if name == ID_NAME]
    index = _index_column(rows, header, has_spare_column=width - len(id_columns) > most_links)
    if index is not None:
        note(path, f"column {index + 1} is taken for the rows' labels")
        order = _order_of(path, "rows", [cells[index] for _, cells in rows])
        rows = [rows[row] for row in order]
    columns = [column for column in range(width) if column not in (index, *id_columns)]
    if len(header) == width:
        order = _order_of(path, "columns", [header[column] for column in columns])
        columns = [columns[column] for column in order]
    values = scale * _numbers(file, rows, delimiter, columns)
    ids = _numbers(file, rows, delimiter, id_columns).ravel() if id_columns else None
    is_logical = num_truth_values >= int(np.count_nonzero(~np.isnan(values)))
    lines = [line for line, _ in rows]
    return AnswerTable(str(path), values, is_logical, ids, lines, rows_are_certain=bool(id_columns))


def _split_header(path: Path, rows: list[TextRow]) -> tuple[list[str], list[TextRow]]:
    """Return the columns' names in lower case, if there are any, and the rows of answers."""
    titles = find_titles(path, iter(rows), has_gaps=True)
    if len(rows) > len(titles) + 1 and _is_header_of_numbers(rows[len(titles)][1]):
        titles.append(rows[len(titles)])
    for line, _ in titles:
        note(path, f"row {line} is taken for a heading, and not for an answer")
    names = max((cells for _, cells in titles), key=len, default=[])
    return [name.lower() for name in names], rows[len(titles) :]


def _is_header_of_numbers(cells: list[str]) -> bool:
    """Whether a row numbers the links from 0 or 1, as pandas does."""
    numbers = [cell for cell in cells if cell and is_value(cell)]
    has_corner = _INDEX_HEADER.fullmatch(cells[0]) or ID_NAME in cells
    is_long_enough = len(numbers) >= (1 if has_corner else _LEAST_COUNTER)
    return is_long_enough and label_key(numbers[0]) in ("0", "1") and count_up(numbers)


def _index_column(rows: list[TextRow], header: list[str], has_spare_column: bool) -> int | None:
    """The column that labels the rows, going by its name, or else by what the first one holds."""
    for column, name in enumerate(header if len(header) > 1 else ()):
        if _INDEX_HEADER.fullmatch(name) and (name or column == 0):
            return column
    labels = [cells[0] for _, cells in rows]
    are_words = not any(is_value(label) or is_missing(label) for label in labels)
    are_counter = has_spare_column and len(labels) >= _LEAST_COUNTER and count_up(labels)
    return 0 if are_words or are_counter else None


def _order_of(path: Path, side: str, labels: list[str]) -> Sequence[int]:
    """Sort labels such as 7 or link_7, if their numbers are consecutive once they are sorted."""
    keys = label_keys(labels)
    order = sorted(range(len(keys)), key=lambda at: (len(keys[at]), keys[at]))
    if not keys or not count_up([keys[at] for at in order]):
        return range(len(keys))
    if order != sorted(order):
        note(path, f"the {side} are put in the order of the numbers in their labels")
    return order


def _numbers(file: TextFile, rows: list[TextRow], delimiter: str, columns: list[int]) -> Floats:
    def cell(line: int, at: int, text: str) -> TextCell:
        return TextCell(text, file.path, line, str(columns[at] + 1))

    body = [(line, [cells[column] for column in columns]) for line, cells in rows]
    evidence = (
        cell(line, cells.index(text), text)
        for line, cells in body
        for text in cells_showing_the_mark(cells)
    )
    remedy = "write the numbers with more digits"
    number = NumberReader(evidence, delimiter, "." if file.is_sheet else None, remedy)
    gaps = np.array([list(map(is_missing, cells)) for _, cells in body], np.bool_)
    values = [
        number.row(np.where(is_gap, "0", cells).tolist(), functools.partial(cell, line))
        for (line, cells), is_gap in zip(body, gaps, strict=True)
    ]
    return np.where(gaps, np.nan, table_of(str(file.path), np.array(values)).values)
