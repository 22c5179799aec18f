"""Tells a file's format by its content, as suffixes are often wrong, and unpacks the file."""

import bz2
import contextlib
import hashlib
import io
import lzma
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, TYPE_CHECKING, BinaryIO, Literal

from zlib_ng import gzip_ng, zlib_ng  # three times as fast as the standard gzip

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

Stream = IO[bytes] | io.BufferedIOBase

# zipfile raises a RuntimeError for an encrypted file, and for a method that it lacks.
_DAMAGE = (EOFError, OSError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)
_DAMAGE += (zlib_ng.error,)  # type: ignore[assignment]  # its stubs call the class an instance
_BUFFER_BYTES = 2**16


Format = Literal["npy", "npz", "mat", "hdf5", "xlsx", "text"]

_START_BYTES = 4096
_ARCHIVE = re.compile(rb"PK\x03\x04|\x1f\x8b|.{257}ustar", re.DOTALL)  # zip, gzip or tar
_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048)  # MATLAB v7.3 puts 512 bytes in front
_MAT_HEADER = re.compile(rb"MATLAB [57]\.?|MATLAB [57]\.[03][^\n]*")
_UNREAD = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a pickle, which could run code and is never read; save the arrays with numpy.savez"
    ),
    (b"\xd0\xcf\x11\xe0",): "a workbook of the old .xls kind; save it as .xlsx or CSV",
    (b"7z\xbc\xaf", b"Rar!\x1a"): "compressed; unpack it first",
    (b"\x28\xb5\x2f\xfd",): "compressed by Zstandard; unpack it first, with zstd -d",
    (b"PAR1", b"ARROW1"): "a Parquet or Arrow table; save it as CSV or .npy",
    (b"Octave-1-",): "in Octave's binary format; load it in Octave, and save it with -v7 or -text",
    (b"version https://git-lfs",): "a Git LFS pointer, not the data; run git lfs pull",
}


def checked_size(path: Path) -> int:
    """The file's size in bytes. A missing or empty file is a ValueError."""
    if not path.is_file():
        raise ValueError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
    if size := path.stat().st_size:
        return size
    raise ValueError(f"{path}: the file is empty")


def file_sha256(path: Path) -> str:
    """The checksum of a file, as `sha256sum` prints it."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def format_of(path: Path) -> Format:
    """The format of a file. Octave's text format, JSON and compressed text count as text.

    Raises:
        ValueError: The file is missing, empty, or in a format that is not read.
    """
    checked_size(path)
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")) and (kind := _format_of_zip(path)):
        return kind
    if not is_compressed(path):
        return _format_by_start(path, start)
    with open_unpacked(path, limit_mb=1) as file:
        start = file.read(_START_BYTES)
    if not start:
        raise ValueError(f"{path}: the file is empty once it is unpacked")
    if _format_by_start(path, start) != "text" or _ARCHIVE.match(start):
        raise ValueError(f"{path}: this is compressed, and not plain text inside; unpack it first")
    return "text"


def _format_by_start(path: Path, start: bytes) -> Format:
    for marks, cause in _UNREAD.items():
        if start.startswith(marks):
            raise ValueError(f"{path}: this is {cause}")
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if any(start.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        return "hdf5"
    is_mat = start[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM") or _is_mat_v4(start)
    is_cut_in_header = len(start) < 128 and _MAT_HEADER.fullmatch(start)
    return "mat" if is_mat or is_cut_in_header else "text"


def _format_of_zip(path: Path) -> Format | None:
    """None stands for an archive of one other file, which is read as that file."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = members_of(archive)
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError) as error:
        raise ValueError(f"{path}: not a readable workbook or .npz file ({error})") from None
    if "xl/workbook.xml" in names:
        return "xlsx"
    if "content.xml" in names:
        raise ValueError(f"{path}: this is an OpenDocument file; save it as .xlsx or CSV")
    if any(name.endswith("data.pkl") for name in names):
        raise ValueError(f"{path}: torch.save writes pickles, which are never read; use numpy.save")
    if names and not any(name.endswith(".npy") for name in names):
        if len(names) == 1:
            return None
        raise ValueError(f"{path}: this archive is neither .npz nor .xlsx; unpack or convert it")
    return "npz"


def _is_mat_v4(start: bytes) -> bool:
    """v4 has no signature. It starts with a type, two sizes, a complex flag and a name's length."""
    if len(start) < 20:
        return False
    return any(
        kind < 1100 and is_complex < 2 and 0 < name_bytes < 256
        for order in "<>"
        for kind, _, _, is_complex, name_bytes in [struct.unpack(f"{order}5I", start[:20])]
    )


def is_compressed(path: Path) -> bool:
    """Whether a file is compressed by gzip, bzip2, xz or zip."""
    return _opener_of(path) is not None


@contextlib.contextmanager
def open_unpacked(path: Path, limit_mb: int) -> "Iterator[io.BufferedReader[_Limited]]":
    """Open a file for reading its bytes, and unpack them on the way if it is compressed.

    Args:
        path: A plain file, a gzip, bzip2 or xz file, or a zip archive of one file.
        limit_mb: The most that may be read. A small file can unpack to any size.

    Raises:
        ValueError: While reading, if the file is damaged or unpacks to more than the limit.
    """
    opener = _opener_of(path)
    with path.open("rb") as file:
        with _naming_damage(path):
            stream = file if opener is None else opener(file)
        with stream, io.BufferedReader(_Limited(file, stream, limit_mb), _BUFFER_BYTES) as limited:
            yield limited


def members_of(archive: zipfile.ZipFile) -> list[str]:
    """The names of an archive's files, without folders and without what macOS adds."""
    return [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]


def _open_only_member(file: BinaryIO) -> Stream:
    with zipfile.ZipFile(file) as archive:
        names = members_of(archive)
        if len(names) != 1:
            raise ValueError(f"{file.name}: this archive holds {len(names)} files; unpack it first")
        return archive.open(names[0])


_OPENERS: dict[bytes, Callable[[BinaryIO], Stream]] = {
    rb"\x1f\x8b": gzip_ng.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"PK\x03\x04": _open_only_member,
}


def _opener_of(path: Path) -> Callable[[BinaryIO], Stream] | None:
    with path.open("rb") as file:
        start = file.read(10)
    return next((opener for mark, opener in _OPENERS.items() if re.match(mark, start)), None)


@contextlib.contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"{path}: the file is cut off or cannot be unpacked ({error})") from None


class _Limited(io.RawIOBase):
    """Passes on the bytes of a stream, up to a limit."""

    def __init__(self, file: BinaryIO, stream: Stream, limit_mb: int) -> None:
        self._path = Path(file.name)
        self._file = file
        self._stream = stream
        self._limit_mb = limit_mb
        self._bytes_read = 0

    def share_read(self) -> float:
        """The least share of the file that has been passed on. Unpackers read up to 1 MB ahead."""
        return (self._file.tell() - 2**20) / self._path.stat().st_size

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer)
        with _naming_damage(self._path):
            data = self._stream.read(len(target))
        self._bytes_read += len(data)
        if self._bytes_read > self._limit_mb * 1_000_000:
            raise ValueError(
                f"{self._path}: the file unpacks to more than the limit of {self._limit_mb:,} MB"
            )
        target[: len(data)] = data
        return len(data)
