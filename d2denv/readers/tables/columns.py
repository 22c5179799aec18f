"""Which column of a trace holds what, and the numbers in such columns."""

import contextlib
import re
from collections.abc import Mapping, Sequence

import numpy as np

from ...placement_scenario import ColumnNames
from ...support.arrays import Floats
from ..formats.decimals import NumberReader
from ..formats.text import Cell
from .table import Block, Column, LongTable

Names = Mapping[str, Sequence[str]]
"""For each role, groups of space-separated names for its column. Earlier groups take priority."""

TIME_NAMES: Names = {
    "time": (
        "timestamp ts unixtime unixtimestamp epoch datetime timesteptime",
        "time t seconds requesttime accesstime clocktime eventtime createdat timeutc utc",
    ),
    "date": ("date day",),
}

_UNIT = re.compile(r"(.+?)[\W_]+(c?m|mm|km|[mun]?s|sec|deg|degrees|dmy|mdy)\W*")


def name_and_unit(text: str) -> tuple[str, str]:
    """Split a column's title into a normalised name and a unit, which may be empty.

    `X (cm)`, `x/cm` and `x_cm` give x and cm. `Item_ID`, `itemId` and `item_id:token` give itemid.
    """
    text = re.sub(r":(token|float)$", "", text.strip().casefold())
    found = _UNIT.fullmatch(text)
    return re.sub(r"[\W_]+", "", found[1] if found else text), found[2] if found else ""


def count_known(names: Names, cells: Sequence[str]) -> int:
    """How many of a row's cells are names of columns."""
    known = {name for groups in names.values() for group in groups for name in group.split()}
    return sum(name_and_unit(cell)[0] in known for cell in cells)


def named_columns(
    table: LongTable, names: Names, given: ColumnNames | None, flag: str
) -> dict[str, Column] | None:
    """Find each role's column, by what the user has given or else by the header.

    Args:
        table: The table.
        names: The roles, and the names that stand for them.
        given: A name for each column in turn, or pairs such as `time=created` that name a header.
        flag: The command-line flag that sets `given`, for messages.

    Returns:
        The roles that were found, or None if nothing names the columns.

    Raises:
        ValueError: Two columns could have one role, or `given` does not fit the table.
    """
    titles = _given_titles(table, given, flag) if given else table.header
    if titles is None:
        return None
    parsed = [name_and_unit(title) for title in titles]
    columns = {}
    for role, groups in names.items():
        for group in groups:
            found = [at for at, (name, _) in enumerate(parsed) if name in group.split()]
            if len(found) > 1:
                both = " and ".join(repr(titles[at]) for at in found)
                raise ValueError(f"{table.path}: {both} could each be the {role}; set {flag}")
            if found:
                columns[role] = Column(found[0], titles[found[0]], parsed[found[0]][1])
                break
    return columns


def _given_titles(table: LongTable, given: ColumnNames, flag: str) -> list[str]:
    if isinstance(given, str):
        given = given.split(",") if "," in given else given.split()
    words = [word.strip() for word in given]
    if not any("=" in word for word in words):
        if len(words) > table.width:
            raise ValueError(
                f"{table.path}: {flag} names {len(words)} columns, and the table has {table.width}"
            )
        return words
    header = [title.casefold() for title in table.header or ()]
    titles = [""] * table.width
    for word in words:
        role, _, title = word.partition("=")
        if title.strip().casefold() not in header:
            raise ValueError(f"{table.path}: {flag} has {word!r}, and no column is named {title!r}")
        titles[header.index(title.strip().casefold())] = role
    return titles


def unclear_columns(table: LongTable, needed: str, flag: str, example: str) -> ValueError:
    """The error for a table in which the `needed` columns were not found."""
    shown = ", ".join(table.header or table.sample[0][1])
    return ValueError(
        f"{table.path}, row {table.header_line}: it is not clear which columns hold {needed} in "
        f"{shown[:200]!r}; name the columns in turn, as in {flag} {example}"
    )


class ColumnNumbers:
    """Reads the numbers of a table's `columns`, which share one decimal mark."""

    def __init__(self, table: LongTable, columns: Sequence[Column]) -> None:
        cells = (
            Cell(text, table.path, line, column.name)
            for line, texts in table.sample
            for column in columns
            for text in texts[column.index_in_row : column.index_in_row + 1]
        )
        remedy = "save the numbers with a decimal point, and without separators of thousands"
        names = [column.name for column in columns]
        self._number = NumberReader(cells, table.delimiter, None, remedy, names)

    def __call__(self, block: Block, column: Column) -> Floats:
        """The finite numbers of one column of a block."""
        values = self._plain(block.texts[column])
        if values is None:
            rows = range(len(block.lines))
            values = np.array([self._number(block.cell(column, row)) for row in rows])
        if not np.isfinite(values).all():
            raise block.cell(column, int(np.argmin(np.isfinite(values)))).not_a_number()
        return values

    def _plain(self, texts: list[str]) -> Floats | None:
        """Parse with `float`, which is twenty times as fast as `NumberReader`; None if it fails."""
        if self._number.mark == ",":
            if "." in "".join(texts):
                return None
            texts = [text.replace(",", ".") for text in texts]
        with contextlib.suppress(ValueError):
            return np.fromiter(map(float, texts), np.float64, len(texts))
        return None
