"""Reads recorded movement from a table, or hands a file of SUMO or ns-2 to its own module."""

import dataclasses
import functools
import math
import os
import re
import warnings
from pathlib import Path

import numpy as np

from ...model.traces import ColumnNames, PositionTrace
from ..formats.detection import file_sha256, format_of
from ..formats.text import ReaderNote, note
from ..tables.columns import (
    FRAME,
    ColumnNumbers,
    Names,
    Roles,
    columns_named,
    count_known,
    is_named,
    sample_numbers,
)
from ..tables.streams import open_text
from ..tables.table import Table
from .clock import TIME_NAMES, Clock, has_times
from .ns2_files import MOVES_A_NODE, read_ns2
from .samples import MAX_SAMPLES, Samples, note_gaps, steps_of
from .sumo_files import is_fcd_table, read_fcd_table, read_fcd_xml
from .times import kind_of

_THINGS = "user|node|vehicle|person|pedestrian|ped|pers|agent|track|device|taxi|car"
_NAMES: Names = {
    **TIME_NAMES,
    "time": (*TIME_NAMES["time"], FRAME),
    "id": (f"({_THINGS})id", "id", _THINGS, "name", "(bus|bike|drone|uav|ue|robot|ship|tag)(id)?"),
    "x": ("x|posx|xpos|positionx|easting|vehiclex|personx",),
    "y": ("y|posy|ypos|positiony|northing|vehicley|persony",),
    "lat": ("lat|latitude",),
    "lon": ("lon|lng|long|longitude",),
}
_IRRELEVANT = "z|alt|altitude|height|speed|v[xyz]|heading|bearing|angle|accuracy"

_METRES_PER_UNIT = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0}
_FRAME_RATE = re.compile(r"frame ?rate\W*(\d+(\.\d+)?)", re.IGNORECASE)
# A time since 1970 has the unit of the first threshold that it exceeds, or else is in seconds.
_UNIX_UNITS = {1e17: "ns", 1e14: "us", 1e11: "ms"}
_BODY_HEIGHTS_CM = (100.0, 230.0)
_CLEAR_RATIO = 3.0
_SHORT_STEP_SHARE = 0.3
_FASTEST_M_PER_S = 90.0
_FASTEST_M_PER_FRAME = 2.0
_LONG_GAP_IN_INTERVALS = 30.0
_NEARLY_ALL = 0.99


_OPENING_CHARACTERS = 200_000


def read_positions(
    path: str | os.PathLike[str], *, columns: ColumnNames | None = None, flag: str = "--columns"
) -> PositionTrace:
    """Read recorded movement, for the keyword `positions=` of `D2DCachePlacement-v0`.

    Times are read and checked as in `read_requests`. A long gap in a user's samples gets a note.

    - **SUMO.** Vehicles and persons are users, and containers are not. Degrees are recognised. XML
      with a DOCTYPE is refused. In CSV, a container is known only by "container" in its type, and a
      person and a vehicle with one id are told apart by their edge, their type or their paths.
    - **ns-2.** Each `setdest` starts a journey, and all nodes are present throughout. If each node
      has one journey, the trace ends when all have arrived, and otherwise at the first arrival
      after the last command. SUMO's traceExporter.py writes present positions instead, and its
      files are recognised.
    - **Tables.** A row without a position is skipped, with a note. If every id has one sample, the
      ids come from a column such as `vehicle`. Without a header, the order of the columns is the
      one in which users follow paths, and a z of body heights shows centimetres.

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
    trace = _read_any_format(Path(path), columns, flag)
    return dataclasses.replace(trace, path=os.fspath(path), file_sha256=file_sha256(Path(path)))


def _read_any_format(path: Path, columns: ColumnNames | None, flag: str) -> PositionTrace:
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
    table = Table(path, functools.partial(count_known, _NAMES))
    table.check_size(MAX_SAMPLES)
    if is_fcd_table(table) and not columns:
        return read_fcd_table(table, flag)
    return _read_position_table(Roles(table, _NAMES, columns, flag, _IRRELEVANT))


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


def _read_position_table(roles: Roles) -> PositionTrace:
    """Read the table. If nothing names its columns, they are guessed."""
    table = roles.table
    if table.header is None and _has_extents(table):
        del table.sample[0]
        if not roles.is_given:
            roles.assume(time=0, id=1, x=2, y=3)
            note(table.path, "it is read as time, id, x and y, as the ONE simulator writes them")
    elif table.header is None and not roles.is_given:
        _guess_roles(roles)
    has_place = {"x", "y"} <= roles.keys() or {"lat", "lon"} <= roles.keys()
    if not (has_place and "id" in roles and has_times(roles)):
        examples = "frame,id,x_cm,y_cm or id,time,x,y or time,id,lat,lon"
        raise roles.unclear("the time, the id and the position", examples)
    roles.check_plain_id("id")
    _find_time_unit(roles)
    trace = _read_with_right_ids(roles)
    _check_speed(roles, trace)
    _note_upright_y(roles)
    note_gaps(table.path, trace, _LONG_GAP_IN_INTERVALS)
    return trace


def _read_with_right_ids(roles: Roles) -> PositionTrace:
    """Doubt a column of ids that gives each user one sample, as a row number does."""
    with warnings.catch_warnings(record=True, action="always") as notes:
        trace = _read(roles)
    if len(trace.names) >= _NEARLY_ALL * len(trace) and np.ptp(trace.times):
        doubt = (
            f"if column {roles.title_of(roles['id'])} holds the ids, each user has just one sample"
        )
        if roles.rivals["id"]:
            roles["id"] = roles.rivals["id"].pop(0)
            note(roles.table.path, f"{doubt}, so they are taken from {roles['id'].name!r}")
            return _read_with_right_ids(roles)
        if others := roles.others():
            raise roles.question(doubt, id=others[0])
        note(roles.table.path, doubt)
    for one in notes:
        warnings.warn(one.message, stacklevel=4)
    return trace


def _read(roles: Roles) -> PositionTrace:
    table = roles.table
    axes = ("x", "y") if {"x", "y"} <= roles.keys() else ("lon", "lat")
    x, y = (roles[axis] for axis in axes)
    clock = Clock(roles)
    numbers = ColumnNumbers(table, [x, y])
    samples = Samples(table.path)
    for block in table.blocks([*clock.columns, roles["id"], x, y], roles["id"]):
        clock.add(samples.add_rows(block, roles["id"], x, y, numbers))
    is_tiny = samples.are_within_a_metre()
    times = clock.seconds(samples.users)
    if _counts_frames(roles):
        times = times / (_frames_per_second(table) or 1.0)
    if "lat" in axes:
        trace = samples.in_degrees(times)
    elif x.unit not in _METRES_PER_UNIT or y.unit not in ("", x.unit):
        raise ValueError(
            f"{table.path}: {x.name} and {y.name} are not in one length; set {roles.flag}"
        )
    elif is_tiny and not x.unit:
        raise ValueError(
            f"{table.path}: x and y put all users within a metre of each other. In {roles.flag}, "
            "name them lat and lon if they are degrees, or x_km and y_km, or x_m and y_m"
        )
    else:
        trace = samples.in_metres(times, _METRES_PER_UNIT[x.unit])
    used = clock.used | {role: roles[role] for role in ("id", *axes)}
    return dataclasses.replace(trace, reading=roles.account(used))


def _find_time_unit(roles: Roles) -> None:
    """Give the time column the unit ms, us or ns, if the size of a time since 1970 shows it."""
    path = roles.table.path
    time = roles.get("time")
    first = next(iter(roles.sample_of(time)), "") if time else ""
    if time is None or time.unit or not re.fullmatch(r"\d+(\.\d*)?", first):
        return
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d([0-5]\d){1,2}", first):
        raise ValueError(f"{path}: write times such as {first} as 2024-01-31 12:00:00")
    if unit := next((unit for least, unit in _UNIX_UNITS.items() if float(first) > least), ""):
        note(path, f"the times are read as {unit} since 1970")
        roles["time"] = time._replace(unit=unit)


def _counts_frames(roles: Roles) -> bool:
    return "time" in roles and is_named(roles["time"].name, FRAME)


def _frames_per_second(table: Table) -> float | None:
    """The frame rate, if a comment gives it, as in the files of PeTrack."""
    found = _FRAME_RATE.search("\n".join(table.preamble))
    return float(found[1]) if found else None


def _has_extents(table: Table) -> bool:
    """Whether the first row holds the ranges of time, x, y and perhaps z, as ONE writes it."""
    ends = sample_numbers(table.sample[0][1])
    return table.width in (4, 5) and len(ends) in (6, 8) and bool((ends[::2] <= ends[1::2]).all())


def _guess_roles(roles: Roles) -> None:
    """Guess whether a table without a header is `frame id x y` or `id frame x y z`, if it is clear.

    Both orders of the time and the id are tried. In the right order, each user takes short steps.
    """
    table = roles.table
    kinds = [kind_of(table.sample_of(index)) for index in range(table.width)]
    # With dates it is likely a GPS log, whose lat and lon may be in either order.
    if table.width not in (4, 5) or {"date", "clock", "moment"} & {*kinds} or "text" in kinds[2:4]:
        return
    is_cm = table.width == 5 and _holds_heights_cm(table.sample_of(4))
    place = {"x_cm": 2, "y_cm": 3} if is_cm else {"x": 2, "y": 3}
    traces = {}
    for time in (index for index in (0, 1) if kinds[index] in ("number", "unix")):
        roles.assume(time=time, id=1 - time, **place)
        with warnings.catch_warnings(action="ignore", category=ReaderNote):
            traces[time] = _read(roles)
    roles.clear()
    best = min(traces, key=lambda time: _median_step(traces[time])[1], default=None)
    if best is None or not _is_clearly_right(traces[best], traces.get(1 - best)):
        return
    if _has_later_clock(table, time=best, ids=1 - best):
        return
    # Five columns with the id first are the format of pedestrian experiments, which count frames.
    name = "frame" if best == 1 and table.width == 5 else "time"
    roles.assume(**{name: best}, id=1 - best, **place)
    if table.width == 5 and _may_hold_classes(table, traces[best], is_cm):
        roles.assume(x=3, y=4)
        raise roles.question("column 3 may hold x, or else a class that x and y follow")
    order = f"id, {name}" if best else f"{name}, id"
    note(
        table.path,
        f"the columns are read as {order}, x and y in {'cm' if is_cm else 'metres'}; if not, set "
        + roles.flag
        + ". If the times are frame numbers, seconds_per_phase counts frames" * (name == "time"),
    )


def _median_step(trace: PositionTrace) -> tuple[float, float]:
    """The usual seconds and metres from a user's sample to its next one."""
    steps_s, steps_m = steps_of(trace)
    if not len(steps_s):
        return math.inf, math.inf
    return float(np.median(steps_s)), float(np.median(steps_m))


def _is_clearly_right(trace: PositionTrace, swapped: PositionTrace | None) -> bool:
    """Whether users move less than they would with the times and the ids `swapped`.

    Users who move in a group also give short steps when swapped, from each user to the next. The
    swapped reading is then the slower one, or it has a few users who follow long paths.
    """
    step_s, step_m = _median_step(trace)
    if swapped is None or not len(steps_of(swapped)[0]):
        return math.isfinite(step_m)
    swapped_s, swapped_m = _median_step(swapped)
    is_slower = swapped_m / swapped_s < step_m / step_s and not (trace.times % 1).any()
    extent_m = np.ptp(swapped.position_m[swapped.users == 0], axis=0).max()
    is_path = swapped_m < _SHORT_STEP_SHARE * extent_m
    has_fewer_users = len(swapped.names) < len(trace.names)
    return _CLEAR_RATIO * step_m < swapped_m and not (is_slower or (is_path and has_fewer_users))


def _has_later_clock(table: Table, time: int, ids: int) -> bool:
    """Whether the order is rather `id x y time` or the like: users share times, but not places."""
    rows = [cells for _, cells in table.sample if len(cells) >= table.width]

    def count(*indices: int) -> int:
        return len({tuple(cells[index] for index in indices) for cells in rows})

    return count(time) >= _NEARLY_ALL * len(rows) and any(
        2 * count(later) <= len(rows) == count(later, ids) for later in range(2, table.width)
    )


def _may_hold_classes(table: Table, trace: PositionTrace, is_cm: bool) -> bool:
    """Whether the third of five columns holds whole numbers that do not behave like an x."""
    third, fourth, fifth = (sample_numbers(table.sample_of(index)) for index in (2, 3, 4))
    if (third % 1).any() or not fifth.any():
        return False
    moves = np.diff(trace.position_m, axis=0)[np.diff(trace.users) == 0].any(axis=0)
    is_coarser = (fourth % 1).any() and (fifth % 1).any() and not is_cm
    return bool(is_coarser or (not moves[0] and (moves[1] or np.ptp(fifth))))


def _holds_heights_cm(texts: list[str]) -> bool:
    low, high = _BODY_HEIGHTS_CM
    heights = sample_numbers(texts)
    return len(heights) == len(texts) > 0 and bool(low <= heights.min() and heights.max() <= high)


def _check_speed(roles: Roles, trace: PositionTrace) -> None:
    """Refuse or note implausible speeds, which suggest a wrong unit, such as cm read as metres."""
    path = roles.table.path
    steps_s, steps_m = steps_of(trace)
    speed = float(np.median(steps_m / steps_s)) if len(steps_s) else 0.0
    in_frames = _counts_frames(roles) and not _frames_per_second(roles.table)
    if in_frames:
        note(path, "the file gives no frame rate, so seconds_per_phase counts frames")
    if speed <= (_FASTEST_M_PER_FRAME if in_frames else _FASTEST_M_PER_S):
        return
    doubt = f"users move {speed:,.3g} m per {'frame' if in_frames else 'second'}"
    if "x" in roles and not roles["x"].unit:
        raise ValueError(
            f"{path}: if x and y are metres, {doubt}. In {roles.flag}, name the columns x_cm and "
            "y_cm, or x_m and y_m"
        )
    note(path, f"{doubt}; if the times are days or hours, so is seconds_per_phase")


def _note_upright_y(roles: Roles) -> None:
    """Game engines such as Unity keep the height in y, and the ground in x and z."""
    for z in columns_named("z|posz|positionz", roles.table.header or ()) if "y" in roles else ():
        ys, zs = (
            sample_numbers(roles.sample_of(roles["y"])),
            sample_numbers(roles.table.sample_of(z)),
        )
        if len(ys) and len(zs) and np.ptp(zs) > _CLEAR_RATIO * np.ptp(ys):
            remedy = roles.suggestion(y=roles["y"]._replace(index_in_row=z))
            note(roles.table.path, f"z varies far more than y; if y is the height, set {remedy}")
