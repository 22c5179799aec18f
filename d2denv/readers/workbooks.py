"""A sheet of an .xlsx workbook, as the text of a CSV file."""

import contextlib
import csv
import io
import itertools
import zipfile
from pathlib import Path
from typing import Any

from ..support.checks import MAX_USERS
from .variables import TooLargeError, naming_the_file

MAX_WORKBOOK_MB = 300
"""Unpacked. A matrix of 2,000 links takes about 200 MB."""

_KIND = ".xlsx workbook"
_MOST_ROWS = 2 * MAX_USERS
_MOST_CELLS = 20_000_000


def sheet_text(path: Path, sheet: str | None) -> str:
    """The values of `sheet`, or of the only one in use, between tabs. Formulas are not run."""
    import openpyxl  # slow to import

    with naming_the_file(path, _KIND), path.open("rb") as file:
        with zipfile.ZipFile(file) as archive:
            size_mb = sum(member.file_size for member in archive.infolist()) / 1e6
        if size_mb > MAX_WORKBOOK_MB:
            raise TooLargeError(
                f"the workbook unpacks to {size_mb:,.0f} MB, and the limit is {MAX_WORKBOOK_MB} MB"
            )
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with contextlib.closing(book):
            texts = {one.title: _text(one) for one in book.worksheets if sheet in (None, one.title)}
            names = book.sheetnames
    used = [text for text in texts.values() if text.strip()]
    if len(used) == 1:
        return used[0]
    if texts and not used:
        raise ValueError(f"{path}: the sheet is empty")
    raise ValueError(f"{path}: pick a sheet with --variable; it holds {', '.join(names)}")


def _text(sheet: Any) -> str:
    sheet.reset_dimensions()  # many writers state wrong ones
    text, cells = io.StringIO(), 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    rows = sheet.iter_rows(values_only=True)
    for row in itertools.islice(rows, _MOST_ROWS):
        cells += len(row)
        if cells > _MOST_CELLS:
            raise TooLargeError(f"the sheet {sheet.title} has more than {_MOST_CELLS:,} cells")
        writer.writerow(" ".join(v.split()) if isinstance(v, str) else v for v in row)
    if any(value is not None for row in itertools.islice(rows, 2**20) for value in row):
        raise TooLargeError(f"the sheet {sheet.title} has more than {_MOST_ROWS:,} rows")
    return text.getvalue()
