"""The variables of Octave's text format, which its `save` writes by default.

Each variable is a block: `# name:`, `# type:`, further `# keyword:` lines, and the values. Nothing
marks the end of a struct or a cell array. Its block only says how many of the next blocks it owns.
"""

import codecs
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .text import MAX_TEXT_MB, TextFile, check_size
from .variables import CELL_ARRAY, STRUCT_ARRAY, Numbers, Shape, Variable, naming_the_file

NUMERIC_TYPE = re.compile(
    r"(float |u?int\d+ |sparse |null_)?(complex |bool )?(diagonal )?(matrix|scalar)|bool"
)
RANGE_TYPES = ("range", "double_range")

_HEADING = re.compile(rb"^[#%] name: *(.+?) *\n[#%] type: *(?:global )?(.+?) *\n", re.MULTILINE)
_KEYWORD = re.compile(r"^[#%] (\w+): *(.*?) *$", re.MULTILINE)
_TEXT_ROW = re.compile(rb"\n?(?:[#%] elements: *\d+\n)?[#%] length: *(\d+)\n")
_CELL_NAME = "<cell-element>"
_OPENING_BYTES = 2000


class _Block(NamedTuple):
    """One variable, field or cell, without the blocks that it owns."""

    name: str
    kind: str
    keywords: dict[str, str]
    body: str


def is_octave_text(file: TextFile) -> bool:
    """Whether a file that is not a workbook names a variable and its type near its start."""
    return _starts_with_heading(file.path) or _has_heading(file.text[:_OPENING_BYTES].encode())


def octave_variables(file: TextFile) -> dict[str, Variable]:
    """Each variable, and each field of a struct."""
    check_size(file.path, MAX_TEXT_MB)
    # Octave counts the length of a text in bytes, and writes those bytes in any encoding.
    data = file.path.read_bytes() if _starts_with_heading(file.path) else file.text.encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\r\n" in data[: data.find(b"\n") + 1]:
        data = data.replace(b"\r\n", b"\n")
    with naming_the_file(file.path, "file of Octave"):
        if not data.endswith(b"\n"):
            raise ValueError("its last line has no end")
        blocks = _blocks(data)
        variables: dict[str, Variable] = {}
        for block in blocks:
            variables |= _variables(file.path, block.name, block, blocks)
        return {name: one for name, one in variables.items() if not name.startswith(_CELL_NAME)}


def obstacle_of(kind: str) -> str:
    """What a variable of this type of Octave's is, if it does not hold plain numbers."""
    known = {"cell": CELL_ARRAY, "struct": STRUCT_ARRAY}
    return "text" if "string" in kind else known.get(kind, f"of Octave's type {kind!r}")


def range_variable(path: Path, base: float, limit: float, increment: float) -> Variable:
    """The row `base:increment:limit`. With an increment of 0, `limit` is the row's length."""
    steps = (limit - base) / increment if increment else limit - 1
    if not math.isfinite(steps):
        return Variable.unread("a range without an end")
    length = max(0, math.floor(steps + 1e-9) + 1)  # rounding must not lose the last value
    return Variable.lazy(path, (1, length), lambda: base + increment * np.arange(length)[None])


def _has_heading(opening: bytes) -> bool:
    return _HEADING.search(opening) is not None


def _starts_with_heading(path: Path) -> bool:
    with path.open("rb") as file:
        return _has_heading(file.read(_OPENING_BYTES))


def _blocks(data: bytes) -> Iterator[_Block]:
    heading = _HEADING.search(data)
    while heading:
        name, kind = (text.decode("latin-1") for text in heading.groups())
        start = heading.end()
        # A text is skipped by its length, because it may hold lines that look like a heading.
        while "string" in kind and (row := _TEXT_ROW.match(data, start)):
            start = row.end() + int(row[1])
        heading = _HEADING.search(data, start)
        text = data[start : heading.start() if heading else None].decode("latin-1")
        yield _Block(name, kind, dict(_KEYWORD.findall(text)), re.sub(r"(?m)^[#%].*", "", text))


def _variables(path: Path, name: str, block: _Block, rest: Iterator[_Block]) -> dict[str, Variable]:
    """The variables in `block` and in the blocks that it owns, which are taken from `rest`."""
    members: dict[str, Variable] = {}
    missing = _count_owned(block)
    while missing > 0:
        member = next(rest, None)
        if member is None:
            raise ValueError(f"it ends inside {name}")
        members |= _variables(path, f"{name}.{member.name}", member, rest)
        # The handle of a subfunction is followed by cells that no block counts.
        missing -= member.name != _CELL_NAME or block.kind == "cell"
    if block.kind == "scalar struct":
        return members
    if block.kind == "lazy_index":  # the result of find
        return dict.fromkeys([name], *members.values())
    return {name: _variable(path, block)}


def _count_owned(block: _Block) -> int:
    if block.kind == "cell":
        return math.prod(_shape(block))
    if block.kind in ("scalar struct", "struct", "class", "function handle"):
        return int(block.keywords.get("length", 0))
    return int(block.kind == "lazy_index")


def _shape(block: _Block) -> Shape:
    if "ndims" in block.keywords:
        dimensions = int(block.keywords["ndims"])
        return tuple(map(int, block.body.split(maxsplit=dimensions)[:dimensions]))
    return int(block.keywords.get("rows", 1)), int(block.keywords.get("columns", 1))


def _variable(path: Path, block: _Block) -> Variable:
    if block.kind in RANGE_TYPES:
        return range_variable(path, *map(float, block.body.split()[:3]))
    if not NUMERIC_TYPE.fullmatch(block.kind):
        return Variable.unread(obstacle_of(block.kind))
    shape = _shape(block)
    is_logical = "bool" in block.kind
    if "sparse" in block.kind:  # each line has a row, a column and a value
        table = _table(block, int(block.keywords["nnz"]), 2)
        rows, columns = table[:, :2].T - 1
    elif "diagonal" in block.kind:
        table = _table(block, min(shape), 0)
        rows = np.arange(min(shape))
        columns = rows
    else:
        values = _values(block, _table(block, math.prod(shape), 0))
        array = values.reshape(shape, order="F" if "ndims" in block.keywords else "C")
        return Variable(shape, array.__getitem__, is_logical=is_logical)

    def expand() -> Numbers:
        entries = _values(block, table)
        dense = np.zeros(shape, entries.dtype)
        dense.flat[np.ravel_multi_index((rows.astype(int), columns.astype(int)), shape)] = entries
        return dense

    return Variable.lazy(path, shape, expand, is_logical)


def _table(block: _Block, count: int, indices: int) -> Numbers:
    """`count` rows, each with this many `indices` and then a real value or two complex parts."""
    text = block.body.replace("NA", "nan").translate(str.maketrans("(,)", "   "))
    numbers = np.fromstring(text, sep=" ") if text.strip() else np.zeros(0)
    numbers = numbers[int(block.keywords.get("ndims", 0)) :]
    width = indices + 1 + ("complex" in block.kind)
    if len(numbers) != count * width:
        raise ValueError(f"{block.name} has {len(numbers)} numbers, and needs {count * width}")
    return numbers.reshape(count, width)


def _values(block: _Block, table: Numbers) -> Numbers:
    return table[:, -2] + 1j * table[:, -1] if "complex" in block.kind else table[:, -1]
