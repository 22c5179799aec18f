"""Recorded movement, in any of the formats that d2denv reads."""

import dataclasses
import functools
import os
import re
from pathlib import Path

import numpy as np

from ...model.traces import ColumnNames, PositionTrace
from ..formats.detection import file_sha256, format_of
from ..tables.columns import Roles, count_known
from ..tables.numbers import sample_numbers
from ..tables.streams import open_text
from ..tables.table import Table
from .ns2_files import MOVES_A_NODE, read_ns2
from .position_tables import IRRELEVANT, NAMES, read_position_table
from .samples import MAX_SAMPLES
from .sumo_files import is_fcd_table, read_fcd_table, read_fcd_xml

_OPENING_CHARACTERS = 200_000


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
    opening = ""
    if format_of(path) == "text":
        with open_text(path) as file:
            opening = file.read(_OPENING_CHARACTERS)
    is_xml = re.match(r"[\s\ufeff]*<", opening)
    if is_xml or any(map(MOVES_A_NODE.match, opening.split("\n"))):
        if columns:
            raise ValueError(f"{path}: {flag} is for tables, and this file is none")
        return read_fcd_xml(path) if is_xml else read_ns2(path)
    if not columns and _is_from_bonnmotion(opening):
        raise ValueError(
            f"{path}: this seems to be BonnMotion's format, with one node's waypoints on each "
            f"line; convert it with `bm NSFile -f NAME`, and read NAME.ns_movements. If it is a "
            f"table, set {flag}"
        )
    table = Table(path, functools.partial(count_known, NAMES))
    table.check_size(MAX_SAMPLES)
    if is_fcd_table(table) and not columns:
        return read_fcd_table(table, flag)
    return read_position_table(Roles(table, NAMES, columns, flag, IRRELEVANT))


def _is_from_bonnmotion(opening: str) -> bool:
    """Whether each line holds waypoints, as `time x y` or `time x y z`, from the time 0 on."""
    lines = [line.split() for line in opening.split("\n", 100)[:100] if not line.startswith("#")]
    return any(
        any(len(words) >= 2 * size for words in lines[1:] or lines)
        and all(
            len(times) and times[0] == 0 and (np.diff(times) >= 0).all()
            for times in (sample_numbers(words[:-1:size]) for words in lines if len(words) > 1)
        )
        for size in (3, 4)
    )
