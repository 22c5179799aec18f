"""A sheet of an .xlsx workbook as the text of a CSV file, and the errors that cells may hold."""

import contextlib
import csv
import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from .variables import TooLargeError, naming_the_file

if TYPE_CHECKING:
    from openpyxl.cell import Cell, MergedCell
    from openpyxl.worksheet.worksheet import Worksheet

NO_SAVED_VALUE = "#NO_SAVED_VALUE!"
"""Stands in a sheet's text for a formula whose result the workbook does not hold."""

# A CSV file has them in the language of its writer. A pattern such as #WORD! would catch hashtags.
_WORDS = (
    "#DIV/0! #N/A #NAME? #NULL! #NUM! #REF! #VALUE! #SPILL! #CALC! #FIELD! #BLOCKED! #CONNECT!",
    "#BUSY! #UNKNOWN! #GETTING_DATA #ERROR! #PYTHON!",  # newer Excel, and Google Sheets
    "#BEZUG! #NV #WERT! #ZAHL!",  # German
    "#NOM? #NOMBRE! #NUL! #VALEUR!",  # French
    "#¡DIV/0! #¡NULO! #¡NUM! #¡REF! #¡VALOR! #¿NOMBRE? #N/D",  # Spanish
    "#NOME? #NULO! #NÚM! #VALOR! #RIF! #VALORE!",  # Portuguese and Italian
    "#DEEL/0! #GETAL! #N/B #NAAM? #VERW! #WAARDE!",  # Dutch
    "#ДЕЛ/0! #ЗНАЧ! #ИМЯ? #Н/Д #ПУСТО! #ССЫЛКА! #ЧИСЛО!",  # noqa: RUF001
    NO_SAVED_VALUE,
)
ERROR_WORD = re.compile(
    "|".join(re.escape(word) for words in _WORDS for word in words.split()) + r"|Err:[57]\d\d"
)
"""Err:502 and the like are LibreOffice's."""


MAX_WORKBOOK_MB = 300
"""The limit on the unpacked size. A matrix of 2,000 links takes about 200 MB."""

_KIND = ".xlsx workbook"
_MOST_CELLS = 20_000_000
_ROWS_IN_EXCEL = 2**20
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')


def error_cause(text: str, row: int, column: int) -> str | None:
    """The message for a cell that holds an error, or None. Rows and columns count from 1."""
    if not any(ERROR_WORD.fullmatch(part.strip()) for part in text.split("|")):
        return None
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    if text == NO_SAVED_VALUE:
        return (
            f"the formula in cell {letters}{row} has no saved value; open the workbook in Excel "
            "or LibreOffice, recalculate it, and save it"
        )
    return f"{text!r} in cell {letters}{row} is a spreadsheet's error; correct the formula"


class _Sheet(NamedTuple):
    text: str
    has_numbers: bool


def sheet_text(path: Path, asked: str | None) -> tuple[str, list[str]]:
    """The cells of one sheet between tabs, and the names of the other sheets that are not empty.

    The sheet is the one `asked` for, or else the only one that holds numbers, or anything at all.
    """
    with naming_the_file(path, _KIND):
        sheets, names = _read_sheets(path, asked)
    used = [name for name, sheet in sheets.items() if sheet.text.strip()]
    if sheets and not used:
        raise ValueError(f"{path}: the sheet is empty")
    candidates = [name for name in used if sheets[name].has_numbers] or used
    if len(candidates) != 1:
        raise ValueError(f"{path}: pick a sheet with --variable; it holds {', '.join(names)}")
    return sheets[candidates[0]].text, [name for name in used if name not in candidates]


def _read_sheets(path: Path, asked: str | None) -> tuple[dict[str, _Sheet], list[str]]:
    import openpyxl  # slow to import

    with path.open("rb") as file, contextlib.ExitStack() as stack:
        with zipfile.ZipFile(file) as archive:
            size_mb = sum(member.file_size for member in archive.infolist()) / 1e6
            if size_mb > MAX_WORKBOOK_MB:
                raise TooLargeError(
                    f"the workbook unpacks to {size_mb:,.0f} MB, and the limit is "
                    f"{MAX_WORKBOOK_MB} MB"
                )
            members = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
            has_formulas = any(_FORMULA.search(archive.read(name)) for name in members)
            wants_recalculation = has_formulas and bool(
                _RECALCULATE.search(archive.read("xl/workbook.xml"))
            )

        def load(data_only: bool) -> openpyxl.Workbook:
            book = openpyxl.load_workbook(file, True, data_only=data_only, keep_links=False)
            return stack.enter_context(contextlib.closing(book))

        # openpyxl shows either the saved values or the formulas, so formulas need a second pass.
        values = load(data_only=True)
        formulas = load(data_only=False) if has_formulas else None
        sheets = {
            sheet.title: _read_sheet(
                sheet,
                _formula_cells(formulas[sheet.title]) if formulas else set(),
                wants_recalculation,
            )
            for sheet in values.worksheets
            if asked in (None, sheet.title)
        }
        return sheets, values.sheetnames


def _cells(sheet: "Worksheet") -> Iterator[tuple[tuple[int, int], "Cell | MergedCell"]]:
    """Each cell, after its row and column."""
    sheet.reset_dimensions()  # type: ignore[attr-defined]
    for row, cells in enumerate(itertools.islice(sheet.iter_rows(), _ROWS_IN_EXCEL)):
        for column, cell in enumerate(cells):
            yield (row, column), cell


def _formula_cells(sheet: "Worksheet") -> set[tuple[int, int]]:
    return {position for position, cell in _cells(sheet) if cell.data_type == "f"}


def _read_sheet(
    sheet: "Worksheet", formulas: set[tuple[int, int]], wants_recalculation: bool
) -> _Sheet:
    sheet.reset_dimensions()  # type: ignore[attr-defined]  # many programs state wrong ones
    # XlsxWriter calculates nothing. It saves 0 for every formula, and asks for a recalculation.
    has_dummy_zeros = wants_recalculation and not any(
        cell.value for position, cell in _cells(sheet) if position in formulas
    )
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    num_cells = 0
    has_numbers = False
    for row, cells in enumerate(itertools.islice(sheet.iter_rows(), _ROWS_IN_EXCEL)):
        num_cells += len(cells)
        if num_cells > _MOST_CELLS:
            raise TooLargeError(f"the sheet {sheet.title} has more than {_MOST_CELLS:,} cells")
        values: list[object] = []
        for column, cell in enumerate(cells):
            value = cell.value
            # A formula that gave an empty text has no value either, but its type is "str".
            is_missing = value is None and cell.data_type == "n"
            if (is_missing or has_dummy_zeros) and (row, column) in formulas:
                value = NO_SAVED_VALUE
            has_numbers = has_numbers or _is_number(value)
            values.append(" ".join(value.split()) if isinstance(value, str) else value)
        writer.writerow(values)
    return _Sheet(text.getvalue(), has_numbers)


def _is_number(value: object) -> bool:
    """Numbers that are stored as text count too."""
    if isinstance(value, str):
        return re.fullmatch(r"[-+(]?\d[-+\d.eEij)]*", value) is not None
    return isinstance(value, int | float)
