"""The files that hold labelled phases: .npz, .mat and HDF5. `read_problems` reads them back."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from d2denv import __version__
from d2denv.readers.networks.stacks import EXPORT_MARK, EXPORT_VERSION
from d2denv.support import checks
from d2denv.support.files import atomic_file

from .labels import LabelledPhase

Header = Mapping[str, str | float]
Arrays = dict[str, NDArray[np.generic]]

# MATLAB loads no larger variable from a .mat file of version 5, and .npz files are built in memory.
_LARGEST_VARIABLE_BYTES = 2**31
_HDF5_CHUNK_ENTRIES = 2**14
_HDF5_BLOCK_ENTRIES = 2**18
_MAT_DESCRIPTION = b"MATLAB 5.0 MAT-file, written by d2denv".ljust(116)


@dataclass
class Contents:
    """The number of phases, the number of proven ones, and the shapes that hold them all."""

    count: int = 0
    num_proven: int = 0
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """For each variable, the shape that fits every phase, with no axis shorter than 1."""

    def add(self, phase: LabelledPhase) -> None:
        """Count one more phase."""
        self.count += 1
        self.num_proven += bool(phase.get("proven"))
        for name, value in phase.items():
            shape = self.shapes.get(name, (1,) * value.ndim)
            self.shapes[name] = tuple(map(max, shape, value.shape))


def check_format(path: Path, count: int, max_gains: int) -> None:
    """Refuse, before the work, a format that cannot hold `count` phases of `max_gains` gains.

    Raises:
        ValueError: The suffix of `path` is unknown, or its format is too small.
    """
    checks.one_of("the suffix of FILE", path.suffix.lower(), _WRITERS)
    most = _LARGEST_VARIABLE_BYTES // (8 * max_gains)
    if _WRITERS[path.suffix.lower()] is not _write_hdf5 and count > most:
        raise checks.bad_value(
            "phases", count, f"at most {most:,} in this format; .h5 has no limit"
        )


def save_labels(path: Path, header: Header, phases: Iterable[LabelledPhase]) -> Contents:
    """Write phases atomically. The same phases always give the same bytes.

    Args:
        path: The file. Its suffix chooses the format.
        header: The variables that the file holds once.
        phases: They are read twice. Each variable is padded with zeros to its largest shape.

    Returns:
        What was written. If there is no phase, no file is written.

    Raises:
        OSError: The file could not be written. An older file at `path` is unchanged.
    """
    contents = Contents()
    for phase in phases:
        contents.add(phase)
    if contents.count:
        header = {EXPORT_MARK: EXPORT_VERSION, **header, "d2denv_version": __version__}
        with atomic_file(path) as file:
            _WRITERS[path.suffix.lower()](file, header, contents, iter(phases))
    return contents


def _stack(phases: Iterator[LabelledPhase], count: int, contents: Contents) -> Arrays:
    """The next `count` phases, as one padded array per variable."""
    arrays: Arrays = {}
    for row, phase in enumerate(itertools.islice(phases, count)):
        for name in sorted(phase):
            value = phase[name]
            if row == 0:
                arrays[name] = np.zeros((count, *contents.shapes[name]), value.dtype)
            arrays[name][row, ...][tuple(slice(length) for length in value.shape)] = value
    return arrays


def _write_npz(
    file: BinaryIO, header: Header, contents: Contents, phases: Iterator[LabelledPhase]
) -> None:
    arrays = _stack(phases, contents.count, contents)
    np.savez_compressed(file, allow_pickle=False, **header, **arrays)


def _write_mat(
    file: BinaryIO, header: Header, contents: Contents, phases: Iterator[LabelledPhase]
) -> None:
    import scipy.io  # slow to import

    variables = {**header, **_stack(phases, contents.count, contents)}
    scipy.io.savemat(file, variables, do_compression=True, oned_as="column")  # type: ignore[arg-type]
    file.seek(0)
    file.write(_MAT_DESCRIPTION)  # SciPy's description holds the time of writing


def _write_hdf5(
    file: BinaryIO, header: Header, contents: Contents, phases: Iterator[LabelledPhase]
) -> None:
    """Write a block of phases at a time, so that memory does not grow with their number."""
    import h5py  # type: ignore[import-untyped]

    largest = max(contents.shapes.values(), key=math.prod)
    block_rows = min(contents.count, _rows_within(_HDF5_BLOCK_ENTRIES, largest))
    # A block is a whole number of chunks, so no chunk is written twice or needs a cache.
    with h5py.File(file, "w", rdcc_nbytes=0) as root:
        root.update(header)
        for start in range(0, contents.count, block_rows):
            block = _stack(phases, min(block_rows, contents.count - start), contents)
            for name, array in block.items():
                if start == 0:
                    shape = contents.shapes[name]
                    chunks = (min(block_rows, _rows_within(_HDF5_CHUNK_ENTRIES, shape)), *shape)
                    root.create_dataset(
                        name,
                        (contents.count, *shape),
                        array.dtype,
                        chunks=chunks,
                        compression="gzip",
                    )
                root[name][start : start + len(array)] = array


def _rows_within(entries: int, shape: tuple[int, ...]) -> int:
    """The largest power of 2 of rows of `shape` that fits in `entries`, and at least 1."""
    return 1 << max(0, (entries // math.prod(shape)).bit_length() - 1)


_WRITERS: dict[str, Callable[[BinaryIO, Header, Contents, Iterator[LabelledPhase]], None]] = {
    ".npz": _write_npz,
    ".mat": _write_mat,
    ".h5": _write_hdf5,
    ".hdf5": _write_hdf5,
}
