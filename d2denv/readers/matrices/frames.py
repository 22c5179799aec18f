"""Finds where a matrix and its labels lie among the rows of a text.

A matrix of links is full. In a matrix of nodes any cell may be empty, so its edges are harder to
find. The functions from `_node_columns` on are only for such a matrix.
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ...model.node_gains import MAX_NODES
from ...support.checks import MAX_LINKS
from ..formats.decimals import is_value
from ..formats.text import TextFile, TextRow, note, refuse_implausible, trimmed
from ..options import GainOptions
from .labels import count_up, is_id_number, is_missing, label_key, label_keys, same_labels
from .units import HIGHEST_GAIN_DB, HIGHEST_LOSS_DB, NODE_MATRIX

_EMPTY_ROW = "a row without any value needs a label, or nan in its cells"
_FOR_A_LIST = "A list needs a header such as src,dst,gain_db"
_FOR_NODES = "Gains from node to node, as a list or with gaps, go to --node-gains"


class Frame(NamedTuple):
    """Where the values of a matrix lie, and what labels them."""

    lines: list[int]
    columns: range  # counted from 0
    row_labels: list[str] | None
    column_labels: list[str] | None
    skips_diagonal: bool = False  # between spaces, an empty diagonal shortens each row by a cell


class _Extent(NamedTuple):
    """Which cells of a row are not empty."""

    line: int
    start: int
    stop: int
    length: int  # with the empty cells
    first: str  # the cell at `start`

    @classmethod
    def of(cls, row: TextRow) -> "_Extent":
        line, cells = row
        start = next(index for index, cell in enumerate(cells) if cell)
        empty_at_end = next(index for index, cell in enumerate(reversed(cells)) if cell)
        return cls(line, start, len(cells) - empty_at_end, len(cells), cells[start])


def find_frame(
    file: TextFile,
    rows: Callable[[], Iterator[TextRow]],
    header: TextRow | None,
    delimiter: str,
    options: GainOptions,
    of_nodes: bool,
) -> Frame:
    """Tell the labels from the values.

    Args:
        file: The file, for messages.
        rows: Returns the rows from the first that holds numbers. That row may still hold labels.
        header: The row of words above them, if there is one. A comment has the line 0.
        delimiter: What separates the cells.
        options: The user's flags.
        of_nodes: Whether the rows are nodes, and not links.

    Raises:
        ValueError: The rows form no square matrix, or it is too large.
    """
    path = file.path
    extents = _extents(path, rows(), of_nodes)
    opening = [cells for _, cells in itertools.islice(rows(), 2)]
    line, above = header or (0, [])
    start, stop = min(row.start for row in extents), max(row.stop for row in extents)
    if of_nodes:
        above = above if sum(map(bool, above)) - len(extents) in (0, 1) else []
        titled = above if line and delimiter != " " else []
        start, stop = _node_columns(extents, start, stop, titled, opening[0])
    above = trimmed(above[start:] if line else above)
    firsts = [row.first * (row.start == start) for row in extents]
    top = numbers = opening[0][start:stop]
    if of_nodes:
        firsts, top = _without_marks(firsts, top, opening[-1][start + 1 : start + 2])
    width = (stop if of_nodes else extents[-1].stop) - start
    is_short = _lacks_diagonal(firsts, above, width) or _lacks_diagonal(firsts[1:], top, width)
    if is_short and not of_nodes:
        _check_repeated_labels(path, rows(), options)
    if not (file.is_sheet and of_nodes):  # a sheet leaves out the empty cells at the end of a row
        _check_lengths(path, extents, delimiter, of_nodes)
    skips_diagonal = is_short and of_nodes and delimiter == " "
    lines = [row.line for row in extents]
    whole = Frame(lines, range(start, stop + skips_diagonal), None, None, skips_diagonal)
    frame = _without_labels(whole, firsts, top, above)
    if of_nodes and not above and len(lines) == width + 1 and _are_ids(numbers, options):
        frame = Frame(lines[1:], range(start, stop), None, numbers, skips_diagonal)
    elif of_nodes and options.loss_db and frame.lines != lines and _are_losses(top, frame):
        remedy = "if they are the nodes' numbers, write a word in the corner"
        note(path, f"the first row and column are read as losses; {remedy}")
        frame = whole
    if frame.lines != lines:
        note(path, f"row {lines[0]} labels the columns")
    if frame.row_labels:
        note(path, f"column {start + 1} labels the rows")
    _check_square(path, frame, of_nodes)
    if of_nodes and frame == whole:
        _check_unlabelled(path, extents, start, stop)
        _check_first_row(path, lines[0], numbers, options)
    return frame


def _extents(path: Path, rows: Iterable[TextRow], of_nodes: bool) -> list[_Extent]:
    """Each row's extent. A matrix that is too large is refused before the rest of it is read."""
    limit, things = (MAX_NODES, "nodes") if of_nodes else (MAX_LINKS, "links")
    extents: list[_Extent] = []
    for row in map(_Extent.of, rows):
        is_repeated = len(extents) > 1 and row.first == extents[-1].first
        may_be_label = (is_id_number(row.first) or not is_value(row.first)) and not is_repeated
        extents.append(row)
        width = row.stop - row.start
        if width > limit + may_be_label or len(extents) > limit + 1:
            size = f"{width:,} columns" if width > limit else f"{len(extents):,} rows"
            raise ValueError(
                f"{path}, row {row.line}: {size}; the limit of {limit:,} {things} is exceeded. "
                + (_FOR_A_LIST if of_nodes else _FOR_NODES)
            )
    return extents


def _check_lengths(path: Path, extents: list[_Extent], delimiter: str, of_nodes: bool) -> None:
    """Refuse a row of unusual length: programs write empty cells too, so the row is damaged."""
    lengths = Counter(row.length for row in extents)
    usual = max(lengths, key=lambda length: (lengths[length], length))
    needed = min(usual, max(row.stop for row in extents))
    for index, row in enumerate(extents):
        # A row of labels may lack its corner cell, and the last row may lack its diagonal cell.
        is_labels = index == 0 and is_id_number(row.first)
        may_lack_one = is_labels or index == len(extents) - 1 < usual + 1
        if row.stop > usual or row.length < needed - may_lack_one:
            place = f"row {row.line}"
            if of_nodes:
                remedy = "; between spaces, write nan for a missing value" * (delimiter == " ")
            else:
                place += f", column {min(row.length, usual) + 1}"
                remedy = "; to save several variables, use -v7 and not -ascii" * (index >= usual)
                remedy += f". {_FOR_NODES}"
            raise ValueError(
                f"{path}, {place}: the row has {row.length} cells, and the others have "
                f"{usual}{remedy}"
            )


def _without_labels(whole: Frame, firsts: list[str], top: list[str], above: list[str]) -> Frame:
    """Take the labels off the frame, given its first column, its first row and the words above."""
    width = len(whole.columns)
    lines = whole.lines
    if len(lines) > 1 and _is_header(top, firsts[1:], width):
        lines, firsts, above = lines[1:], firsts[1:], top
    are_words = not any(map(is_value, firsts)) and all(firsts)
    is_named = width > 1 and same_labels(above[1 - width :], firsts)
    has_corner = len(above) == width and not above[0]
    has_spare_column = len(lines) == width - 1 and all(firsts)
    has_labels = are_words or (has_spare_column and (is_named or has_corner or count_up(firsts)))
    columns = whole.columns[has_labels:]
    header = above[-len(columns) :] if columns and len(above) in (len(columns), width) else None
    return Frame(lines, columns, firsts if has_labels else None, header, whole.skips_diagonal)


def _is_header(top: list[str], firsts: list[str], width: int) -> bool:
    """Whether the first row of numbers labels the columns, rather than holding gains."""
    if len(firsts) == width == len(top):  # there is a row too many, and no column to spare
        return count_up(top)
    if len(firsts) != width - 1 or len(top) not in (width - 1, width):
        return False
    corner = "" if len(top) < width else top[0]
    labels = top[1 - width :]
    if not all(map(is_id_number, labels)):
        return False
    if corner and not is_value(corner):
        return True
    is_blank = not corner or (label_key(corner) == "0" and len(labels) > 1)
    counted = count_up(labels) and count_up(firsts)
    return bool(is_blank) and (
        counted or same_labels(labels, firsts) or not any(map(is_value, firsts))
    )


def _lacks_diagonal(firsts: list[str], header: list[str], width: int) -> bool:
    """Whether n rows have the header's n labels, but only n - 1 values each.

    A matrix of nodes looks like this if spaces separate its cells and its diagonal is blank.
    """
    n = len(firsts)
    is_short = n == width >= 2 and len(header) in (n, n + 1)
    return is_short and label_keys(header[-n:]) == label_keys(firsts)


def _check_repeated_labels(path: Path, rows: Iterator[TextRow], options: GainOptions) -> None:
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


def _check_square(path: Path, frame: Frame, of_nodes: bool) -> None:
    num_rows, num_columns = len(frame.lines), len(frame.columns)
    if of_nodes:
        least, most, things, remedy = 2, MAX_NODES, "nodes", f"{_EMPTY_ROW}. {_FOR_A_LIST}"
    else:
        least, most, things = 1, MAX_LINKS, "links"
        remedy = f"save a stack of matrices as .npy, .mat or HDF5. {_FOR_NODES}"
        remedy = f"perhaps {NODE_MATRIX}" if num_rows == num_columns + 1 else remedy
    if not least <= num_rows == num_columns <= most:
        raise ValueError(
            f"{path}: a gain matrix is square, with {least} to {most:,} {things}, and this one has "
            f"{num_columns:,} columns and {num_rows:,} rows; {remedy}"
        )


def _node_columns(
    extents: list[_Extent], start: int, stop: int, header: list[str], top: list[str]
) -> tuple[int, int]:
    """Widen the columns from `start` to `stop`, as that of a node that hears nobody is empty."""
    length = max(row.length for row in extents)
    if header:
        labels = _Extent.of((0, header))
        lacks_corner = labels.stop == labels.length == length - 1 and labels.start == start
        return min(start, labels.start), max(stop, labels.stop + lacks_corner)
    if length == len(extents) and not count_up([cell for cell in top if cell]):
        return 0, length
    return start, stop


def _without_marks(
    firsts: list[str], top: list[str], second_diagonal: list[str]
) -> tuple[list[str], list[str]]:
    """Empty the marks for missing values in the first column and row, as they look like labels."""
    if is_missing(firsts[0]) or [firsts[0]] == second_diagonal:
        top = ["", *top[1:]]
    elif top[:-1] == firsts[1:] and not top[-1]:  # a header without a corner, and not a gap
        top = top[:-1]
    if any(map(is_value, firsts)) or all(map(is_missing, firsts)):
        firsts = [first * (not is_missing(first)) for first in firsts]
    return firsts, top


def _are_ids(cells: list[str], options: GainOptions) -> bool:
    """Whether a row holds different whole numbers that can hardly be gains or losses."""
    keys = list(map(label_key, cells))
    if not all(key.isdecimal() for key in keys) or not 2 <= len(set(keys)) == len(keys):
        return False
    return count_up(keys) or not options.loss_db or min(map(int, keys)) > HIGHEST_LOSS_DB


def _are_losses(top: list[str], frame: Frame) -> bool:
    """Whether the apparent labels are path losses.

    Reciprocal losses in whole dB repeat their first row in the first column, as labels do.
    """
    if top[0] or not frame.row_labels or not is_value(frame.row_labels[0]):
        return False
    numbers = [int(label_key(cell)) for cell in top[1:]]
    in_range = (HIGHEST_GAIN_DB <= loss_db <= HIGHEST_LOSS_DB for loss_db in numbers if loss_db)
    return all(in_range) and not (len(top) > 3 and count_up(top[1:]))


def _check_first_row(path: Path, line: int, cells: list[str], options: GainOptions) -> None:
    """Refuse a first row that looks like the nodes' numbers.

    If a matrix has lost an empty row, such labels make it square again, and would pass for gains.
    """
    if _are_ids(cells, options) and not options.linear:
        doubt = f"{path}, row {line}: it seems to label the columns, and then a row is missing"
        refuse_implausible(f"{doubt}; {_EMPTY_ROW}", "if it holds gains", options.as_written)


def _check_unlabelled(path: Path, extents: list[_Extent], start: int, stop: int) -> None:
    """Note or refuse an empty outer column, which may be a margin or a node without any value."""
    if start == 0 and stop == max(row.length for row in extents):
        return
    pairs = list(itertools.pairwise(extents))
    if all(a.start < b.start for a, b in pairs) or all(a.stop < b.stop for a, b in pairs):
        raise ValueError(
            f"{path}: the values form a triangle, whose diagonal cannot be found; label the "
            "nodes, or write nan in the empty cells"
        )
    note(path, "an empty column beside the matrix is read as a margin, and not as a node")
