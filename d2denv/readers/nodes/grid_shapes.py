"""Finds where a matrix of nodes lies in text, although any of its cells may be empty.

`labels.find_layout` separates the labels from the values, as it does for a matrix of links.
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ...model.node_gains import MAX_NODES
from ..formats.decimals import is_value
from ..formats.text import MAX_TITLE_ROWS, Row, TextFile, note, refuse_implausible
from ..matrices.labels import (
    Layout,
    Outline,
    count_up,
    find_layout,
    is_missing,
    label_key,
    lacks_diagonal,
)
from ..matrices.plausibility import HIGHEST_LOSS_DB
from ..matrices.units import HIGHEST_GAIN_DB
from ..options import GainOptions

_EMPTY_ROW = "a row without any value needs a label, or nan in its cells"


class GridShape(NamedTuple):
    """Where the matrix lies among the rows."""

    layout: Layout
    first_column: int  # of the values, counted from 0
    skips_diagonal: bool  # with spaces as delimiters, an empty diagonal shortens each row by a cell
    titles: list[str]


class _Extent(NamedTuple):
    """Which cells of a row are not empty."""

    line: int
    start: int
    stop: int
    length: int  # with the empty cells
    first: str  # the cell at `start`

    @classmethod
    def of(cls, row: Row) -> "_Extent":
        line, cells = row
        start = next(index for index, cell in enumerate(cells) if cell)
        empty_at_end = next(index for index, cell in enumerate(reversed(cells)) if cell)
        return cls(line, start, len(cells) - empty_at_end, len(cells), cells[start])


def find_shape(
    file: TextFile,
    rows: Callable[[], Iterator[Row]],
    delimiter: str,
    comments: list[str],
    options: GainOptions,
) -> GridShape:
    """Find the matrix and its labels. The last of the `comments` at the top may be a header.

    Raises:
        ValueError: The rows form no square matrix, or it is too large.
    """
    path = file.path
    above = _rows_of_words(path, rows())
    opening = [cells for _, cells in itertools.islice(rows(), len(above), len(above) + 2)]
    extents = _extents(path, itertools.islice(rows(), len(above), None))
    commented = [_header_cells(comment, delimiter) for comment in comments[-1:]]
    header = next(iter([cells for _, cells in above[-1:]] or commented), None)
    if header is not None and sum(map(bool, header)) - len(extents) not in (0, 1):
        header = None
    for line, _ in above[: len(above) - (header is not None)]:
        note(path, f"row {line} holds no gains, and is not read")
    if not file.is_sheet:
        _check_lengths(path, extents, delimiter)
    start, stop = _columns(extents, header if above else None, opening[0], delimiter)
    header = header and _trimmed(header[start:] if above else header)
    outlines, top = _outlines(extents, opening, start, stop)
    skips_diagonal = delimiter == " " and (
        lacks_diagonal(outlines, header) or lacks_diagonal(outlines[1:], top)
    )
    outlines = [row._replace(width=row.width + skips_diagonal) for row in outlines]
    numbers = opening[0][start:stop]
    if header is None and len(outlines) == stop - start + 1 and _are_ids(numbers, options):
        note(path, f"row {outlines[0].line} labels the columns")
        layout = Layout(outlines[1:], 0, stop - start, numbers)
    else:
        layout = _layout(path, outlines, top, header, options)
    if not layout.label_columns and layout.header is None:
        _check_unlabelled(path, extents, start, stop)
        _check_first_row(path, outlines[0].line, numbers, options)
    titles = [" ".join(cells) for _, cells in above]
    return GridShape(layout, start + layout.label_columns, skips_diagonal, titles)


def _header_cells(comment: str, delimiter: str) -> list[str]:
    return [cell.strip(' "') for cell in comment.strip().split(delimiter.strip(" ") or None)]


def _trimmed(cells: list[str]) -> list[str]:
    return list(itertools.dropwhile(lambda cell: not cell, cells[::-1]))[::-1]


def _rows_of_words(path: Path, rows: Iterator[Row]) -> list[Row]:
    """The titles and the header above the first row of the matrix."""
    above: list[Row] = []
    for line, cells in itertools.islice(rows, MAX_TITLE_ROWS):
        first, *others = (cell for cell in cells if cell)
        given = [cell for cell in others if not is_missing(cell)]
        if given:
            is_gains = 2 * sum(map(is_value, given)) >= len(given)
        else:  # a node that nobody hears has a row without numbers
            is_label = bool(above) and _names_a_column(first, above[-1][1])
            is_gains = is_value(first) or is_missing(first) or is_label
        if is_gains:
            return above
        above.append((line, cells))
    raise ValueError(f"{path}: no row of numbers was found")


def _names_a_column(label: str, header: list[str]) -> bool:
    def without_side(text: str) -> str:
        return label_key(re.sub(r"^\D+(?=\d+$)|^[tr]x", "", text, flags=re.IGNORECASE))

    return sum(map(bool, header)) > 1 and without_side(label) in map(without_side, header)


def _extents(path: Path, rows: Iterator[Row]) -> list[_Extent]:
    """Each row's extent. A matrix that is too large is refused before the rest of it is read."""
    extents: list[_Extent] = []
    for extent in map(_Extent.of, rows):
        extents.append(extent)
        if max(len(extents), extent.stop - extent.start) > MAX_NODES + 1:
            raise ValueError(
                f"{path}, row {extent.line}: the matrix has more than the limit of {MAX_NODES:,} "
                "nodes. A list needs a header such as src,dst,gain_db"
            )
    return extents


def _check_lengths(path: Path, extents: list[_Extent], delimiter: str) -> None:
    """Refuse a row of unusual length: programs write empty cells too, so the row is damaged."""
    lengths = Counter(row.length for row in extents)
    usual = max(lengths, key=lambda length: (lengths[length], length))
    needed = min(usual, max(row.stop for row in extents))
    for row in extents:
        # A row of labels may lack its corner cell, and the last row may lack its diagonal cell.
        is_labels = row is extents[0] and label_key(row.first).isdecimal()
        may_lack_one = is_labels or row is extents[-1]
        if row.stop > usual or row.length < needed - may_lack_one:
            remedy = "; between spaces, write nan for a missing value" * (delimiter == " ")
            raise ValueError(
                f"{path}, row {row.line}: the row has {row.length} cells, and the others have "
                f"{usual}{remedy}"
            )


def _columns(
    extents: list[_Extent], header: list[str] | None, top: list[str], delimiter: str
) -> tuple[int, int]:
    """The first column of the matrix with its labels, and the column after the last."""
    start = min(row.start for row in extents)
    stop = max(row.stop for row in extents)
    length = max(row.length for row in extents)
    if header is not None and delimiter != " ":
        labels = _Extent.of((0, header))
        lacks_corner = labels.stop == labels.length == length - 1 and labels.start == start
        return min(start, labels.start), max(stop, labels.stop + lacks_corner)
    # The column of a node that hears nobody is empty.
    if length == len(extents) and not count_up([cell for cell in top if cell]):
        return 0, length
    return start, stop


def _outlines(
    extents: list[_Extent], opening: list[list[str]], start: int, stop: int
) -> tuple[list[Outline], list[str]]:
    """The rows as `find_layout` takes them, and the first row's cells.

    Marks for missing values become empty cells, or they would be taken for labels.
    """
    firsts = [row.first * (row.start == start) for row in extents]
    top = opening[0][start:stop]
    second_diagonal = opening[-1][start + 1 : start + 2]
    if is_missing(firsts[0]) or [firsts[0]] == second_diagonal:
        top[0] = ""
    if any(map(is_value, firsts)) or all(map(is_missing, firsts)):
        firsts = [first * (not is_missing(first)) for first in firsts]
    rows = zip(extents, firsts, strict=True)
    return [Outline(row.line, first, stop - start) for row, first in rows], top


def _layout(
    path: Path,
    outlines: list[Outline],
    top: list[str],
    header: list[str] | None,
    options: GainOptions,
) -> Layout:
    layout = find_layout(outlines, top, header)
    has_labels_of_numbers = layout.rows[0] != outlines[0]
    if has_labels_of_numbers and options.loss_db and _are_losses(top, layout):
        note(
            path,
            "the first row and column are read as losses; if they are the nodes' numbers, write "
            "a word in the corner",
        )
        return Layout(outlines, 0, len(outlines), None)
    if has_labels_of_numbers:
        note(path, f"row {outlines[0].line} labels the columns")
    if layout.label_columns:
        note(path, "the first column labels the rows")
    if not 2 <= len(layout.rows) == layout.size <= MAX_NODES:
        raise ValueError(
            f"{path}, row {layout.rows[-1].line}: a matrix of nodes is square, with 2 to "
            f"{MAX_NODES:,} nodes, and this one has {len(layout.rows):,} rows and {layout.size:,} "
            f"columns; {_EMPTY_ROW}. A list needs a header such as src,dst,gain_db"
        )
    return layout


def _are_ids(cells: list[str], options: GainOptions) -> bool:
    """Whether a row holds different whole numbers that can hardly be gains or losses."""
    keys = list(map(label_key, cells))
    if not all(key.isdecimal() for key in keys) or not 2 <= len(set(keys)) == len(keys):
        return False
    return count_up(keys) or not options.loss_db or min(map(int, keys)) > HIGHEST_LOSS_DB


def _are_losses(top: list[str], layout: Layout) -> bool:
    """Whether the apparent labels are path losses.

    Reciprocal losses in whole dB repeat their first row in the first column, as labels do.
    """
    if top[0] or not layout.label_columns or not is_value(layout.rows[0].first):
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
