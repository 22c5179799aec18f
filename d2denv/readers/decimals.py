"""Numbers with a decimal point or a decimal comma."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal

import numpy as np

from ..support import checks
from .text import Cell

Decimal = Literal[".", ","]

_UNSIGNED = r"(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?"
_PLAIN = re.compile(rf"[+-]?({_UNSIGNED}|inf)", re.IGNORECASE | re.ASCII)
_COMPLEX = re.compile(rf"([+-]?{_UNSIGNED}(?=[+-]))?[+-]?{_UNSIGNED}[ij]", re.IGNORECASE | re.ASCII)
_PLAIN_ROW = re.compile(r"[0-9eE+\-.\ninfI]*")
# 1,234 and 1.234 are a thousand to some readers and one and a bit to others.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TELLING = re.compile(rf"^(?!{_AMBIGUOUS.pattern}$).*[.,].*$", re.MULTILINE)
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

    def row(self, texts: list[str], cell: Callable[[int, str], Cell]) -> Any:
        """The real or complex numbers in `texts`. `cell` names one, from its index and its text."""
        joined = "\n".join(texts)
        if self.mark == "," and "." not in joined:
            joined = joined.replace(",", ".")
        elif self.mark == ",":
            joined = "?"
        if _PLAIN_ROW.fullmatch(joined):  # NumPy's parser is thirty times as fast
            with contextlib.suppress(ValueError):
                return np.array(joined.split("\n"), np.float64).reshape(len(texts))
        values = [_complex(text.replace(self.mark, ".")) for text in texts]
        return np.array(
            [self(cell(at, texts[at])) if one is None else one for at, one in enumerate(values)]
        )


def _complex(text: str) -> complex | None:
    """As NumPy, MATLAB, pandas or Excel write it; NumPy once wrote 1+-2j."""
    text = text.strip("()").replace(" ", "").replace("+-", "-").replace("\u2212", "-")
    return complex(text[:-1] + "j") if _COMPLEX.fullmatch(text) else None


def is_value(text: str) -> bool:
    """Whether `text` is a real or complex number with either decimal mark."""
    return is_number(text) or _complex(text.replace(",", ".")) is not None


def telling_texts(texts: list[str]) -> Iterator[str]:
    """Of a row's cells, the first with a mark, and all whose mark leaves no doubt."""
    joined = "\n".join(texts)
    if "." in joined or "," in joined:
        yield next(text for text in texts if "." in text or "," in text)
        found = (match[0].strip() for match in _TELLING.finditer(joined))
        yield from (text for text in found if text in texts)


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
        elif len(marks) == 1 or marks[-1] != marks[0] or cell.text.endswith(("i", "j", ")")):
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
