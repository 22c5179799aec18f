"""Numbers with a decimal point or a decimal comma."""

import contextlib
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Literal

import numpy as np

from ...support import checks
from .text import TextCell
from .variables import Numbers

Decimal = Literal[".", ","]

_UNSIGNED = r"(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?"
_PLAIN = re.compile(rf"[+-]?({_UNSIGNED}|inf)", re.IGNORECASE | re.ASCII)
_COMPLEX = re.compile(rf"([+-]?{_UNSIGNED}(?=[+-]))?[+-]?{_UNSIGNED}[ij]", re.IGNORECASE | re.ASCII)
_PLAIN_ROW = re.compile(r"[0-9eE+\-.\ninfI]*")
# In 1,234 and 1.234 the mark may separate decimals or thousands.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_UNAMBIGUOUS = re.compile(rf"^(?!{_AMBIGUOUS.pattern}$).*[.,].*$", re.MULTILINE)
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f'\u2019](?=\d{3}(?!\d))")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


class NumberReader:
    """Reads the numeric cells of one file, which all share one decimal mark.

    Args:
        cells: The cells from which the mark is inferred. Only as many as needed are looked at.
        delimiter: What separates the file's cells. A semicolon suggests decimal commas.
        decimal: The mark, if the user gave it.
        remedy: The advice in the error for an ambiguous number, such as 1,234.
        large_columns: The columns whose values may exceed 1000, such as positions. A whole number
            there suggests that a point in another cell separates thousands.
    """

    def __init__(
        self,
        cells: Iterable[TextCell],
        delimiter: str,
        decimal: Decimal | None,
        remedy: str = "set --decimal to '.' or ','",
        large_columns: Collection[str] = ("x_m", "y_m"),
    ) -> None:
        checks.one_of("decimal", decimal, (None, ".", ","))
        self._is_given = decimal is not None
        self._remedy = remedy
        self.mark: str = decimal or _find_mark(cells, delimiter, remedy, large_columns)

    def __call__(self, cell: TextCell) -> float:
        """The real number in `cell`."""
        text = _SPACED_THOUSANDS.sub("", cell.text.replace("\u2212", "-"))
        other = "," if self.mark == "." else "."
        if other in text:
            if not _GROUPED[self.mark].fullmatch(text):
                raise cell.error(
                    f"is not a number with the decimal mark {self.mark!r} of this file"
                )
            if _AMBIGUOUS.fullmatch(text) and not self._is_given:
                raise _ambiguous(cell, self._remedy)
            text = text.replace(other, "")
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text):
            raise cell.not_a_number()
        return float(text)

    def row(self, texts: list[str], cell: Callable[[int, str], TextCell]) -> Numbers:
        """The real or complex numbers in `texts`. `cell` locates a text by its index."""
        joined = "\n".join(texts)
        has_thousands = self.mark == "," and "." in joined
        joined = joined.replace(self.mark, ".")
        if not has_thousands and _PLAIN_ROW.fullmatch(joined):  # NumPy is thirty times as fast
            with contextlib.suppress(ValueError):
                return np.array(joined.split("\n"), np.float64).reshape(len(texts))
        values = [_complex(text.replace(self.mark, ".")) for text in texts]
        return np.array(
            [self(cell(at, texts[at])) if one is None else one for at, one in enumerate(values)]
        )


def _complex(text: str) -> complex | None:
    """A complex number as NumPy, MATLAB, pandas or Excel write it. Old NumPy wrote 1+-2j."""
    text = text.strip("()").replace(" ", "").replace("+-", "-").replace("\u2212", "-")
    return complex(text[:-1] + "j") if _COMPLEX.fullmatch(text) else None


def is_value(text: str) -> bool:
    """Whether `text` is a real or complex number with either decimal mark."""
    return _is_real(text) or _complex(text.replace(",", ".")) is not None


def cells_showing_the_mark(texts: list[str]) -> Iterator[str]:
    """Yield the cells of a row from which to infer the decimal mark.

    These are the first cell with a point or a comma, and then each such cell that is unambiguous.
    """
    joined = "\n".join(texts)
    if "." in joined or "," in joined:
        yield next(text for text in texts if "." in text or "," in text)
        found = (match[0].strip() for match in _UNAMBIGUOUS.finditer(joined))
        yield from (text for text in found if text in texts)


def _is_real(text: str) -> bool:
    return _PLAIN.fullmatch(text.replace("\u2212", "-").replace(",", ".")) is not None


def _find_mark(
    cells: Iterable[TextCell], delimiter: str, remedy: str, large_columns: Collection[str]
) -> str:
    """The decimal mark of the first unambiguous cell, or else the likeliest mark for the file."""
    doubtful = None
    whole_numbers = 0
    for cell in cells:
        marks = re.findall(r"[.,]", cell.text)
        if not marks:
            whole_numbers += bool(cell.text) and cell.column in large_columns
        elif _AMBIGUOUS.fullmatch(cell.text):
            doubtful = doubtful or cell
        elif len(marks) == 1 or marks[-1] != marks[0] or cell.text.endswith(("i", "j", ")")):
            return str(marks[-1])
    usual = "," if delimiter == ";" else "."
    if doubtful is None:
        return usual
    mark = "," if "," in doubtful.text else "."
    # If points separated thousands, some value below 1000 would likely have no point.
    if mark == usual or (mark == "." and not whole_numbers):
        return mark
    raise _ambiguous(doubtful, remedy)


def _ambiguous(cell: TextCell, remedy: str) -> ValueError:
    return cell.error(f"may have decimals or thousands; {remedy}")
