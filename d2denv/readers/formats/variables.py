"""A named array in a file, whose shape is known before its data is read.

Each format turns its file into a dict of `Variable`s. A field of a struct is named `struct.field`,
and a dataset in a group `group/dataset`.
"""

import contextlib
import functools
import math
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike, NDArray

Shape = tuple[int, ...]
Index = tuple[slice, ...]
Numbers = NDArray[np.number]

LINK_VARIABLES = ("noise_w", "max_power_w", "min_sinr", "tx", "rx", "weights")
"""Every format reads these names, and each is passed to the argument of `LinkProblem` so named."""
FROM_SCENARIO = LINK_VARIABLES[:3]
"""The scenario gives these values to a problem whose file does not hold them.

One number may serve all links. The other names need a value for each link, and files often use them
for something else, such as positions or the weights of a model.
"""
MAX_UNPACKED_MB = 4_000
"""The limit for an array that can only be read whole. MATLAB's v7 format ends at 2,147 MB."""
NUMERIC_KINDS = "fiucb"
"""The values of `dtype.kind` for real, whole, complex and logical numbers."""

CELL_ARRAY = "a cell array; save the matrices as one stack: cat(3, c{:})"
STRUCT_ARRAY = "an array of structs; save the matrices as one stack: cat(3, s.field)"

_SAMPLED_ENTRIES = 64
# The point in a name such as G_2.4GHz does not start a field.
_SEPARATOR = re.compile(r"/|\.(?=[A-Za-z_])")


@dataclass(frozen=True)
class Variable:
    """An array in a file.

    Attributes:
        shape: The shape that the program that wrote the file would show.
        read: Returns the part at an index. `read(())` returns the whole array.
        obstacle: If the variable does not hold plain numbers, what it is and the remedy.
        is_logical: Whether the values are true and false, as in a mask.
        read_names: If the variable is a list of texts that the format lets us read, returns them.
    """

    shape: Shape
    read: Callable[[Index], Numbers]
    obstacle: str | None = None
    is_logical: bool = False
    read_names: Callable[[], list[str]] | None = None

    @classmethod
    def unread(cls, obstacle: str, read_names: Callable[[], list[str]] | None = None) -> "Variable":
        """A variable that can be listed, but not read as numbers."""
        return cls((), np.zeros(0).__getitem__, obstacle, read_names=read_names)

    @classmethod
    def of(cls, array: Numbers) -> "Variable":
        """A variable that is already in memory."""
        return cls(array.shape, array.__getitem__, is_logical=array.dtype.kind == "b")

    @classmethod
    def lazy(
        cls, path: Path, shape: Shape, load: Callable[[], Numbers], is_logical: bool = False
    ) -> "Variable":
        """A sparse matrix or a range, which `load` expands when the values are first needed."""
        load_once = functools.cache(load)

        def read(index: Index) -> Numbers:
            with naming_the_file(path, "file"):
                check_unpacked("a sparse matrix or a range", size_bytes(shape, np.float64))
                return load_once()[index]

        return cls(shape, read, is_logical=is_logical)

    def sample(self) -> Numbers:
        """The first entries along each axis, which are enough to judge the values by."""
        return np.asarray(self.read((slice(_SAMPLED_ENTRIES),) * len(self.shape)))


def scopes_of(name: str) -> list[str]:
    """The prefixes of the structs or groups around a variable: "a.b.c" has "a.b.", "a." and ""."""
    return ["", *(name[: found.end()] for found in _SEPARATOR.finditer(name))][::-1]


def own_name(name: str) -> str:
    """A variable's name without its structs or groups."""
    return name.removeprefix(scopes_of(name)[0])


def from_sparse_columns(shape: Shape, values: Numbers, rows: Numbers, starts: Numbers) -> Numbers:
    """The dense form of a matrix in compressed sparse column format."""
    counts = np.ediff1d(starts.astype(np.int64))
    total = int(counts.sum())
    if len(counts) != shape[1] or (counts < 0).any() or total > len(values) or (rows < 0).any():
        raise ValueError("a sparse matrix is damaged")
    dense = np.zeros(shape, values.dtype)
    dense[rows[:total].astype(np.int64), np.repeat(np.arange(shape[1]), counts)] = values[:total]
    return dense


def size_bytes(shape: Shape, dtype: DTypeLike) -> int:
    """The memory that an array would take."""
    return math.prod(map(int, shape)) * int(np.dtype(dtype).itemsize)


class TooLargeError(ValueError):
    """A file is sound, but exceeds a limit."""


def check_unpacked(name: str, unpacked_bytes: int) -> None:
    """Refuse an array that would take too much memory, before it is allocated."""
    if unpacked_bytes > MAX_UNPACKED_MB * 1_000_000:
        raise TooLargeError(
            f"{name} unpacks to {unpacked_bytes / 1e6:,.0f} MB, and the limit is "
            f"{MAX_UNPACKED_MB:,} MB; HDF5 and uncompressed NumPy files have no limit"
        )


@contextlib.contextmanager
def naming_the_file(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a ValueError that names the file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except TooLargeError as error:
        raise ValueError(f"{path}: {error}") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(f"{path}: not a readable {kind}; is it cut off? ({cause})") from None
