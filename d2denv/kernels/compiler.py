"""Kernels start as plain Python, and are compiled by numba once that saves time.

Both ways run the same source and give the same bits, provided that a kernel writes x * x for a
square (Python's x ** 2 is the C library's pow) and wraps only NumPy integers to unsigned ones.
"""

import contextlib
import functools
import gc
import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import TypeVar, cast, get_args

import numpy as np

from .compile_cache import DiskCache
from .dispatchers import Compiled, Dispatchers
from .snapshot import mark, take_snapshot

Function = TypeVar("Function", bound=Callable[..., object])
Result = TypeVar("Result")

# Compiling takes longer than this, but its result is kept for later runs.
_PYTHON_BUDGET_S = 3.0
# One call on a larger matrix could take longer in Python than compiling does.
_LARGEST_PYTHON_MATRIX = 2**14


class _Thread(threading.local):
    in_python = False  # whether this thread is inside a kernel that runs as Python
    uncounted_s = 0.0  # the time spent compiling, loading, and running kernels as Python
    is_sharing = False  # whether it is in the first call of `share_compiling`
    has_passed_over = False  # whether that call has run a kernel as Python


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


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """numba makes millions of objects, and searching them for garbage takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        with _clock_stopped():
            yield
    finally:
        if was_enabled:
            gc.enable()


_thread = _Thread()
_dispatchers = Dispatchers(_compiling, lambda is_kept: _announce(is_kept))


def kernel(function: Function) -> Function:
    """Mark a kernel that Python calls, with positional arguments. Compiled, it releases the GIL.

    Raises:
        TypeError: The function returns a named tuple. numba would crash the process if a Ctrl-C
            arrived during such a call.
    """
    if _holds_named_tuple(function.__annotations__.get("return")):
        raise TypeError(f"kernel {function.__name__} must return a plain tuple, not a named one")
    handle = _Kernel(function)
    mark(handle, "kernel")  # the function itself may also serve as an inner kernel
    return cast(Function, handle)


def inner_kernel(function: Function) -> Function:
    """Mark a step that is compiled into the kernels that call it. Python calls it uncompiled."""
    mark(function, "inner_kernel")
    return function


def in_place_kernel(function: Function) -> Function:
    """Mark an `inner_kernel` that makes and returns no array, so numba counts no references."""
    mark(function, "in_place_kernel")
    return function


def compile_kernels() -> None:
    """Run only compiled code from now on. Call this before you time anything.

    Each kernel is compiled, or loaded from the cache, when it is first used.
    """
    _Process.python_budget_s = 0.0


def share_compiling(work: Callable[[], Result]) -> Result:
    """Call `work`, and divide the compiling with other processes that do the same.

    A kernel that another process is compiling runs as Python, so that this process gets to the next
    kernel and compiles that one. `work` is then called again, so it must have no side effects.
    """
    compile_kernels()
    _thread.is_sharing = True
    _thread.has_passed_over = False
    try:
        result = work()
    finally:
        _thread.is_sharing = False
    return work() if _thread.has_passed_over else result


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
        self._function = function
        self._compiled: Compiled | None = None

    def __call__(self, *arguments: object) -> object:
        if _thread.in_python:
            return _as_numba_returns(self._function(*arguments))
        if self._compiled is None:
            with self._turn_to_compile(arguments) as is_time:
                if not is_time:
                    return self._run_as_python(arguments)
                compiled = _dispatchers.compile_for(take_snapshot(self), arguments)
            self._compiled = compiled or as_python()(self)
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

    @functools.cached_property
    def _cache(self) -> DiskCache:
        return DiskCache(take_snapshot(self), _announce)

    @functools.cached_property
    def _was_compiled_before(self) -> bool:
        return self._cache.was_written

    def _turn_to_compile(self, arguments: tuple[object, ...]) -> AbstractContextManager[bool]:
        """Yields whether to compile now. Otherwise this call runs as Python."""
        may_run_as_python = _Process.python_budget_s > 0.0 or _thread.is_sharing
        if not may_run_as_python or self._was_compiled_before:
            return contextlib.nullcontext(True)
        if _holds_large_matrix(arguments):
            compile_kernels()
            return contextlib.nullcontext(True)
        if _thread.is_sharing:
            return self._cache.lock(timeout_s=0.0)
        return contextlib.nullcontext(False)

    def _run_as_python(self, arguments: tuple[object, ...]) -> object:
        start_s = time.perf_counter()
        try:
            with _clock_stopped(), as_python():
                return self(*arguments)
        finally:
            _Process.python_budget_s -= time.perf_counter() - start_s
            _thread.has_passed_over = True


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
