"""A kernel together with everything that goes into its machine code, and a hash of all that.

numba copies into a kernel each function that it calls and each constant that it reads, wherever
they are defined. So a snapshot follows the kernel's names to those functions and constants. numba
compiles the snapshot and never the live function, so the hash always describes the compiled code.
Comments, docstrings and the names of local variables do not change the hash.
"""

import enum
import hashlib
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Literal

import numpy as np

Decorator = Literal["kernel", "inner_kernel", "in_place_kernel"]

# The cache tells their releases apart by version number.
_LIBRARIES = ("builtins", "math", "numba", "numpy")
_PLAIN_TYPES = (int, float, complex, str, bytes, slice, enum.Enum, np.generic, np.dtype)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A function with the values that its names had at one moment. Callees are snapshots too."""

    function: FunctionType
    decorator: Decorator | None
    global_values: dict[str, object]
    closure_values: tuple[object, ...]
    fingerprint: str
    """16 hexadecimal digits that change whenever the compiled function could change."""

    def as_function(self, callee_of: Callable[["Snapshot"], object]) -> FunctionType:
        """A copy of the function that reads these values, and calls `callee_of` each callee."""

        def bound(value: object) -> object:
            return callee_of(value) if isinstance(value, Snapshot) else _map_parts(bound, value)

        original = self.function
        values = {name: bound(value) for name, value in self.global_values.items()}
        values["__name__"] = original.__module__
        cells = tuple(CellType(bound(value)) for value in self.closure_values)
        copy = FunctionType(original.__code__, values, None, original.__defaults__, cells)
        # The linker takes two functions of one name for the same code.
        copy.__qualname__ = f"{original.__name__}_{self.fingerprint}"
        return copy


_Taken = dict[Callable[..., object], Snapshot]


class _ModuleSnapshot(ModuleType):
    """Those attributes of a module that a kernel may read."""

    def __init__(self, name: str, attributes: dict[str, object]) -> None:
        super().__init__(name)
        self._attributes = attributes
        vars(self).update(attributes)


def mark(handle: Callable[..., object], decorator: Decorator) -> None:
    """Record how to compile a function. `handle` is the function, or an object that wraps it."""
    vars(handle)["decorator"] = decorator


def take_snapshot(handle: Callable[..., object]) -> Snapshot:
    """The snapshot of a marked function as it is now. The function may not be recursive."""
    return _snapshot(handle, {})


def describe_class(kind: type) -> object:
    """A class's full name and, for a named tuple, its fields, which numba turns into positions."""
    return kind.__module__, kind.__qualname__, getattr(kind, "_fields", ())


def _snapshot(handle: Callable[..., object], taken: _Taken) -> Snapshot:
    if handle not in taken:
        function = inspect.unwrap(handle)
        code = function.__code__
        if function.__doc__ and code.co_consts[:1] == (function.__doc__,):
            code = code.replace(co_consts=("", *code.co_consts[1:]))
        names = tuple(_names_in(code))
        values = _frozen_entries(function.__globals__, names, taken)
        closure = function.__closure__ or ()
        cells = tuple(_frozen(one.cell_contents, names, taken) for one in closure)
        decorator = vars(handle).get("decorator")
        # Stored code imports the module of each callee when it is loaded.
        module = function.__module__
        parts = module, decorator, code, function.__defaults__, tuple(values.items()), cells
        digest = hashlib.sha256(repr(_describe(parts)).encode()).hexdigest()
        taken[handle] = Snapshot(function, decorator, values, cells, digest[:16])
    return taken[handle]


def _frozen_entries(
    namespace: dict[str, object], names: tuple[str, ...], taken: _Taken
) -> dict[str, object]:
    # Modules can refer to each other in a circle, so each name is followed only once.
    return {
        name: _frozen(namespace[name], tuple(other for other in names if other != name), taken)
        for name in names
        if name in namespace
    }


def _frozen(value: object, names: tuple[str, ...], taken: _Taken) -> object:
    """A copy that no later change reaches. `names` are the attributes that may be read."""
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, ModuleType) and not _is_library(value.__name__):
        return _ModuleSnapshot(value.__name__, _frozen_entries(vars(value), names, taken))
    if callable(value) and not isinstance(value, type):
        function = inspect.unwrap(value)
        if isinstance(function, FunctionType) and not _is_library(function.__module__):
            return _snapshot(value, taken)
    return _map_parts(lambda part: _frozen(part, names, taken), value)


def _map_parts(change: Callable[[object], object], value: object) -> object:
    """Change the items of a tuple or the attributes of a module's snapshot. Keep other values."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(change, value))
    if isinstance(value, _ModuleSnapshot):
        changed = {name: change(part) for name, part in value._attributes.items()}
        return _ModuleSnapshot(value.__name__, changed)
    return value


def _describe(value: object) -> object:
    """A frozen value as nested plain data."""
    if isinstance(value, _PLAIN_TYPES):
        return value
    if isinstance(value, Snapshot):
        return value.fingerprint
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return describe_class(type(value)), list(map(_describe, value))
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, type):
        return describe_class(value)
    if isinstance(value, CodeType):
        parameters = value.co_varnames[: value.co_argcount]
        return value.co_code, value.co_names, parameters, _describe(value.co_consts)
    if isinstance(value, _ModuleSnapshot):
        return _describe(tuple(value._attributes.items()))
    return getattr(value, "__module__", None), getattr(value, "__name__", type(value).__name__)


def _names_in(code: CodeType) -> Iterator[str]:
    """The global names and attributes that the code reads, with those of its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_library(module_name: str | None) -> bool:
    return str(module_name).partition(".")[0] in _LIBRARIES
