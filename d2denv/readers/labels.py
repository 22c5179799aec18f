"""Finding the labels around a matrix in text, and matching its columns to its rows by them."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .decimals import is_value


class Outline(NamedTuple):
    """One row of a text, without its values."""

    line: int
    first: str
    width: int


class Layout(NamedTuple):
    """Where the matrix lies among the rows."""

    rows: Sequence[Outline]
    skip: int  # 1 if the first column holds labels
    size: int
    header: list[str] | None  # a label for each column


def find_layout(rows: Sequence[Outline], top: list[str], above: list[str] | None) -> Layout:
    """From the rows that hold numbers, the cells of the first, and a row of words above them."""
    counts = Counter(row.width for row in rows[1:] if len(rows) > 2) or Counter(
        r.width for r in rows
    )
    width = max(counts, key=lambda count: (counts[count], count))
    width = max(width, len(top)) if not top[0] else width
    if len(rows) > 1 and _is_header(top, [row.first for row in rows[1:]], width):
        rows, above = rows[1:], top
    firsts = [row.first for row in rows]
    are_words = not any(map(is_value, firsts)) and all(firsts)
    is_named = above is not None and width > 1 and _same_labels(above[1 - width :], firsts)
    has_corner = above is not None and len(above) == width and not above[0]
    has_spare = len(rows) == width - 1 and all(firsts)
    skip = int(are_words or (has_spare and (is_named or has_corner or _count_up(firsts))))
    size = width - skip
    has_header = above is not None and size > 0 and len(above) in (size, size + skip)
    return Layout(rows, skip, size, above[-size:] if above and has_header else None)


def column_order(path: Path, layout: Layout) -> list[int] | None:
    """For each row, the column of its own link; None if they stand in the same order."""
    if not layout.skip or layout.header is None:
        return None
    rows, columns = [row.first for row in layout.rows], layout.header
    for kind, labels in (("rows", rows), ("columns", columns)):
        [(label, times)] = Counter(labels).most_common(1)
        if times > 1:
            raise ValueError(
                f"{path}: {label!r} labels {times} {kind}. Each link needs a label of its own; "
                "for links that share a user, save an .npz with tx and rx"
            )
    if _same_labels(rows, columns):
        place = {key: index for index, key in enumerate(_keys(columns))}
        order = [place[key] for key in _keys(rows)]
        return None if order == sorted(order) else order
    shared = set(rows) & set(columns) or set(_keys(rows)) & set(_keys(columns))
    if shared and not (_count_up(_keys(rows)) and _count_up(_keys(columns))):
        lonely = next(label for label in rows if label not in columns)
        raise ValueError(
            f"{path}: the row {lonely!r} has no column of its name, though others have; "
            "give each link one label for its row and its column"
        )
    return None


def _is_header(top: list[str], firsts: list[str], width: int) -> bool:
    """Whether the first row of numbers labels the columns, rather than holds gains."""
    if len(firsts) == width == len(top):  # there is a row too many, and no column to spare
        return _count_up(top)
    if len(firsts) != width - 1 or len(top) not in (width - 1, width):
        return False
    corner, labels = ("", top) if len(top) < width else (top[0], top[1:])
    if not all(map(_is_number_label, labels)):
        return False
    if corner and not is_value(corner):
        return True
    is_blank = not corner or (_key(corner) == "0" and len(labels) > 1)
    counted = _count_up(labels) and _count_up(firsts)
    return bool(is_blank) and (
        counted or _same_labels(labels, firsts) or not any(map(is_value, firsts))
    )


def _is_number_label(text: str) -> bool:
    return _key(text).isdecimal()


def _key(label: str) -> str:
    """7, 07, 7.0 and 7.000e+00 are one label."""
    if re.fullmatch(r"[0-9]{1,15}([.,][0-9]*)?(e\+?[0-9]{1,2})?", label, re.IGNORECASE):
        number = float(label.replace(",", "."))
        return str(int(number)) if number.is_integer() else label
    return label.casefold()


def _keys(labels: Sequence[str]) -> list[str]:
    """Labels without the words that they all begin or end with, so that tx_3 and rx_3 match."""
    keys = list(map(_key, labels))
    if len(keys) < 2:
        return keys
    start = _shared_start(keys)
    end = _shared_start([key[start:][::-1] for key in keys])
    return [_key(key[start : len(key) - end]) for key in keys]


def _shared_start(texts: Sequence[str]) -> int:
    """The length of what they all begin with, short of any digits at its end."""
    pairs = zip(min(texts), max(texts), strict=False)
    shared = "".join(a for a, _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs))
    return len(shared.rstrip("0123456789"))


def _same_labels(some: Sequence[str], others: Sequence[str]) -> bool:
    return len(set(_keys(some))) == len(some) and sorted(_keys(some)) == sorted(_keys(others))


def _count_up(labels: Sequence[str]) -> bool:
    """Whether they are whole numbers in a row; just one must be 0 or 1."""
    keys = list(map(_key, labels))
    if not all(key.isdecimal() and len(key) < 16 for key in keys):
        return False
    first = int(keys[0])
    return (len(keys) > 1 or first < 2) and keys == [str(first + i) for i in range(len(keys))]
