"""The variables of .npy and .npz files. Large uncompressed arrays are read piece by piece."""

import functools
import struct
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO

import numpy as np

from .variables import (
    NUMERIC_KINDS,
    Index,
    Numbers,
    Variable,
    check_unpacked,
    naming_the_file,
    size_bytes,
)

_KIND = "NumPy file"
# A member of an .npz up to this size is read whole, which also verifies its checksum.
_SMALL_BYTES = 50_000_000


def npy_variables(path: Path) -> dict[str, Variable]:
    """The file's only array, under the name `gain`."""
    with naming_the_file(path, _KIND), path.open("rb") as file:
        return {"gain": _variable(path, file, 0, path.stat().st_size, None)}


def npz_variables(path: Path) -> dict[str, Variable]:
    """Each array of the archive, by its name."""
    variables = {}
    with naming_the_file(path, _KIND), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            is_uncompressed = member.compress_type == zipfile.ZIP_STORED
            in_pieces = is_uncompressed and member.file_size > _SMALL_BYTES
            load = None if in_pieces else functools.partial(_unpacked, path, member)
            start = _start_of(path, member) if in_pieces else 0
            with archive.open(member) as file:
                variable = _variable(path, file, start, member.file_size, load)
            variables[member.filename.removesuffix(".npy")] = variable
    return variables


def _variable(
    path: Path, file: IO[bytes], start: int, size: int, load: Callable[[], Numbers] | None
) -> Variable:
    """The array whose .npy header `file` is at. Without `load`, it is mapped from byte `start`."""
    npy = np.lib.format
    is_version_1 = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(file)
    if dtype.hasobject:
        return Variable.unread("pickled objects, which are never read; save plain arrays")
    if dtype.kind in "US" and load is not None and size <= _SMALL_BYTES:
        return Variable.unread("text or records", lambda: load().astype(str).ravel().tolist())
    if dtype.kind not in NUMERIC_KINDS:
        return Variable.unread("text or records")
    header_bytes = file.tell()
    load_once = load and functools.cache(load)

    def read(index: Index) -> Numbers:
        with naming_the_file(path, _KIND):
            if min(shape, default=0) < 0 or header_bytes + size_bytes(shape, dtype) > size:
                raise ValueError(f"it is too short for an array of shape {shape}")
            if load_once is not None:
                return load_once()[index]
            # A map that stayed open would count every page that was ever read as our memory.
            offset = start + header_bytes
            mapped = np.memmap(path, dtype, "r", offset, shape, "F" if is_fortran else "C")
            return np.array(mapped[index])

    return Variable(tuple(shape), read, is_logical=dtype.kind == "b")


def _unpacked(path: Path, member: zipfile.ZipInfo) -> Numbers:
    check_unpacked(member.filename, member.file_size)
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _start_of(path: Path, member: zipfile.ZipInfo) -> int:
    """Where a member's data begins: after 30 bytes of header, its name and its extra field."""
    with path.open("rb") as file:
        file.seek(member.header_offset + 26)
        return member.header_offset + 30 + int(sum(struct.unpack("<2H", file.read(4))))
