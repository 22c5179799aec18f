"""Finds the labels around a matrix in text, and matches its columns to its rows by them."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..formats.decimals import is_value
from ..formats.text import note
from ..formats.variables import Numbers
from ..options import GainOptions
from .units import to_linear

_MISSING = {"", "-", "--", "nan", "na", "n/a", "x", "null", "none", "\u2013", "\u2014"}


class Outline(NamedTuple):
    """A row's line number, its first cell, and its number of cells."""

    line: int
    first: str
    width: int


class Layout(NamedTuple):
    """Where the matrix lies among the rows."""

    rows: Sequence[Outline]
    label_columns: int  # 1 if the first column holds labels, else 0
    size: int  # the number of links
    header: list[str] | None  # a label for each column


def find_layout(rows: Sequence[Outline], top: list[str], above: list[str] | None) -> Layout:
    """Tell the labels from the values.

    Args:
        rows: The rows from the first that holds numbers.
        top: The cells of that first row, which may still be a header of numbers.
        above: The cells of the row of words above it, if there is one.
    """
    widths = Counter(row.width for row in (rows[1:] if len(rows) > 2 else rows))
    width = max(widths, key=lambda one: (widths[one], one))
    width = max(width, len(top)) if not top[0] else width
    if len(rows) > 1 and _is_header(top, [row.first for row in rows[1:]], width):
        rows = rows[1:]
        above = top
    firsts = [row.first for row in rows]
    are_words = not any(map(is_value, firsts)) and all(firsts)
    is_named = above is not None and width > 1 and _same_labels(above[1 - width :], firsts)
    has_corner = above is not None and len(above) == width and not above[0]
    has_spare_column = len(rows) == width - 1 and all(firsts)
    has_labels = are_words or (has_spare_column and (is_named or has_corner or count_up(firsts)))
    size = width - has_labels
    has_header = above is not None and size > 0 and len(above) in (size, width)
    return Layout(rows, int(has_labels), size, above[-size:] if above and has_header else None)


def lacks_diagonal(rows: Sequence[Outline], header: list[str] | None) -> bool:
    """Whether n rows have the header's n labels, but only n - 1 values each.

    A node-to-node matrix looks like this if spaces separate its cells and its diagonal is blank.
    """
    n = len(rows)
    if header is None or n < 2 or len(header) not in (n, n + 1):
        return False
    is_short = all(row.width == n for row in rows)
    return is_short and label_keys(header[-n:]) == label_keys([row.first for row in rows])


def column_order(path: Path, layout: Layout, keep_order: bool) -> list[int]:
    """For each row, the column of the same link. Labels decide if both sides have the same ones."""
    in_file_order = list(range(layout.size))
    if keep_order or not layout.label_columns or layout.header is None:
        return in_file_order
    row_labels = [row.first for row in layout.rows]
    for side, labels in (("rows", row_labels), ("columns", layout.header)):
        [(label, times)] = Counter(labels).most_common(1)
        if times > 1:
            note(
                path,
                f"{label!r} labels {times} {side}, so rows and columns are paired in the file's "
                "order. No links are taken to share a user; to say which do, save an .npz file "
                "with tx and rx",
            )
            return in_file_order
    if not _same_labels(row_labels, layout.header):
        return in_file_order
    column_of = {key: column for column, key in enumerate(label_keys(layout.header))}
    order = [column_of[key] for key in label_keys(row_labels)]
    if order != in_file_order:
        note(
            path,
            "the columns are put in the order of the rows, by their labels. If the labels name "
            "users and not links, pass --keep-order to keep the file's order",
        )
    return order


def check_shared_labels(path: Path, layout: Layout, matrix: Numbers, options: GainOptions) -> None:
    """Judge a matrix, read in the file's order, whose rows and columns share only some labels.

    Either the labels name users, some of whom both send and receive, or they name links and one is
    misspelt. In the second case, the gains at which equal labels cross are the strong ones.
    """
    if options.keep_order or not layout.label_columns or layout.header is None:
        return
    labels = [row.first for row in layout.rows]
    rows, columns = (
        (labels, layout.header)
        if set(labels) & set(layout.header)
        else (label_keys(labels), label_keys(layout.header))
    )
    column_of = {label: column for column, label in enumerate(columns)}
    crossings = [(row, column_of[label]) for row, label in enumerate(rows) if label in column_of]
    has_repeats = len(set(rows)) + len(column_of) < 2 * len(rows)
    are_counters = count_up(label_keys(labels)) and count_up(label_keys(layout.header))
    if not crossings or has_repeats or are_counters or _same_labels(labels, layout.header):
        return
    unmatched = next(labels[row] for row, label in enumerate(rows) if label not in column_of)
    cause = f"the row {unmatched!r} has no column of its name, though others have"
    gain = to_linear(matrix, options)
    stronger = np.count_nonzero([gain[row, column] > gain[row, row] for row, column in crossings])
    off_diagonal = np.count_nonzero([row != column for row, column in crossings])
    if 2 * stronger > off_diagonal and not options.as_written:
        raise ValueError(
            f"{path}: {cause}; give each link one label for its row and its column, or pass "
            "--keep-order if row i and column i are the same link"
        )
    note(path, f"{cause}, so rows and columns are paired in the file's order")


def _is_header(top: list[str], firsts: list[str], width: int) -> bool:
    """Whether the first row of numbers labels the columns, rather than holding gains."""
    if len(firsts) == width == len(top):  # there is a row too many, and no column to spare
        return count_up(top)
    if len(firsts) != width - 1 or len(top) not in (width - 1, width):
        return False
    corner = "" if len(top) < width else top[0]
    labels = top[1 - width :]
    if not all(map(is_id_number, labels)):
        return False
    if corner and not is_value(corner):
        return True
    is_blank = not corner or (label_key(corner) == "0" and len(labels) > 1)
    counted = count_up(labels) and count_up(firsts)
    return bool(is_blank) and (
        counted or _same_labels(labels, firsts) or not any(map(is_value, firsts))
    )


def label_key(label: str) -> str:
    """7, 07, 7.0 and 7.000e+00 are one label. 7e00 is another, as it may be a hexadecimal id."""
    if re.fullmatch(
        r"[0-9]{1,15}(([.,][0-9]*e\+?|e\+)[0-9]{1,2}|[.,][0-9]*)?", label, re.IGNORECASE
    ):
        number = float(label.replace(",", "."))
        return str(int(number)) if number.is_integer() else label
    return " ".join(label.casefold().split())


def is_id_number(label: str) -> bool:
    """Whether a label is a whole number, or a hexadecimal one that looks like a number."""
    return label_key(label).isdecimal() or re.fullmatch(r"\d+[eE]\d+", label) is not None


def node_name(label: str) -> str:
    """A label as it is written, but a number in its plain form: 7.000e+00 is 7."""
    key = label_key(label)
    return key if key.isdecimal() else label


def is_missing(text: str) -> bool:
    """Whether a cell is empty, or holds a mark such as `-` or `NaN`."""
    return text.lower() in _MISSING


def label_keys(labels: Sequence[str]) -> list[str]:
    """Labels without the words that they all begin or end with, so that tx_3 and rx_3 match."""
    keys = list(map(label_key, labels))
    if len(keys) < 2:
        return keys
    start = _shared_start(keys)
    end = _shared_start([key[start:][::-1] for key in keys])
    return [label_key(key[start : len(key) - end]) for key in keys]


def _shared_start(texts: Sequence[str]) -> int:
    """The length of the texts' common prefix, without any digits at its end."""
    pairs = zip(min(texts), max(texts), strict=False)
    shared = "".join(a for a, _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs))
    return len(shared.rstrip("0123456789"))


def _same_labels(some: Sequence[str], others: Sequence[str]) -> bool:
    return len(set(label_keys(some))) == len(some) and sorted(label_keys(some)) == sorted(
        label_keys(others)
    )


def count_up(labels: Sequence[str]) -> bool:
    """Whether the labels are consecutive whole numbers. A single label must be 0 or 1."""
    keys = list(map(label_key, labels))
    if not all(key.isdecimal() and len(key) < 16 for key in keys):
        return False
    first = int(keys[0])
    return (len(keys) > 1 or first < 2) and keys == [str(first + i) for i in range(len(keys))]
