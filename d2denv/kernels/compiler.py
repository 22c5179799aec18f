"""Kernels start as plain Python, and are compiled by numba once that saves time.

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
from typing import TypeVar, cast, get_args

import numpy as np

from .compile_cache import DiskCache
from .dispatchers import Callee, Compiled, Dispatchers

Function = TypeVar("Function", bound=Callable[..., object])

# Compiling takes longer than this, but its result is kept for later runs.
_PYTHON_BUDGET_S = 3.0
# One call on a larger matrix could take longer in Python than compiling does.
_LARGEST_PYTHON_MATRIX = 2**14


class _Thread(threading.local):
    in_python = False  # whether this thread is inside a kernel that runs as Python
    uncounted_s = 0.0  # the time spent compiling, loading, and running kernels as Python


class _Process:
    python_budget_s = _PYTHON_BUDGET_S
    announced = False


@contextlib.contextmanager
def _clock_stopped() -> Iterator[None]:
    stopped_at_s = compiled_clock_s()
    try:
        yield
    finally:
        _thread.uncounted_s = time.perf_counter() - stopped_at_s


_thread = _Thread()
_dispatchers = Dispatchers(_clock_stopped)


def kernel(function: Function) -> Function:
    """Mark a kernel that Python calls, with positional arguments. Compiled, it releases the GIL.

    Raises:
        TypeError: The function returns a named tuple. numba would crash the process if a Ctrl-C
            arrived during such a call.
    """
    if _holds_named_tuple(function.__annotations__.get("return")):
        raise TypeError(f"kernel {function.__name__} must return a plain tuple, not a named one")
    handle = _Kernel(function)
    _dispatchers.callees.append(Callee(handle, function, allocates=True))
    return cast(Function, handle)


def inner_kernel(function: Function) -> Function:
    """Mark a step that is compiled into the kernels that call it. Python calls it uncompiled."""
    _dispatchers.callees.append(Callee(function, function, allocates=True))
    return function


def in_place_kernel(function: Function) -> Function:
    """Mark an `inner_kernel` that makes and returns no array, so numba counts no references."""
    _dispatchers.callees.append(Callee(function, function, allocates=False))
    return function


def compile_kernels() -> None:
    """Run only compiled code from now on. Call this before you time anything.

    Each kernel is compiled, or loaded from the cache, when it is first used.
    """
    _Process.python_budget_s = 0.0


def awaits_compiling(function: Callable[..., object]) -> bool:
    """Whether no run has compiled this `kernel` yet, although the cache could keep it."""
    cache = cast(_Kernel, function).cache
    return not cache.was_written and cache.cache_path is not None


def compiled_clock_s() -> float:
    """A clock that stands still while this thread compiles a kernel, or runs one as Python."""
    return time.perf_counter() - _thread.uncounted_s


@contextlib.contextmanager
def as_python() -> Iterator[None]:
    """Run this thread's kernels as Python, however slow that is, to debug or to compare them."""
    before = _thread.in_python
    _thread.in_python = True
    try:
        with np.errstate(all="ignore"):  # compiled code overflows and divides by 0 in silence
            yield
    finally:
        _thread.in_python = before


class _Kernel:
    """Calls a function as Python at first, and as compiled code later."""

    __qualname__: str

    def __init__(self, function: Compiled) -> None:
        functools.update_wrapper(self, function, updated=())
        self.cache = DiskCache(function, _announce)
        self._function = function
        self._compiled: Compiled | None = None

    def __call__(self, *arguments: object) -> object:
        if _thread.in_python:
            return _as_numba_returns(self._function(*arguments))
        if self._compiled is None:
            if _Process.python_budget_s > 0.0 and not self.cache.was_written:
                if not _holds_large_matrix(arguments):
                    return self._run_as_python(arguments)
                compile_kernels()
            compiled = _dispatchers.compile_for(self._function, self.cache, arguments)
            self._compiled = as_python()(self) if compiled is self._function else compiled
        try:
            return self._compiled(*arguments)
        except SystemError as error:
            # Python handles a Ctrl-C while numba converts the result. Inside a tuple numba misses
            # the exception, and Python then wraps it in one SystemError for each later array.
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None

    def __reduce__(self) -> str:
        return self.__qualname__

    @property
    def _numba_type_(self) -> object:
        """numba reads this attribute when another kernel calls this kernel."""
        return _dispatchers.numba_type(self._function, self.cache)

    def _run_as_python(self, arguments: tuple[object, ...]) -> object:
        start_s = time.perf_counter()
        try:
            with _clock_stopped(), as_python():
                return self(*arguments)
        finally:
            _Process.python_budget_s -= time.perf_counter() - start_s


def _announce(is_kept: bool) -> None:
    """Tell the user why the program pauses, once per run."""
    if not _Process.announced and multiprocessing.parent_process() is None and sys.stderr:
        _Process.announced = True
        kept = "later runs reuse it" if is_kept else "no cache is writable"
        print(f"d2denv: compiling, which takes up to a minute ({kept})", file=sys.stderr)


def _holds_named_tuple(annotation: object) -> bool:
    return hasattr(annotation, "_fields") or any(map(_holds_named_tuple, get_args(annotation)))


def _holds_large_matrix(value: object) -> bool:
    if isinstance(value, tuple):
        return any(map(_holds_large_matrix, value))
    return isinstance(value, np.ndarray) and value.ndim > 1 and value.size > _LARGEST_PYTHON_MATRIX


def _as_numba_returns(value: object) -> object:
    if type(value) is tuple:
        return tuple(map(_as_numba_returns, value))
    return value.item() if isinstance(value, np.generic) else value
