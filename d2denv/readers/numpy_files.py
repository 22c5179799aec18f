"""The variables of .npy and .npz files. What is not compressed is read piece by piece."""

import functools
import struct
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from .variables import (
    SMALL_BYTES,
    Index,
    Variable,
    check_unpacked,
    mapped,
    naming_the_file,
    size_bytes,
)

_KIND = "NumPy file"


def npy_variables(path: Path) -> dict[str, Variable]:
    """Its one array, as `gain`."""
    with naming_the_file(path, _KIND), path.open("rb") as file:
        return {"gain": _variable(path, file, 0, path.stat().st_size, None)}


def npz_variables(path: Path) -> dict[str, Variable]:
    """Each member, by its name."""
    variables = {}
    with naming_the_file(path, _KIND), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            is_plain = member.compress_type == zipfile.ZIP_STORED
            in_place = is_plain and member.file_size > SMALL_BYTES
            whole = None if in_place else functools.partial(_unpacked, path, member)
            start = _start_of(path, member) if in_place else 0
            with archive.open(member) as file:
                variable = _variable(path, file, start, member.file_size, whole)
            variables[member.filename.removesuffix(".npy")] = variable
    return variables


def _variable(
    path: Path, file: IO[bytes], start: int, size: int, whole: Callable[[], Any] | None
) -> Variable:
    npy: Any = np.lib.format
    is_first = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(file)
    if dtype.hasobject:
        return Variable.unread("pickled objects, which are never read; save plain arrays", shape)
    if dtype.kind not in "fiucb":
        return Variable.unread("text or records", shape)
    header, load = file.tell(), whole and functools.cache(whole)

    def read(index: Index) -> Any:
        with naming_the_file(path, _KIND):
            if min(shape, default=0) < 0 or header + size_bytes(shape, dtype) > size:
                raise ValueError(f"it is too short for an array of shape {shape}")
            if load is not None:
                return load()[index]
            return mapped(path, dtype, start + header, shape, "F" if is_fortran else "C", index)

    return Variable(tuple(shape), read)


def _unpacked(path: Path, member: zipfile.ZipInfo) -> Any:
    check_unpacked(member.filename, member.file_size)
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _start_of(path: Path, member: zipfile.ZipInfo) -> int:
    """Where a member's bytes begin: behind 30 bytes of header, its name and its extra field."""
    with path.open("rb") as file:
        file.seek(member.header_offset + 26)
        return member.header_offset + 30 + int(sum(struct.unpack("<2H", file.read(4))))
