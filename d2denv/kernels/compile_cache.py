"""Compiled kernels on disk, in place of numba's own cache.

numba's cache misses an edit to a function that a kernel calls in another file, and it loads damaged
files. Ours relies on private parts of numba. If they change, it raises, and `dispatchers` falls
back to compiling without a cache.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Protocol

from ..support.atomic import probe_folder, write_bytes
from .snapshot import Snapshot, describe_class

_CHECKSUM_BYTES = 32
# The process that holds a lock may have been suspended.
_LONGEST_WAIT_S = 30.0


class _CodeGenerator(Protocol):
    def magic_tuple(self) -> object: ...


class _Context(Protocol):
    def refresh(self) -> None: ...
    def codegen(self) -> _CodeGenerator: ...


class _Library(Protocol):
    has_dynamic_globals: bool


class _Compilation(Protocol):
    library: _Library
    codegen: _CodeGenerator

    def _reduce(self) -> object: ...


class DiskCache(contextlib.AbstractContextManager["DiskCache"]):
    """One file per signature of a kernel, which holds a checksum and then the machine code.

    numba calls `load_overload` before it compiles, and `save_overload` afterwards. Let it do so in
    a `with` block of the cache. From a miss to the end of that block the kernel is locked, so other
    processes wait for the result instead of compiling it too.

    Args:
        snapshot: The kernel.
        on_miss: Called before each compilation, with whether its result can be kept.
    """

    def __init__(self, snapshot: Snapshot, on_miss: Callable[[bool], None]) -> None:
        function = snapshot.function
        self._on_miss = on_miss
        # Windows forbids the brackets of "<lambda>".
        name = re.sub(r"[<>]", "", f"{function.__module__}.{function.__name__}")
        self._prefix = f"{name}-{snapshot.fingerprint}-"
        self._source_folder = Path(inspect.getfile(function)).parent
        self._locks = contextlib.ExitStack()

    def __exit__(self, *exception: object) -> None:
        self._locks.close()

    @property
    def cache_path(self) -> Path | None:
        """The folder for new files, or None if no folder can be written."""
        return _writable_folder(self._source_folder)

    @property
    def was_written(self) -> bool:
        """Whether an earlier run left code for this kernel."""
        return any(
            name.startswith(self._prefix)
            for folder in _folders(self._source_folder)
            for name in _listing(folder)
        )

    def load_overload(self, signature: object, context: _Context) -> object:
        """The stored result of a compilation, or None if it is missing or damaged."""
        from numba.core.compiler import CompileResult

        context.refresh()
        file_name = self._file_name(signature, context.codegen())
        payload = self._read(file_name)
        if payload is None:
            self._on_miss(self.cache_path is not None)
            self._locks.enter_context(self.lock(_LONGEST_WAIT_S))
            payload = self._read(file_name)
        if payload is None:
            return None
        return CompileResult._rebuild(context, *pickle.loads(payload))  # type: ignore[no-untyped-call]

    def save_overload(self, signature: object, result: _Compilation) -> None:
        """Keep a compilation if the disk allows it. Otherwise the next run compiles again."""
        if self.cache_path is None or result.library.has_dynamic_globals:
            return
        payload = pickle.dumps(result._reduce())
        with contextlib.suppress(OSError):
            path = self.cache_path / self._file_name(signature, result.codegen)
            write_bytes(path, hashlib.sha256(payload).digest() + payload)

    def _read(self, file_name: str) -> bytes | None:
        for folder in _folders(self._source_folder):
            with contextlib.suppress(OSError):
                data = (folder / file_name).read_bytes()
                payload = data[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == data[:_CHECKSUM_BYTES]:
                    return payload
        return None

    @contextlib.contextmanager
    def lock(self, timeout_s: float) -> Iterator[bool]:
        """Lock the kernel, or yield False if another process has it. A lock may fail unnoticed."""
        import filelock

        is_free = True
        with contextlib.ExitStack() as held:
            try:
                if self.cache_path is not None:
                    path = self.cache_path / "locks" / self._prefix
                    lock = filelock.FileLock(path, is_singleton=True)  # so that locks may nest
                    held.enter_context(lock.acquire(timeout_s, poll_interval=0.02))
            except (OSError, NotImplementedError) as error:  # some file systems have no locks
                is_free = not isinstance(error, filelock.Timeout)
            yield is_free

    def _file_name(self, signature: object, codegen: _CodeGenerator) -> str:
        """A name that changes with the argument types, the processor and the compiler."""
        import llvmlite  # type: ignore[import-untyped]
        import numba
        import numpy

        versions = [module.__version__ for module in (llvmlite, numba, numpy)]
        settings = [getattr(numba.config, name) for name in ("OPT", "BOUNDSCHECK")]
        arguments = str(signature), _named_tuples_in(signature)
        key = repr((arguments, codegen.magic_tuple(), sys.hexversion, versions, settings))
        return self._prefix + hashlib.sha256(key.encode()).hexdigest()[:12]


def _named_tuples_in(numba_type: object) -> list[object]:
    """The named tuples among a signature's types, because their text leaves out the fields."""
    kind = getattr(numba_type, "instance_class", None)
    parts = numba_type if isinstance(numba_type, tuple) else getattr(numba_type, "types", ())
    own = [describe_class(kind)] if isinstance(kind, type) else []
    return own + [found for part in parts for found in _named_tuples_in(part)]


@functools.cache
def _folders(source_folder: Path) -> list[Path]:
    """The folders that may hold compiled code, named after the code that drives numba."""
    digest = hashlib.sha256()
    for name in ("compile_cache.py", "dispatchers.py", "linking.py", "snapshot.py"):
        digest.update(Path(__file__).with_name(name).read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    usual = [source_folder / "__pycache__", Path(user_cache)]
    chosen = Path(os.environ.get("NUMBA_CACHE_DIR", ""))
    roots = [chosen] if chosen.is_absolute() and _can_write(chosen) else usual
    return [root / "d2denv" / digest.hexdigest()[:8] for root in roots if root.is_absolute()]


@functools.cache
def _writable_folder(source_folder: Path) -> Path | None:
    return next(filter(_can_write, _folders(source_folder)), None)


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe_folder(folder)
    except OSError:
        return False
    return True


def _listing(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []
