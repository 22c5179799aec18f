"""Which column of a table has which role, such as the time or the file, and the numbers in it."""

import contextlib
import itertools
import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...support.arrays import Floats
from ..formats.decimals import Decimal, NumberReader
from ..formats.text import note
from ..formats.variables import Numbers
from .table import Block, Table, TableColumn

_THOUSANDS = re.compile(r"[.,\s'](?=\d{3}[.,\s'])|(?<=[.,\s']\d{3})[.,\s'](?=\d{3}$)")
_REMEDY = "save the numbers with a decimal point, and without separators of thousands"


Names = Mapping[str, Sequence[str]]
"""For each role, patterns for the normalised name of its column. Earlier ones take priority."""

FRAME = "frame(id|number)?|fr|step|timestep"
"""The names of a column of times that counts the frames of a video or a simulation."""

_UNIT = re.compile(r"(.+?)[\W_]+(c?m|mm|km|[mun]?s|sec|deg|degrees|dmy|mdy|ymd|hhmm|hhmmss)\W*")


def name_and_unit(text: str) -> tuple[str, str]:
    """Split a column's title into a normalised name and a unit, which may be empty.

    `X (cm)`, `x/cm` and `x_cm` give x and cm. `Item_ID`, `itemId` and `item_id:token` give itemid.
    """
    text = re.sub(r":(token|float)$", "", text[:200].strip().casefold())
    found = _UNIT.fullmatch(text)
    return re.sub(r"[\W_]+", "", found[1] if found else text), found[2] if found else ""


def is_named(title: str, pattern: str) -> bool:
    """Whether a pattern matches the normalised name in a column's title."""
    return re.fullmatch(pattern, name_and_unit(title)[0]) is not None


def columns_named(pattern: str, titles: Sequence[str]) -> list[int]:
    """The indices of the titles whose normalised names match a pattern."""
    return [index for index, title in enumerate(titles) if is_named(title, pattern)]


def count_known(names: Names, cells: Sequence[str]) -> int:
    """How many of a row's cells are names of columns."""
    pattern = "|".join(pattern for patterns in names.values() for pattern in patterns)
    return len(columns_named(pattern, cells))


class Roles(dict[str, TableColumn]):
    """The column of each role, by what the user has given or else by the header.

    Args:
        table: The table.
        names: The roles, and the names that stand for them.
        given: A name for each column in turn, or pairs such as `time=created` that name a header.
        flag: The command-line flag that sets `given`, for messages.
        irrelevant: A pattern for the names of columns that cannot affect the result.

    Attributes:
        rivals: For each role, the other columns that have one of its names.

    Raises:
        ValueError: Two columns have an equal claim to one role, or `given` does not fit the table.
    """

    def __init__(
        self,
        table: Table,
        names: Names,
        given: str | Sequence[str] | None,
        flag: str,
        irrelevant: str,
    ) -> None:
        self.table = table
        self.flag = flag
        self.is_given = bool(given)
        self.rivals: dict[str, list[TableColumn]] = {role: [] for role in names}
        self._irrelevant = irrelevant
        self._titles = table.header or [str(index + 1) for index in range(table.width)]
        titles = self._given(given) if given else self._titles
        self._columns = [
            TableColumn(
                index, title, name_and_unit(title)[1] or name_and_unit(self._titles[index])[1]
            )
            for index, title in enumerate(titles)
        ]
        ties = []
        for role, patterns in names.items():
            matches = ([one for one in self._columns if is_named(one.name, p)] for p in patterns)
            if groups := list(filter(None, matches)):
                self[role], *self.rivals[role] = itertools.chain(*groups)
                ties += [(role, rival) for rival in groups[0][1:]]
        for role, rival in ties:
            raise self._either(role, rival)

    def assume(self, **indices: int) -> None:
        """Give roles to columns of a table without a header. A role may have a unit, as in x_cm."""
        for title, index in indices.items():
            role, unit = name_and_unit(title)
            self._columns[index] = TableColumn(index, title, unit)
            self["time" if role == "frame" else role] = self._columns[index]

    def others(self, used: Collection[TableColumn] | None = None) -> list[TableColumn]:
        """The columns that hold something and might matter, but have no role or are not `used`."""
        taken = {column.index_in_row for column in (self.values() if used is None else used)}
        return [
            column
            for column in self._columns
            if column.index_in_row not in taken
            and (column in self.values() or not self.is_given)
            and not is_named(column.name, self._irrelevant)
            and self.sample_of(column)
        ]

    def suggestion(self, **changed: TableColumn) -> str:
        """The flag with the value that gives these roles, some of which may be `changed`."""
        words = ["_"] * self.table.width
        kept = [(role, column) for role, column in self.items() if role not in changed]
        for role, column in [*kept, *changed.items()]:
            name = "frame" if is_named(column.name, FRAME) and role == "time" else role
            words[column.index_in_row] = f"{name}_{column.unit}" if column.unit else name
        return f"{self.flag} {','.join(words)}"

    def question(self, cause: str, **changed: TableColumn) -> ValueError:
        """The error that names a doubt, and suggests the columns with the `changed` roles."""
        return ValueError(
            f"{self.table.path}, row {self.table.top_line}: {cause}; name the columns in turn, as "
            f"in {self.suggestion(**changed)}"
        )

    def unclear(self, needed: str, example: str) -> ValueError:
        """The error for a table in which the `needed` columns were not found."""
        shown = ", ".join(self.table.header or self.table.sample[0][1])
        return ValueError(
            f"{self.table.path}, row {self.table.top_line}: it is not clear which columns hold "
            f"{needed} in {shown[:200]!r}; name the columns in turn, as in {self.flag} {example}"
        )

    def check_plain_id(self, role: str) -> None:
        """Ask if a column named just `id` has a role, and does not determine a rival's values."""
        own = self[role]
        for rival in self.rivals[role] if is_named(own.name, "id") else ():
            both = own.index_in_row, rival.index_in_row
            rows = [cells for _, cells in self.table.sample if len(cells) > max(both)]
            pairs = {(cells[both[0]], cells[both[1]]) for cells in rows}
            if len(pairs) > len({first for first, _ in pairs}):
                raise self._either(role, rival)

    def account(self, used: Mapping[str, TableColumn]) -> str:
        """Note the columns that might matter and are not `used`, and describe those that are."""
        if unused := [self.title_of(column) for column in self.others(used.values())]:
            listed = ", ".join(unused[:12]) + " and more" * (len(unused) > 12)
            note(self.table.path, f"these columns are not used: {listed}; {self.flag} picks others")
        return ", ".join(
            f"{role} from column {self.title_of(column)}"
            + f" in {column.unit}"
            * (column.unit != name_and_unit(self._titles[column.index_in_row])[1])
            for role, column in used.items()
        )

    def title_of(self, column: TableColumn) -> str:
        """A column's title in quotes, or its number if the table has no header."""
        title = self._titles[column.index_in_row]
        return title if self.table.header is None else repr(title)

    def sample_of(self, column: TableColumn) -> list[str]:
        """The cells that are not empty in the first rows of a column."""
        return self.table.sample_of(column.index_in_row)

    def _either(self, role: str, rival: TableColumn) -> ValueError:
        cause = f"{self[role].name!r} and {rival.name!r} could each be the {role}"
        return self.question(cause, **{role: rival})

    def _given(self, given: str | Sequence[str]) -> list[str]:
        """A title for each column, which is empty if the user has left the column out."""
        path = self.table.path
        width = self.table.width
        if isinstance(given, str):
            given = given.split(",") if "," in given else given.split()
        words = [word.strip() for word in given]
        if not any("=" in word for word in words):
            if len(words) > width:
                cause = f"{self.flag} names {len(words)} columns, and the table has {width}"
                raise ValueError(f"{path}: {cause}")
            return words + [""] * (width - len(words))
        header = [title.casefold() for title in self.table.header or ()]
        titles = [""] * width
        for word in words:
            role, _, title = word.partition("=")
            if title.strip().casefold() not in header:
                raise ValueError(
                    f"{path}: {self.flag} has {word!r}, and no column is named {title!r}"
                )
            titles[header.index(title.strip().casefold())] = role
        return titles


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
        columns: Sequence[TableColumn],
        decimal: Decimal | None = None,
        remedy: str = _REMEDY,
    ) -> None:
        self._columns = columns
        self._settings = table.delimiter, decimal, remedy, [column.name for column in columns]
        self._reader = NumberReader((), *self._settings)
        self._has_mark = decimal is not None

    def read(self, block: Block, column: TableColumn) -> Numbers:
        """(n,) the numbers in one column of a block. They may be infinite or complex."""
        if not self._has_mark:
            self._find_mark(block)
        cells = block[column]
        values = cells.floats(self._reader.mark if self._has_mark else ".")
        if values is not None and not np.isnan(values).any():
            return values
        return self._reader.row(cells.tolist(), lambda row, _: cells.cell(row))

    def finite(self, block: Block, column: TableColumn) -> Floats:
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
