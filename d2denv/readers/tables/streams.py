"""The text of a file that is too long to hold whole, in chunks of whole lines."""

import contextlib
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from ..formats.detection import open_unpacked
from ..formats.text import INVISIBLE, NOT_TEXT, check_size, marked_encoding, wide_encoding

MAX_TRACE_MB = 4000
MAX_ROWS = 50_000_000

_CHUNK_CHARACTERS = 2**20
_LONGEST_LINE = 1_000_000


@contextlib.contextmanager
def open_text(path: Path, decoded: str | None = None) -> Iterator[TextIO]:
    """Open a text file, compressed or not, or else its text that has been `decoded` already.

    A trace's ids are only compared, so bytes that are not UTF-8 need no code page.
    """
    if decoded is not None:  # a StringIO would take four bytes for each character
        yield io.TextIOWrapper(io.BytesIO(decoded.encode()), "utf-8")
        return
    check_size(path, MAX_TRACE_MB, unpacked=False)
    with open_unpacked(path, MAX_TRACE_MB) as file:
        start = file.peek(4096)
        encoding = marked_encoding(start) or wide_encoding(start) or "utf-8"
        with io.TextIOWrapper(file, encoding, "backslashreplace") as text:
            yield text


def check_row_count(path: Path, limit: int) -> None:
    """Refuse a file of too many rows before they are parsed, which takes ten times as long."""
    count = 0
    with open_unpacked(path, MAX_TRACE_MB) as file:
        while data := file.read(2**22):
            count += data.count(b"\n")
            if count > limit:
                raise _too_many_rows(path, limit)
            if count < file.raw.share_read() * limit / 2:
                return  # at this rate the file stays far below the limit


def read_chunks(path: Path, file: TextIO) -> Iterator[tuple[range, str]]:
    """Yield the numbers of some lines, and their text without invisible characters."""
    lines = range(1, 1)
    while text := file.read(_CHUNK_CHARACTERS):
        rest = file.readline(_LONGEST_LINE)
        if len(rest) == _LONGEST_LINE:
            line = lines.stop + text.count("\n")
            raise ValueError(f"{path}, row {line}: it has over {_LONGEST_LINE:,} characters")
        # A cell in quotes may have several lines, which must stay in one chunk.
        is_in_quotes = '"' in text and (text + rest).count('"') % 2 == 1
        while is_in_quotes and len(rest) < _LONGEST_LINE and (more := file.readline(_LONGEST_LINE)):
            rest += more
            is_in_quotes = more.count('"') % 2 == 0
        text += rest
        if "\0" in text:
            raise ValueError(f"{path}: {NOT_TEXT}")
        if not text.isascii() or "\x1a" in text:
            text = re.sub(f"[{''.join(map(chr, INVISIBLE))}]", "", text)
            text = unicodedata.normalize("NFC", re.sub(r"[^\S\0-\x7f]", " ", text))
        lines = range(lines.stop, lines.stop + text.count("\n") + (not text.endswith("\n")))
        if lines.stop > MAX_ROWS + 1:
            raise _too_many_rows(path, MAX_ROWS)
        yield lines, text


def _too_many_rows(path: Path, limit: int) -> ValueError:
    return ValueError(f"{path}: the file has more than the limit of {limit:,} rows")
