"""Movement files of ns-2, as setdest, BonnMotion and SUMO's traceExporter write them.

`$ns_ at T "$node_(i) setdest X Y V"` means that at time T the node sets out for (X, Y) at speed V.
In SUMO's files, the same command means that the node is at (X, Y) at time T.
"""

import itertools
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...traces import PositionTrace
from ..formats.text import note
from ..tables.table import open_lines
from .samples import MAX_SAMPLES, Samples

_NODE = r"\\?\$node_?\((?P<node>\w+)\)"
_COMMAND = re.compile(
    rf"""\s*(\$ns_?\s+at\s+(?P<time>\S+)\s+["{{]\s*)?{_NODE}\s+"""
    r"""(?P<verb>setdest|set\s+[XY]_)\s+(?P<values>[^"};#]*)"""
)
_MOVES_A_NODE = re.compile(rf"[^#]*{_NODE}\s+(setdest|set\s+[XY]_)")
_HEAD_LINES = 1000
_JUMP_S = 1e-6


class _Command(NamedTuple):
    time_s: float  # -inf for where a node starts
    line: int
    x_m: float  # NaN if a `set` leaves it as it is
    y_m: float
    speed_m_per_s: float  # inf for a `set`


class _Point(NamedTuple):
    time_s: float
    line: int
    x_m: float
    y_m: float


def is_ns2(path: Path) -> bool:
    """Whether one of a text file's first lines places or moves a node."""
    with open_lines(path) as lines:
        return any(map(_MOVES_A_NODE.match, itertools.islice(lines, _HEAD_LINES)))


def read_ns2(path: Path) -> PositionTrace:
    """Read the nodes' paths. Commands that move no node, such as those for `$god_`, are skipped."""
    commands = _commands_by_node(path)
    starts = {node: _start_of(path, node, own) for node, own in commands.items()}
    timed = {node: [one for one in own if one.time_s >= 0.0] for node, own in commands.items()}
    if _is_from_sumo(starts, timed):
        note(path, "SUMO seems to have written this, so each setdest is read as a position then")
        paths = {node: [_Point(*one[:4]) for one in own] for node, own in timed.items()}
    else:
        paths = {node: _follow(starts[node], own) for node, own in timed.items()}
        last_command_s = max((own[-1].time_s for own in timed.values() if own), default=0.0)
        # The trace ends at the first arrival after the last command, because the file does not say
        # where that node goes next.
        arrivals_s = [own[-1].time_s for own in paths.values() if own[-1].time_s > last_command_s]
        end_s = min(arrivals_s, default=last_command_s)
        paths = {node: _until(own, end_s) for node, own in paths.items()}
    samples = Samples(path)
    for node, points in paths.items():
        _, lines, x_m, y_m = zip(*points, strict=True)
        samples.extend(lines, [node] * len(points), x_m, y_m)
    return samples.in_metres(np.array([one.time_s for own in paths.values() for one in own]))


def _commands_by_node(path: Path) -> dict[str, list[_Command]]:
    commands: dict[str, list[_Command]] = {}
    with open_lines(path) as lines:
        moving = ((line, text) for line, text in enumerate(lines, 1) if _MOVES_A_NODE.match(text))
        for count, (line, text) in enumerate(moving):
            if count == MAX_SAMPLES // 4:
                raise ValueError(f"{path}, row {line}: the limit is {count:,} commands")
            try:
                node, command = _parsed(line, text)
            except ValueError:
                raise ValueError(
                    f"{path}, row {line}: {text.strip()[:80]!r} needs plain numbers, as in "
                    '$ns_ at 2.0 "$node_(0) setdest 90.0 40.0 1.5"'
                ) from None
            commands.setdefault(node, []).append(command)
    return {node: sorted(own) for node, own in commands.items()}


def _parsed(line: int, text: str) -> tuple[str, _Command]:
    found = _COMMAND.match(text)
    if found is None or (found["time"] and not re.match(r'["}]', text[found.end() :])):
        raise ValueError(text)
    values = list(map(float, found["values"].split()))
    time_s = float(found["time"] or 0.0)
    if not (all(map(math.isfinite, values)) and 0.0 <= time_s < math.inf):
        raise ValueError(text)
    if found["verb"] == "setdest":
        x_m, y_m, speed_m_per_s = values
        if speed_m_per_s < 0.0:
            raise ValueError(text)
        return found["node"], _Command(time_s, line, x_m, y_m, speed_m_per_s)
    [value] = values
    place = (value, math.nan) if found["verb"].endswith("X_") else (math.nan, value)
    return found["node"], _Command(time_s if found["time"] else -math.inf, line, *place, math.inf)


def _start_of(path: Path, node: str, commands: list[_Command]) -> _Point:
    point = _Point(0.0, commands[0].line, math.nan, math.nan)
    for command in commands:
        if command.time_s <= 0.0 and command.speed_m_per_s == math.inf:
            point = _after_set(point, command)
    if math.isnan(point.x_m + point.y_m):
        raise ValueError(f"{path}, row {point.line}: node {node} needs a first X_ and Y_")
    return point


def _after_set(point: _Point, command: _Command) -> _Point:
    is_x = not math.isnan(command.x_m)
    return point._replace(x_m=command.x_m) if is_x else point._replace(y_m=command.y_m)


def _is_from_sumo(starts: dict[str, _Point], timed: dict[str, list[_Command]]) -> bool:
    """Whether, as in SUMO's files, each node is first sent to its start, then at regular times."""
    if not all(own and own[0][2:4] == starts[node][2:4] for node, own in timed.items()):
        return False
    steps_s = np.concatenate([np.diff([one.time_s for one in own]) for own in timed.values()])
    is_regular = len(steps_s) > len(timed) and np.isclose(steps_s, np.median(steps_s)).mean() > 0.9
    has_jumps = any(one.speed_m_per_s == math.inf for own in timed.values() for one in own)
    return bool(is_regular and not has_jumps)


def _follow(start: _Point, commands: list[_Command]) -> list[_Point]:
    """The corners of a node's path. A new command ends the leg that the node is on."""
    points = [start]
    for command in commands:
        points = _until(points, command.time_s)
        here = points[-1]
        if command.speed_m_per_s == math.inf:
            points.pop()
            if points and points[-1].time_s < here.time_s - 2.0 * _JUMP_S:
                points.append(here._replace(time_s=here.time_s - _JUMP_S))
            points.append(_after_set(here, command))
        elif command.speed_m_per_s > 0.0:
            travel_s = math.dist(here[2:], command[2:4]) / command.speed_m_per_s
            points.append(_Point(here.time_s + travel_s, *command[1:4]))
    return points


def _until(points: list[_Point], time_s: float) -> list[_Point]:
    """Cut or lengthen a path in place, so that it ends at `time_s`. Only its last leg is cut."""
    last = points[-1]
    if last.time_s < time_s:
        points.append(last._replace(time_s=time_s))
    elif last.time_s > time_s:
        before = points[-2]
        share = (time_s - before.time_s) / (last.time_s - before.time_s)
        x_m = before.x_m + share * (last.x_m - before.x_m)
        y_m = before.y_m + share * (last.y_m - before.y_m)
        points[-1] = _Point(time_s, last.line, x_m, y_m)
    return points
