"""Writing text, JSON and CSV atomically, and the order in which files are listed."""

import csv
import errno
import io
import json
import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from .atomic import IN_USE, can_replace, is_pipe_or_device, probe_folder, write_bytes
from .atomic import atomic_file as atomic_file

_LONGEST_NAME_BYTES = 255


def natural_order(path: Path) -> list[int | str]:
    """Return a key for sorting that puts file2 before file10."""
    parts = re.split(r"([0-9]+)", path.name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def check_writable(name: str, path: Path) -> None:
    """Refuse an output file now, before the work whose result it would lose.

    Args:
        name: The argument or flag that named the file, for the message.
        path: The file. It and its folder need not exist.

    Raises:
        ValueError: The file cannot be written, or another program keeps it from being replaced.
    """
    try:
        if path.is_dir():
            raise ValueError(f"{name} must be a file, but {path} is a folder")
        if is_pipe_or_device(path):
            return
        target = path.resolve()
        probe_folder(next(parent for parent in target.parents if parent.exists()))
        if max(len(os.fsencode(part)) for part in target.parts) > _LONGEST_NAME_BYTES:
            raise OSError(errno.ENAMETOOLONG, os.strerror(errno.ENAMETOOLONG))
        if not can_replace(target):
            raise OSError(IN_USE)
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"{name} {path} cannot be written: {cause}") from error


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
    """Whether `path` is `-`, which stands for standard output."""
    return str(path) == "-"


def write_json(path: Path, document: object) -> None:
    """Write strict JSON atomically."""
    write_text(path, json.dumps(document, indent=2, allow_nan=False) + "\n")


def write_csv(
    path: Path, rows: Sequence[Mapping[str, object]], columns: Sequence[str] = ()
) -> None:
    """Write a table atomically. Text that a spreadsheet would run gets an apostrophe in front.

    Args:
        path: The file; `-` is standard output.
        rows: For each row, its cells by the name of their column.
        columns: The names of the columns, in order; by default those of the first row.
    """
    text = io.StringIO()
    writer = csv.DictWriter(text, columns or list(rows[0]))
    writer.writeheader()
    writer.writerows({name: _escape_formula(cell) for name, cell in row.items()} for row in rows)
    write_text(path, text.getvalue())


def _escape_formula(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell


def from_inert(cell: str) -> str:
    """Remove the apostrophe that `write_csv` puts before text that looks like a formula."""
    return cell[1:] if _escape_formula(cell[1:]) == cell else cell
