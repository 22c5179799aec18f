"""Numbers with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable
from typing import Literal

from ..support import checks
from .text import Cell

Decimal = Literal[".", ","]

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|-inf", re.IGNORECASE | re.ASCII)
# 1,234 and 1.234 are a thousand to some readers and one and a bit to others.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f'\u2019](?=\d{3}(?!\d))")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


class NumberReader:
    """Reads the numeric cells of one file, which all share one decimal mark."""

    def __init__(self, cells: Iterable[Cell], delimiter: str, decimal: Decimal | None) -> None:
        checks.one_of("decimal", decimal, (None, ".", ","))
        self._told = decimal is not None
        self.mark: str = decimal or _find_mark(cells, delimiter)

    def __call__(self, cell: Cell) -> float:
        text, other = cell.text.replace("\u2212", "-"), "," if self.mark == "." else "."
        text = _SPACED_THOUSANDS.sub("", text)
        if other in text:
            if not _GROUPED[self.mark].fullmatch(text):
                raise cell.error(
                    f"is not a number with the decimal mark {self.mark!r} of this file"
                )
            if _AMBIGUOUS.fullmatch(text) and not self._told:
                raise _ambiguous(cell)
            text = text.replace(other, "")
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text):
            raise cell.error("is not a number" if text else "is empty, but needs a number")
        return float(text)


def is_number(text: str) -> bool:
    """Whether `text` is a number with either decimal mark."""
    return _PLAIN.fullmatch(text.replace("\u2212", "-").replace(",", ".")) is not None


def _find_mark(cells: Iterable[Cell], delimiter: str) -> str:
    """The mark of the first cell that leaves no doubt, or else the one usual for the delimiter."""
    doubtful, whole_numbers = None, 0
    for cell in cells:
        marks = re.findall(r"[.,]", cell.text)
        if not marks:
            whole_numbers += bool(cell.text) and cell.column in ("x_m", "y_m")
        elif _AMBIGUOUS.fullmatch(cell.text):
            doubtful = doubtful or cell
        elif len(marks) == 1 or marks[-1] != marks[0]:
            return str(marks[-1])
    usual = "," if delimiter == ";" else "."
    if doubtful is None:
        return usual
    mark = "," if "," in doubtful.text else "."
    # Without one whole number among them, points can hardly be thousands.
    if mark == usual or (mark == "." and not whole_numbers):
        return mark
    raise _ambiguous(doubtful)


def _ambiguous(cell: Cell) -> ValueError:
    return cell.error("may have decimals or thousands; set --decimal to '.' or ','")
