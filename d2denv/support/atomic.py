"""Replacing a file so that neither a reader nor a kill meets half of it, or leaves a scrap.

Where the system allows, the new file has no name until it is whole. Elsewhere it is a locked
scratch file, and the next process that writes to the folder clears away those without an owner.
"""

import contextlib
import functools
import os
import stat
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

_SCRATCH_SUFFIX = ".d2denv-scratch"


def write_bytes(path: Path, data: bytes) -> None:
    """Make `data` the content of `path`, all at once or not at all. Missing folders are made."""
    write_together({path: data})


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Like `write_bytes`, but no file is replaced until all of them are on the disk."""
    with contextlib.ExitStack() as stack:
        commits = [stack.enter_context(_staged(path, data)) for path, data in contents.items()]
        for commit in commits:
            commit()


@contextlib.contextmanager
def _staged(path: Path, data: bytes) -> Iterator[Callable[[], object]]:
    """Put `data` on the disk, and give the function that makes it the content of `path`."""
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        yield lambda: path.write_bytes(data)
        return
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    _clear_abandoned(target.parent)
    scratch = target.with_name(f".{uuid.uuid4().hex}{_SCRATCH_SUFFIX}")

    def commit() -> None:
        if sys.platform == "win32":  # where an open file cannot be renamed
            file.close()
        elif not scratch.exists():
            # Naming any descriptor as the folder makes Python follow the link in /proc.
            os.link(f"/proc/self/fd/{file.fileno()}", scratch, src_dir_fd=file.fileno())
        with contextlib.suppress(OSError):  # a private file stays private
            scratch.chmod(stat.S_IMODE(target.stat().st_mode))
        scratch.replace(target)

    try:
        with _open_nameless(target.parent) or _open_named(scratch) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
            yield commit
    except OSError as error:
        if error.filename is None or _SCRATCH_SUFFIX in str(error.filename):
            raise OSError(error.errno, error.strerror or str(error), str(path)) from error
        raise
    finally:
        scratch.unlink(missing_ok=True)


def _open_nameless(folder: Path) -> BinaryIO | None:
    if not (hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd")):
        return None
    try:
        file = os.fdopen(os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb")
    except OSError:
        return None
    _lock(file)
    return file


def _open_named(scratch: Path) -> BinaryIO:
    while True:
        file = scratch.open("xb")
        _lock(file, wait=True)
        if scratch.exists():  # another process may have cleared it away before it was locked
            return file
        file.close()


def _lock(file: BinaryIO, wait: bool = False) -> bool:
    """Claim a scratch file until it is closed. Windows does so for every open file."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError:
            return False
    return True


@functools.cache
def _clear_abandoned(folder: Path) -> None:
    for scratch in folder.glob(f".*{_SCRATCH_SUFFIX}"):
        with contextlib.suppress(OSError), scratch.open("r+b") as file:
            if _lock(file):
                if sys.platform == "win32":
                    file.close()
                scratch.unlink()
