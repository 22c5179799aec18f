"""Decodes a text file, splits it into rows of cells, and reports what is doubtful in it."""

import codecs
import csv
import functools
import re
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .detection import checked_size, format_of, is_compressed, open_unpacked
from .workbooks import ERROR_WORD, error_cause, sheet_text

DELIMITERS = ("\t", ";", ",")
MAX_TEXT_MB = 500
MAX_TITLE_ROWS = 20
NOT_TEXT = "this is neither text nor a format that d2denv reads"
# The # in a name such as #3, or in a spreadsheet's error such as #DIV/0!, starts no comment.
COMMENT_MARK = rf"(?!{ERROR_WORD.pattern}|#[0-9]+[,;\t])#|%"
# As a file's name, any of these would give links between users who have and want nothing.
PLACEHOLDERS = {"-", "--", "\u2013", "\u2014", "?", "\\n", "-1"}
PLACEHOLDERS |= {"na", "n/a", "nan", "none", "null", "<na>"}
SUMMARY_NAMES = ("total", "sum", "mean", "average")

TextRow = tuple[int, list[str]]
"""A line number, counted from 1, and the cells on that line."""

# UTF-32's marks begin like those of UTF-16, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = [
    f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 949, 950)
] + ["gbk"]
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


class ReaderNote(UserWarning):
    """A warning that a reader passed over something, or had to assume something."""


class TextCell(NamedTuple):
    """A cell's text, and where it stands."""

    text: str
    path: Path
    row: int
    column: str

    def message(self, cause: str) -> str:
        """One line that names this cell, shows its text, and ends in `cause`."""
        shown = self.text if len(self.text) <= 40 else self.text[:37] + "..."
        return f"{self.path}, row {self.row}, column {self.column}: {shown!r} {cause}"

    def error(self, cause: str) -> ValueError:
        """The error whose text is `message(cause)`."""
        return ValueError(self.message(cause))

    def not_a_number(self) -> ValueError:
        """The error for a cell that should hold a number."""
        return self.error("is not a number" if self.text else "is empty, but needs a number")


def note(path: Path, message: str) -> None:
    """Warn the user with a `ReaderNote`, and carry on."""
    warnings.warn(f"{path}: {message}", ReaderNote, stacklevel=4)


def refuse_implausible(message: str, right_if: str, as_written: bool) -> None:
    """Refuse what is possible but unlikely, unless the user passed `as_written`.

    Args:
        message: Names the file, the doubt and the remedy.
        right_if: When the file is right after all, as a clause that starts with "if".
        as_written: The user's flag.
    """
    if not as_written:
        raise ValueError(f"{message}. Pass --as-written {right_if}")


def refuse_error_cell(cell: TextCell, column_index: int) -> None:
    """Refuse a cell that holds a spreadsheet's error. `column_index` counts from 0."""
    if cause := error_cause(cell.text, cell.row, column_index + 1):
        raise ValueError(f"{cell.path}, row {cell.row}, column {cell.column}: {cause}")


def check_size(path: Path, limit_mb: int, unpacked: bool = True) -> None:
    """Refuse a file that is missing, empty or too large, also `unpacked`, without keeping it."""
    size = checked_size(path)
    if size > limit_mb * 1_000_000:
        raise ValueError(
            f"{path}: the file has {size / 1e6:,.0f} MB, and the limit is {limit_mb} MB"
        )
    if unpacked and is_compressed(path) and format_of(path) == "text":
        with open_unpacked(path, limit_mb) as file:
            while file.read(2**20):
                pass


class TextFile:
    """A file, or a `sheet` of a workbook, whose text is unpacked and decoded when first needed."""

    def __init__(
        self,
        path: Path,
        encoding: str | None = None,
        limit_mb: int = MAX_TEXT_MB,
        sheet: str | None = None,
    ) -> None:
        self.path = path
        self._encoding = encoding
        self._limit_mb = limit_mb
        self._sheet = sheet

    @functools.cached_property
    def is_sheet(self) -> bool:
        """Whether the file is a workbook, whose numbers have a decimal point."""
        return format_of(self.path) == "xlsx"

    @functools.cached_property
    def text(self) -> str:
        """The whole content, with a line feed at the end of each line."""
        check_size(self.path, self._limit_mb)
        if self.is_sheet:
            text, unused = sheet_text(self.path, self._sheet)
            for name in unused:
                note(self.path, f"the sheet {name!r} is not read; --variable picks a sheet")
        else:
            text = _read_text(self.path, self._encoding, self._limit_mb)
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if text.startswith("```"):  # a table that was pasted from Markdown
            text = re.sub(r"(?m)^```\w* *$", "", text)
        is_plain = text.isascii() and "\x1a" not in text
        return text if is_plain else unicodedata.normalize("NFC", text.translate(INVISIBLE))


def _read_text(path: Path, encoding: str | None, limit_mb: int) -> str:
    """Decode by the byte-order mark, `encoding`, UTF-8 or a Windows code page, in that order."""
    if (kind := format_of(path)) != "text":
        raise ValueError(f"{path}: this is a file of arrays ({kind}), and text is needed here")
    with open_unpacked(path, limit_mb) as file:
        data = file.read()
    chosen = marked_encoding(data) or encoding or _detect_encoding(path, data)
    try:
        text = data.decode(chosen)
    except LookupError:
        raise ValueError(
            f"encoding must be a name such as utf-8 or cp1252, got {chosen!r}"
        ) from None
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, row {row}: not valid {chosen}; set --encoding") from None
    if "\0" in text:
        raise ValueError(f"{path}: {NOT_TEXT}")
    return text


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark names, if `data` starts with one."""
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def wide_encoding(data: bytes) -> str | None:
    """The kind of UTF-16 that the zero bytes of `data` show, if it has many."""
    start = data[:4096]
    if start.count(0) <= len(start) // 4:
        return None
    return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"


def _detect_encoding(path: Path, data: bytes) -> str:
    if wide := wide_encoding(data):
        return wide
    try:
        data.decode()
    except UnicodeDecodeError:
        damaged = data.decode(errors="replace")
        if len(re.findall(r"[^\x00-\x7f\ufffd]", damaged)) > 2 * damaged.count("\ufffd"):
            return "utf-8"  # with a few stray bytes, which decoding will point out
        guess = _guess_code_page(data)
        note(path, f"not UTF-8, so read as {guess}; if names look wrong, set --encoding")
        return guess
    return "utf-8"


def _guess_code_page(data: bytes) -> str:
    """Guess Windows-1252 unless the words rule it out, as a few names are too little evidence."""
    words = [word for word in re.split(rb"[,;|\t\r\n]", data[:1_000_000]) if not word.isascii()]
    sample = b" ".join(words[:2000])
    mostly_ascii = not re.search(rb"[\x80-\xff]{4}", sample)
    if mostly_ascii and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    import charset_normalizer  # slow to import

    best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return "cp1252" if best is None else best.encoding


def split_rows(
    path: Path, text: str, delimiter: str, as_written: bool = False, first_line: int = 1
) -> Iterator[TextRow]:
    """The rows that are not empty, with their cells trimmed."""
    lines = (found[0] for found in _LINE.finditer(text))
    if delimiter == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            is_multiline = reader.line_num + first_line > line + 1
            if is_multiline and sum(cell.count(delimiter) for cell in cells if "\n" in cell) > 2:
                refuse_implausible(
                    f"{path}, row {line}: a quote opens here and swallows the rows below",
                    "if the cell has several lines",
                    as_written,
                )
            trimmed = list(map(str.strip, cells))
            if any(trimmed):
                yield line, trimmed
            line = reader.line_num + first_line
    except csv.Error as error:
        raise ValueError(f"{path}, row {line}: {error}") from None


def trimmed(cells: list[str]) -> list[str]:
    """The cells without the empty ones at the end."""
    stop = len(cells)
    while stop and not cells[stop - 1]:
        stop -= 1
    return cells[:stop]
