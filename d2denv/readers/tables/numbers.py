"""The numbers in the columns of a table."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from ...support.arrays import Floats
from ..formats.decimals import Decimal, NumberReader
from ..formats.variables import Numbers
from .table import Block, Column, Table

_THOUSANDS = re.compile(r"[.,\s'](?=\d{3}[.,\s'])|(?<=[.,\s']\d{3})[.,\s'](?=\d{3}$)")
_REMEDY = "save the numbers with a decimal point, and without separators of thousands"


def sample_numbers(texts: list[str]) -> Floats:
    """A rough reading of a column's numbers, or an empty array if it is mostly text."""
    values = []
    for text in texts:
        with contextlib.suppress(ValueError):
            values.append(float(_THOUSANDS.sub("", text).replace(",", ".")))
    return np.array(values if 2 * len(values) > len(texts) else [])


class ColumnNumbers:
    """Reads columns that share one decimal mark, which the first block that has one decides.

    Args:
        table: The table.
        columns: The columns of numbers.
        decimal: The mark, if it is known.
        remedy: The advice in the error for an ambiguous number, such as 1,234.
    """

    def __init__(
        self,
        table: Table,
        columns: Sequence[Column],
        decimal: Decimal | None = None,
        remedy: str = _REMEDY,
    ) -> None:
        self._columns = columns
        self._settings = table.delimiter, decimal, remedy, [column.name for column in columns]
        self._reader = NumberReader((), *self._settings)
        self._has_mark = decimal is not None

    def read(self, block: Block, column: Column) -> Numbers:
        """(n,) the numbers in one column of a block. They may be infinite or complex."""
        if not self._has_mark:
            self._find_mark(block)
        cells = block[column]
        values = cells.floats(self._reader.mark if self._has_mark else ".")
        if values is not None and not np.isnan(values).any():
            return values
        return self._reader.row(cells.tolist(), lambda row, _: cells.cell(row))

    def finite(self, block: Block, column: Column) -> Floats:
        """(n,) the numbers in one column of a block, which must be real and finite."""
        values = self.read(block, column)
        is_valid = np.isfinite(values) & np.isreal(values)
        if not is_valid.all():
            raise block[column].cell(is_valid.argmin()).not_a_number()
        return np.asarray(values.real, np.float64)

    def _find_mark(self, block: Block) -> None:
        columns = [block[column] for column in self._columns]
        if any(cells.contains(".,") for cells in columns):
            evidence = (cells.cell(row) for row in range(len(columns[0])) for cells in columns)
            self._reader = NumberReader(evidence, *self._settings)
            self._has_mark = True
