"""Hands kernels to numba. A dispatcher is numba's callable, which compiles at its first call.

There are two ways, and they give the same numbers. The usual way relies on private parts of numba
to keep compiled code on disk, and to compile and run faster. If it fails, as it may with a later
numba, this process changes to the fallback, which needs only numba's documented interface.
"""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol

from .compile_cache import DiskCache
from .snapshot import Snapshot

Compiled = Callable[..., object]

_DOCUMENTED_OPTIONS: Any = {"nogil": True, "error_model": "numpy"}


class _Dispatcher(Protocol):
    """The parts of numba's dispatcher that this module uses."""

    compile: Callable[[object], object]
    get_call_template: Callable[[list[object], object], object]
    _cache: DiskCache

    def __call__(self, *arguments: object) -> object: ...


class Dispatchers:
    """Makes the dispatchers of one process: one for each fingerprint.

    Args:
        compiling: Makes the context in which each compilation runs.
        on_miss: Called when the cache lacks a kernel, with whether it can keep the kernel.
    """

    def __init__(
        self, compiling: Callable[[], AbstractContextManager[None]], on_miss: Callable[[bool], None]
    ) -> None:
        self.uses_fallback = False
        self._compiling = compiling
        self._on_miss = on_miss
        self._lock = threading.RLock()
        self._made: dict[tuple[str, bool], _Dispatcher] = {}

    def compile_for(self, snapshot: Snapshot, arguments: tuple[object, ...]) -> Compiled | None:
        """Compile a kernel, without running it.

        Args:
            snapshot: The kernel.
            arguments: The arguments of its first call. Other types are compiled when they come.

        Returns:
            The dispatcher, or None if NUMBA_DISABLE_JIT is set.
        """
        with self._compiling(), self._lock:
            import numba  # slow to import, and a small job never needs it

            if numba.njit(snapshot.function) is snapshot.function:
                return None
            types = tuple(numba.typeof(value) for value in arguments)  # type: ignore[no-untyped-call]
            if self.uses_fallback:
                return self._compiled(snapshot, types)
            try:
                return self._compiled(snapshot, types)
            except Exception as error:
                self.uses_fallback = True
                try:
                    compiled = self._compiled(snapshot, types)
                except Exception:  # so the fault is in the kernel or its arguments, not in numba
                    self.uses_fallback = False
                    raise error from None
                _report_fallback(numba.__version__, error)
                return compiled

    def _compiled(self, snapshot: Snapshot, types: tuple[object, ...]) -> _Dispatcher:
        dispatcher = self._dispatcher(snapshot)
        if hasattr(dispatcher, "compile"):  # otherwise the first call compiles
            dispatcher.compile(types)
        return dispatcher

    def _dispatcher(self, snapshot: Snapshot) -> _Dispatcher:
        if snapshot.decorator is None:
            raise TypeError(f"a kernel calls {snapshot.function.__name__}, which is no kernel")
        key = snapshot.fingerprint, self.uses_fallback
        if key not in self._made:
            jit = self._jit_publicly if self.uses_fallback else self._jit_privately
            self._made[key] = jit(snapshot.as_function(self._dispatcher), snapshot)
        return self._made[key]

    def _jit_privately(self, function: Compiled, snapshot: Snapshot) -> _Dispatcher:
        import numba

        from .linking import LinkOnlyCompiler

        options: Any = {"no_cfunc_wrapper": True, "_nrt": snapshot.decorator != "in_place_kernel"}
        if snapshot.decorator != "kernel":
            options |= {"no_cpython_wrapper": True, "pipeline_class": LinkOnlyCompiler}
        dispatcher: _Dispatcher = numba.njit(function, **_DOCUMENTED_OPTIONS, **options)
        # numba would compile a callee once more for each constant that it is called with.
        template = dispatcher.get_call_template
        plain = numba.types.unliteral
        dispatcher.get_call_template = lambda types, names: template([*map(plain, types)], names)
        if snapshot.decorator == "kernel":
            if not hasattr(dispatcher, "_cache"):
                raise AttributeError("a dispatcher has no _cache")
            cache = dispatcher._cache = DiskCache(snapshot, self._on_miss)
            dispatcher.compile = functools.partial(self._compile, dispatcher.compile, cache)
        return dispatcher

    def _jit_publicly(self, function: Compiled, snapshot: Snapshot) -> _Dispatcher:
        import numba

        dispatcher: _Dispatcher = numba.njit(function, **_DOCUMENTED_OPTIONS)
        with contextlib.suppress(AttributeError):
            dispatcher.compile = functools.partial(self._compile, dispatcher.compile, None)
        return dispatcher

    def _compile(self, compile_types: Compiled, cache: DiskCache | None, types: object) -> object:
        with self._compiling(), cache or contextlib.nullcontext():
            return compile_types(types)


def _report_fallback(numba_version: str, error: Exception) -> None:
    """A print, because a warning that the user has turned into an error would stop the run."""
    cause = f"{type(error).__name__}: {error}".partition("\n")[0]
    print(
        f"d2denv: the compile cache does not work with numba {numba_version} ({cause}). Results "
        "are the same, but every run compiles again, and decisions can take longer. "
        "constraints.txt names a tested numba.",
        file=sys.stderr,
    )
