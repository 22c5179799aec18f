"""A matrix of gains in text or in a sheet, between links or between nodes."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..formats.decimals import Decimal, NumberReader, cells_showing_the_mark, is_value
from ..formats.text import (
    COMMENT_MARK,
    MAX_TITLE_ROWS,
    TextCell,
    TextFile,
    TextRow,
    note,
    refuse_error_cell,
    refuse_implausible,
    split_rows,
    trimmed,
)
from ..formats.variables import Numbers
from ..formats.workbooks import ERROR_WORD
from ..options import GainOptions
from .frames import Frame, find_frame
from .labels import check_shared_labels, is_missing, label_key, link_order, node_name, node_order
from .units import NODE_MATRIX, Locator

# The forms in which MATLAB, Octave and NumPy print a matrix, and the lines of a ruled grid.
_SCALE = re.compile(r"^[ \t]*([0-9.]+e[+-]?[0-9]+)[ \t]*\*[ \t]*$", re.MULTILINE | re.IGNORECASE)
_BLOCK = re.compile(r"^[ \t]*Columns? [0-9]+(?: (?:through|and) [0-9]+)?:?[ \t]*$", re.MULTILINE)
_PAGE = re.compile(r"^[ \t]*\w*\(:,:,[0-9]+\) =", re.MULTILINE)
_OPENING = re.compile(r"\s*+(\w++ *= *+)?((np\.)?array\(|tensor\(|matrix\()?\s*+\[")
_CLOSING = re.compile(r"\][\s;]*(,\s*([a-z_]+=[^][]*)?)?\)?\s*$")
_BAR = re.compile(r"[0-9] +\||\| +-?[0-9]|\|.*\|")
_RULE = re.compile(r"^(?=.*[-=]{3})[-=+|: \t]+$", re.MULTILINE)
_LOOKED_AT = 10_000


_COMMENT = re.compile(rf"(?:^[ \t]*|(?<=[0-9])[ \t]+)(?:{COMMENT_MARK}|//)(.*)", re.MULTILINE)
# "x 1e-9" is a common factor, but "4 x 1e-9" is a number.
_FACTOR = re.compile(r"(?<!\d)(?<!\d )(\bx|[*\u00d7]|times|units? of) *(1e|10\^)", re.IGNORECASE)
_SMALLEST_SCALED = 1e-3


class Matrix(NamedTuple):
    """A matrix as it is written, but with its columns in the order of its rows."""

    values: Numbers
    """(n, n) real or complex. Between nodes, NaN is a missing value and the diagonal is NaN."""
    node_names: list[str] | None
    locate: Locator


def read_matrix(file: TextFile, options: GainOptions, of_nodes: bool = False) -> Matrix:
    """Read a matrix of links, or of nodes. Titles, comments and labels each get a note."""
    path = file.path
    text, comments = strip_comments(path, file.text, options)
    text, scale = (text, 1.0) if file.is_sheet else plain_rows(path, text, options.as_written)
    delimiter = "\t" if file.is_sheet else find_delimiter(text)
    titles = find_titles(path, split_rows(path, text, delimiter, options.as_written), of_nodes)

    def rows(skipped: int = len(titles)) -> Iterator[TextRow]:
        found = split_rows(path, text, delimiter, options.as_written)
        for line, cells in itertools.islice(found, skipped, None):
            yield line, cells if of_nodes else trimmed(cells)

    header = titles[-1] if titles else None
    if comments and not titles:
        words = comments[-1].strip().split(delimiter.strip(" ") or None)
        header = 0, [word.strip(' "') for word in words]
    if not of_nodes and ERROR_WORD.search(text):
        has_header = header and len(trimmed(header[1])) >= len(next(rows())[1]) - 1
        _refuse_error_cells(path, rows(len(titles) - bool(titles and has_header)))
    frame = find_frame(file, rows, header, delimiter, options, of_nodes)
    names_nodes = of_nodes and frame.column_labels and frame.lines[0] == next(rows())[0]
    for line, _ in titles[:-1] if names_nodes else titles:
        note(path, f"row {line} holds no gains, and is not read")
    order, names = _order_and_names(path, frame, options, of_nodes)
    decimal = options.decimal or ("." if file.is_sheet else None)
    body = functools.partial(_body, rows, frame, order, of_nodes)
    if not of_nodes and all(
        is_missing(row[1][own]) for own, row in zip(order, body(), strict=True)
    ):
        raise ValueError(f"{path}: {NODE_MATRIX}")
    values = _numbers(path, body, frame.columns, delimiter, decimal, of_nodes).take(order, axis=1)
    values = values * scale
    if frame.row_labels and frame.column_labels and not (of_nodes or options.keep_order):
        check_shared_labels(path, frame.row_labels, frame.column_labels, values, options)
    _check_factors(path, [*comments, *(" ".join(cells) for _, cells in titles)], values, options)
    columns = [frame.columns[column] + 1 for column in order]
    return Matrix(values, names, lambda i, j: f"{path}, row {frame.lines[i]}, column {columns[j]}")


def find_titles(path: Path, rows: Iterator[TextRow], has_gaps: bool) -> list[TextRow]:
    """The rows of words above the matrix. The last of them may be its header."""
    titles: list[TextRow] = []
    for line, cells in itertools.islice(rows, MAX_TITLE_ROWS):
        first, *others = (cell for cell in cells if cell)
        given = list(
            itertools.filterfalse(is_missing, others) if has_gaps else filter(None, cells[1:])
        )
        if given:
            is_gains = 2 * sum(map(is_value, given)) >= len(given)
        else:  # a node that nobody hears has a row without numbers
            is_label = bool(titles) and _names_a_column(first, titles[-1][1])
            is_gains = is_value(first) or (has_gaps and (is_missing(first) or is_label))
        if is_gains:
            return titles
        titles.append((line, cells))
    _refuse_error_cells(path, titles)
    raise ValueError(f"{path}: no row of numbers was found")


def _names_a_column(label: str, header: list[str]) -> bool:
    def without_side(text: str) -> str:
        return label_key(re.sub(r"^\D+(?=\d+$)|^[tr]x", "", text, flags=re.IGNORECASE))

    return sum(map(bool, header)) > 1 and without_side(label) in map(without_side, header)


def _order_and_names(
    path: Path, frame: Frame, options: GainOptions, of_nodes: bool
) -> tuple[list[int], list[str] | None]:
    """For each row, the column of the same link or node; and the names that labels give nodes."""
    rows, columns = frame.row_labels, frame.column_labels
    order = names = None
    if of_nodes:
        for side, labels in (("rows", rows), ("columns", columns)):
            for label, times in Counter(map(label_key, labels or ())).most_common(1):
                if times > 1 or not label:
                    cause = f"{label!r} labels {times} {side}; name each node once"
                    raise ValueError(f"{path}: {cause}")
        names = list(map(node_name, rows or columns or ())) or None
    if rows and columns and not options.keep_order:
        if of_nodes:
            order, names = node_order(path, rows, columns, options.as_written)
        else:
            order = link_order(path, rows, columns)
    return order or list(range(len(frame.lines))), names


def _body(
    rows: Callable[[], Iterator[TextRow]], frame: Frame, order: list[int], of_nodes: bool
) -> Iterator[TextRow]:
    """Each row's cells of values. Whatever stands on the diagonal of nodes is left out."""
    below = itertools.dropwhile(lambda row: row[0] < frame.lines[0], rows())
    for own, (line, cells) in zip(order, below, strict=True):
        values = cells[frame.columns.start :]
        if frame.skips_diagonal:
            values.insert(own, "")
        values = (values + [""] * len(order))[: len(order)]
        if of_nodes:
            values[own] = ""
        yield line, values


def _numbers(
    path: Path,
    body: Callable[[], Iterator[TextRow]],
    columns: range,
    delimiter: str,
    decimal: Decimal | None,
    has_gaps: bool,
) -> Numbers:
    """The matrix in the file's order. If it `has_gaps`, a missing value is NaN and no error."""

    def cell(line: int, column: int, text: str) -> TextCell:
        found = TextCell(text, path, line, str(columns[column] + 1))
        refuse_error_cell(found, columns[column])
        return found

    evidence = (
        cell(line, cells.index(one), one)
        for line, cells in body()
        for one in cells_showing_the_mark(cells)
    )
    number = NumberReader(evidence, delimiter, decimal)
    matrix: Numbers = np.empty((len(columns), len(columns)))
    for row, (line, cells) in enumerate(body()):
        gaps = [at for at, text in enumerate(cells) if is_missing(text)] if has_gaps else []
        for at in gaps:
            cells[at] = "0"
        values = number.row(cells, functools.partial(cell, line))
        values[gaps] = np.nan
        matrix = matrix.astype(np.result_type(matrix, values), copy=False)
        matrix[row] = values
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


def _check_factors(path: Path, titles: list[str], matrix: Numbers, options: GainOptions) -> None:
    """A title may give a common factor, which is never applied."""
    for title in filter(_FACTOR.search, titles):
        shown = repr(title.strip()[:60])
        # Values in dB, and values as small as physical gains, cannot be waiting for a factor.
        if not options.in_db and (np.abs(matrix) >= _SMALLEST_SCALED).any():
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


def _refuse_error_cells(path: Path, rows: Iterable[TextRow]) -> None:
    for line, cells in rows:
        for index, text in enumerate(cells):
            refuse_error_cell(TextCell(text, path, line, str(index + 1)), index)


def plain_rows(path: Path, text: str, as_written: bool) -> tuple[str, float]:
    """The text with one row per line, and the common factor that MATLAB printed above it, or 1."""
    if _PAGE.search(text, 0, _LOOKED_AT):
        raise ValueError(f"{path}: this is a printed stack; save it as .mat to read all its pages")
    if is_in_brackets(text):
        return _without_brackets(text[text.index("[") + 1 : text.rindex("]")]), 1.0
    if is_ruled(text):
        return without_rules(text), 1.0
    scale = 1.0
    if found := _SCALE.search(text, 0, _LOOKED_AT):
        scale = float(found[1])
        text = text[: found.start()] + text[found.end() :]
        if lost := re.search(r"(?<![0-9.])0\.0000(?![0-9])(?!i| [+-] )", text):
            line = text.count("\n", 0, lost.start()) + 1
            refuse_implausible(
                f"{path}, row {line}: printing under a common factor has rounded a gain to 0.0000; "
                "use save or writematrix, or print with format short e",
                "if that gain may count as 0",
                as_written,
            )
    if found or _BLOCK.search(text, 0, _LOOKED_AT) or re.search(r"[0-9]i\s", text[:_LOOKED_AT]):
        text = re.sub(r"(?<=[0-9]) +([+-]) +(?=[0-9])", r"\1", text)  # 1.0 + 2.0i is one cell
    return _joined_blocks(path, text) if _BLOCK.search(text, 0, _LOOKED_AT) else text, scale


def is_in_brackets(text: str) -> bool:
    """Whether the text is a matrix as it stands in a program, such as `G = [1 2; 3 4]`."""
    return bool(_OPENING.match(text) and _CLOSING.search(text[-200:]))


def is_ruled(text: str) -> bool:
    """Whether the text is a grid with bars between its cells, as in Markdown."""
    last_row = _RULE.sub("", text[-_LOOKED_AT:]).rstrip().rpartition("\n")[2]
    return _BAR.search(last_row) is not None


def without_rules(text: str) -> str:
    """Bars between all cells become tabs, which keep empty cells. Other bars become spaces."""
    text = _RULE.sub("", text)
    _, *last_cells = text.rstrip().rpartition("\n")[2].strip("| ").split("|")
    has_all_bars = all(len(cell.split()) <= 1 for cell in last_cells) and len(last_cells) > 1
    return text.replace("|", "\t" if has_all_bars else " ")


def _without_brackets(inside: str) -> str:
    inside = re.sub(r"(?<=[0-9.]) +(?=[+-][0-9.e+-]+j)", "", inside)  # NumPy pads real parts
    if "[" in inside:
        rows = [row.replace("[", " ") for row in inside.split("]")]
    else:
        rows = re.split(r"[;\n]", inside)
    return "\n".join(" ".join(row.replace(",", " ").split()) for row in rows if row.strip(", \n"))


def _joined_blocks(path: Path, text: str) -> str:
    """A wide matrix is printed as several blocks of columns, one below the other."""
    title, *blocks = _BLOCK.split(text)
    parts = [[line for line in block.splitlines() if line.strip()] for block in blocks]
    if len({len(part) for part in parts}) > 1:
        raise ValueError(f"{path}: its blocks of columns have different numbers of rows")
    return title + "\n\n" + "\n".join(map(" ".join, zip(*parts, strict=True)))
