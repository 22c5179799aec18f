"""Recorded movement, in any of the formats that d2denv reads."""

import dataclasses
import os
from pathlib import Path

from ...placement_scenario import ColumnNames
from ...traces import PositionTrace
from ..formats.detection import file_sha256, format_of
from .ns2_files import is_ns2, read_ns2
from .position_tables import open_position_table, read_position_table
from .sumo_files import is_fcd_table, is_xml, read_fcd_table, read_fcd_xml


def read_positions(
    path: str | os.PathLike[str], *, columns: ColumnNames | None = None, flag: str = "--columns"
) -> PositionTrace:
    """Read recorded movement, for the keyword `positions=` of `D2DCachePlacement-v0`.

    Args:
        path: SUMO's floating-car data as XML or CSV, an ns-2 movement file, or a table of time, id
            and x and y or latitude and longitude. It may be compressed.
        columns: What the columns of a table hold, such as "frame,id,x_cm,y_cm".
        flag: What messages call `columns`.

    Returns:
        The samples, in seconds and metres. What was assumed is told in `ReaderNote`s.

    Raises:
        ValueError: The file is unreadable, ambiguous or too large. The message names the row.
    """
    trace = _read(Path(path), columns, flag)
    return dataclasses.replace(trace, path=os.fspath(path), file_sha256=file_sha256(Path(path)))


def _read(path: Path, columns: ColumnNames | None, flag: str) -> PositionTrace:
    if format_of(path) == "text":
        for is_format, read in ((is_xml, read_fcd_xml), (is_ns2, read_ns2)):
            if is_format(path):
                if columns:
                    raise ValueError(f"{path}: {flag} is for tables, and this file is none")
                return read(path)
    table = open_position_table(path)
    if is_fcd_table(table) and not columns:
        return read_fcd_table(table, flag)
    return read_position_table(table, columns, flag)
