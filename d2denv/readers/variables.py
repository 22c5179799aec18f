"""A named array in a file, whose shape is known before its data is read."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

Shape = tuple[int, ...]
Index = tuple[slice, ...]

MAX_UNPACKED_MB = 4_000
"""Of an array that can only be read whole. MATLAB's v7 format ends at 2,147 MB."""
SMALL_BYTES = 50_000_000
"""Up to this size an array is read whole, by its library, even where pieces could be."""


@dataclass(frozen=True)
class Variable:
    """`read(index)` gives a part of it, and `read(())` the whole."""

    shape: Shape
    read: Callable[[Index], Any]
    obstacle: str | None = None
    """If it does not hold plain numbers: what it is, and the way out."""

    @classmethod
    def unread(cls, obstacle: str, shape: Shape = ()) -> "Variable":
        """One that can only be listed."""
        return cls(shape, np.zeros(0).__getitem__, obstacle)

    @classmethod
    def of(cls, array: Any) -> "Variable":
        """One that is in memory."""
        return cls(array.shape, array.__getitem__)


def check_unpacked(name: str, size_bytes: int, limit_mb: int = MAX_UNPACKED_MB) -> None:
    """Refuse, before it is allocated, what would take too much memory."""
    if size_bytes > limit_mb * 1_000_000:
        raise TooLargeError(
            f"{name} unpacks to {size_bytes / 1e6:,.0f} MB, and the limit is {limit_mb:,} MB; "
            "HDF5 and uncompressed NumPy files have none"
        )


def size_bytes(shape: Shape, dtype: Any) -> int:
    """What an array would take."""
    return math.prod(map(int, shape)) * int(np.dtype(dtype).itemsize)


def mapped(
    path: Path, dtype: Any, start: int, shape: Shape, order: Literal["C", "F"], index: Index
) -> Any:
    """A piece of an array that lies in a file as it would in memory."""
    # Mapped anew each time, or every page that was ever read would count as our memory.
    return np.array(np.memmap(path, dtype, "r", start, shape, order)[index])


class TooLargeError(ValueError):
    """A sound file, but past a limit."""


@contextlib.contextmanager
def naming_the_file(path: Path, kind: str) -> Iterator[None]:
    """On a damaged file a library may raise anything, or warn and go on."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except TooLargeError as error:
        raise ValueError(f"{path}: {error}") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(f"{path}: not a readable {kind}; is it cut off? ({cause})") from None
