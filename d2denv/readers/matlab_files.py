"""The variables of MATLAB files up to v7, with the fields of structs as `struct.field`.

SciPy reads them. It trusts the sizes and type codes in a file, so those are checked first.
"""

import functools
import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .variables import (
    SMALL_BYTES,
    Index,
    Shape,
    Variable,
    check_unpacked,
    mapped,
    naming_the_file,
    size_bytes,
)

STRUCTS = "an array of structs; save the matrices as one stack: cat(3, s.field)"
CELLS = "a cell array; save the matrices as one stack: cat(3, c{:})"

_KIND = "MATLAB file"
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_PLAIN_TYPES = (*_NUMBER_TYPES, 12, 13, 16, 17, 18)
_CELL, _STRUCT, _TEXT, _SPARSE, _LAST_NUMERIC = 1, 2, 4, 5, 15
_NUMBERS = ("double", "single", "sparse", "int", "uint", "logical")
_DEEPEST = 32


def mat_variables(path: Path) -> dict[str, Variable]:
    """Each variable. Only structs are read before they are asked for."""
    import scipy.io  # slow to import

    variables = {}
    with naming_the_file(path, _KIND):
        with path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
        if 0 in header[:4]:  # v4, which is never compressed and has no structs
            check_unpacked("the file", path.stat().st_size)
            for name, shape, _ in scipy.io.whosmat(path, appendmat=False):
                check_unpacked(name, size_bytes(shape, np.float64))
            return _flattened("", scipy.io.loadmat(path, appendmat=False))
        for start, size in _elements(path, header):
            [(name, shape, kind)] = scipy.io.whosmat(_opening(path, header, start, size))
            load = functools.cache(functools.partial(_load, path, header, start, size, name))
            if kind.startswith(_NUMBERS):
                in_place = _in_place(path, header, start, size, shape)
                variables[name] = Variable(shape, in_place or functools.partial(_read, path, load))
            elif kind == "struct" and math.prod(shape) == 1:
                variables |= _flattened("", {name: load()})
            elif not name.startswith("__"):
                obstacle = {"cell": CELLS, "struct": STRUCTS}.get(kind, f"of the class {kind}")
                variables[name] = Variable.unread(obstacle, () if kind == "char" else shape)
    return variables


def _read(path: Path, load: Any, index: Index) -> Any:
    with naming_the_file(path, _KIND):
        array = load()
        if array.dtype.kind not in "fiucb":
            raise ValueError("a variable's flags do not fit its class")
        return _dense(array)[index]


def _in_place(
    path: Path, header: bytes, start: int, size: int, shape: Shape
) -> Callable[[Index], Any] | None:
    """A reader of pieces, if the variable is a large, dense array that is not compressed."""
    if size < SMALL_BYTES:
        return None
    order, at = _order(header), start + 8
    tags: list[tuple[int, int, int]] = []
    with path.open("rb") as file:
        file.seek(start)
        if struct.unpack(order + "I", file.read(4))[0] != _MATRIX:
            return None
        while at < start + size and len(tags) < 6:  # flags, shape, name, real part, imaginary part
            file.seek(at)
            code, length = struct.unpack(order + "2I", file.read(8))
            tags.append((code, length, at + 8))
            at += 8 if code >> 16 else 8 + length + -length % 8
    parts = [(order + _NUMBER_TYPES.get(code, "V1"), length, at) for code, length, at in tags[3:]]
    fits = all("V" not in kind and length == size_bytes(shape, kind) for kind, length, _ in parts)
    if len(parts) not in (1, 2) or not fits:
        return None

    def read(index: Index) -> Any:
        with naming_the_file(path, _KIND):
            real, *imaginary = (mapped(path, kind, at, shape, "F", index) for kind, _, at in parts)
            return real + 1j * imaginary[0] if imaginary else real

    return read


def _dense(array: Any) -> Any:
    if not hasattr(array, "toarray"):
        return array
    check_unpacked("a sparse matrix", size_bytes(array.shape, array.dtype))
    array = array.tocsc()
    array.check_format()
    if (np.diff(array.indptr) < 0).any():  # which that overlooks if the last is 0
        raise ValueError("a sparse matrix is damaged")
    return array.toarray()


def _flattened(prefix: str, fields: dict[str, Any]) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    for name, value in fields.items():
        if name.startswith("__"):
            continue
        if value.dtype.names and value.size == 1:
            inner = dict(zip(value.dtype.names, value.item(), strict=True))
            variables |= _flattened(f"{prefix}{name}.", inner)
        elif value.dtype.kind in "fiucb":
            variables[prefix + name] = Variable.of(_dense(value))
        else:
            obstacle = {"O": CELLS, "V": STRUCTS}.get(value.dtype.kind, "text")
            variables[prefix + name] = Variable.unread(obstacle, value.shape * (obstacle != "text"))
    return variables


def _order(header: bytes) -> str:
    return "<" if header.endswith(b"IM") else ">"


def _elements(path: Path, header: bytes) -> Iterator[tuple[int, int]]:
    """The start and the size of each variable."""
    start, end = _HEADER_BYTES, path.stat().st_size
    with path.open("rb") as file:
        while start < end:
            file.seek(start)
            size = 8 + struct.unpack(_order(header) + "2I", file.read(8))[1]
            if start + size > end:
                raise ValueError("a variable runs past the end")
            yield start, size
            start += size


def _element(path: Path, header: bytes, start: int, size: int, most: int | None = None) -> bytes:
    """A variable's bytes, unpacked: all of them, or at `most` the first so many."""
    order = _order(header)
    with path.open("rb") as file:
        file.seek(start)
        is_packed = struct.unpack(order + "2I", file.read(8))[0] == _COMPRESSED
        if not is_packed:
            file.seek(start)
            return file.read(min(size, most or size))
        packed = file.read(min(size - 8, 2 * (most or size)))
    claimed = 8 + struct.unpack(order + "2I", zlib.decompressobj().decompress(packed, 8))[1]
    if most is None:
        check_unpacked("a variable", claimed)
    unpacker = zlib.decompressobj()
    data = unpacker.decompress(packed, most or claimed + 8)
    if most is None and not unpacker.eof:  # the checksum comes last
        raise ValueError("a compressed variable is damaged")
    return data


def _opening(path: Path, header: bytes, start: int, size: int) -> Any:
    """A file with as much of one variable as holds its name and shape."""
    return io.BytesIO(header + _element(path, header, start, size, most=4096))


def _load(path: Path, header: bytes, start: int, size: int, name: str) -> Any:
    import scipy.io

    data = header + _element(path, header, start, size)
    _check_matrix(memoryview(data)[_HEADER_BYTES + 8 :], _order(header), 0)
    file: Any = io.BytesIO(data)
    return scipy.io.loadmat(file)[name]


def _parts(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while len(data):
        code, size = struct.unpack_from(order + "2I", data)
        if code >> 16:  # a small part, whose data shares the eight bytes of its tag
            code, size, start, end = code & 0xFFFF, code >> 16, 4, 8
        else:
            start, end = 8, 8 + size + -size % 8
        if code not in (*_PLAIN_TYPES, _MATRIX) or start + size > min(end, len(data)):
            raise ValueError("a part of a variable has a wrong type or size")
        yield code, data[start : start + size]
        data = data[end:]


def _check_matrix(data: memoryview, order: str, depth: int) -> None:
    """Its parts are flags, shape and name; then numbers, or fields and the matrices in them."""
    if not len(data):
        return
    (_, flags), (_, sizes), _, *rest = _parts(data, order)
    [word] = struct.unpack_from(order + "I", flags)
    kind, is_complex = word & 0xFF, bool(word & 0x800)
    shape = struct.unpack(f"{order}{len(sizes) // 4}i", sizes)
    inner = [part for code, part in rest if code == _MATRIX]
    if kind in (_CELL, _STRUCT):
        is_sound = len(rest) - len(inner) == 2 * (kind == _STRUCT) and math.prod(shape) <= len(data)
    else:
        parts = 1 if kind == _TEXT else 1 + is_complex + 2 * (kind == _SPARSE)
        fits = kind == _SPARSE or math.prod(shape) <= len(data)
        is_sound = _TEXT <= kind <= _LAST_NUMERIC and len(rest) == parts and fits and not inner
    if kind > _LAST_NUMERIC or kind == 3:
        raise ValueError("a struct holds an object or a function; save the matrix by itself")
    if not is_sound or len(flags) != 8 or min(shape, default=-1) < 0 or depth > _DEEPEST:
        raise ValueError("the parts of a variable do not fit its class")
    for part in inner:
        _check_matrix(part, order, depth + 1)
