"""The text of a table's columns, held by Arrow. No other module uses that library.

Arrow is slow to import, so this module is imported only when rows are read. It works on one
thread, and so it also works in a forked worker.
"""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa  # type: ignore[import-untyped]
import pyarrow.compute as pc  # type: ignore[import-untyped]
from numpy.typing import NDArray
from pyarrow import csv

from ...support.arrays import Bools, Floats, Ints
from ..formats.text import Cell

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
    return [pc.utf8_trim_whitespace(column.combine_chunks()) for column in table.columns]


def text_array(texts: list[str]) -> pa.StringArray:
    """Turn a list of texts into the form that `Cells` holds."""
    return pa.array(texts, pa.string())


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
        # Arrow's own conversions from and to NumPy would import pandas, which takes 50 MB.
        indices = pa.Array.from_buffers(pa.int64(), len(rows), [None, pa.py_buffer(rows)])
        return dataclasses.replace(self, texts=self.texts.take(indices), lines=self.lines[rows])

    def cell(self, row: int | np.integer) -> Cell:
        """One cell, for a message."""
        return Cell(self.texts[row].as_py(), self.path, int(self.lines[row]), self.column_name)

    def tolist(self) -> list[str]:
        """The texts."""
        return list(self.texts.to_pylist())

    def distinct(self) -> tuple[list[str], NDArray[np.int32]]:
        """The different texts in the order of their appearance, and (n,) each cell's index."""
        encoded = self.texts.dictionary_encode()
        return encoded.dictionary.to_pylist(), np.from_dlpack(encoded.indices)

    def lengths(self) -> NDArray[np.int32]:
        """(n,) the number of bytes in each cell."""
        return np.from_dlpack(pc.binary_length(self.texts))

    def contains(self, characters: str) -> bool:
        """Whether any cell has one of these ASCII characters."""
        data = self._bytes()[: self.lengths().sum()]
        return any((data == code).any() for code in characters.encode())

    def matches(self, pattern: str, initials: str = "") -> Bools:
        """(n,) whether a regular expression is found in each cell.

        If a match must start with one of the `initials`, pass them. The search is then much faster.
        """
        is_match = np.ones(len(self), np.bool_)
        if initials:
            is_initial = np.isin(np.arange(256), list(initials.encode()))
            is_match = is_initial[self._bytes()[self._starts()]]
        found = pc.match_substring_regex(self[is_match].texts, pattern)
        is_match[is_match.copy()] = np.from_dlpack(found.cast(pa.uint8())) if len(found) else False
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
            return np.from_dlpack(texts.cast(pa.float64()))
        except pa.ArrowInvalid:
            return None

    def iso_seconds(self) -> Floats | None:
        """(n,) the seconds since 1970, or None unless all cells are dates of ISO 8601."""
        for zone in (None, "UTC"):
            kind = pa.timestamp("us", zone)
            try:
                self.texts[:1].cast(kind)  # failing on every cell would be slow
                return np.from_dlpack(self.texts.cast(kind).view(pa.int64())) / 1e6
            except pa.ArrowInvalid:
                continue
        return None

    def hashes(self) -> NDArray[np.uint64]:
        """(n,) a 64-bit hash of each text. Arrow has none, and Python's is five times as slow."""
        data = self._bytes()
        word_at = np.ndarray(len(data) - 7, "<u8", data, strides=1)
        starts = self._starts()
        lengths = self.lengths()
        hashes = np.zeros(len(self), np.uint64)
        for done in range(0, lengths.max(initial=0), 8):
            rows = np.flatnonzero(lengths > done)
            words = word_at[starts[rows] + done] & _FIRST_BYTES[np.minimum(lengths[rows] - done, 8)]
            mixed = hashes[rows] ^ words
            for shift, factor in _MIXING_STEPS:
                mixed = (mixed ^ (mixed >> shift)) * np.uint64(factor)
            hashes[rows] = mixed
        return hashes

    def _starts(self) -> NDArray[np.int32]:
        return np.frombuffer(self.texts.buffers()[1], np.int32, len(self))

    def _bytes(self) -> NDArray[np.uint8]:
        """The bytes of all cells, and eight more, so that a word can be read at every start."""
        return np.frombuffer(bytes(self.texts.buffers()[2] or b"") + bytes(8), np.uint8)
