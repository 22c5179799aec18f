"""Replacing a file atomically: no reader sees half of it, even if the writer is killed.

The new content goes to a temporary file in the same folder, which is then renamed. On Linux that
file has no name until it is whole, so a kill leaves nothing behind. Elsewhere it is a locked
scratch file, and the next process that writes to the folder deletes those whose owner has died.

Windows cannot replace a file that a program such as Excel has open. The new content is then kept
beside the old file, and the error names it.
"""

import contextlib
import errno
import functools
import io
import itertools
import os
import stat
import sys
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

IN_USE = "it is open in another program, or is protected"

_SCRATCH_SUFFIX = ".d2denv-scratch"
# Virus scanners and search indexers hold a file for a moment, so a refusal is not final at once.
_RETRY_WAITS_S = (0.05, 0.15, 0.3, 0.5)


class LockedError(OSError):
    """Another process holds the lock."""


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """Write a file all at once or not at all. Missing folders are made.

    Args:
        path: The file. A link is followed, and the permissions of an older file are kept.

    Yields:
        An empty, seekable file, which replaces `path` if the block succeeds.

    Raises:
        OSError: `path` is unchanged. If it is in use, the message says where the new content is.
    """
    if is_pipe_or_device(path):
        buffer = io.BytesIO()
        yield buffer
        write_bytes(path, buffer.getvalue())
        return
    with _staging(path) as staged:
        yield staged.file
        staged.sync()
        _commit([staged])


def write_bytes(path: Path, data: bytes) -> None:
    """Make `data` the content of `path`, as `atomic_file` does."""
    write_together({path: data})


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Like `write_bytes`, but no file is replaced until all of them can be."""
    with contextlib.ExitStack() as stack:
        all_staged = []
        for path, data in contents.items():
            if is_pipe_or_device(path):
                path.write_bytes(data)
            else:
                all_staged.append(stack.enter_context(_staging(path)))
                all_staged[-1].file.write(data)
                all_staged[-1].sync()
        _commit(all_staged)


def is_pipe_or_device(path: Path) -> bool:
    """Whether `path` must be written in place, because a rename would destroy it."""
    return path.exists() and not path.is_file()


def probe_folder(folder: Path) -> None:
    """Make and delete a file in `folder`, since permissions alone do not tell whether that works.

    `tempfile` is of no use here: on Windows it takes a refusal for a clash of names, and tries two
    billion more names (CPython issue 66305).

    Raises:
        OSError: No file can be made in the folder.
    """
    scratch = _scratch_path(folder)
    _open_scratch(scratch).close()
    _delete(scratch)


def can_replace(path: Path) -> bool:
    """Whether a rename could replace `path` now. Renaming a file to itself asks the system.

    Raises:
        OSError: The system does not allow such a name, as Windows does not allow "a?.csv".
    """
    try:
        os.replace(path, path)
    except (FileNotFoundError, PermissionError) as error:
        return isinstance(error, FileNotFoundError)
    return True


@contextlib.contextmanager
def exclusive_lock(path: Path) -> Iterator[None]:
    """Hold the lock file `path` during the block. The system frees it if the process is killed.

    Raises:
        LockedError: Another process holds it. A file system without locks never raises this.
    """
    if can_replace(path):  # on Windows, having the file open is the lock
        with path.open("ab") as file:
            if _lock(file) is not False:
                yield
                return
    raise LockedError(f"another process holds {path}")


class _StagedFile:
    """The new content of `path`, on the disk but not yet in its place."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.target = path.resolve()
        self.target.parent.mkdir(parents=True, exist_ok=True)
        _clear_abandoned_once(self.target.parent)
        self.scratch = _scratch_path(self.target.parent)
        self.file = _open_scratch(self.scratch)

    def sync(self) -> None:
        self.file.flush()
        os.fsync(self.file.fileno())

    def move_to(self, destination: Path) -> None:
        if sys.platform == "win32":  # where an open file cannot be renamed
            self.file.close()
        elif not self.scratch.exists():
            # Passing any descriptor as the folder makes Python follow the link in /proc.
            descriptor = self.file.fileno()
            os.link(f"/proc/self/fd/{descriptor}", self.scratch, src_dir_fd=descriptor)
        with contextlib.suppress(OSError):  # a private file stays private
            self.scratch.chmod(stat.S_IMODE(self.target.stat().st_mode))
        os.replace(self.scratch, destination)


@contextlib.contextmanager
def _staging(path: Path) -> Iterator[_StagedFile]:
    """A staged file that is cleared away after the block. Errors name `path`, not the scratch."""
    try:
        staged = _StagedFile(path)
        try:
            with staged.file:
                yield staged
        finally:
            _delete(staged.scratch)
    except OSError as error:
        if error.filename is None or _SCRATCH_SUFFIX in str(error.filename):
            raise OSError(error.errno, error.strerror or str(error), str(path)) from error
        raise


def _commit(all_staged: Sequence[_StagedFile]) -> None:
    """Move all files into place, or else keep them beside the old files and raise."""
    pending = list(all_staged)
    for wait_s in (0.0, *_RETRY_WAITS_S):
        time.sleep(wait_s)
        with contextlib.suppress(PermissionError):
            while pending and all(can_replace(staged.target) for staged in pending):
                pending[0].move_to(pending[0].target)
                del pending[0]
        if not pending:
            return
    for number in itertools.count(1):
        copies = [one.target.with_stem(f"{one.target.stem}-new{number}") for one in pending]
        if not any(map(os.path.lexists, copies)):
            break
    for staged, copy in zip(pending, copies, strict=True):
        staged.move_to(copy)
    in_use = next((one for one in pending if not can_replace(one.target)), pending[0])
    message = f"{IN_USE}, so the new content is in {' and '.join(map(str, copies))}"
    raise PermissionError(errno.EACCES, message, str(in_use.path))


def _scratch_path(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}{_SCRATCH_SUFFIX}"


def _open_scratch(scratch: Path) -> BinaryIO:
    """A new locked file: without a name where the system allows, and otherwise at `scratch`."""
    file: BinaryIO
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with contextlib.suppress(OSError):
            file = os.fdopen(os.open(scratch.parent, os.O_TMPFILE | os.O_RDWR, 0o666), "w+b")
            _lock(file)
            return file
    while True:
        file = scratch.open("x+b")
        _lock(file, wait=True)
        if scratch.exists():  # another process may have deleted it before it was locked
            return file
        file.close()


def _lock(file: BinaryIO, wait: bool = False) -> bool | None:
    """Lock a file until it is closed. Windows protects every open file by itself.

    Returns:
        Whether the lock was free, or None if the file system has no locks.
    """
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError as error:
            return False if isinstance(error, BlockingIOError) else None
    return True


def _delete(scratch: Path) -> None:
    """If the system refuses, the next process that writes to the folder tries again."""
    with contextlib.suppress(OSError):
        scratch.unlink()


def clear_abandoned(folder: Path) -> None:
    """Delete the scratch files that killed processes have left in `folder`."""
    for scratch in folder.glob(f".*{_SCRATCH_SUFFIX}"):
        with contextlib.suppress(OSError), scratch.open("r+b") as file:
            if _lock(file):
                if sys.platform == "win32":
                    file.close()
                scratch.unlink()


_clear_abandoned_once = functools.cache(clear_abandoned)
