"""The variables of MAT-files up to v7, as MATLAB, Octave and SciPy write them.

From v5 on, a file is a header and one element per variable. An element is a tag, which gives a type
code and a size, followed by its data. The data of an array is a list of further elements: flags,
shape, name, and then numbers or fields. The source is MathWorks' manual "MAT-File Format".

SciPy reads only v4 here. It cannot read one field of a struct, or a piece of an array, and it can
crash on wrong sizes, which Octave writes for some text.
"""

import functools
import itertools
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .variables import (
    CELL_ARRAY,
    NUMERIC_KINDS,
    STRUCT_ARRAY,
    Index,
    Numbers,
    Shape,
    Variable,
    check_unpacked,
    from_sparse_columns,
    naming_the_file,
    size_bytes,
)

_KIND = "MATLAB file"
_HEADER_BYTES = 128
_TAG_BYTES = 8
_OPENING_BYTES = 4096  # enough for an array's flags, shape and name

# The type codes of elements.
_ARRAY = 14
_COMPRESSED = 15
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_DTYPES |= {12: "i8", 13: "u8"}

# The classes of arrays, and the flags that share a word with the class.
_CELL = 1
_STRUCT = 2
_TEXT = 4
_SPARSE = 5
_LAST_NUMERIC = 15
_OPAQUE = 17  # such as a string, a table or a datetime; it has no shape
_IS_LOGICAL = 0x200
_IS_COMPLEX = 0x800
_OBSTACLES = {_CELL: CELL_ARRAY, _STRUCT: STRUCT_ARRAY, _TEXT: "text"}


class _Element(NamedTuple):
    """A type code, and where the element's data starts and stops."""

    code: int
    start: int
    stop: int


class _Description(NamedTuple):
    """What the first three elements of an array say."""

    kind: int
    flags: int
    shape: Shape
    name: str


def mat_variables(path: Path) -> dict[str, Variable]:
    """Each variable and each field of a struct. Numbers are read when they are asked for."""
    with naming_the_file(path, _KIND):
        data = _mapped(path)
        if 0 in data[:4]:
            return _v4_variables(path)
        if len(data) < _HEADER_BYTES:
            raise ValueError("it ends inside its header")
        order = "<" if bytes(data[:_HEADER_BYTES]).endswith(b"IM") else ">"
        variables: dict[str, Variable] = {}
        for element in _elements(data, order, _HEADER_BYTES):
            if element.code == _COMPRESSED:
                opening = _unpacked(path, order, element, _OPENING_BYTES)
                load = functools.cache(functools.partial(_unpacked, path, order, element, None))
                code, size = struct.unpack_from(order + "2I", opening)
                array = _Element(code, _TAG_BYTES, _TAG_BYTES + size)
                description = _describe(opening, order, array)
                reader = _ArrayReader(path, order, load)
            else:
                array = element
                description = _describe(data, order, array)
                reader = _ArrayReader(path, order, functools.partial(_mapped, path))
            if description.name:  # MATLAB keeps its objects' data in a last array without a name
                variables |= reader.variables(description.name, array, description)
        return variables


class _ArrayReader:
    """Reads arrays from the bytes that `data()` returns: the file, or one unpacked variable."""

    def __init__(self, path: Path, order: str, data: Callable[[], memoryview]) -> None:
        self._path = path
        self._order = order
        self._data = data

    def variables(
        self, name: str, array: _Element, description: _Description
    ) -> dict[str, Variable]:
        kind, flags, shape, _ = description
        if kind == _STRUCT and math.prod(shape) == 1:
            return self._fields(name, array)
        if not _SPARSE <= kind <= _LAST_NUMERIC:
            return {name: Variable.unread(_OBSTACLES.get(kind, "an object or a function"))}
        read = functools.partial(self._read, array, description)
        return {name: Variable(shape, read, is_logical=bool(flags & _IS_LOGICAL))}

    def _fields(self, name: str, array: _Element) -> dict[str, Variable]:
        data = self._data()
        name_width, names, *fields = self._contents(array)
        [width] = struct.unpack_from(self._order + "i", data, name_width.start)
        starts = range(names.start, names.stop, max(1, width))
        by_name: dict[str, list[_Element]] = {}
        for start, field in zip(starts, fields, strict=True):
            field_name = bytes(data[start : start + width]).partition(b"\0")[0].decode("latin-1")
            by_name.setdefault(f"{name}.{field_name}", []).append(field)
        variables: dict[str, Variable] = {}
        for full_name, (field, *repeats) in by_name.items():
            if repeats:  # old versions of MATLAB cut long names short
                variables[full_name] = Variable.unread("given twice")
            else:
                variables |= self.variables(full_name, field, _describe(data, self._order, field))
        return variables

    def _read(self, array: _Element, description: _Description, index: Index) -> Numbers:
        kind, flags, shape, _ = description
        with naming_the_file(self._path, _KIND):
            elements = self._contents(array)
            if flags & _IS_LOGICAL and len(elements) == 3:  # Octave gives these the class uint8
                kind = _SPARSE
            if kind == _SPARSE and flags & _IS_LOGICAL:
                # MATLAB calls these values doubles, but writes one byte for each. All are true.
                parts = [self._numbers(element) for element in elements[:2]]
                parts.append(np.ones(len(parts[0]), np.uint8))
            else:
                parts = [self._numbers(element) for element in elements]
            if kind == _SPARSE:
                check_unpacked("a sparse matrix", size_bytes(shape, np.float64))
                rows, starts, *values = parts
                parts = [from_sparse_columns(shape, part, rows, starts) for part in values]
            if len(parts) != 1 + bool(flags & _IS_COMPLEX):
                raise ValueError("the parts of a variable do not fit its class")
            real, *imaginary = (np.array(part.reshape(shape, order="F")[index]) for part in parts)
            return real + 1j * imaginary[0] if imaginary else real

    def _contents(self, array: _Element) -> list[_Element]:
        """The elements of an array that follow its name."""
        return list(_elements(self._data(), self._order, array.start, array.stop))[3:]

    def _numbers(self, element: _Element) -> Numbers:
        if element.code not in _DTYPES:
            raise ValueError("a variable's numbers have an unknown type")
        dtype = np.dtype(self._order + _DTYPES[element.code])
        return np.frombuffer(self._data()[element.start : element.stop], dtype)


def _mapped(path: Path) -> memoryview:
    # A map that stayed open would count every page that was ever read as our memory.
    return np.memmap(path, np.uint8, "r").data


def _unpacked(path: Path, order: str, element: _Element, most_bytes: int | None) -> memoryview:
    """The array in a compressed element, or just its first `most_bytes`."""
    packed = _mapped(path)[element.start : element.stop]
    if most_bytes is not None:
        return memoryview(zlib.decompressobj().decompress(packed[: 2 * most_bytes], most_bytes))
    _, size = struct.unpack_from(order + "2I", _unpacked(path, order, element, _OPENING_BYTES))
    check_unpacked("a variable", size)
    unpacker = zlib.decompressobj()
    data = unpacker.decompress(packed, size + 2 * _TAG_BYTES)
    if not unpacker.eof:  # the checksum comes last
        raise ValueError("a compressed variable is damaged")
    return memoryview(data)


def _elements(
    data: memoryview, order: str, start: int, stop: int | None = None
) -> Iterator[_Element]:
    """The elements from `start` to `stop` or to the end of the file, with their true sizes.

    Octave states 4 bytes too many for a text matrix of 3 or 4 characters, and for each struct or
    cell array around it. So the size of such an array is taken from its own elements.
    """
    while start < len(data) if stop is None else start + _TAG_BYTES <= stop:
        code, size = struct.unpack_from(order + "2I", data, start)
        if code >> 16:  # up to 4 bytes of data share the 8 bytes of the tag
            yield _Element(code & 0xFFFF, start + 4, start + 4 + min(4, code >> 16))
            start += _TAG_BYTES
            continue
        start += _TAG_BYTES
        element = _Element(code, start, start + size)
        if code == _ARRAY and _describe(data, order, element).kind <= _TEXT:
            *_, last = _elements(data, order, start, start + size)
            true_size = last.stop - start + (start - last.stop) % _TAG_BYTES
            stop = stop and stop - max(0, size - true_size)
            size = min(size, true_size)
        if start + size > min(stop or len(data), len(data)):
            raise ValueError("a variable runs past the end")
        yield element
        start += size if code == _COMPRESSED else size + -size % _TAG_BYTES


def _describe(data: memoryview, order: str, array: _Element) -> _Description:
    if array.code != _ARRAY:
        raise ValueError("an element that should be an array has another type")
    if array.start == array.stop:  # an empty field or cell
        return _Description(_LAST_NUMERIC, 0, (0, 0), "")
    elements = itertools.islice(_elements(data, order, array.start, array.stop), 3)
    flag_bytes, second, third = (bytes(data[one.start : one.stop]) for one in elements)
    [flags] = struct.unpack_from(order + "I", flag_bytes)
    if flags & 0xFF == _OPAQUE:
        return _Description(_OPAQUE, flags, (), second.decode("latin-1"))
    shape = struct.unpack(f"{order}{len(second) // 4}I", second)
    return _Description(flags & 0xFF, flags, shape, third.decode("latin-1"))


def _v4_variables(path: Path) -> dict[str, Variable]:
    """v4 is never compressed, and has no structs."""
    import scipy.io  # slow to import

    check_unpacked("the file", path.stat().st_size)
    for name, shape, kind in scipy.io.whosmat(path, appendmat=False):
        check_unpacked(name, 0 if kind == "sparse" else size_bytes(shape, np.float64))
    variables = {}
    for name, array in scipy.io.loadmat(path, appendmat=False).items():
        if hasattr(array, "toarray"):
            variables[name] = Variable.lazy(path, array.shape, array.toarray)
        else:
            is_numeric = array.dtype.kind in NUMERIC_KINDS
            variables[name] = Variable.of(array) if is_numeric else Variable.unread("text")
    return variables
