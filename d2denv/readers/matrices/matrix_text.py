"""A square matrix in a text file or a sheet. Only one row at a time is held as cells."""

import functools
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ...support.checks import MAX_LINKS
from ..formats.decimals import NumberReader, cells_showing_the_mark, is_value
from ..formats.text import (
    COMMENT_MARK,
    MAX_TITLE_ROWS,
    Cell,
    Row,
    TextFile,
    note,
    refuse_error_cell,
    refuse_implausible,
    split_rows,
)
from ..formats.variables import Numbers
from ..formats.workbooks import ERROR_WORD
from ..options import GainOptions
from .labels import (
    Layout,
    Outline,
    check_shared_labels,
    column_order,
    find_layout,
    is_missing,
    lacks_diagonal,
)
from .plausibility import NODE_MATRIX
from .printed import plain_rows
from .units import Locator

_COMMENT = re.compile(rf"(?:^[ \t]*|(?<=[0-9])[ \t]+)(?:{COMMENT_MARK}|//)(.*)", re.MULTILINE)
# "x 1e-9" is a common factor, but "4 x 1e-9" is a number.
_FACTOR = re.compile(r"(?<!\d)(?<!\d )(\bx|[*\u00d7]|times|units? of) *(1e|10\^)", re.IGNORECASE)
_SMALLEST_SCALED = 1e-3
_FOR_NODES = ". Gains from node to node, as a list or with gaps, go to --node-gains"


def read_matrix(file: TextFile, options: GainOptions) -> tuple[Numbers, Locator]:
    """The (n, n) real or complex numbers, and a function that says where each stands in the file.

    Titles, comments and labels are passed over, each with a note.
    """
    path = file.path
    text, comments = strip_comments(path, file.text, options)
    text, scale = (text, 1.0) if file.is_sheet else plain_rows(path, text, options.as_written)
    delimiter = "\t" if file.is_sheet else find_delimiter(text)
    rows = functools.partial(_rows, path, text, delimiter, options.as_written)
    titles, top = _find_top(path, rows())
    if ERROR_WORD.search(text):
        is_header = bool(titles) and len(titles[-1][1]) >= len(top[1]) - 1
        _refuse_error_cells(path, _from_line(rows(), titles[-1][0] if is_header else top[0]))
    commented_header = comments[-1].strip() if comments and not titles else ""
    above = [cell.strip(' "') for cell in commented_header.split(delimiter.strip(" ") or None)]
    margin, outlines = _outline(path, _from_line(rows(), top[0]))
    header = titles[-1][1][margin:] if titles else above if commented_header else None
    if lacks_diagonal(outlines, header) or lacks_diagonal(outlines[1:], top[1][margin:]):
        _check_repeated_labels(path, _from_line(rows(), top[0]), options)
    layout = _checked_layout(path, outlines, top[1][margin:], header, margin)
    order = column_order(path, layout, options.keep_order)
    first_column = margin + layout.label_columns

    def body() -> Iterator[Row]:
        for line, cells in _from_line(rows(), layout.rows[0].line):
            padding = [""] * (first_column + layout.size - len(cells))
            yield line, (cells + padding)[first_column:]

    def cell(line: int, column: int, text: str) -> Cell:
        return Cell(text, path, line, str(first_column + column + 1))

    evidence = (
        cell(line, cells.index(one), one)
        for line, cells in body()
        for one in cells_showing_the_mark(cells)
    )
    number = NumberReader(evidence, delimiter, options.decimal or ("." if file.is_sheet else None))
    matrix = _numbers(path, body(), order, number, cell) * scale
    check_shared_labels(path, layout, matrix, options)
    check_factors(path, [*comments, *(" ".join(cells) for _, cells in titles)], matrix, options)
    lines = [row.line for row in layout.rows]
    return matrix, lambda i, j: f"{path}, row {lines[i]}, column {first_column + order[j] + 1}"


def _numbers(
    path: Path,
    body: Iterator[Row],
    order: list[int],
    number: NumberReader,
    cell: Callable[[int, int, str], Cell],
) -> Numbers:
    """The matrix, with its columns in `order`. A diagonal with no number at all shows nodes."""
    matrix: Numbers = np.empty((len(order), len(order)))
    first_gap = None
    for row, (line, cells) in enumerate(body):
        own = order[row]
        if is_missing(cells[own]) and (first_gap or row == 0):
            first_gap = first_gap or cell(line, own, cells[own])
            cells[own] = "0"
        elif first_gap:
            raise first_gap.not_a_number()
        values = number.row(cells, functools.partial(cell, line))
        matrix = matrix.astype(np.result_type(matrix, values), copy=False)
        matrix[row] = values[order]
    if first_gap:
        raise ValueError(f"{path}: {NODE_MATRIX}")
    return matrix


def strip_comments(path: Path, text: str, options: GainOptions) -> tuple[str, list[str]]:
    """The text without comments, and the comments at its top. The last of these may be a header."""
    if not any(mark in text for mark in ("#", "%", "//")):
        return text, []
    plain = _COMMENT.sub("", text)
    if _labels_look_like_comments(text, plain, options):
        return text, []
    start = len(plain) - len(plain.lstrip())
    lines_above = text.split("\n", plain.count("\n", 0, start))[:-1]
    comments = _COMMENT.findall("\n".join(lines_above))
    if comments:
        note(path, "its comments are not read")
    return plain, comments


def _labels_look_like_comments(text: str, without_comments: str, options: GainOptions) -> bool:
    """Whether the text ends in a row such as `#b,1,2`, and only such rows could make a matrix."""
    last_row = text.rstrip().rpartition("\n")[2]
    delimiter = find_delimiter(text)

    def count_values(row: str) -> int:
        """0 for a title, which is mostly words."""
        cells = [cell.strip() for cell in row.split(delimiter.strip(" ") or None) if cell.strip()]
        count = sum(map(is_value, cells))
        return count if 2 * count + 1 >= len(cells) else 0

    if not re.match(r"[#%]\w", last_row):
        return False
    size = count_values(last_row)
    if size == 1 and not options.in_db:  # a lone 0 labels the column, as it cannot be the gain
        without_comments = re.sub(r"(?m)(?<![^\s,;])0[ \t]*$", "", without_comments)
    full_rows = (row for row in without_comments.split("\n") if count_values(row) >= size)
    return len(list(itertools.islice(full_rows, size))) < size


def check_factors(path: Path, titles: list[str], matrix: Numbers, options: GainOptions) -> None:
    """A title may give a common factor, which is never applied."""
    for title in filter(_FACTOR.search, titles):
        shown = repr(title.strip()[:60])
        # Values in dB, and values as small as physical gains, cannot be waiting for a factor.
        if not options.in_db and np.abs(matrix).max() >= _SMALLEST_SCALED:
            refuse_implausible(
                f"{path}: {shown} seems to give a common factor; multiply the values by it, and "
                "delete that line",
                "if it is no such factor",
                options.as_written,
            )
        note(path, f"the factor in {shown} is not applied to the values")


def find_delimiter(text: str) -> str:
    """Judge by the last two lines, as the first may be titles and the last may be cut short."""
    line = "".join(text[-400_000:].rstrip().splitlines()[-2:])
    return next((mark for mark in (";", "\t", ",") if mark in line), " ")


def _rows(path: Path, text: str, delimiter: str, as_written: bool) -> Iterator[Row]:
    for line, cells in split_rows(path, text, delimiter, as_written):
        while not cells[-1]:
            cells.pop()
        yield line, cells


def _from_line(rows: Iterator[Row], line: int) -> Iterator[Row]:
    return itertools.dropwhile(lambda row: row[0] < line, rows)


def _refuse_error_cells(path: Path, rows: Iterator[Row]) -> None:
    for line, cells in rows:
        for index, text in enumerate(cells):
            refuse_error_cell(Cell(text, path, line, str(index + 1)), index)


def _find_top(path: Path, rows: Iterator[Row]) -> tuple[list[Row], Row]:
    """The rows of words at the top, and the first row that is mostly numbers."""
    titles: list[Row] = []
    for line, cells in itertools.islice(rows, MAX_TITLE_ROWS):
        values = [cell for cell in cells[1:] if cell] or cells
        if 2 * sum(map(is_value, values)) >= len(values):
            return titles, (line, cells)
        note(path, f"row {line} holds no gains, and is not read")
        titles.append((line, cells))
    _refuse_error_cells(path, iter(titles))
    raise ValueError(f"{path}: no row of numbers was found")


def _outline(path: Path, rows: Iterator[Row]) -> tuple[int, list[Outline]]:
    """The number of empty columns on the left, and the outline of each row beside them."""
    opening = list(itertools.islice(rows, 3))
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in opening)
    outlines = []
    for line, cells in itertools.chain(opening, itertools.islice(rows, MAX_LINKS)):
        if any(cells[:margin]):
            raise ValueError(f"{path}, row {line}: there is text to the left of the matrix")
        outlines.append(Outline(line, cells[margin], len(cells) - margin))
        if len(outlines) == len(opening):
            _check_width(path, outlines)
    return margin, outlines


def _check_width(path: Path, opening: list[Outline]) -> None:
    """Refuse a matrix that is too wide before the rest of it is read."""
    line, _, width = max(opening, key=lambda row: row.width)
    firsts = [row.first for row in opening[1:]]
    may_be_labels = all(one.isdecimal() or not is_value(one) for one in firsts)
    if width > MAX_LINKS + (may_be_labels and len(set(firsts)) == 2):
        raise ValueError(f"{path}, row {line}: {width:,} columns; the limit is {MAX_LINKS:,} links")


def _check_repeated_labels(path: Path, rows: Iterator[Row], options: GainOptions) -> None:
    """Judge a square table whose first column repeats the labels of the columns.

    That column may label nodes. It is taken for gains if all the gains are whole numbers like it.
    """
    doubt = f"each row has one value fewer than there are labels: {NODE_MATRIX}"
    cells = (cell for _, row in rows for cell in row if cell)
    if options.in_db or not all(re.fullmatch(r"[0-9]+([.,]0*)?", cell) for cell in cells):
        refuse_implausible(
            f"{path}: {doubt}", "if the first column holds gains", options.as_written
        )
    note(path, f"the first column is read as gains. If it labels the rows, {doubt}")


def _checked_layout(
    path: Path, outlines: list[Outline], top: list[str], header: list[str] | None, margin: int
) -> Layout:
    layout = find_layout(outlines, top, header)
    if layout.rows[0] != outlines[0]:
        note(path, f"row {outlines[0].line} labels the columns")
    if layout.label_columns:
        note(path, f"column {margin + 1} labels the rows")
    _check_square(path, layout, margin)
    return layout


def _check_square(path: Path, layout: Layout, margin: int) -> None:
    rows, label_columns, n, _ = layout
    if n > MAX_LINKS:
        raise ValueError(
            f"{path}, row {rows[0].line}: {n:,} columns; the limit is {MAX_LINKS:,} links"
        )
    for index, row in enumerate(rows):
        count = row.width - label_columns
        lacks_only_its_own = index == n - 1 and count == n - 1
        if count != n and not lacks_only_its_own:
            column = margin + min(row.width, n + label_columns) + 1
            raise ValueError(
                f"{path}, row {row.line}, column {column}: the row has {count} values, and the "
                f"others have {n}"
                + "; to save several variables, use -v7 and not -ascii" * (index >= n)
                + _FOR_NODES
            )
    if len(rows) != n:
        found = f"{len(rows):,}" if len(rows) <= MAX_LINKS else "more"
        remedy = f"save a stack of matrices as .npy, .mat or HDF5{_FOR_NODES}"
        raise ValueError(
            f"{path}: a gain matrix is square, and this one has {n:,} columns and {found} rows; "
            + (f"perhaps {NODE_MATRIX}" if len(rows) == n + 1 else remedy)
        )
