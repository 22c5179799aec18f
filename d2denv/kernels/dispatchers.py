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
from typing import Any, NamedTuple, Protocol

from .compile_cache import DiskCache

Compiled = Callable[..., object]

_DOCUMENTED_OPTIONS: Any = {"nogil": True, "error_model": "numpy"}


class _Dispatcher(Protocol):
    """The parts of numba's dispatcher that this module uses."""

    compile: Callable[[object], object]
    get_call_template: Callable[[list[object], object], object]
    _cache: DiskCache
    _numba_type_: object

    def __call__(self, *arguments: object) -> object: ...


class Callee(NamedTuple):
    """A kernel that compiled code may call."""

    handle: Compiled
    """The object that its callers name. For an inner kernel, this is the function itself."""
    function: Compiled
    allocates: bool
    """Whether it makes or returns arrays, so that numba must count references."""


class Dispatchers:
    """Makes the dispatchers of one process.

    Args:
        compiling: Makes the context in which each compilation runs.
    """

    def __init__(self, compiling: Callable[[], AbstractContextManager[None]]) -> None:
        self.callees: list[Callee] = []
        self.uses_fallback = False
        self._compiling = compiling
        self._lock = threading.RLock()
        self._num_registered = 0
        self._cached: dict[Compiled, _Dispatcher] = {}

    def compile_for(
        self, function: Compiled, cache: DiskCache, arguments: tuple[object, ...]
    ) -> Compiled:
        """Compile a kernel, without running it.

        Args:
            function: The kernel's Python function.
            cache: Where its compiled code is kept.
            arguments: The arguments of its first call. Other types are compiled when they come.

        Returns:
            The dispatcher, or `function` itself if NUMBA_DISABLE_JIT is set.
        """
        with self._compiling(), self._lock:
            import numba  # slow to import, and a small job never needs it

            if numba.njit(function) is function:
                return function
            types = tuple(numba.typeof(value) for value in arguments)  # type: ignore[no-untyped-call]
            if self.uses_fallback:
                return self._compile_by_fallback(function, types)
            try:
                self._register_callees(_register_privately)
                dispatcher = self._cached_dispatcher(function, cache)
                dispatcher.compile(types)
                return dispatcher
            except Exception as error:
                self._use_fallback(True)
                try:
                    compiled = self._compile_by_fallback(function, types)
                except Exception:  # so the fault is in the kernel or its arguments, not in numba
                    self._use_fallback(False)
                    raise error from None
                _report_fallback(numba.__version__, error)
                return compiled

    def numba_type(self, function: Compiled, cache: DiskCache) -> object:
        """The type by which compiled code calls a cached kernel. None makes numba look further."""
        return None if self.uses_fallback else self._cached_dispatcher(function, cache)._numba_type_

    def _cached_dispatcher(self, function: Compiled, cache: DiskCache) -> _Dispatcher:
        if function not in self._cached:
            dispatcher = _jit_privately(function, _nrt=True)
            if not hasattr(dispatcher, "_cache"):
                raise AttributeError("a dispatcher has no _cache")
            dispatcher._cache = cache
            dispatcher.compile = functools.partial(self._compile, dispatcher.compile)
            self._cached[function] = dispatcher
        return self._cached[function]

    def _compile(self, compile_signature: Compiled, signature: object) -> object:
        with self._compiling():
            return compile_signature(signature)

    def _register_callees(self, register: Callable[[Callee], None]) -> None:
        for callee in self.callees[self._num_registered :]:
            register(callee)
            self._num_registered += 1

    def _use_fallback(self, uses_fallback: bool) -> None:
        self.uses_fallback = uses_fallback
        self._num_registered = 0
        for callee in self.callees:
            vars(callee.function).pop("_numba_type_", None)

    def _compile_by_fallback(self, function: Compiled, types: tuple[object, ...]) -> Compiled:
        import numba

        self._register_callees(_register_publicly)
        dispatcher: _Dispatcher = numba.njit(function, **_DOCUMENTED_OPTIONS)
        with contextlib.suppress(AttributeError, TypeError):  # then the first call compiles
            dispatcher.compile = functools.partial(self._compile, dispatcher.compile)
            dispatcher.compile(types)
        return dispatcher


def _jit_privately(function: Compiled, **options: bool) -> _Dispatcher:
    import numba

    all_options = _DOCUMENTED_OPTIONS | options | {"no_cfunc_wrapper": True}
    dispatcher: _Dispatcher = numba.njit(function, **all_options)
    # numba would compile a callee once more for each constant that it is called with.
    template = dispatcher.get_call_template
    plain_type = numba.types.unliteral
    dispatcher.get_call_template = lambda types, names: template([*map(plain_type, types)], names)
    return dispatcher


def _register_privately(callee: Callee) -> None:
    """Give an inner kernel the attribute by which numba finds its dispatcher."""
    if callee.handle is callee.function:
        dispatcher = _jit_privately(callee.function, no_cpython_wrapper=True, _nrt=callee.allocates)
        # numba's type refers to the dispatcher only weakly, so the function keeps it alive.
        vars(callee.function).update(dispatcher=dispatcher, _numba_type_=dispatcher._numba_type_)


def _register_publicly(callee: Callee) -> None:
    from numba.extending import overload

    register = overload(callee.handle, jit_options=_DOCUMENTED_OPTIONS, strict=False)
    register(lambda *arguments, **keywords: callee.function)


def _report_fallback(numba_version: str, error: Exception) -> None:
    """A print, because a warning that the user has turned into an error would stop the run."""
    cause = f"{type(error).__name__}: {error}".partition("\n")[0]
    print(
        f"d2denv: the compile cache does not work with numba {numba_version} ({cause}). Results "
        "are the same, but every run compiles again, and decisions can take longer. "
        "constraints.txt names a tested numba.",
        file=sys.stderr,
    )
