"""A table with a time, an id and a position in each row."""

import functools
import math
import re
import warnings
from pathlib import Path

import numpy as np

from ...placement_scenario import ColumnNames
from ...support.arrays import Floats
from ...traces import PositionTrace
from ..formats.decimals import is_value
from ..formats.text import ReaderNote, note
from ..tables.columns import (
    TIME_NAMES,
    ColumnNumbers,
    Names,
    count_known,
    named_columns,
    unclear_columns,
)
from ..tables.table import Column, LongTable
from ..tables.times import TimeReader, is_date
from .samples import Samples

_THINGS = "user node vehicle person pedestrian ped pers agent track device taxi car"
_FRAME_NAMES = "frame frameid framenumber fr step timestep"
_NAMES: Names = {
    "time": (*TIME_NAMES["time"], _FRAME_NAMES),
    "date": TIME_NAMES["date"],
    "id": (" ".join(f"{thing}id" for thing in _THINGS.split()), "id", _THINGS, "name"),
    "x": ("x posx xpos positionx easting vehiclex personx",),
    "y": ("y posy ypos positiony northing vehicley persony",),
    "lat": ("lat latitude",),
    "lon": ("lon lng long longitude",),
}
_METRES_PER_UNIT = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0}
_FRAME_RATE = re.compile(r"frame ?rate\W*(\d+(\.\d+)?)", re.IGNORECASE)
# A time since 1970 has the unit of the first threshold that it exceeds, or else is in seconds.
_UNIX_UNITS = {1e17: "ns", 1e14: "us", 1e11: "ms"}
_BODY_HEIGHTS_CM = (100.0, 230.0)
_CLEAR_RATIO = 3.0
_FASTEST_M_PER_S = 90.0
_FASTEST_M_PER_FRAME = 2.0
_LONG_GAP_IN_INTERVALS = 30.0

Roles = dict[str, Column]


def open_position_table(path: Path) -> LongTable:
    """Find the delimiter and the header of a table of positions."""
    return LongTable(path, functools.partial(count_known, _NAMES))


def read_position_table(table: LongTable, columns: ColumnNames | None, flag: str) -> PositionTrace:
    """Read the table. `columns` names its columns, and messages call it `flag`."""
    roles = named_columns(table, _NAMES, columns, flag)
    if roles is None:
        roles = _guessed_columns(table, flag)
    has_place = {"x", "y"} <= roles.keys() or {"lat", "lon"} <= roles.keys()
    if not (has_place and "id" in roles and ("time" in roles or "date" in roles)):
        examples = "frame,id,x_cm,y_cm or time,id,lat,lon"
        raise unclear_columns(table, "the time, the id and the position", flag, examples)
    trace = _read(table, roles, flag)
    _check_speed(table, roles, trace, flag)
    _note_gaps(table.path, trace)
    return trace


def _read(table: LongTable, roles: Roles, flag: str) -> PositionTrace:
    in_metres = {"x", "y"} <= roles.keys()
    x, y = (roles[name] for name in (("x", "y") if in_metres else ("lon", "lat")))
    clock = TimeReader(table, _with_time_unit(table, roles), flag)
    numbers = ColumnNumbers(table, [x, y])
    samples = Samples(table.path)
    for block in table.blocks([*clock.columns, roles["id"], x, y], roles["id"]):
        clock.add(block)
        samples.extend(block.lines, block.texts[roles["id"]], numbers(block, x), numbers(block, y))
    times = clock.result()
    if _counts_frames(table, roles):
        times = times / (_frames_per_second(table) or 1.0)
    if not in_metres:
        return samples.in_degrees(times)
    if x.unit not in _METRES_PER_UNIT or y.unit not in ("", x.unit):
        raise ValueError(f"{table.path}: {x.name} and {y.name} are not in one length; set {flag}")
    if not x.unit and samples.are_within_a_metre():
        raise ValueError(
            f"{table.path}: x and y put all users within a metre of each other. In {flag}, name "
            "them lat and lon if they are degrees, or x_km and y_km, or x_m and y_m"
        )
    return samples.in_metres(times, _METRES_PER_UNIT[x.unit])


def _with_time_unit(table: LongTable, roles: Roles) -> Roles:
    """Give the time column the unit ms, us or ns, if the size of a time since 1970 shows it."""
    time = roles.get("time")
    first = next(iter(table.sample_of(time.index_in_row)), "") if time else ""
    if time is None or time.unit or not re.fullmatch(r"\d+(\.\d*)?", first):
        return roles
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d", first):
        raise ValueError(f"{table.path}: write times such as {first} as 2024-01-31 12:00:00")
    unit = next((unit for least, unit in _UNIX_UNITS.items() if float(first) > least), "")
    if unit:
        note(table.path, f"the times are read as {unit} since 1970")
    return roles | {"time": time._replace(unit=unit)}


def _counts_frames(table: LongTable, roles: Roles) -> bool:
    time = roles.get("time")
    return time is not None and bool(count_known({"": (_FRAME_NAMES,)}, [time.name]))


def _frames_per_second(table: LongTable) -> float | None:
    """The frame rate, if a comment gives it, as in the files of PeTrack."""
    found = _FRAME_RATE.search("\n".join(table.preamble))
    return float(found[1]) if found else None


def _guessed_columns(table: LongTable, flag: str) -> Roles:
    """Guess whether a table without a header is `frame id x y` or `id frame x y z`.

    Both orders of the time and the id are tried. In the right order, each user takes short steps.
    """
    if table.width not in (4, 5) or any(map(is_date, table.sample[0][1])):
        return {}  # with dates it is likely a GPS log, whose lat and lon may be in either order
    unit = "cm" if table.width == 5 and _holds_heights_cm(table.sample_of(4)) else ""
    place = {"x": Column(2, "x", unit), "y": Column(3, "y", unit)}
    steps_m = {}
    errors = []
    for time in (0, 1):
        roles = place | {"time": Column(time, "time"), "id": Column(1 - time, "id")}
        if is_value(table.sample_of(time)[0]):
            try:
                with warnings.catch_warnings(action="ignore", category=ReaderNote):
                    steps_m[time] = _median_step_m(_read(table, roles, flag))
            except ValueError as error:
                errors.append(error)
    if errors:
        raise errors[0]
    best = min(steps_m, key=steps_m.__getitem__, default=None)
    if best is None or not _CLEAR_RATIO * steps_m[best] < steps_m.get(1 - best, math.inf):
        return {}
    # Five columns with the id first are the format of pedestrian experiments, which count frames.
    name = "frame" if best == 1 and table.width == 5 else "time"
    order = f"id, {name}" if best else f"{name}, id"
    note(
        table.path,
        f"the columns are read as {order}, x and y in {unit or 'metres'}; if not, set {flag}"
        + ". If the times are frame numbers, seconds_per_phase counts frames" * (name == "time"),
    )
    return place | {"time": Column(best, name), "id": Column(1 - best, "id")}


def _holds_heights_cm(texts: list[str]) -> bool:
    low, high = _BODY_HEIGHTS_CM
    heights = [float(text) for text in texts if re.fullmatch(r"\d+(\.\d*)?", text)]
    return len(heights) == len(texts) > 0 and low <= min(heights) and max(heights) <= high


def _steps(trace: PositionTrace) -> tuple[Floats, Floats]:
    """The seconds and the metres between consecutive samples of the same user."""
    is_same = np.diff(trace.users) == 0
    return np.diff(trace.times)[is_same], np.hypot(*np.diff(trace.position_m, axis=0)[is_same].T)


def _median_step_m(trace: PositionTrace) -> float:
    _, steps_m = _steps(trace)
    return float(np.median(steps_m)) if len(steps_m) else math.inf


def _check_speed(table: LongTable, roles: Roles, trace: PositionTrace, flag: str) -> None:
    """Refuse or note implausible speeds, which suggest a wrong unit, such as cm read as metres."""
    steps_s, steps_m = _steps(trace)
    speed = float(np.median(steps_m / steps_s)) if len(steps_s) else 0.0
    in_frames = _counts_frames(table, roles) and not _frames_per_second(table)
    if in_frames:
        note(table.path, "the file gives no frame rate, so seconds_per_phase counts frames")
    fastest = _FASTEST_M_PER_FRAME if in_frames else _FASTEST_M_PER_S
    if speed <= fastest:
        return
    doubt = f"users move {speed:,.3g} m per {'frame' if in_frames else 'second'}"
    if "x" in roles and not roles["x"].unit:
        raise ValueError(
            f"{table.path}: if x and y are metres, {doubt}. In {flag}, name the columns x_cm and "
            "y_cm, or x_m and y_m"
        )
    note(table.path, f"{doubt}; if the times are days or hours, so is seconds_per_phase")


def _note_gaps(path: Path, trace: PositionTrace) -> None:
    steps_s, _ = _steps(trace)
    if len(steps_s) and steps_s.max() > _LONG_GAP_IN_INTERVALS * np.median(steps_s):
        note(
            path,
            f"one user has no sample for {steps_s.max():,g} s. Users cross such gaps in a straight "
            "line, unless longest_gap_s (--longest-gap-s) makes them absent",
        )
