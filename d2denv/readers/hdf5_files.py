"""The datasets of HDF5 files, among them MATLAB's v7.3. Nothing outside the file is opened."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .matlab_files import CELLS
from .variables import Index, Shape, Variable, check_unpacked, naming_the_file, size_bytes

_KIND = "HDF5 file"
_ELSEWHERE = "a link to other data, which is not followed; open the file that holds it"
_MOST_DATASETS = 100_000
_DEEPEST = 32
_CHUNK_CACHE_BYTES = 64_000_000


class _File:
    """Opened once in each process, since a forked child may not use its parent's handle."""

    def __init__(self, path: Path) -> None:
        self.path, self._process = path, -1
        self._datasets: dict[str, Any] = {}

    def root(self) -> Any:
        import h5py  # type: ignore[import-untyped]  # slow to import

        if self._process != os.getpid():
            self._root = h5py.File(self.path, "r", locking=False, rdcc_nbytes=_CHUNK_CACHE_BYTES)
            self._process, self._datasets = os.getpid(), {}
        return self._root

    def dataset(self, name: str) -> Any:
        root = self.root()
        if name not in self._datasets:  # its cache of unpacked chunks lasts while it is open
            self._datasets[name] = root[name]
        return self._datasets[name]


def hdf5_variables(path: Path) -> dict[str, Variable]:
    """Each dataset, by its path in the file; a field of MATLAB's by `struct.field`."""
    with path.open("rb") as raw:
        is_matlab = raw.read(6) == b"MATLAB"
    file, variables = _File(path), {}
    with naming_the_file(path, _KIND):
        for name, found in _walk(file.root(), "", set(), 0):
            shown = name.replace("/", ".") if is_matlab else name
            is_unread = isinstance(found, str)
            variables[shown] = (
                Variable.unread(found) if is_unread else _variable(file, name, found, is_matlab)
            )
    return variables


def _walk(group: Any, prefix: str, seen: set[Any], depth: int) -> Iterator[tuple[str, Any]]:
    """Each dataset, or what stands in the way of one."""
    import h5py

    for name in group:
        if name.startswith("#"):  # MATLAB's own
            continue
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield prefix + name, _ELSEWHERE
            continue
        item = group[name]
        if len(seen) > _MOST_DATASETS or depth > _DEEPEST:
            raise ValueError(f"it has more than {_MOST_DATASETS:,} datasets; stack them into one")
        if item.id in seen:
            continue
        seen.add(item.id)
        if isinstance(item, h5py.Dataset):
            yield prefix + name, _ELSEWHERE if item.external or item.is_virtual else item
        elif "MATLAB_sparse" in item.attrs:
            yield prefix + name, "a sparse matrix; save full(G), or use -v7"
        elif isinstance(item, h5py.Group):
            yield from _walk(item, f"{prefix}{name}/", seen, depth + 1)


def _variable(file: _File, name: str, dataset: Any, is_matlab: bool) -> Variable:
    # MATLAB and Octave keep columns together, so HDF5 shows their arrays turned round.
    is_turned = is_matlab or "OCTAVE_NEW_FORMAT" in dataset.parent.attrs
    shape: Shape = (dataset.shape or ())[:: -1 if is_turned else 1]
    dtype, is_complex = dataset.dtype, dataset.dtype.names == ("real", "imag")
    if is_matlab and ("MATLAB_int_decode" in dataset.attrs and dtype == np.uint16):
        return Variable.unread("text")
    if "MATLAB_empty" in dataset.attrs or dataset.shape is None:
        return Variable.unread("empty")
    if dtype.kind not in "fiucb" and not is_complex:
        return Variable.unread(CELLS if is_matlab else "text or records", shape)

    if not _is_well_formed(dataset):
        raise ValueError(f"the type of {name} is damaged")

    def read(index: Index) -> Any:
        with naming_the_file(file.path, _KIND):
            dataset = file.dataset(name)
            check_unpacked(f"a chunk of {name}", size_bytes(dataset.chunks or (), dtype))
            whole = (*index, *[slice(None)] * (len(shape) - len(index)))
            part = np.asarray(dataset[whole[::-1] if is_turned else whole])
            part = part["real"] + 1j * part["imag"] if is_complex else part
            return part.T if is_turned else part

    return Variable(shape, read)


def _is_well_formed(dataset: Any) -> bool:
    """HDF5 would write past its buffers for complex numbers whose two parts overlap."""
    dtype = dataset.dtype
    if dtype.names is None:
        return True
    part = dtype["real"]
    return bool(part.kind in "fiu" and dtype == np.dtype([("real", part), ("imag", part)]))
