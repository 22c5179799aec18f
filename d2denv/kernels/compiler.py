"""Kernels start as plain Python, and are compiled by numba once that pays.

Both ways run the same source and give the same bits, provided that a kernel writes x * x for a
square (Python's x ** 2 is the C library's pow) and wraps only NumPy integers to unsigned ones.
"""

import contextlib
import functools
import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numpy as np

from .cache import DiskCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiling takes longer than this, but it is kept for later runs.
_PYTHON_BUDGET_S = 3.0
# One call on a larger matrix could take longer in Python than compiling does.
_LARGEST_PYTHON_MATRIX = 2**14


class _Thread(threading.local):
    in_python = False  # inside a kernel that runs as Python
    lost_s = 0.0  # to compiling, to loading, and to kernels run as Python


class _Process:
    python_budget_s = _PYTHON_BUDGET_S
    announced = False
    unregistered: list[tuple[Any, bool]] = []  # noqa: RUF012


_thread = _Thread()


def kernel(function: Function) -> Function:
    """A kernel that Python calls, with positional arguments. Compiled, it releases the GIL."""
    return cast(Function, _Kernel(function))


def inner_kernel(function: Function) -> Function:
    """A step that is compiled into the kernels that call it. Called from Python, it is Python."""
    _Process.unregistered.append((function, True))
    return function


def in_place_kernel(function: Function) -> Function:
    """An `inner_kernel` that makes and returns no array, and so has no references to count."""
    _Process.unregistered.append((function, False))
    return function


def compile_kernels() -> None:
    """From now on run compiled code only, as a timing should. Each kernel compiles at first use."""
    _Process.python_budget_s = 0.0


def awaits_compiling(function: Any) -> bool:
    """Whether no run has compiled this `kernel` yet, though the cache could keep it."""
    return not function._cache.was_written and function._cache.cache_path is not None


def compiled_clock_s() -> float:
    """A clock that stands still while this thread compiles a kernel, or runs one as Python."""
    return time.perf_counter() - _thread.lost_s


@contextlib.contextmanager
def as_python() -> Iterator[None]:
    """Run this thread's kernels as Python, whatever it costs: for a debugger, or a comparison."""
    before, _thread.in_python = _thread.in_python, True
    try:
        with np.errstate(all="ignore"):  # compiled code overflows and divides by 0 in silence
            yield
    finally:
        _thread.in_python = before


class _Kernel:
    __qualname__: str

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function, updated=())
        self._function, self._cache = function, DiskCache(function, _announce)
        self._compiled: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if _thread.in_python:
            return _as_numba_returns(self._function(*arguments))
        if self._compiled is not None:
            return self._compiled(*arguments)
        if _Process.python_budget_s > 0.0 and not self._cache.was_written:
            if not _holds_large_matrix(arguments):
                return self._run_as_python(arguments)
            compile_kernels()
        return self._dispatcher()(*arguments)

    def __reduce__(self) -> str:
        return self.__qualname__

    @property
    def _numba_type_(self) -> Any:
        """Lets compiled kernels call this one."""
        return self._dispatcher()._numba_type_

    def _run_as_python(self, arguments: tuple[Any, ...]) -> Any:
        start_s = time.perf_counter()
        try:
            with _off_the_clock(), as_python():
                return self(*arguments)
        finally:
            _Process.python_budget_s -= time.perf_counter() - start_s

    def _dispatcher(self) -> Any:
        if self._compiled is None:
            with _off_the_clock():
                dispatcher = _jit(self._function, _nrt=True)
            if dispatcher is self._function:  # NUMBA_DISABLE_JIT
                dispatcher = as_python()(self)
            else:
                dispatcher._cache = self._cache
                dispatcher.compile = functools.partial(_compile, dispatcher.compile)
            self._compiled = dispatcher
        return self._compiled


def _jit(function: Callable[..., Any], **options: bool) -> Any:
    import numba  # slow to import, and a small job never needs it

    jit: Any = numba.njit
    dispatcher = jit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    if dispatcher is not function:
        # numba would compile a callee once more for each constant that it is called with.
        template, plain = dispatcher.get_call_template, numba.types.unliteral
        dispatcher.get_call_template = lambda types, names: template([*map(plain, types)], names)
    return dispatcher


def _compile(compile_signature: Callable[[Any], Any], signature: Any) -> Any:
    from numba.core.compiler_lock import global_compiler_lock

    with _off_the_clock(), global_compiler_lock:
        while _Process.unregistered:
            function, allocates = _Process.unregistered[-1]
            function.dispatcher = _jit(function, no_cpython_wrapper=True, _nrt=allocates)
            function._numba_type_ = function.dispatcher._numba_type_  # how callers find it
            _Process.unregistered.pop()
        return compile_signature(signature)


@contextlib.contextmanager
def _off_the_clock() -> Iterator[None]:
    stopped_at_s = compiled_clock_s()
    try:
        yield
    finally:
        _thread.lost_s = time.perf_counter() - stopped_at_s


def _announce(is_kept: bool) -> None:
    """Explain the pause, once."""
    if not _Process.announced and multiprocessing.parent_process() is None and sys.stderr:
        _Process.announced = True
        kept = "later runs reuse it" if is_kept else "no cache is writable"
        print(f"d2denv: compiling, which takes up to half a minute ({kept})", file=sys.stderr)


def _holds_large_matrix(value: Any) -> bool:
    if isinstance(value, tuple):
        return any(map(_holds_large_matrix, value))
    return isinstance(value, np.ndarray) and value.ndim > 1 and value.size > _LARGEST_PYTHON_MATRIX


def _as_numba_returns(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_as_numba_returns, value))
    return value.item() if isinstance(value, np.generic) else value
