"""SUMO's floating-car data (`--fcd-output`), as XML or as CSV."""

import array
import dataclasses
import math
import re
from pathlib import Path
from xml.parsers import expat

import numpy as np

from ...model.traces import PositionTrace
from ...support.arrays import Bools, Floats, Ints
from ..formats.detection import open_unpacked
from ..formats.text import note
from ..tables import streams
from ..tables.columns import ColumnNumbers, name_and_unit
from ..tables.table import Table, TableColumn, rows_of
from .samples import Samples, note_gaps
from .times import TimeColumn, kind_of

_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d):(\d\d(?:\.\d+)?)")
_PLAIN_HEADER = re.compile(r"time;id;x;y(;z)?;angle;type;speed;.*")
# No network that fits on one plane is wider in degrees, and no vehicle is as fast in degrees.
_WIDEST_DEG = 10.0
_FASTEST_DEG_PER_S = 0.01
_BYTES_PER_READ = 2**18
# The parser keeps an unfinished tag or comment, and every open element, in memory.
_LONGEST_TAG_BYTES = 2**21
_DEEPEST = 20


def read_fcd_xml(path: Path) -> PositionTrace:
    """Read the vehicles and persons of each time step."""
    return _FcdParser(path).parse()


class _FcdParser:
    """Streams the XML. A document type is refused, so no entity is ever declared or fetched."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._samples = Samples(path)
        self._times = array.array("d")
        self._time_s: float | None = None
        self._depth = 0
        self._is_geo = False
        self._has_containers = False
        self._parser = expat.ParserCreate()
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CommentHandler = self._comment

    def parse(self) -> PositionTrace:
        with open_unpacked(self._path, streams.MAX_TRACE_MB) as file:
            size = 0
            try:
                while data := file.read(_BYTES_PER_READ):
                    self._parser.Parse(data, False)
                    size += len(data)
                    # The parser's count may wrap around at 32 bits.
                    if (size - self._parser.CurrentByteIndex) % 2**32 > _LONGEST_TAG_BYTES:
                        raise self._error("a tag or a comment starts here, and does not end")
                self._parser.Parse(b"", True)
            except (expat.ExpatError, LookupError) as error:
                cause = str(error).partition(": line")[0]
                raise self._error(f"the XML is damaged or cut off ({cause})") from None
        if self._has_containers:
            note(self._path, "its containers are not read as users")
        return _trace_of(self._samples, np.array(self._times), self._is_geo)

    def _error(self, cause: str) -> ValueError:
        return ValueError(f"{self._path}, row {self._parser.CurrentLineNumber}: {cause}")

    def _refuse_doctype(self, *_: object) -> None:
        raise self._error("a DOCTYPE may declare entities, and is never read; SUMO writes none")

    def _comment(self, text: str) -> None:
        self._is_geo |= re.search(r"fcd-output\.geo value=.(true|1)", text) is not None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth == 1 and tag != "fcd-export":
            raise self._error(f"<{tag[:40]}> is not floating-car data; run sumo with --fcd-output")
        if self._depth > _DEEPEST:
            raise self._error(f"elements are nested more than {_DEEPEST} deep")
        if tag == "timestep":
            self._time_s = self._number(attributes, "time")
        elif tag in ("vehicle", "person"):
            if self._time_s is None or not attributes.get("id"):
                raise self._error(f"a <{tag}> needs an id, and a <timestep> around it")
            x = self._number(attributes, "x")
            y = self._number(attributes, "y")
            line = self._parser.CurrentLineNumber
            self._samples.add(line, attributes["id"], x, y, is_person=tag == "person")
            self._times.append(self._time_s)
        self._has_containers |= tag == "container"

    def _end(self, tag: str) -> None:
        self._depth -= 1
        if tag == "timestep":
            self._time_s = None

    def _number(self, attributes: dict[str, str], name: str) -> float:
        text = attributes.get(name, "")
        try:
            value = float(text)
        except ValueError:
            clock = _CLOCK.fullmatch(text) if name == "time" else None
            days, hours, minutes, seconds = map(float, clock.groups("0") if clock else ["nan"] * 4)
            value = 60.0 * (60.0 * (24.0 * days + hours) + minutes) + seconds
        if not math.isfinite(value):
            raise self._error(f"{name}={text[:40]!r} is not a number")
        return value


def is_fcd_table(table: Table) -> bool:
    """Whether a table has a header of SUMO's CSV output, or of its tool xml2csv."""
    named = _by_name(table)
    is_plain = _PLAIN_HEADER.fullmatch(";".join(named)) is not None
    return is_plain or ("timesteptime" in named and bool(_prefixes(named)))


def read_fcd_table(table: Table, flag: str) -> PositionTrace:
    """Read the table. A row without an id is a time step in which nobody is present."""
    named = _by_name(table)
    prefixes = _prefixes(named)
    time = named.get("timesteptime") or named["time"]
    clock = TimeColumn(table, time, kind_of(table.sample_of(time.index_in_row)))
    numbers = ColumnNumbers(table, [named[prefix + axis] for prefix in prefixes for axis in "xy"])
    wanted = [prefix + part for prefix in prefixes for part in ("id", "x", "y", "edge", "type")]
    samples = Samples(table.path)
    on_foot = array.array("b")
    types = array.array("i")
    number_of_type: dict[str, int] = {}
    for whole in table.blocks([time, *(named[name] for name in wanted if name in named)]):
        for prefix in prefixes:
            ids, x, y = (named[prefix + part] for part in ("id", "x", "y"))
            edge, kind = named.get(prefix + "edge"), named.get(prefix + "type")
            block = whole
            if kind and (is_container := whole[kind].matches("(?i)container")).any():
                note(table.path, "its containers are not read as users")
                block = rows_of(whole, ~is_container)
            block = samples.add_rows(block, ids, x, y, numbers)
            if not len(block[ids]):
                continue
            clock.add(block)
            # Vehicles and persons may share the columns. A vehicle is on a lane, and has no edge.
            is_person = (
                block[edge].lengths() > 0 if edge else [prefix == "person"] * len(block[ids])
            )
            on_foot.frombytes(np.asarray(is_person).tobytes())
            names, indices = block[kind].distinct() if kind else ([""], [0] * len(block[ids]))
            codes = [number_of_type.setdefault(name, len(number_of_type)) for name in names]
            types.frombytes(np.array(codes, np.int32)[indices].tobytes())
    samples.coordinates()  # refuses a table in which nobody is ever present
    times = clock.seconds("time", flag)
    persons = np.frombuffer(on_foot, np.bool_)
    type_of = np.array(types, np.int64)
    if persons.all() or not persons.any():  # with --mesosim, vehicles have edges too
        persons = _persons_by_order(samples, times, type_of)
    own_types = {list(number_of_type)[code] for code in np.unique(type_of[persons])}
    if len(prefixes) == 1 and (own_types := own_types - {"", "DEFAULT_PEDTYPE"}):
        remedy = "if they are containers, read the XML output"
        note(
            table.path, f"users of the types {sorted(own_types)[:5]} are read as persons; {remedy}"
        )
    samples.mark_persons(persons)
    return _trace_of(samples, times, is_geo=False)


def _by_name(table: Table) -> dict[str, TableColumn]:
    titles = enumerate(table.header or ())
    return {name_and_unit(title)[0]: TableColumn(index, title) for index, title in titles}


def _prefixes(named: dict[str, TableColumn]) -> list[str]:
    prefixes = ("vehicle", "person", "")
    return [one for one in prefixes if all(one + part in named for part in ("id", "x", "y"))]


def _persons_by_order(samples: Samples, times: Floats, types: Ints) -> Bools:
    """Tell persons from vehicles with the same ids. In each time step the vehicle comes first."""
    order = np.lexsort((times, samples.users))
    users = samples.users[order]
    is_second = np.append(False, (np.diff(users) == 0) & (np.diff(times[order]) == 0))
    person_types = np.setdiff1d(types[order[is_second]], types[order[np.roll(is_second, -1)]])
    if len(person_types) or not is_second.any():
        return np.isin(types, person_types)
    note(samples.path, "vehicles and persons share ids, and are told apart by their paths")
    places = samples.coordinates()
    is_person = np.zeros(len(times), np.bool_)
    for user in np.unique(users[is_second]):
        own = slice(*np.searchsorted(users, [user, user + 1]))
        rows = order[own]
        seconds = np.flatnonzero(is_second[own])
        is_person[rows] = True
        is_person[rows[seconds - 1]] = False
        # Before and after their common time, the rows are those of the one whose path they extend.
        ends = (
            (rows[: seconds[0] - 1][::-1], seconds[:2]),
            (rows[seconds[-1] + 1 :], seconds[::-1][:2]),
        )
        for alone, pairs in ends:
            if len(alone):
                paths = places[rows[[pairs - 1, pairs]]]
                misses = np.hypot(*(2.0 * paths[:, 0] - paths[:, -1] - places[alone[0]]).T)
                is_person[alone] = misses[1] < misses[0]
    return is_person


def _trace_of(samples: Samples, times: Floats, is_geo: bool) -> PositionTrace:
    """With --fcd-output.geo, SUMO writes degrees only if its network has a projection."""
    extent = np.ptp(samples.coordinates(), axis=0).max()
    may_be_degrees = extent <= min(_WIDEST_DEG, 1.0 + _FASTEST_DEG_PER_S * np.ptp(times))
    if is_geo and not may_be_degrees:
        note(samples.path, "x and y are too far apart for degrees, and are read as metres")
    if not is_geo and samples.are_within_a_metre():
        note(samples.path, "x and y are read as degrees, as --fcd-output.geo writes them")
        is_geo = True
    trace = samples.in_degrees(times) if is_geo and may_be_degrees else samples.in_metres(times)
    note_gaps(samples.path, trace)
    return dataclasses.replace(trace, reading="SUMO's vehicles and persons")
