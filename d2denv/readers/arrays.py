"""Named arrays in NumPy and MATLAB files. Shapes are read before data, and pickles never."""

import contextlib
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

SUFFIXES = (".npy", ".npz", ".mat")

Shape = tuple[int, ...]

_MAT_NUMBERS = ("double", "single", "sparse", "int", "uint")


@contextlib.contextmanager
def _naming_the_file(path: Path) -> Iterator[None]:
    try:
        yield
    except NotImplementedError:
        raise ValueError(f"{path}: MATLAB's v7.3 format is not read; save it with -v7") from None
    except (
        ValueError,
        OSError,
        EOFError,
        LookupError,
        TypeError,
        SyntaxError,
        tokenize.TokenError,
        zipfile.BadZipFile,
        zlib.error,
        scipy.io.matlab.MatReadError,
    ) as error:
        raise ValueError(f"{path}: not a readable {path.suffix} file ({error})") from None


def list_arrays(path: Path) -> dict[str, Shape | None]:
    """Each variable's shape; None for one that does not hold plain numbers."""
    with _naming_the_file(path):
        if path.suffix.lower() == ".mat":
            found = scipy.io.whosmat(path, appendmat=False)
            return {
                name: shape if kind.startswith(_MAT_NUMBERS) else None
                for name, shape, kind in found
            }
        if path.suffix.lower() == ".npy":
            with path.open("rb") as file:
                return {"gain": _npy_shape(file)}
        shapes = {}
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                with archive.open(name) as member:
                    shapes[name.removesuffix(".npy")] = _npy_shape(member)
        return shapes


def load_array(path: Path, name: str) -> Any:
    """One variable of `list_arrays`."""
    with _naming_the_file(path):
        if path.suffix.lower() == ".mat":
            array = scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]
            return array.toarray() if hasattr(array, "toarray") else array  # sparse
        with path.open("rb") as file:
            loaded = np.load(file, allow_pickle=False)
            return loaded if isinstance(loaded, np.ndarray) else loaded[name]


def _npy_shape(file: IO[bytes]) -> Shape | None:
    npy: Any = np.lib.format
    read_header = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    return tuple(shape) if dtype.kind in "fiuc" else None
