"""Reads a compressed file as if it had been unpacked. The method is told by the content."""

import bz2
import contextlib
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, TYPE_CHECKING, BinaryIO

from zlib_ng import gzip_ng, zlib_ng  # three times as fast as the standard gzip

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

Stream = IO[bytes] | io.BufferedIOBase

# zipfile raises a RuntimeError for an encrypted file, and for a method that it lacks.
_DAMAGE = (EOFError, OSError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)
_DAMAGE += (zlib_ng.error,)  # type: ignore[assignment]  # its stubs call the class an instance
_BUFFER_BYTES = 2**16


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
        """The share of the file that is surely behind us. Unpackers read up to 1 MB ahead."""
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
