"""One file of gains as a numbered stack of problems. A lone matrix is a stack of one."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..problem import LinkProblem
from ..support import checks
from .choosing import PER_LINK, choose, own_name
from .formats import format_of
from .hdf5_files import hdf5_variables
from .matlab_files import mat_variables
from .matrix_text import read_matrix
from .numpy_files import npy_variables, npz_variables
from .octave_text import is_octave_text, octave_variables
from .options import GainOptions
from .text import TextFile, note
from .units import Place, check_meaning, linear_gains
from .variables import Variable

EXPORT_MARK = "d2denv_format_version"
EXPORT_VERSION = 1
MAX_PROBLEMS = 10_000_000

_READERS: dict[str, Callable[[Path], dict[str, Variable]]] = {
    "npy": npy_variables,
    "npz": npz_variables,
    "mat": mat_variables,
    "hdf5": hdf5_variables,
}
_BLOCK_ENTRIES = 500_000
_JUDGED_PROBLEMS = 20
_MOST_NAMED = 5


class _Slices:
    """A variable's part for each problem. When they are asked for in order, it reads ahead."""

    def __init__(self, variable: Variable, axis: int) -> None:
        self._variable, self._axis = variable, axis % len(variable.shape)
        each = math.prod(variable.shape) // max(1, variable.shape[axis])
        self._most = max(1, _BLOCK_ENTRIES // max(1, each))
        self._held: tuple[int, Any] = 0, ()

    def __call__(self, index: int) -> Any:
        start, block = self._held
        if not start <= index < start + len(block):
            count = min(self._most, 4 * len(block) + 1) if index == start + len(block) else 1
            part = (*[slice(None)] * self._axis, slice(index, index + count))
            start, block = self._held = index, np.moveaxis(self._variable.read(part), self._axis, 0)
        return block[index - start]


class Stack:
    """The problems of one file. `stored` names the values for each link that it holds."""

    def __init__(self, file: TextFile, options: GainOptions) -> None:
        self.path, self._options = file.path, options
        self._place: Place | None = None
        variables = self._variables(file)
        is_export = self._is_export(variables)
        self._name = choose(self.path, variables, options.variable if self._place is None else None)
        gain = variables[self._name]
        self._axis = self._axis_of(gain, "first" if is_export else options.axis)
        self.count = 1 if self._axis is None else gain.shape[self._axis]
        self.max_links = gain.shape[1]
        self._gain = self._by_problem(gain, self._axis)
        prefix = self._name.removesuffix(own_name(self._name))
        beside = {own_name(k): v for k, v in variables.items() if k == prefix + own_name(k)}
        self.stored = self._per_link(beside)
        if is_export:
            self._take_labels(beside)
        else:
            self._note_unused(
                [
                    n
                    for n in variables
                    if n != self._name and n.removeprefix(prefix) not in self.stored
                ]
            )
            first = min(self.count, _JUDGED_PROBLEMS, max(1, _BLOCK_ENTRIES // self.max_links**2))
            check_meaning(self.path, np.stack([self._gain(i) for i in range(first)]), options)

    @property
    def is_lone(self) -> bool:
        """Whether it is one matrix, which is then in memory and keeps no file open."""
        return self._axis is None

    def problem(self, index: int, defaults: Mapping[str, Any]) -> LinkProblem:
        """Problem `index`, with `defaults` for the values that the file does not hold."""
        where = f"{self.path}" + f", problem {index}" * (self._axis is not None)
        place = self._place or (lambda row, column: f"{where}, row {row + 1}, column {column + 1}")
        given = {name: read(index) for name, read in self.stored.items()}
        n = self.max_links
        if "num_links" in given:
            n = checks.whole_number(f"{where}: num_links", given.pop("num_links").item(), 0, n)
        gain = linear_gains(self._gain(index)[:n, :n], self._options, place)
        for name, values in given.items():
            is_each = values.size == self.max_links
            given[name] = (
                values[:n, :n]
                if name == "mean_gain"
                else values.ravel()[slice(n) if is_each else 0]
            )
        try:
            return LinkProblem(gain, **{**defaults, **given})
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from None

    def _variables(self, file: TextFile) -> dict[str, Variable]:
        kind = format_of(self.path)
        if kind in _READERS:
            return _READERS[kind](self.path)
        if kind == "text" and is_octave_text(file):
            return octave_variables(file)
        if kind == "text" and self._options.variable is not None:
            raise checks.bad_value("variable", self._options.variable, "left out for a text file")
        matrix, self._place = read_matrix(file, self._options.decimal)
        return {"gain": Variable.of(matrix)}

    def _is_export(self, variables: Mapping[str, Variable]) -> bool:
        mark = variables.get(EXPORT_MARK)
        if mark is None:
            return False
        if math.prod(mark.shape) != 1 or np.ravel(mark.read(())).tolist() != [EXPORT_VERSION]:
            raise ValueError(
                f"{self.path}: its {EXPORT_MARK} is not {EXPORT_VERSION}; "
                "a later format needs a later d2denv"
            )
        return self._options.variable in (None, "gain")

    def _axis_of(self, gain: Variable, asked: str | None) -> int | None:
        """The axis that counts problems; None for a lone matrix."""
        shape, named = gain.shape, f"{self.path}: {self._name}"
        if gain.obstacle:
            raise ValueError(f"{named} is {gain.obstacle}")
        fits = {"first": shape[1:], "last": shape[:2]} if len(shape) == 3 else {"": shape}
        square = [word for word, rest in fits.items() if len(rest) == 2 and rest[0] == rest[1]]
        if not square or 0 in shape or shape[1] > checks.MAX_LINKS:
            raise ValueError(
                f"{named} must be square with 1 to {checks.MAX_LINKS:,} links, or a stack of such "
                f"matrices as (N, K, K) or (K, K, N); got {shape}"
            )
        if len(shape) == 2:
            return None
        if asked is not None and asked not in square:
            raise ValueError(
                f"{named} has the shape {shape}, so its {asked} axis counts no matrices"
            )
        if asked is None and len(square) > 1 and shape[0] > 1:
            raise ValueError(
                f"{named} has the shape {shape}; pass --axis first if it is (N, K, K) as in NumPy, "
                "or --axis last if it is (K, K, N) as in MATLAB"
            )
        axis = 0 if (asked or square[0]) == "first" else -1
        checks.whole_number(f"{named}: the number of problems", shape[axis], 1, MAX_PROBLEMS)
        return axis

    @staticmethod
    def _by_problem(variable: Variable, axis: int | None) -> Callable[[int], Any]:
        if axis is not None:
            return _Slices(variable, axis)
        values = np.asarray(variable.read(()))
        return lambda index: values

    def _per_link(self, variables: Mapping[str, Variable]) -> dict[str, Callable[[int], Any]]:
        readers = {
            name: self._reader(name, variables[name]) for name in PER_LINK if name in variables
        }
        if {"tx", "rx"} & readers.keys() and not (readers.get("tx") and readers.get("rx")):
            if len({"tx", "rx"} & readers.keys()) == 1 and (readers.get("tx") or readers.get("rx")):
                raise ValueError(f"{self.path}: tx and rx must be given together")
            note(
                self.path, "tx and rx are not one user for each link, so no two links share a user"
            )
            readers = {name: read for name, read in readers.items() if name not in ("tx", "rx")}
        for name, read in readers.items():
            if read is None:
                raise ValueError(
                    f"{self.path}: {name} must be one number, or one for each of {self.max_links} "
                    f"links{', or of each problem' * (self._axis is not None)}; "
                    f"got {variables[name].obstacle or variables[name].shape}"
                )
        return {name: read for name, read in readers.items() if read is not None}

    def _reader(self, name: str, variable: Variable) -> Callable[[int], Any] | None:
        """A value for all, or one for each link, each problem, or each link of each problem."""
        shape, size, n, count = (
            variable.shape,
            math.prod(variable.shape),
            self.max_links,
            self.count,
        )
        is_vector = sum(length > 1 for length in shape) <= 1
        if variable.obstacle:
            return None
        if self._axis is not None and shape == ((count, n) if self._axis == 0 else (n, count)):
            return _Slices(variable, self._axis)
        if is_vector and size == n == count > 1:
            raise ValueError(
                f"{self.path}: {name} may be one for each link or for each problem; "
                f"save it with the shape {(n, n)}"
            )
        if is_vector and (size == n or (size == 1 and name not in ("tx", "rx"))):
            return self._by_problem(variable, None)
        if is_vector and size == count and name not in ("tx", "rx"):
            return _Slices(variable, int(np.argmax(shape)))
        return None

    def _take_labels(self, variables: Mapping[str, Variable]) -> None:
        """An export pads its problems to one size, and may hold their path gains."""
        sizes, mean = variables.get("num_links"), variables.get("mean_gain")
        if sizes is None or sizes.obstacle or sizes.shape not in ((self.count,), (self.count, 1)):
            raise ValueError(f"{self.path}: an export has num_links, one for each problem")
        self.stored["num_links"] = _Slices(sizes, 0)
        if mean is not None and not mean.obstacle and mean.shape == variables[self._name].shape:
            self.stored["mean_gain"] = _Slices(mean, 0)

    def _note_unused(self, names: list[str]) -> None:
        for name in names[:_MOST_NAMED]:
            note(self.path, f"the variable {name!r} is not used")
        if len(names) > _MOST_NAMED:
            note(self.path, f"{len(names) - _MOST_NAMED:,} more variables are not used")
