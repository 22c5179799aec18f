"""A hash of everything that goes into a kernel's machine code, for the compile cache.

numba copies into a kernel each function that it calls and each constant that it reads, wherever
they are defined. So the hash follows the kernel's names to those functions and constants. Comments,
docstrings and the names of local variables do not change it.
"""

import enum
import hashlib
import inspect
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType

import numpy as np

# The cache tells their releases apart by version number.
_LIBRARIES = ("builtins", "math", "numba", "numpy")
_PLAIN_TYPES = (int, float, complex, str, bytes, slice, enum.Enum, np.generic, np.dtype)


def fingerprint(function: Callable[..., object]) -> str:
    """16 hexadecimal digits that change whenever the compiled `function` could change."""
    return hashlib.sha256(repr(_describe(function, (), [])).encode()).hexdigest()[:16]


def describe_class(kind: type) -> object:
    """A class's full name and, for a named tuple, its fields, which numba turns into positions."""
    return kind.__module__, kind.__qualname__, getattr(kind, "_fields", ())


def _describe(value: object, names: tuple[str, ...], visited: list[object]) -> object:
    """`value` as nested plain data. `names` are the attributes that may be read from a module."""
    if isinstance(value, _PLAIN_TYPES):
        return value
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return describe_class(type(value)), [_describe(item, names, visited) for item in value]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, type):
        return describe_class(value)
    if isinstance(value, CodeType):
        parameters = value.co_varnames[: value.co_argcount]
        return value.co_code, value.co_names, parameters, _describe(value.co_consts, (), visited)
    if isinstance(value, ModuleType):
        if _is_library(value.__name__):
            return value.__name__
        # Modules can refer to each other in a circle, so each name is followed only once.
        return [
            _describe(vars(value)[name], tuple(other for other in names if other != name), visited)
            for name in names
            if name in vars(value)
        ]
    function = inspect.unwrap(value) if callable(value) else value
    if isinstance(function, FunctionType) and not _is_library(function.__module__):
        return _describe_function(function, visited)
    return getattr(function, "__name__", type(function).__name__)


def _describe_function(function: FunctionType, visited: list[object]) -> object:
    if function in visited:
        return visited.index(function)
    visited.append(function)
    code = function.__code__
    if function.__doc__ and code.co_consts[:1] == (function.__doc__,):
        code = code.replace(co_consts=("", *code.co_consts[1:]))
    names = tuple(_names_in(code))
    used = [function.__globals__.get(name) for name in names]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    return _describe((code, function.__defaults__, *used), names, visited)


def _names_in(code: CodeType) -> Iterator[str]:
    """The global names and attributes that the code reads, with those of its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_library(module_name: str | None) -> bool:
    return str(module_name).partition(".")[0] in _LIBRARIES
