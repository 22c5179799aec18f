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
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..support.atomic import probe_folder, write_bytes

_CORE_FOLDER = Path(__file__).parent
_CHECKSUM_BYTES = 32


class DiskCache:
    """One file per signature of a kernel, which holds a checksum and then the machine code.

    numba calls `load_overload` before it compiles, and `save_overload` afterwards.

    Args:
        function: The kernel's Python function.
        on_miss: Called before each compilation, with whether its result can be kept.
    """

    def __init__(self, function: Callable[..., object], on_miss: Callable[[bool], None]) -> None:
        self._on_miss = on_miss
        # A nested function has "<locals>" in its name, and Windows forbids those brackets.
        self._name = re.sub(r"[<>]", "", f"{function.__module__}.{function.__qualname__}")
        self._source_folder = Path(inspect.getfile(function)).parent

    @property
    def cache_path(self) -> Path | None:
        """The folder for new files, or None if no folder can be written."""
        return _writable_folder(self._source_folder)

    @functools.cached_property
    def was_written(self) -> bool:
        """Whether an earlier run left code for this kernel."""
        return any(
            name.startswith(f"{self._name}-")
            for folder in _folders(self._source_folder)
            for name in _listing(folder)
        )

    def load_overload(self, signature: object, context: Any) -> object:
        """The stored result of a compilation, or None if it is missing or damaged."""
        from numba.core.compiler import CompileResult

        context.refresh()
        for folder in _folders(self._source_folder):
            try:
                data = (folder / self._file_name(signature, context.codegen())).read_bytes()
            except OSError:
                continue
            payload = data[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == data[:_CHECKSUM_BYTES]:
                return CompileResult._rebuild(context, *pickle.loads(payload))  # type: ignore[no-untyped-call]
        self._on_miss(self.cache_path is not None)
        return None

    def save_overload(self, signature: object, result: Any) -> None:
        """Keep a compilation if the disk allows it. Otherwise the next run compiles again."""
        if self.cache_path is None or result.library.has_dynamic_globals:
            return
        payload = pickle.dumps(result._reduce())
        with contextlib.suppress(OSError):
            path = self.cache_path / self._file_name(signature, result.codegen)
            write_bytes(path, hashlib.sha256(payload).digest() + payload)

    def _file_name(self, signature: object, codegen: Any) -> str:
        """A name that changes with the argument types, the processor and the compiler."""
        import llvmlite  # type: ignore[import-untyped]
        import numba
        import numpy

        versions = [module.__version__ for module in (llvmlite, numba, numpy)]
        settings = [getattr(numba.config, name) for name in ("OPT", "BOUNDSCHECK")]
        key = repr((str(signature), codegen.magic_tuple(), sys.hexversion, versions, settings))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"


@functools.cache
def _folders(source_folder: Path) -> list[Path]:
    """The folders that may hold compiled code, named after all sources that a kernel can call."""
    digest = hashlib.sha256()
    for path in [*sorted(_CORE_FOLDER.glob("*.py")), *sorted(source_folder.glob("*.py"))]:
        digest.update(path.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    usual = [source_folder / "__pycache__", Path(user_cache)]
    chosen = Path(os.environ.get("NUMBA_CACHE_DIR", ""))
    roots = [chosen] if chosen.is_absolute() and _can_write(chosen) else usual
    return [root / "d2denv" / digest.hexdigest()[:16] for root in roots if root.is_absolute()]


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
