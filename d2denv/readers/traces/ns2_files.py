"""Movement files of ns-2, as setdest, BonnMotion and SUMO's traceExporter write them.

`$ns_ at T "$node_(i) setdest X Y V"` means that at time T the node sets out for (X, Y) at speed V.
In SUMO's files, the same command means that the node is at (X, Y) at time T.
"""

import dataclasses
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...model.traces import PositionTrace
from ..formats.text import note
from ..tables.streams import open_text, read_chunks
from .samples import MAX_SAMPLES, Samples, note_gaps

MOVES_A_NODE = re.compile(r"(?!\s*#)(?=.*\$).*?[\w)\]}]\s+(setdest|set\s+(Z_\s+-?\d|[XY]_))")
"""Matches every line that places or moves a node, even one that cannot be read."""

_COMMAND = re.compile(
    r"""\s*(\$ns_?\s+at\s+(?P<time>\S+)\s+["{]\s*)?\\?\$node_?\((?P<node>[^$\[()]+)\)\s+"""
    r"""(setdest|set\s+(?P<axis>[XYZ])_)\s+(?P<values>[^"}]*)(?(time)["}]|$)"""
)
_COMMENT = re.compile(r"(^|[;\s])#.*")
_JUMP_S = 1e-6

Place = tuple[float, ...]
"""x, y and z in metres. In a command, NaN leaves a coordinate as it is."""


class _Point(NamedTuple):
    time_s: float
    line: int
    place: Place


class _Command(NamedTuple):
    time_s: float  # -inf for where a node starts
    line: int
    place: Place
    speed_m_per_s: float  # inf for a `set`


def read_ns2(path: Path) -> PositionTrace:
    """Read the nodes' paths. Commands that move no node, such as those for `$god_`, are skipped."""
    commands = _commands_by_node(path)
    starts = {node: _start_of(path, node, own) for node, own in commands.items()}
    timed = {node: [one for one in own if one.time_s >= 0.0] for node, own in commands.items()}
    if is_from_sumo := _is_from_sumo(starts, timed):
        note(path, "SUMO seems to have written this, so each setdest is read as a position then")
        paths = {node: [_Point(*one[:3]) for one in own] for node, own in timed.items()}
    else:
        paths = {node: _follow(starts[node], own) for node, own in timed.items()}
        end_s = _end_s(path, timed, [own[-1].time_s for own in paths.values()])
        paths = {node: _until(own, end_s) for node, own in paths.items()}
    samples = Samples(path)
    for node, points in paths.items():
        for _, line, (x_m, y_m, _) in points:
            samples.add(line, node, x_m, y_m)
    trace = samples.in_metres(np.array([one.time_s for own in paths.values() for one in own]))
    if is_from_sumo:
        note_gaps(path, trace)
    return dataclasses.replace(trace, reading="the nodes of ns-2")


def _commands_by_node(path: Path) -> dict[str, list[_Command]]:
    commands: dict[str, list[_Command]] = {}
    with open_text(path) as file:
        moving = (
            (line, text)
            for lines, chunk in read_chunks(path, file)
            for line, whole in zip(lines, chunk.split("\n"), strict=False)
            for text in _COMMENT.sub("", whole).split(";")
            if MOVES_A_NODE.match(text)
        )
        for count, (line, text) in enumerate(moving):
            if count == MAX_SAMPLES // 4:
                raise ValueError(f"{path}, row {line}: the limit is {count:,} commands")
            try:
                node, command = _parsed(line, text)
            except ValueError:
                raise ValueError(
                    f"{path}, row {line}: {text.strip()[:80]!r} needs a plain node and plain "
                    'numbers, as in $ns_ at 2.0 "$node_(0) setdest 90.0 40.0 1.5"'
                ) from None
            # A height matters only for the length of a journey, so a later change has no use.
            if command.time_s < 0.0 or not all(map(math.isnan, command.place[:2])):
                commands.setdefault(node, []).append(command)
    return {node: sorted(own, key=lambda one: one.time_s) for node, own in commands.items()}


def _parsed(line: int, text: str) -> tuple[str, _Command]:
    found = _COMMAND.match(text)
    if found is None:
        raise ValueError(text)
    values = list(map(float, found["values"].split()))
    time_s = float(found["time"] or 0.0)
    if not (all(map(math.isfinite, values)) and 0.0 <= time_s < math.inf):
        raise ValueError(text)
    if found["axis"]:
        [value] = values
        place = tuple(value if axis == found["axis"] else math.nan for axis in "XYZ")
        return found["node"], _Command(
            time_s if found["time"] else -math.inf, line, place, math.inf
        )
    *goal, speed_m_per_s = values
    if len(goal) not in (2, 3) or speed_m_per_s < 0.0:
        raise ValueError(text)
    return found["node"], _Command(time_s, line, (*goal, math.nan)[:3], speed_m_per_s)


def _start_of(path: Path, node: str, commands: list[_Command]) -> _Point:
    place: Place = (math.nan, math.nan, 0.0)
    for command in commands:
        if command.time_s <= 0.0 and command.speed_m_per_s == math.inf:
            place = _goal(place, command)
    if math.isnan(sum(place)):
        raise ValueError(f"{path}, row {commands[0].line}: node {node} needs a first X_ and Y_")
    return _Point(0.0, commands[0].line, place)


def _goal(place: Place, command: _Command) -> Place:
    pairs = zip(place, command.place, strict=True)
    return tuple(old if math.isnan(new) else new for old, new in pairs)


def _is_from_sumo(starts: dict[str, _Point], timed: dict[str, list[_Command]]) -> bool:
    """Whether, as in SUMO's files, each node is first sent to its start, then at regular times."""
    if not all(own and own[0].place[:2] == starts[node].place[:2] for node, own in timed.items()):
        return False
    steps_s = np.concatenate([np.diff([one.time_s for one in own]) for own in timed.values()])
    is_regular = len(steps_s) > len(timed) and np.isclose(steps_s, np.median(steps_s)).mean() > 0.9
    has_jumps = any(one.speed_m_per_s == math.inf for own in timed.values() for one in own)
    return bool(is_regular and not has_jumps)


def _end_s(path: Path, timed: dict[str, list[_Command]], arrivals_s: list[float]) -> float:
    """When the trace ends.

    A generator sends each node on as it arrives, until the file's time is up. So its trace ends at
    the first arrival after the last command. If each node has one journey, all may finish theirs.
    """
    last_command_s = max((own[-1].time_s for own in timed.values() if own), default=0.0)
    later_s = [one for one in arrivals_s if one > last_command_s] or [last_command_s]
    if all(sum(one.speed_m_per_s < math.inf for one in own) <= 1 for own in timed.values()):
        return max(later_s)
    if min(later_s) < max(later_s):
        note(
            path,
            f"the trace ends at {min(later_s):,g} s, as the file does not say where the node that "
            f"arrives then goes next. Others move until {max(later_s):,g} s; to replay that too, "
            "add a setdest at that time",
        )
    return min(later_s)


def _follow(start: _Point, commands: list[_Command]) -> list[_Point]:
    """The corners of a node's path. A new command ends the leg that the node is on."""
    points = [start]
    for command in commands:
        points = _until(points, command.time_s)
        here = points[-1]
        goal = _goal(here.place, command)
        if command.speed_m_per_s == math.inf:
            points.pop()
            if points and points[-1].time_s < here.time_s - 2.0 * _JUMP_S:
                points.append(here._replace(time_s=here.time_s - _JUMP_S))
            points.append(here._replace(place=goal))
        elif command.speed_m_per_s > 0.0:
            travel_s = math.dist(here.place, goal) / command.speed_m_per_s
            points.append(_Point(here.time_s + travel_s, command.line, goal))
    return points


def _until(points: list[_Point], time_s: float) -> list[_Point]:
    """Cut or lengthen a path in place, so that it ends at `time_s`. Only its last leg is cut."""
    last = points[-1]
    if last.time_s < time_s:
        points.append(last._replace(time_s=time_s))
    elif last.time_s > time_s:
        before = points[-2]
        share = (time_s - before.time_s) / (last.time_s - before.time_s)
        place = (a + share * (b - a) for a, b in zip(before.place, last.place, strict=True))
        points[-1] = _Point(time_s, last.line, tuple(place))
    return points
