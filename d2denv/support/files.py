"""Writing results: text, JSON and CSV, each atomically."""

import contextlib
import csv
import errno
import io
import json
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from .atomic import write_bytes

_LONGEST_NAME_BYTES = 255


def check_writable(name: str, path: Path) -> None:
    """Refuse an output file now, before the work whose result it would lose."""
    try:
        if path.is_dir():
            raise ValueError(f"{name} must be a file, but {path} is a folder")
        if path.exists() and not path.is_file():  # a pipe or a device
            return
        target = path.resolve()
        folder = next(parent for parent in target.parents if parent.exists())
        tempfile.TemporaryFile(dir=folder).close()  # permissions alone do not tell
        if max(len(os.fsencode(part)) for part in target.parts) > _LONGEST_NAME_BYTES:
            raise OSError(errno.ENAMETOOLONG, os.strerror(errno.ENAMETOOLONG))
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", error)
        raise ValueError(f"{name} {path} cannot be written: {cause}") from error


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[io.BytesIO]:
    """A file in memory, which replaces `path` if the block succeeds."""
    file = io.BytesIO()
    yield file
    write_bytes(path, file.getvalue())


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically; the path `-` is standard output."""
    if is_stdout(path):
        _print_utf8(text)
        return
    write_bytes(path, text.encode())


def _print_utf8(text: str) -> None:
    """Data on standard output is UTF-8, whatever the terminal's encoding."""
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.write(text.encode())
    else:
        sys.stdout.write(text)
    sys.stdout.flush()


def is_stdout(path: Path | None) -> bool:
    """Whether `path` is `-`."""
    return str(path) == "-"


def write_json(path: Path, document: object) -> None:
    """Write strict JSON atomically."""
    write_text(path, json.dumps(document, indent=2, allow_nan=False) + "\n")


def write_csv(
    path: Path, rows: Sequence[Mapping[str, object]], columns: Sequence[str] = ()
) -> None:
    """Write a table atomically. Text that a spreadsheet would run gets an apostrophe in front."""
    text = io.StringIO()
    writer = csv.DictWriter(text, columns or list(rows[0]))
    writer.writeheader()
    writer.writerows({name: _inert(cell) for name, cell in row.items()} for row in rows)
    write_text(path, text.getvalue())


def _inert(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell


def from_inert(cell: str) -> str:
    """A text cell of `write_csv`, without the apostrophe that it may have got."""
    return cell[1:] if _inert(cell[1:]) == cell else cell
