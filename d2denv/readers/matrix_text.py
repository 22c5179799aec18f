"""A square matrix in a text file. Only one row at a time is held as text."""

import functools
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..support.checks import MAX_LINKS
from .decimals import Decimal, NumberReader, is_value, telling_texts
from .labels import Layout, Outline, column_order, find_layout
from .printed import plain_rows
from .text import COMMENT_MARK, Cell, TextFile, note, split_rows
from .units import NODES, Place

Row = tuple[int, list[str]]

_MOST_TITLE_ROWS = 20
_COMMENT = re.compile(rf"(?:^[ \t]*|(?<=[0-9])[ \t]+)(?:{COMMENT_MARK}|//)(.*)", re.MULTILINE)
_FACTOR = re.compile(r"(\bx|[*\u00d7]|times|units? of) *(1e|10\^)", re.IGNORECASE)
_MISSING = ("", "-", "--", "nan", "na", "n/a", "#n/a", "x")


def read_matrix(file: TextFile, decimal: Decimal | None) -> tuple[Any, Place]:
    """The (n, n) real or complex numbers, and where each stands.

    Titles, comments and labels are passed over, each with a note.
    """
    path = file.path
    text, comment = _without_comments(path, file.text)
    text, scale = (text, 1.0) if file.is_sheet else plain_rows(path, text)
    delimiter = "\t" if file.is_sheet else _find_delimiter(text)
    margin, layout = _survey(path, text, delimiter, comment)
    order, skip, n = column_order(path, layout), margin + layout.skip, layout.size
    if order is not None:
        note(path, "the columns are put in the order of the rows, by their labels")

    def body() -> Iterator[Row]:
        rows = itertools.dropwhile(
            lambda row: row[0] < layout.rows[0].line, _rows(path, text, delimiter)
        )
        return ((line, (cells + [""] * (skip + n - len(cells)))[skip:]) for line, cells in rows)

    def cell(line: int, column: int, text: str) -> Cell:
        return Cell(text, path, line, str(skip + column + 1))

    telling = (
        cell(line, cells.index(one), one) for line, cells in body() for one in telling_texts(cells)
    )
    number = NumberReader(telling, delimiter, decimal or ("." if file.is_sheet else None))
    own = [order[row] if order else row for row in range(n)]
    matrix, hole = np.empty((n, n)), None
    for row, (line, cells) in enumerate(body()):
        if cells[own[row]].lower() in _MISSING and (hole or row == 0):
            hole, cells[own[row]] = hole or cell(line, own[row], cells[own[row]]), "0"
        elif hole:
            raise hole.error("is not a number" if hole.text else "is empty, but needs a number")
        values = number.row(cells, functools.partial(cell, line))
        matrix = matrix.astype(np.result_type(matrix, values), copy=False)
        matrix[row] = values[own] if order else values
    if hole:
        raise ValueError(f"{path}: {NODES}")
    matrix *= scale
    lines = [row.line for row in layout.rows]
    return matrix, lambda row, column: f"{path}, row {lines[row]}, column {skip + own[column] + 1}"


def _without_comments(path: Path, text: str) -> tuple[str, str]:
    """Also gives the last comment above the first number, which may be a header."""
    if not any(mark in text for mark in ("#", "%", "//")):
        return text, ""
    plain = _COMMENT.sub("", text)
    start = len(plain) - len(plain.lstrip())
    lines_above = text.split("\n", plain.count("\n", 0, start))[:-1]
    above = _COMMENT.findall("\n".join(lines_above))
    _refuse_factors(path, above)
    if above:
        note(path, "its comments are not read")
    return plain, above[-1].strip() if above else ""


def _refuse_factors(path: Path, titles: list[str]) -> None:
    for title in titles:
        if _FACTOR.search(title):
            raise ValueError(
                f"{path}: {title.strip()[:60]!r} seems to give a common factor; "
                "multiply the values by it, and delete that line"
            )


def _find_delimiter(text: str) -> str:
    """Judged by the last two lines: the first ones may be titles, and the last cut short."""
    line = "".join(text[-400_000:].rstrip().splitlines()[-2:])
    return next((mark for mark in (";", "\t", ",") if mark in line), " ")


def _rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    for line, cells in split_rows(path, text, delimiter):
        while not cells[-1]:
            cells.pop()
        yield line, cells


def _survey(path: Path, text: str, delimiter: str, comment: str) -> tuple[int, Layout]:
    """The number of empty columns on the left, and the layout of what is beside them."""
    rows, above = _rows(path, text, delimiter), None
    for line, top in itertools.islice(rows, _MOST_TITLE_ROWS):
        values = [cell for cell in top[1:] if cell] or top
        if 2 * sum(map(is_value, values)) >= len(values):
            break
        _refuse_factors(path, [" ".join(top)])
        note(path, f"row {line} holds no gains, and is not read")
        above = top
    else:
        raise ValueError(f"{path}: no row of numbers was found")
    opening = [(line, top), *itertools.islice(rows, 2)]
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in opening)
    _check_width(path, opening, margin)
    outlines = [
        Outline(line, cells[margin] if len(cells) > margin else "", len(cells) - margin)
        for line, cells in itertools.chain(opening, itertools.islice(rows, MAX_LINKS))
        if _is_blank(path, line, cells[:margin])
    ]
    is_commented = above is None and bool(comment)
    if is_commented:
        above = [cell.strip(' "') for cell in comment.split(delimiter.strip(" ") or None)]
    layout = find_layout(outlines, top[margin:], above and above[margin * (not is_commented) :])
    if layout.rows[0].line != line:
        note(path, f"row {line} labels the columns")
    if layout.skip:
        note(path, f"column {margin + 1} labels the rows")
    _check_square(path, layout, margin)
    return margin, layout


def _is_blank(path: Path, line: int, cells: list[str]) -> bool:
    if any(cells):
        raise ValueError(f"{path}, row {line}: there is text to the left of the matrix")
    return True


def _check_width(path: Path, opening: list[Row], margin: int) -> None:
    """Refuse a matrix that is too wide before the rest of it is read."""
    line, cells = max(opening, key=lambda row: len(row[1]))
    width = len(cells) - margin
    firsts = [row[margin] if len(row) > margin else "" for _, row in opening]
    may_be_labels = all(one.isdecimal() or not is_value(one) for one in firsts[1:])
    if width > MAX_LINKS + (may_be_labels and len(set(firsts[1:])) == 2):
        raise ValueError(f"{path}, row {line}: {width:,} columns; the limit is {MAX_LINKS:,} links")


def _check_square(path: Path, layout: Layout, margin: int) -> None:
    rows, skip, n, _ = layout
    if n > MAX_LINKS:
        raise ValueError(
            f"{path}, row {rows[0].line}: {n:,} columns; the limit is {MAX_LINKS:,} links"
        )
    for index, row in enumerate(rows):
        lacks_only_its_own = index == n - 1 and row.width - skip == n - 1
        if row.width - skip != n and not lacks_only_its_own:
            column = margin + min(row.width, n + skip) + 1
            raise ValueError(
                f"{path}, row {row.line}, column {column}: "
                f"the row has {row.width - skip} values, and the others have {n}"
            )
    if len(rows) != n:
        found = f"{len(rows):,}" if len(rows) <= MAX_LINKS else "more"
        raise ValueError(
            f"{path}: a gain matrix is square, and this one has {n:,} columns and {found} rows; "
            "save a stack of matrices as .npy, .mat or HDF5"
        )
