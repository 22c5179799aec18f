"""What a file of gains cannot say about itself."""

from dataclasses import dataclass, fields
from typing import Literal, TypedDict

from ..support import checks
from ..support.units import MAX_DB
from .formats.decimals import Decimal


@dataclass(frozen=True, kw_only=True)
class GainOptions:
    """How to read a file of gains."""

    db: bool = False
    """The values are gains in dB, not linear gains."""
    loss_db: bool = False
    """The values are path losses in dB, which are positive."""
    linear: bool = False
    """The values are linear gains, even if they look like losses or distances."""
    transpose: bool = False
    """The rows of a matrix are receivers, and its columns are transmitters."""
    keep_order: bool = False
    """Row i and column i are the same link, whatever their labels say."""
    as_written: bool = False
    """Read the file even where its content looks implausible."""
    ignore_weights: bool = False
    """Do not read the variable `weights`, so that all weights are 1."""
    variable: str | None = None
    """The array or the sheet to read, in a file that holds several."""
    axis: Literal["first", "last"] | None = None
    """The axis that counts a stack's problems, if all three axes are equally long."""
    encoding: str | None = None
    """The encoding of a text file, if it is in doubt; for example cp1250."""
    decimal: Decimal | None = None
    """The decimal mark of a text file, if it is in doubt."""
    tx_power_dbm: float | None = None
    """For --node-gains: the values are received powers in dBm, measured at this transmit power."""

    def __post_init__(self) -> None:
        if bool(self.db) + bool(self.loss_db) + bool(self.linear) > 1:
            raise ValueError("pass only one of --db, --loss-db and --linear")
        if self.tx_power_dbm is not None:
            power_dbm = checks.number("tx_power_dbm", self.tx_power_dbm, -MAX_DB, MAX_DB)
            object.__setattr__(self, "tx_power_dbm", power_dbm)
            if self.loss_db or self.linear:
                raise ValueError("--tx-power-dbm is for powers in dBm, not --loss-db or --linear")
        checks.one_of("axis", self.axis, (None, "first", "last"))
        checks.one_of("decimal", self.decimal, (None, ".", ","))

    @property
    def in_db(self) -> bool:
        """Whether the values are gains or path losses in dB, or powers in dBm."""
        return self.db or self.loss_db or self.tx_power_dbm is not None

    def given(self) -> dict[str, object]:
        """The options that are not at their defaults."""
        return {
            name: value for name, value in vars(self).items() if value or isinstance(value, float)
        }


class GainKeywords(TypedDict, total=False):
    """The fields of `GainOptions`."""

    db: bool
    loss_db: bool
    linear: bool
    transpose: bool
    keep_order: bool
    as_written: bool
    ignore_weights: bool
    variable: str | None
    axis: Literal["first", "last"] | None
    encoding: str | None
    decimal: Decimal | None


def checked_options(keywords: GainKeywords) -> GainOptions:
    """The options of a reader. An unknown keyword raises a ValueError that lists all keywords."""
    checks.known_keywords(keywords, [field.name for field in fields(GainOptions)])
    return GainOptions(**keywords)
