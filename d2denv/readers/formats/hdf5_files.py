"""The variables of HDF5 files: plain ones, MATLAB's v7.3, and Octave's `-hdf5`.

Nothing outside the file is opened.
"""

import functools
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .octave_text import NUMERIC_TYPE, RANGE_TYPES, obstacle_of, range_variable
from .text import note
from .variables import (
    CELL_ARRAY,
    LINK_VARIABLES,
    NUMERIC_KINDS,
    Index,
    Numbers,
    Shape,
    Variable,
    check_unpacked,
    from_sparse_columns,
    naming_the_file,
    size_bytes,
)

if TYPE_CHECKING:
    from h5py import Dataset, Group  # type: ignore[import-untyped]

_KIND = "HDF5 file"
_LINK = "a link to other data, which is not followed; open the file that holds the data"
_MOST_VARIABLES = 100_000
_MOST_NAME_BYTES = 10_000_000
_CHUNK_CACHE_BYTES = 64_000_000
# Octave's -float-hdf5 leaves each part of a complex number the room of a double.
_PADDED_COMPLEX = np.dtype(
    {"names": ["real", "imag"], "formats": ["f4", "f4"], "offsets": [0, 8], "itemsize": 16}
)


def hdf5_variables(path: Path) -> dict[str, Variable]:
    """Each dataset by its path in the file, and MATLAB's and Octave's variables by their names."""
    file = _File(path)
    variables: dict[str, Variable] = {}
    with naming_the_file(path, _KIND):
        for name, variable in file.variables(file.root(), ""):
            variables.setdefault(name, variable)
            if len(variables) > _MOST_VARIABLES:
                raise ValueError(f"it has more than {_MOST_VARIABLES:,} datasets; stack them")
    for name in file.text_attributes:
        note(path, f"the attribute {name!r} holds text, and is not used")
    return variables


class _File:
    """An HDF5 file. Each process opens it anew, as a fork may not use its parent's handle."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.text_attributes: list[str] = []
        self._process_id = -1
        self._datasets: dict[str, Dataset] = {}
        self._visited: set[Group] = set()
        with path.open("rb") as raw:
            self._is_matlab = raw.read(6) == b"MATLAB"

    def root(self) -> "Group":
        import h5py  # slow to import

        if self._process_id != os.getpid():
            open_file = functools.partial(
                h5py.File, self._path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES
            )
            # All handles of a file in one process must agree on locking, so try the default first.
            try:
                self._root = open_file()
            except OSError:  # some network file systems have no locks
                self._root = open_file(locking=False)
            self._process_id = os.getpid()
            self._datasets = {}
        return self._root

    def variables(self, group: "Group", scope: str) -> Iterator[tuple[str, Variable]]:
        """The variables in a group and in its subgroups, with `scope` in front of their names."""
        import h5py

        if group in self._visited:  # groups may form a cycle
            return
        self._visited.add(group)
        for key in group:
            if key.startswith("#"):  # MATLAB's own bookkeeping
                continue
            name = scope + key
            item = _member(group, key)
            if item is None:
                yield name, Variable.unread(_LINK)
            elif isinstance(item, h5py.Dataset):
                yield name, self._array(item, is_column_major=self._is_matlab)
                yield from self._attributes(item, name + "/")
            elif "OCTAVE_NEW_FORMAT" in item.attrs:
                yield from self._octave_variables(item, name)
            elif "MATLAB_sparse" in item.attrs:
                yield name, Variable.unread("a sparse matrix; save full(G), or use -v7")
            elif isinstance(item, h5py.Group):
                yield from self.variables(item, name + ("." if self._is_matlab else "/"))
        yield from self._attributes(group, scope)

    def _attributes(self, item: "Dataset | Group", scope: str) -> Iterator[tuple[str, Variable]]:
        """Users of h5py store a number such as the noise as an attribute, but also a remark."""
        for name in filter(item.attrs.__contains__, LINK_VARIABLES):
            array = np.asarray(item.attrs[name])
            if array.dtype.kind in NUMERIC_KINDS:
                yield scope + name, Variable.of(array)
            else:
                self.text_attributes.append(scope + name)

    def _octave_variables(self, group: "Group", name: str) -> Iterator[tuple[str, Variable]]:
        """Octave stores a variable as a group with the members `type` and `value`."""
        kind_dataset = _member(group, "type")
        value = _member(group, "value")
        if kind_dataset is None or value is None:
            yield name, Variable.unread("a value that Octave could not save")
            return
        kind = kind_dataset[()].decode()
        if kind == "scalar struct":
            yield from self.variables(value, name + ".")
        elif "OCTAVE_EMPTY_MATRIX" in group.attrs:
            yield name, Variable.unread("empty")
        elif kind in RANGE_TYPES:
            yield name, range_variable(self._path, *value[()].tolist()[:3])
        elif not NUMERIC_TYPE.fullmatch(kind):
            yield name, Variable.unread(obstacle_of(kind))
        elif "sparse" in kind:
            yield name, self._octave_sparse(value, "bool" in kind)
        else:
            array = self._array(value, is_column_major=True)
            shape = array.shape or (1, 1)  # Octave's scalars are matrices in its other formats
            read = array.read if array.shape else Variable.of(array.read(()).reshape(-1, 1)).read
            yield name, Variable(shape, read, array.obstacle, "bool" in kind)

    def _octave_sparse(self, group: "Group", is_logical: bool) -> Variable:
        members = [_member(group, key) for key in ("nr", "nc", "data", "ridx", "cidx")]
        if any(member is None for member in members):
            return Variable.unread("an incomplete sparse matrix")
        rows, columns, *parts = (self._array(member, is_column_major=False) for member in members)
        shape = (int(rows.read(())), int(columns.read(())))

        def expand() -> Numbers:
            return from_sparse_columns(shape, *(part.read(()).ravel() for part in parts))

        return Variable.lazy(self._path, shape, expand, is_logical)

    def _array(self, dataset: "Dataset", is_column_major: bool) -> Variable:
        """MATLAB and Octave keep columns together, so HDF5 shows their axes in reverse."""
        if obstacle := self._obstacle(dataset):
            return Variable.unread(obstacle, _names_reader(dataset, obstacle))
        shape: Shape = dataset.shape[:: -1 if is_column_major else 1]
        location = dataset.name

        def read(index: Index) -> Numbers:
            with naming_the_file(self._path, _KIND):
                opened = self._opened(location)
                chunk_bytes = size_bytes(opened.chunks or (), opened.dtype)
                check_unpacked(f"a chunk of {location}", chunk_bytes)
                whole = (*index, *[slice(None)] * (len(shape) - len(index)))
                part = np.asarray(opened[whole[::-1] if is_column_major else whole])
                part = part["real"] + 1j * part["imag"] if part.dtype.names else part
                return part.T if is_column_major else part

        is_logical = dataset.dtype.kind == "b" or _matlab_class(dataset) == "logical"
        return Variable(shape, read, is_logical=is_logical)

    def _obstacle(self, dataset: "Dataset") -> str | None:
        try:
            dtype = dataset.dtype
        except TypeError:
            return "of a type that NumPy lacks"
        if "MATLAB_empty" in dataset.attrs or dataset.shape is None:
            return "empty"
        if "MATLAB_object_decode" in dataset.attrs:
            return "an object"
        if _matlab_class(dataset) == "char":
            return "text"
        if dtype.names == ("real", "imag"):
            # HDF5 would write past its buffers if the two parts overlapped.
            packed = np.dtype([("real", dtype["real"]), ("imag", dtype["real"])])
            is_sound = dtype["real"].kind in "fiu" and dtype in (packed, _PADDED_COMPLEX)
            return None if is_sound else "of a damaged complex type"
        if dtype.kind not in NUMERIC_KINDS:
            return CELL_ARRAY if self._is_matlab else "text or records"
        return None

    def _opened(self, location: str) -> "Dataset":
        """A dataset stays open, because its cache of unpacked chunks lasts only that long."""
        root = self.root()
        if location not in self._datasets:
            self._datasets[location] = root[location]
        return self._datasets[location]


def _names_reader(dataset: "Dataset", obstacle: str) -> Callable[[], list[str]] | None:
    """For a short list of strings as h5py writes it, the function that reads them."""
    import h5py

    if obstacle != "text or records" or not h5py.check_string_dtype(dataset.dtype):
        return None
    if dataset.ndim != 1 or dataset.nbytes > _MOST_NAME_BYTES:
        return None
    return lambda: list(dataset.asstr()[()])


def _member(group: "Group", key: str) -> "Dataset | Group | None":
    """None if the member is missing, or if it points to data elsewhere."""
    import h5py

    if not isinstance(group.get(key, getlink=True), h5py.HardLink):
        return None
    item = group[key]
    is_elsewhere = isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
    return None if is_elsewhere else item


def _matlab_class(dataset: "Dataset") -> str:
    name = dataset.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)
