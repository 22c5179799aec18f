"""The text of a table's columns, held by Arrow. No other module uses that library.

Arrow is slow to import, so this module is imported only when rows are read. It works on one
thread, and so it also works in a forked worker.
"""

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Self, TypeVar

import numpy as np
import pyarrow as pa  # type: ignore[import-untyped]
import pyarrow.compute as pc  # type: ignore[import-untyped]
from numpy.typing import NDArray
from pyarrow import csv

from ...support.arrays import Bools, Floats, Ints
from ..formats.text import TextCell

Scalar = TypeVar("Scalar", bound=np.generic)

# The constants of the mixing function of SplitMix64 (Steele, Lea and Flood, 2014).
_MIXING_STEPS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
_FIRST_BYTES = np.array([256**count - 1 for count in range(9)], np.uint64)


def split_columns(
    text: str, delimiter: str, width: int, indices: Sequence[int]
) -> list[pa.StringArray] | None:
    """The trimmed cells of the columns at `indices`, or None unless each row has `width` cells."""
    data = text.encode()
    names = [str(index) for index in range(width)]
    wanted = [names[index] for index in indices]
    try:
        table = csv.read_csv(
            pa.py_buffer(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(wanted, pa.string()),
                include_columns=wanted,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows == 0:
        return None
    return [pc.utf8_trim_whitespace(column.chunk(0)) for column in table.columns]


def text_array(texts: list[str]) -> pa.StringArray:
    """Turn a list of texts into the form that `Cells` holds."""
    return pa.array(texts, pa.string())


def _to_numpy(array: pa.Array, dtype: type[Scalar]) -> NDArray[Scalar]:
    """Arrow's own conversions from and to NumPy would import pandas, which takes 50 MB."""
    return np.frombuffer(array.buffers()[1] or b"", dtype, len(array))


@dataclasses.dataclass(frozen=True)
class Cells:
    """The n cells of one column in a block of rows. The other fields say where they stand."""

    texts: pa.StringArray
    path: Path
    lines: Ints
    column_name: str

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, is_kept: Bools) -> Self:
        rows = np.flatnonzero(is_kept)
        indices = pa.Array.from_buffers(pa.int64(), len(rows), [None, pa.py_buffer(rows)])
        return dataclasses.replace(self, texts=self.texts.take(indices), lines=self.lines[rows])

    def cell(self, row: int | np.integer) -> TextCell:
        """One cell, for a message."""
        return TextCell(self.texts[row].as_py(), self.path, int(self.lines[row]), self.column_name)

    def tolist(self) -> list[str]:
        """The texts."""
        return list(self.texts.to_pylist())

    def distinct(self) -> tuple[list[str], NDArray[np.int32]]:
        """The different texts in the order of their appearance, and (n,) each cell's index."""
        encoded = self.texts.dictionary_encode()
        return encoded.dictionary.to_pylist(), _to_numpy(encoded.indices, np.int32)

    def lengths(self) -> NDArray[np.int32]:
        """(n,) the number of bytes in each cell."""
        return _to_numpy(pc.binary_length(self.texts), np.int32)

    def contains(self, characters: str) -> bool:
        """Whether any cell has one of these ASCII characters."""
        data = self._bytes[: self.lengths().sum()]
        return any((data == code).any() for code in characters.encode())

    def matches(self, pattern: str, initials: str = "") -> Bools:
        """(n,) whether a regular expression is found in each cell.

        If a match must start with one of the `initials`, pass them. The search is then much faster.
        """
        is_match = np.ones(len(self), np.bool_)
        if initials:
            is_initial = np.zeros(256, np.bool_)
            is_initial[list(initials.encode())] = True
            starts = _to_numpy(self.texts, np.int32)
            is_match = is_initial.take(self._bytes.take(starts))
        if is_match.any():
            found = pc.match_substring_regex(self[is_match].texts, pattern)
            is_match[is_match.copy()] = _to_numpy(found.cast(pa.uint8()), np.uint8)
        return is_match

    def replaced(self, pattern: str, replacement: str) -> Self:
        """The cells with each match of a regular expression replaced."""
        texts = pc.replace_substring_regex(self.texts, pattern, replacement)
        return dataclasses.replace(self, texts=texts)

    def groups(self, pattern: str) -> list[Self]:
        """The text of each named group of a regular expression that matches every cell."""
        groups = pc.extract_regex(self.texts, pattern).flatten()
        return [dataclasses.replace(self, texts=texts) for texts in groups]

    def floats(self, mark: str = ".", empty_is_zero: bool = False) -> Floats | None:
        """(n,) the numbers, or None unless all are plain ones with this decimal mark."""
        texts = pc.utf8_lpad(self.texts, 1, "0") if empty_is_zero else self.texts
        if mark == ",":  # a point, which may then separate thousands, must not pass
            texts = pc.replace_substring(pc.replace_substring(texts, ".", " "), ",", ".")
        try:
            return _to_numpy(texts.cast(pa.float64()), np.float64)
        except pa.ArrowInvalid:
            return None

    def iso_seconds(self) -> Floats | None:
        """(n,) the seconds since 1970, or None unless all cells are dates of ISO 8601."""
        for zone in (None, "UTC"):
            kind = pa.timestamp("us", zone)
            try:
                self.texts[:1].cast(kind)  # failing on every cell would be slow
                return np.divide(_to_numpy(self.texts.cast(kind), np.int64), 1e6, dtype=np.float64)
            except pa.ArrowInvalid:
                continue
        return None

    def hashes(self) -> NDArray[np.uint64]:
        """(n,) a 64-bit hash of each text. Arrow has none, and Python's is five times as slow."""
        word_at = np.ndarray(len(self._bytes) - 7, "<u8", self._bytes, strides=1)
        starts = _to_numpy(self.texts, np.int32).astype(np.intp)
        lengths = self.lengths()
        hashes = np.zeros(len(self), np.uint64)
        for done in range(0, lengths.max(initial=0), 8):
            rows = slice(None) if done < lengths.min() else np.flatnonzero(lengths > done)
            words = word_at[starts[rows] + done]
            words &= _FIRST_BYTES.take(lengths[rows] - done, mode="clip")
            words ^= hashes[rows]
            for shift, factor in _MIXING_STEPS:
                words ^= words >> shift
                words *= factor
            hashes[rows] = words
        return hashes

    @functools.cached_property
    def _bytes(self) -> NDArray[np.uint8]:
        """The bytes of all cells, and eight more, so that a word can be read at every start."""
        return np.frombuffer(b"".join((self.texts.buffers()[2] or b"", bytes(8))), np.uint8)
