"""SUMO's floating-car data (`--fcd-output`), as XML or as CSV."""

import array
import math
import re
from pathlib import Path
from xml.parsers import expat

import numpy as np

from ...support.arrays import Floats
from ...traces import PositionTrace
from ..formats.compression import open_unpacked
from ..formats.text import check_size, note
from ..tables.columns import ColumnNumbers, name_and_unit
from ..tables.table import MAX_TRACE_MB, Block, Column, LongTable
from ..tables.times import TimeReader, seconds_in
from .samples import PERSON, Samples

_KINDS = {"vehicle": "", "person": PERSON}
_BYTES_PER_READ = 2**18
# The parser keeps an unfinished tag or comment, and every open element, in memory.
_LONGEST_TAG_BYTES = 2**21
_DEEPEST = 20


def is_xml(path: Path) -> bool:
    """Whether a text file starts with a tag, in any Unicode encoding."""
    with open_unpacked(path, MAX_TRACE_MB) as file:
        return re.match(rb"[\s\0\xef\xbb\xbf\xfe\xff]*<", file.read(256)) is not None


def read_fcd_xml(path: Path) -> PositionTrace:
    """Read the vehicles and persons of each time step."""
    check_size(path, MAX_TRACE_MB, unpacked=False)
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
        self._parser = expat.ParserCreate()
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CommentHandler = self._comment

    def parse(self) -> PositionTrace:
        with open_unpacked(self._path, MAX_TRACE_MB) as file:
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
        elif tag in _KINDS:
            if self._time_s is None or not attributes.get("id"):
                raise self._error(f"a <{tag}> needs an id, and a <timestep> around it")
            x = self._number(attributes, "x")
            y = self._number(attributes, "y")
            line = self._parser.CurrentLineNumber
            self._samples.extend([line], [_KINDS[tag] + attributes["id"]], [x], [y])
            self._times.append(self._time_s)

    def _end(self, tag: str) -> None:
        self._depth -= 1
        if tag == "timestep":
            self._time_s = None

    def _number(self, attributes: dict[str, str], name: str) -> float:
        text = attributes.get(name, "")
        try:
            value = float(text)
        except ValueError:
            value = seconds_in(text) if name == "time" else math.nan
        if not math.isfinite(value):
            raise self._error(f"{name}={text[:40]!r} is not a number")
        return value


def is_fcd_table(table: LongTable) -> bool:
    """Whether a table has the header of SUMO's CSV output, or of its tool xml2csv."""
    return "timesteptime" in (named := _by_name(table)) and bool(_kinds_in(named))


def read_fcd_table(table: LongTable, flag: str) -> PositionTrace:
    """Read the table. A row without an id is a time step in which nobody is present."""
    named = _by_name(table)
    kinds = _kinds_in(named)
    clock = TimeReader(table, {"time": named["timesteptime"]}, flag)
    numbers = ColumnNumbers(table, [named[kind + axis] for kind in kinds for axis in "xy"])
    wanted = [kind + part for kind in kinds for part in ("id", "x", "y", "edge")]
    columns = [*clock.columns, *(named[name] for name in wanted if name in named)]
    samples = Samples(table.path)
    for whole in table.blocks(columns, may_be_empty=True):
        for kind in kinds:
            block = _rows_with(whole, named[kind + "id"], named[kind + "x"])
            clock.add(block)
            # SUMO writes vehicles and persons in the same columns. Only persons have an edge.
            edges = block.texts[named[kind + "edge"]] if kind + "edge" in named else None
            ids = [
                (PERSON if (edges[row] if edges else kind == "person") else "") + name
                for row, name in enumerate(block.texts[named[kind + "id"]])
            ]
            x, y = (numbers(block, named[kind + axis]) for axis in "xy")
            samples.extend(block.lines, ids, x, y)
    return _trace_of(samples, clock.result(), is_geo=False)


def _by_name(table: LongTable) -> dict[str, Column]:
    titles = enumerate(table.header or ())
    return {name_and_unit(title)[0]: Column(index, title) for index, title in titles}


def _kinds_in(named: dict[str, Column]) -> list[str]:
    return [kind for kind in _KINDS if all(kind + part in named for part in ("id", "x", "y"))]


def _rows_with(block: Block, ids: Column, x: Column) -> Block:
    rows = [row for row, name in enumerate(block.texts[ids]) if name or block.texts[x][row]]
    for row in rows:
        if not block.texts[ids][row]:
            raise block.cell(ids, row).error("is empty")
    texts = {column: [cells[row] for row in rows] for column, cells in block.texts.items()}
    return Block(block.path, [block.lines[row] for row in rows], texts)


def _trace_of(samples: Samples, times: Floats, is_geo: bool) -> PositionTrace:
    if not is_geo and samples.are_within_a_metre():
        note(samples.path, "x and y are read as degrees, as --fcd-output.geo writes them")
        is_geo = True
    return samples.in_degrees(times) if is_geo else samples.in_metres(times)
