"""Tables of millions of rows, which are read in blocks so that their text is never held whole."""

import collections
import contextlib
import csv
import io
import itertools
import operator
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..formats.compression import open_unpacked
from ..formats.detection import format_of
from ..formats.text import (
    COMMENT_MARK,
    DELIMITERS,
    INVISIBLE,
    Cell,
    Row,
    TextFile,
    check_size,
    marked_encoding,
    note,
    refuse_error_cell,
    wide_encoding,
)

MAX_TRACE_MB = 4000
MAX_ROWS = 50_000_000

_DELIMITERS = ("::", *DELIMITERS, "|", " ")
_HEAD_LINES = 1000
_LONGEST_LINE = 100_000
_CHARACTERS_PER_READ = 2**16
_ROWS_PER_BLOCK = 1024  # few enough to stay in the processor's cache
_ROW_END = "\0"  # no text has this character
_COMMENT = re.compile(rf"\s*({COMMENT_MARK}|```)")
_RULE = re.compile(r"[-=:+]*(--|==)[-=:+]*")
_TAG = re.compile(r"[#%]\w")
_VALUE = re.compile(r"[-+\u2212\[]?[.,]?\d|.*\d:\d\d|[A-Za-z]{3,9} \d\d?, \d{4}")


class Column(NamedTuple):
    """A column of a table."""

    index_in_row: int
    name: str
    unit: str = ""
    """What follows the name proper, such as cm in `x (cm)`."""


class Block(NamedTuple):
    """The trimmed cells of some consecutive rows, in the columns that were asked for."""

    path: Path
    lines: Sequence[int]
    texts: dict[Column, list[str]]

    def cell(self, column: Column, row: int) -> Cell:
        """The cell of a column in one of the block's rows, for a message."""
        return Cell(self.texts[column][row], self.path, self.lines[row], column.name)


@contextlib.contextmanager
def open_lines(path: Path) -> Iterator[Iterator[str]]:
    """Open a text file, compressed or not, or a workbook, and give its lines without their ends.

    A trace's text is only compared, never shown, so bytes that are not UTF-8 need no code page.
    """
    if format_of(path) != "text":
        yield iter(TextFile(path).text.split("\n"))
        return
    check_size(path, MAX_TRACE_MB, unpacked=False)
    with open_unpacked(path, MAX_TRACE_MB) as file:
        start = file.peek(4096)
        encoding = marked_encoding(start) or wide_encoding(start) or "utf-8"
        errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
        with io.TextIOWrapper(file, encoding, errors) as text:
            yield itertools.chain.from_iterable(_lines_by_read(path, text))


def _lines_by_read(path: Path, file: io.TextIOBase) -> Iterator[list[str]]:
    count = 0
    while text := file.read(_CHARACTERS_PER_READ):
        rest = file.readline(_LONGEST_LINE)
        text += rest
        for invisible in map(chr, INVISIBLE):  # much faster than `translate`
            text = text.replace(invisible, "")
        text = unicodedata.normalize("NFC", text)
        if "\0" in text:
            raise ValueError(f"{path}: this is neither text nor a format that d2denv reads")
        lines = text.removesuffix("\n").split("\n")
        count += len(lines)
        if len(rest) == _LONGEST_LINE:
            raise ValueError(f"{path}, row {count}: it has over {_LONGEST_LINE:,} characters")
        if count > MAX_ROWS:
            raise ValueError(f"{path}: the file has more than the limit of {MAX_ROWS:,} rows")
        yield lines


class _Layout(NamedTuple):
    delimiter: str
    header: Row | None
    body: list[Row]
    width: int
    merit: tuple[bool, float]


class LongTable:
    """Finds a table's delimiter and header in its first lines, and then reads it in blocks.

    Args:
        path: The file.
        count_known: Gives the number of a row's cells that are known names of columns.

    Attributes:
        header: The names of the columns, or None if the table has no header.
        sample: The first rows below the header.
        preamble: The lines above the first row.
    """

    def __init__(self, path: Path, count_known: Callable[[list[str]], int]) -> None:
        self.path = path
        with open_lines(path) as lines:
            head = list(itertools.islice(lines, _HEAD_LINES))
        layouts = [_layout_of(head, delimiter, count_known) for delimiter in _DELIMITERS]
        layout = max(layouts, key=lambda one: one.merit)
        if not layout.body:
            raise ValueError(f"{path}: the file has no rows of data")
        self.delimiter = layout.delimiter
        self.header = layout.header[1] if layout.header else None
        self.header_line = (layout.header or layout.body[0])[0]
        self.sample = layout.body
        self.width = layout.width
        self.preamble = head[: self.sample[0][0] - 1]
        self._has_noted_comment = False
        for line, text in enumerate(self.preamble[: self.header_line - 1], 1):
            if re.search(r"\w", text) and not _COMMENT.match(text):
                note(path, f"row {line} is above the table, and is not read")

    def sample_of(self, index: int) -> list[str]:
        """The cells that are not empty in one column of the first rows."""
        return [cells[index] for _, cells in self.sample if any(cells[index : index + 1])]

    def blocks(
        self, columns: Sequence[Column], ids: Column | None = None, may_be_empty: bool = False
    ) -> Iterator[Block]:
        """Read the table's rows.

        Args:
            columns: The columns that are needed.
            ids: The column of free text, if there is one. There a # need not start a comment.
            may_be_empty: Whether to pass on empty cells. Otherwise they are an error.

        Raises:
            ValueError: A row is too short or too long, or a needed cell holds an error.
        """
        with open_lines(self.path) as lines:
            body = itertools.islice(lines, len(self.preamble), None)
            first = len(self.preamble) + 1
            while batch := list(itertools.islice(body, _ROWS_PER_BLOCK)):
                numbers: Sequence[int] = range(first, first + len(batch))
                texts = self._plain_columns(batch, columns)
                if texts is None:
                    rows, first = self._split(batch, body, first)
                    kept = self._cleaned(rows, ids)
                    numbers = list(kept)
                    texts = {
                        one: [row[one.index_in_row] for row in kept.values()] for one in columns
                    }
                else:
                    first += len(batch)
                block = Block(self.path, numbers, texts)
                for column in columns:
                    _tidy_and_check(block, column, may_be_empty)
                if numbers:
                    yield block

    def _plain_columns(
        self, lines: list[str], columns: Sequence[Column]
    ) -> dict[Column, list[str]] | None:
        """Split all lines at once, which is several times as fast as splitting each row.

        Returns None if there may be a comment, a header, or an empty or ragged row among them.
        """
        cells = self._all_cells(lines)
        stride = self.width + 1
        ends = cells[self.width :: stride]
        if len(cells) != stride * len(lines) - 1 or ends.count(_ROW_END) != len(lines) - 1:
            return None
        firsts = "".join(cells[::stride])
        if "#" in firsts or "%" in firsts:
            return None
        texts = {one: list(map(str.strip, cells[one.index_in_row :: stride])) for one in columns}
        index = columns[0].index_in_row
        has_header = self.header is not None and self.header[index] in texts[columns[0]]
        return texts if all(texts[columns[0]]) and not has_header else None

    def _all_cells(self, lines: list[str]) -> list[str]:
        """Split the lines as one long row, with a cell of `_ROW_END` between each two."""
        text = f"{self.delimiter}{_ROW_END}{self.delimiter}".join(lines)
        if '"' not in text or self.delimiter == "::":
            return text.split(None if self.delimiter == " " else self.delimiter)
        try:
            return next(
                csv.reader([text], delimiter=self.delimiter, skipinitialspace=True, strict=True)
            )
        except csv.Error:  # a quote is still open
            return []

    def _split(self, batch: list[str], later: Iterator[str], first: int) -> tuple[list[Row], int]:
        """Return the batch's rows, and the next line's number. A quote may take `later` lines."""
        has_quotes = any('"' in line for line in batch)
        reader = _rows(itertools.chain(batch, later), self.delimiter, has_quotes)
        rows = []
        line = first
        while line < first + len(batch):
            try:
                cells = next(reader)
            except csv.Error:
                raise self._open_quote(line) from None
            rows.append((line, cells))
            more = [text for cell in cells for text in cell.split("\n")[1:]] if has_quotes else []
            if more and more[0].count(self.delimiter) >= max(1, self.width - 1):
                raise self._open_quote(line)
            line += 1 + len(more)
        return rows, line

    def _open_quote(self, line: int) -> ValueError:
        return ValueError(f"{self.path}, row {line}: a quote opens here and swallows other rows")

    def _cleaned(self, rows: list[Row], ids: Column | None) -> dict[int, list[str]]:
        """Return the rows of data by their lines, each with the full number of trimmed cells."""
        kept = {}
        starts_with_ids = ids is not None and ids.index_in_row == 0
        for line, raw in rows:
            cells = _trimmed(raw)
            if not cells or cells == self.header or _is_rule(cells):
                continue
            is_id = starts_with_ids and len(raw) >= self.width and _TAG.match(cells[0])
            if _COMMENT.match(cells[0]) and not is_id:
                if not self._has_noted_comment:
                    note(self.path, f"row {line} is a comment, and is not read; nor are later ones")
                self._has_noted_comment = True
                continue
            if len(cells) > self.width:
                stray = Cell(cells[-1], self.path, line, str(len(cells)))
                raise stray.error(f"is past the last of the table's {self.width} columns")
            if len(cells) < self.width and self.delimiter in (" ", "::"):
                raise ValueError(
                    f"{self.path}, row {line}: it has {len(cells)} of the {self.width} columns"
                )
            kept[line] = cells + [""] * (self.width - len(cells))
        return kept


def _tidy_and_check(block: Block, column: Column, may_be_empty: bool) -> None:
    texts = block.texts[column]
    if not (may_be_empty or all(texts)):
        raise block.cell(column, texts.index("")).error("is empty")
    joined = "".join(texts)
    if not (joined.isascii() or joined.isprintable()):  # web pages have other kinds of space
        texts[:] = (" ".join(text.split()) for text in texts)
    if "#" in joined or "Err:" in joined:
        for row in range(len(texts)):
            refuse_error_cell(block.cell(column, row), column.index_in_row)


def _rows(lines: Iterable[str], delimiter: str, has_quotes: bool) -> Iterator[list[str]]:
    if delimiter == "::":
        return map(str.split, lines, itertools.repeat(delimiter))
    if delimiter == " " and not has_quotes:
        return map(str.split, lines)
    if delimiter == " ":
        lines = map(" ".join, map(str.split, lines))
    ended = map(operator.add, lines, itertools.repeat("\n"))
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True)


def _trimmed(raw: list[str]) -> list[str]:
    """Trim each cell, and drop the empty cells at the end."""
    cells = list(map(str.strip, raw))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_rule(cells: list[str]) -> bool:
    return bool(_RULE.fullmatch("".join(cells)))


def _layout_of(head: list[str], delimiter: str, count_known: Callable[[list[str]], int]) -> _Layout:
    """Split the first lines by a delimiter. The merit says how well that suits them."""
    rows: list[Row] = []
    comments: list[Row] = []
    for line, text in enumerate(head, 1):
        is_comment = bool(_COMMENT.match(text))
        try:
            [cells] = map(
                _trimmed, _rows([text.lstrip("#% ") if is_comment else text], delimiter, True)
            )
        except csv.Error:
            continue
        is_tag = _TAG.match(text) and any(map(_VALUE.match, cells[1:]))
        if cells and not _is_rule(cells):
            (comments if is_comment and not is_tag else rows).append((line, cells))
    widths = collections.Counter(len(cells) for _, cells in reversed(rows[len(rows) // 2 :]))
    if not widths:
        return _Layout(delimiter, None, [], 0, (False, -1.0))
    [(width, count)] = widths.most_common(1)
    header, body = _header_and_body(rows, comments, width, count_known)
    if header and len(header[1]) == width - 1 and _has_row_names(body):
        header = header[0], ["", *header[1]]
    # Between spaces, the words of a title could pass for names.
    is_whole = header is not None and (delimiter != " " or len(header[1]) == width)
    is_known = header is not None and is_whole and count_known(header[1]) >= 2
    # One column suits every file, so it is the last resort.
    regularity = round(count / widths.total(), 1) if width > 1 else 0.5
    width = len(header[1]) if header else width
    return _Layout(delimiter, header, body, width, (is_known, regularity))


def _header_and_body(
    rows: list[Row], comments: list[Row], width: int, count_known: Callable[[list[str]], int]
) -> tuple[Row | None, list[Row]]:
    """The body starts at the first full row that has a number or a date."""
    has_values = [any(map(_VALUE.match, cells)) for _, cells in rows]
    first = next(
        (at for at, (_, cells) in enumerate(rows) if has_values[at] and len(cells) >= width), None
    )
    if first is None or width == 1:  # ids alone need not have digits
        first = count_known(rows[0][1]) > 0
    above = rows[:first]
    start = rows[first][0] if first < len(rows) else 0
    named = [one for one in comments if one[0] < start and len(one[1]) == width]
    named = [one for one in named if count_known(one[1]) >= min(2, width)]
    candidates = [*named, *(one for one in above if len(one[1]) >= width - 1)]
    header = max(reversed(candidates), key=lambda one: count_known(one[1]), default=None)
    if header is None or (len(header[1]) < width and not count_known(header[1])):
        return None, rows[first:]
    return header, [one for one in rows if one[0] > header[0]]


def _has_row_names(body: list[Row]) -> bool:
    """R's write.table numbers the rows in a column that its header leaves out."""
    return all(cells[0] == str(number) for number, (_, cells) in enumerate(body, 1))
