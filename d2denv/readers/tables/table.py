"""A table of up to millions of rows, which is read in blocks."""

import collections
import csv
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...support.arrays import Bools
from ..formats.decimals import is_value
from ..formats.detection import format_of
from ..formats.text import (
    COMMENT_MARK,
    DELIMITERS,
    MAX_TITLE_ROWS,
    TextCell,
    TextFile,
    TextRow,
    note,
    refuse_error_cell,
    split_rows,
    trimmed,
)
from ..formats.workbooks import ERROR_WORD
from . import streams

_COMMENT = re.compile(rf"\s*({COMMENT_MARK}|```)")
_RULE = re.compile(r"[-=:+]*(--|==)[-=:+]*")
_TAG = re.compile(r"[#%]\w")

_DELIMITERS = ("::", *DELIMITERS, "|", " ")
_NUMBER_OR_DATE = re.compile(r"[-+\u2212\[]?[.,]?\d|.*\d:\d\d|[A-Za-z]{3,9} \d\d?, \d{4}")

NameCounter = Callable[[list[str]], int]
"""Counts the cells of a row that are known names of columns."""


if TYPE_CHECKING:
    from .cells import Cells

_HEAD_LINES = 1000
_FEW_LINES = 1000
_FOR_TWO_COLONS = "\x1f"  # CSV readers need a delimiter of one character
_NOT_DATA = r"^([#%`]|[-=:+]*(--|==))"


class TableColumn(NamedTuple):
    """A column of a table."""

    index_in_row: int
    name: str
    unit: str = ""
    """What follows the name proper, such as cm in `x (cm)`."""


Block = dict[TableColumn, "Cells"]
"""Some consecutive rows, in the columns that were asked for."""


def rows_of(block: Block, is_kept: Bools) -> Block:
    """Some of a block's rows."""
    return {column: cells[is_kept] for column, cells in block.items()}


class Table:
    """A table in text, compressed text or a workbook.

    Args:
        path: The file.
        count_known: Helps to find the header.
        text: The file's text, if it has been decoded already.

    Attributes:
        header: The names of the columns, or None if the table has no header.
        sample: The first rows below the header.
        preamble: The lines above the first row.
    """

    def __init__(self, path: Path, count_known: NameCounter, text: str | None = None) -> None:
        self.path = path
        self._text = TextFile(path).text if text is None and format_of(path) != "text" else text
        _, start = next(self._chunks(), (range(0), ""))
        self._head = start.split("\n", _HEAD_LINES)[:_HEAD_LINES]
        _, self.delimiter, header, self.sample, self.width = find_head(self._head, count_known)
        self.header = header[1] if header else None
        self._header_line = header[0] if header else None
        self._has_noted_comment = False

    @property
    def top_line(self) -> int:
        """The line of the header, or else of the first row."""
        return self._header_line or self.sample[0][0]

    @property
    def preamble(self) -> list[str]:
        """The lines above the first row."""
        return self._head[: self.sample[0][0] - 1]

    def sample_of(self, index: int) -> list[str]:
        """The cells that are not empty in one column of the first rows."""
        return [cells[index] for _, cells in self.sample if any(cells[index : index + 1])]

    def check_size(self, most_rows: int) -> None:
        """Refuse a table without rows, or with more than `most_rows`."""
        if self._text is None:
            streams.check_row_count(self.path, most_rows)
        if not self.sample:
            raise ValueError(f"{self.path}: the file has no rows of data")

    def blocks(
        self, columns: Sequence[TableColumn], ids: TableColumn | None = None
    ) -> Iterator[Block]:
        """Read the rows. Titles, comments, rules and repeated headers are passed over.

        Args:
            columns: The columns that are needed. The first should seldom have an empty cell.
            ids: The column of free text, if there is one. There a # need not start a comment.

        Raises:
            ValueError: A row is too short or too long, or a needed cell holds an error.
        """
        for line, text in enumerate(self._head[: self.top_line - 1], 1):
            if re.search(r"\w", text) and not _COMMENT.match(text):
                note(self.path, f"row {line} is above the table, and is not read")
        columns = list(dict.fromkeys(columns))
        skipped = len(self.preamble)
        for lines, text in self._chunks():
            lines = lines[skipped:]
            text = text.split("\n", skipped)[-1]
            skipped = 0
            if self.delimiter == "::":
                text = text.replace("::", f" {_FOR_TWO_COLONS}")  # an equal length is twice as fast
            for block in self._split(lines, text, columns, ids):
                for column, cells in block.items():
                    for row in np.flatnonzero(cells.matches(f"^({ERROR_WORD.pattern})$", "#E")):
                        refuse_error_cell(cells.cell(row), column.index_in_row)
                if len(block[columns[0]]):
                    yield block

    def _split(
        self, lines: range, text: str, columns: list[TableColumn], ids: TableColumn | None
    ) -> Iterator[Block]:
        """Halve the text around its irregular rows, so that Arrow can split all the others."""
        block = self._regular_block(lines, text, columns)
        if block is None and self.delimiter == " ":  # the columns may be aligned
            text = "\n".join(map(" ".join, map(str.split, text.split("\n"))))
            block = self._regular_block(lines, text, columns)
        middle = text.find("\n", len(text) // 2, -1) + 1
        if block or len(lines) <= _FEW_LINES or not middle or text.count('"', 0, middle) % 2:
            yield block or self._irregular_block(lines, text, columns, ids)
            return
        count = text.count("\n", 0, middle)
        yield from self._split(lines[:count], text[:middle], columns, ids)
        yield from self._split(lines[count:], text[middle:], columns, ids)

    def _chunks(self) -> Iterator[tuple[range, str]]:
        with streams.open_text(self.path, self._text) as file:
            yield from streams.read_chunks(self.path, file)

    def _regular_block(self, lines: range, text: str, columns: list[TableColumn]) -> Block | None:
        """Split the text with Arrow. Returns None unless each line is surely one row of data."""
        from .cells import Cells, split_columns

        delimiter = self.delimiter.replace("::", _FOR_TWO_COLONS)
        if ('"' in text and f'{delimiter} "' in text) or (delimiter == " " and "\t" in text):
            return None
        indices = sorted({0, *(column.index_in_row for column in columns)})
        arrays = split_columns(text, delimiter, self.width, indices)
        if arrays is None or len(arrays[0]) != len(lines):
            return None
        numbers = np.arange(lines.start, lines.stop)
        block = {
            column: Cells(
                arrays[indices.index(column.index_in_row)], self.path, numbers, column.name
            )
            for column in columns
        }
        first = block[columns[0]]
        title = self.header[columns[0].index_in_row] if self.header else ""
        has_header = title and first.matches(rf"^\Q{title}\E$", title[0]).any()
        has_others = Cells(arrays[0], self.path, numbers, "").matches(_NOT_DATA, "#%`-=:+").any()
        filled = block.values() if delimiter == " " else [first]
        is_full = all(cells.lengths().all() for cells in filled)
        return block if is_full and not (has_header or has_others) else None

    def _irregular_block(
        self, lines: range, text: str, columns: list[TableColumn], ids: TableColumn | None
    ) -> Block:
        """Split the text row by row, which is slower but can pass over a row or name its fault."""
        from .cells import Cells, text_array

        delimiter = self.delimiter.replace("::", _FOR_TWO_COLONS)
        rows = split_rows(self.path, text, delimiter, as_written=True, first_line=lines.start)
        kept = [row for row in rows if self._is_data(row, ids)]
        # A sheet leaves out the empty cells at the end of a row, and text has no reason to.
        needed = 1 + max(column.index_in_row for column in columns)
        needed = self.width if self.delimiter in (" ", "::") else needed
        for line, cells in kept:
            if len(cells) < needed and format_of(self.path) == "text":
                cause = f"it has {len(cells)} of the {self.width} columns"
                raise ValueError(f"{self.path}, row {line}: {cause}")
            cells += [""] * (self.width - len(cells))
        numbers = np.array([line for line, _ in kept], np.int64)
        texts = {one: [cells[one.index_in_row] for _, cells in kept] for one in columns}
        return {one: Cells(text_array(texts[one]), self.path, numbers, one.name) for one in columns}

    def _is_data(self, row: TextRow, ids: TableColumn | None) -> bool:
        line, raw = row
        cells = trimmed(raw)
        joined = "".join(cells)
        if cells == self.header or _RULE.fullmatch(joined):
            return False
        is_id = ids and ids.index_in_row == 0 and len(raw) >= self.width and _TAG.match(cells[0])
        if _COMMENT.match(cells[0]) and not is_id:
            if not self._has_noted_comment:
                note(self.path, f"row {line} is a comment, and is not read; nor are later ones")
            self._has_noted_comment = True
            return False
        swallowed = joined.split("\n")[1:2]
        if swallowed and swallowed[0].count(self.delimiter) >= max(1, self.width - 1):
            raise ValueError(f"{self.path}, row {line}: a quote opens here and swallows other rows")
        if len(cells) > self.width:
            stray = TextCell(cells[-1], self.path, line, str(len(cells)))
            raise stray.error(f"is past the last of the table's {self.width} columns")
        return True


class Head(NamedTuple):
    """The first lines of a table, split by one delimiter."""

    merit: tuple[bool, float]  # whether the header is known, and the share of rows of equal width
    delimiter: str
    header: TextRow | None
    body: list[TextRow]
    width: int


def find_head(lines: list[str], count_known: NameCounter) -> Head:
    """Split the first lines by the delimiter that suits them best."""
    heads = (_head_of(lines, delimiter, count_known) for delimiter in _DELIMITERS)
    return max(heads, key=lambda head: head.merit)


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == "::":
        return text.split(delimiter)
    text = " ".join(text.split()) if delimiter == " " else text
    return next(csv.reader([text[:100_000]], delimiter=delimiter, skipinitialspace=True))


def _head_of(lines: list[str], delimiter: str, count_known: NameCounter) -> Head:
    rows: list[TextRow] = []
    comments: list[TextRow] = []
    for line, text in enumerate(lines, 1):
        is_comment = bool(_COMMENT.match(text))
        cells = _split(text.lstrip("#% ") if is_comment else text, delimiter)
        cells = trimmed(list(map(str.strip, cells)))
        is_tag = _TAG.match(text) and any(map(_NUMBER_OR_DATE.match, cells[1:]))
        if cells and not _RULE.fullmatch("".join(cells)):
            (comments if is_comment and not is_tag else rows).append((line, cells))
    widths = collections.Counter(len(cells) for _, cells in reversed(rows[len(rows) // 2 :]))
    if not widths:
        return Head((False, -1.0), delimiter, None, [], 0)
    [(width, count)] = widths.most_common(1)
    for line, cells in rows:  # a row of numbers whose last cell is empty is no title
        if len(cells) == width - 1 and sum(map(is_value, cells)) > 1 and delimiter != " ":
            cells += [""] * lines[line - 1].rstrip(" ").endswith(delimiter)
    header, body = _header_and_body(rows, comments, width, count_known)
    if header and len(header[1]) == width - 1 and _has_row_names(body):
        header = header[0], ["", *header[1]]
    # Between spaces, the words of a title could pass for names.
    is_whole = header is not None and (delimiter != " " or len(header[1]) == width)
    is_known = header is not None and is_whole and count_known(header[1]) >= 2
    # One column suits every file, so it is the last resort.
    regularity = round(count / widths.total(), 1) if width > 1 else 0.5
    return Head(
        (is_known, regularity), delimiter, header, body, len(header[1]) if header else width
    )


def _header_and_body(
    rows: list[TextRow], comments: list[TextRow], width: int, count_known: NameCounter
) -> tuple[TextRow | None, list[TextRow]]:
    """The body starts at the first full row that has a number or a date."""
    has_values = [any(map(_NUMBER_OR_DATE.match, cells)) for _, cells in rows]
    full = [at for at, (_, cells) in enumerate(rows) if len(cells) >= width]
    # Titles may hold numbers too, so a row of known names comes first.
    words = (at for at in full[:MAX_TITLE_ROWS] if not any(map(_is_time_or_number, rows[at][1])))
    top = next((at for at in words if count_known(rows[at][1]) >= 2), -1)
    first = next((at for at in full if has_values[at] and at > top), top + 1 or None)
    if first is None or width == 1:  # ids alone need not have digits
        first = count_known(rows[0][1]) > 0
    start = rows[first][0] if first < len(rows) else 0
    named = [one for one in comments if one[0] < start and len(one[1]) == width]
    named = [one for one in named if count_known(one[1]) >= min(2, width)]
    candidates = [*named, *(one for one in rows[:first] if len(one[1]) >= width - 1)]
    header = max(reversed(candidates), key=lambda one: count_known(one[1]), default=None)
    if header is None or (len(header[1]) < width and not count_known(header[1])):
        return None, rows[first:]
    return header, [one for one in rows if one[0] > header[0]]


def _is_time_or_number(cell: str) -> bool:
    return is_value(cell) or re.search(r"\d[-/.:]\d+[-/.:]\d|\d:\d\d", cell) is not None


def _has_row_names(body: list[TextRow]) -> bool:
    """R's write.table numbers the rows in a column that its header leaves out."""
    return all(cells[0] == str(number) for number, (_, cells) in enumerate(body, 1))
