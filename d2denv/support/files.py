"""Writing results: text, JSON and CSV, each atomically."""

import contextlib
import csv
import io
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from .atomic import write_bytes


def check_writable(name: str, path: Path) -> None:
    """Refuse an output file now, before the work whose result it would lose."""
    folder = next(parent for parent in (path / "_").absolute().parents[1:] if parent.exists())
    if path.is_dir():
        raise ValueError(f"{name} must be a file, but {path} is a folder")
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"{name} {path} cannot be written: {folder} is not a writable folder")


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[io.BytesIO]:
    """A file in memory, which replaces `path` if the block succeeds."""
    file = io.BytesIO()
    yield file
    write_bytes(path, file.getvalue())


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically; the path `-` is standard output."""
    if is_stdout(path):
        print(text, end="")
        return
    write_bytes(path, text.encode())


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
