"""Compares the labels of rows and columns, and matches a matrix's columns to its rows by them."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..formats.text import note
from ..formats.variables import Numbers
from ..options import GainOptions
from .units import to_linear

_MISSING = {"", "-", "--", "nan", "na", "n/a", "x", "null", "none", "\u2013", "\u2014"}


def link_order(path: Path, rows: list[str], columns: list[str]) -> list[int] | None:
    """For each row, the column of the same link, or None unless both sides have the same labels."""
    for side, labels in (("rows", rows), ("columns", columns)):
        [(label, times)] = Counter(labels).most_common(1)
        if times > 1:
            note(
                path,
                f"{label!r} labels {times} {side}, so rows and columns are paired in the file's "
                "order. No links are taken to share a user; to say which do, save an .npz file "
                "with tx and rx",
            )
            return None
    order = _matching_columns(rows, columns)
    if order and order != sorted(order):
        note(
            path,
            "the columns are put in the order of the rows, by their labels. If the labels name "
            "users and not links, pass --keep-order to keep the file's order",
        )
    return order


def node_order(
    path: Path, rows: list[str], columns: list[str], as_written: bool
) -> tuple[list[int] | None, list[str]]:
    """For each row the column of the same node, or None if the labels differ; and the names."""
    row_keys, column_keys = set(map(label_key, rows)), set(map(label_key, columns))
    names = list(map(node_name, rows))
    if order := _matching_columns(rows, columns):
        return order, names if row_keys == column_keys else label_keys(rows)
    keys = set(label_keys(columns))
    unmatched = [row for row, key in zip(rows, label_keys(rows), strict=True) if key not in keys]
    cause = f"the row {(unmatched or rows)[0]!r} has no column of its name"
    if (row_keys & column_keys or len(unmatched) < len(rows)) and not as_written:
        raise ValueError(
            f"{path}: {cause}, though others have; give each node one label for its row and its "
            "column, or pass --keep-order if row i and column i are the same node"
        )
    note(path, f"{cause}, so rows and columns are paired in the file's order")
    return None, names


def _matching_columns(rows: list[str], columns: list[str]) -> list[int] | None:
    column_of = {key: column for column, key in enumerate(label_keys(columns))}
    return [column_of[key] for key in label_keys(rows)] if same_labels(rows, columns) else None


def check_shared_labels(
    path: Path, labels: list[str], header: list[str], matrix: Numbers, options: GainOptions
) -> None:
    """Judge a matrix, read in the file's order, whose rows and columns share only some labels.

    Either the labels name users, some of whom both send and receive, or they name links and one is
    misspelt. In the second case, the gains at which equal labels cross are the strong ones.
    """
    rows, columns = (
        (labels, header) if set(labels) & set(header) else (label_keys(labels), label_keys(header))
    )
    column_of = {label: column for column, label in enumerate(columns)}
    crossings = [(row, column_of[label]) for row, label in enumerate(rows) if label in column_of]
    has_repeats = len(set(rows)) + len(column_of) < 2 * len(rows)
    are_counters = count_up(label_keys(labels)) and count_up(label_keys(header))
    if not crossings or has_repeats or are_counters or same_labels(labels, header):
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


def same_labels(some: Sequence[str], others: Sequence[str]) -> bool:
    """Whether two lists have the same labels, each of them once, in any order."""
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
