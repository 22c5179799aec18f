"""A square matrix in a text file."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..support.arrays import Floats
from ..support.checks import MAX_LINKS
from .decimals import Decimal, NumberReader, is_number
from .text import Cell, TextFile, note, split_rows

Row = tuple[int, list[str]]

_MOST_TITLE_ROWS = 20


def read_matrix(file: TextFile, decimal: Decimal | None) -> tuple[Floats, list[int], int]:
    """The numbers, the line of each row, and the number of the first column that holds them.

    Titles, a header and a column of labels are passed over, each with a note.
    """
    path, text = file.path, file.text
    delimiter = _find_delimiter(text)
    if delimiter == " ":
        text = re.sub(r"[ \t]+", " ", text)
    rows = _without_titles(path, (_trimmed(row) for row in split_rows(path, text, delimiter)))
    first = next(rows, None)
    if first is None:
        raise ValueError(f"{path}: no row of numbers was found")
    if len(first[1]) > MAX_LINKS + 1:
        raise ValueError(
            f"{path}, row {first[0]}: {len(first[1]):,} columns; the limit is {MAX_LINKS:,} links"
        )
    body = [first, *itertools.islice(rows, len(first[1]) + 2)]
    body, skip = _without_labels(path, body)
    n = len(body[0][1]) - skip
    for line, cells in body:
        if len(cells) - skip != n:
            column = min(len(cells), n + skip) + 1
            raise ValueError(
                f"{path}, row {line}, column {column}: "
                f"the row has {len(cells) - skip} values, and the first has {n}"
            )
    if len(body) != n:
        found = len(body) if len(body) < n else "more"
        raise ValueError(
            f"{path}: a gain matrix is square, and this one has {n} columns and {found} rows"
        )

    def cells_of(row: Row) -> Iterator[Cell]:
        return (
            Cell(text, path, row[0], str(at)) for at, text in enumerate(row[1][skip:], skip + 1)
        )

    number = NumberReader((cell for row in body for cell in cells_of(row)), delimiter, decimal)
    matrix = np.array([[number(cell) for cell in cells_of(row)] for row in body])
    return matrix, [line for line, _ in body], skip + 1


def _find_delimiter(text: str) -> str:
    """Judged by the last two lines: the first ones may be titles, and the last cut short."""
    line = "".join(text.rstrip()[-200_000:].splitlines()[-2:])
    return next((mark for mark in (";", "\t", ",") if mark in line), " ")


def _trimmed(row: Row) -> Row:
    line, cells = row
    while not cells[-1]:
        cells.pop()
    return line, cells


def _without_titles(path: Path, rows: Iterator[Row]) -> Iterator[Row]:
    for line, cells in itertools.islice(rows, _MOST_TITLE_ROWS):
        values = cells[1:] or cells
        if 2 * sum(map(is_number, values)) >= len(values) and not re.match(r"#( |$)", cells[0]):
            yield line, cells
            yield from rows
            return
        note(path, f"row {line} holds no gains, and is not read")


def _without_labels(path: Path, body: list[Row]) -> tuple[list[Row], int]:
    """Drop a header that counts the columns; also say whether the first column is labels."""
    line, header = body[0]
    counts = [[str(start + i) for i in range(len(body) - 1)] for start in (0, 1)]
    has_corner = len(header) > 1 and not is_number(header[0]) and header[1:] in counts
    if has_corner or header in counts:
        note(path, f"row {line} numbers the columns, and is not read")
        body = body[1:]
    firsts = [cells[0] for _, cells in body]
    numbered = any(firsts == [str(start + i) for i in range(len(body))] for start in (0, 1))
    if len(body[0][1]) == len(body) + 1 and (numbered or not any(map(is_number, firsts))):
        note(path, "column 1 labels the rows, and is not read")
        return body, 1
    return body, 0
