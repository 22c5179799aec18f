"""Finds a table's delimiter and header in its first lines."""

import collections
import csv
import re
from collections.abc import Callable
from typing import NamedTuple

from ..formats.decimals import is_value
from ..formats.text import COMMENT_MARK, DELIMITERS, MAX_TITLE_ROWS, Row

COMMENT = re.compile(rf"\s*({COMMENT_MARK}|```)")
RULE = re.compile(r"[-=:+]*(--|==)[-=:+]*")
TAG = re.compile(r"[#%]\w")

_DELIMITERS = ("::", *DELIMITERS, "|", " ")
_NUMBER_OR_DATE = re.compile(r"[-+\u2212\[]?[.,]?\d|.*\d:\d\d|[A-Za-z]{3,9} \d\d?, \d{4}")

NameCounter = Callable[[list[str]], int]
"""Counts the cells of a row that are known names of columns."""


class Head(NamedTuple):
    """The first lines of a table, split by one delimiter."""

    merit: tuple[bool, float]  # whether the header is known, and the share of rows of equal width
    delimiter: str
    header: Row | None
    body: list[Row]
    width: int


def find_head(lines: list[str], count_known: NameCounter) -> Head:
    """Split the first lines by the delimiter that suits them best."""
    heads = (_head_of(lines, delimiter, count_known) for delimiter in _DELIMITERS)
    return max(heads, key=lambda head: head.merit)


def trimmed(cells: list[str]) -> list[str]:
    """Trim each cell, and drop the empty cells at the end."""
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == "::":
        return text.split(delimiter)
    text = " ".join(text.split()) if delimiter == " " else text
    return next(csv.reader([text[:100_000]], delimiter=delimiter, skipinitialspace=True))


def _head_of(lines: list[str], delimiter: str, count_known: NameCounter) -> Head:
    rows: list[Row] = []
    comments: list[Row] = []
    for line, text in enumerate(lines, 1):
        is_comment = bool(COMMENT.match(text))
        cells = trimmed(_split(text.lstrip("#% ") if is_comment else text, delimiter))
        is_tag = TAG.match(text) and any(map(_NUMBER_OR_DATE.match, cells[1:]))
        if cells and not RULE.fullmatch("".join(cells)):
            (comments if is_comment and not is_tag else rows).append((line, cells))
    widths = collections.Counter(len(cells) for _, cells in reversed(rows[len(rows) // 2 :]))
    if not widths:
        return Head((False, -1.0), delimiter, None, [], 0)
    [(width, count)] = widths.most_common(1)
    for line, cells in rows:  # a row of numbers whose last cell is empty is no title
        if len(cells) == width - 1 and sum(map(is_value, cells)) > 1 and delimiter != " ":
            cells += [""] * lines[line - 1].rstrip(" ").endswith(delimiter)
    header, body = _header_and_body(rows, comments, width, count_known)
    if header and len(header[1]) == width - 1 and _has_row_names(body):
        header = header[0], ["", *header[1]]
    # Between spaces, the words of a title could pass for names.
    is_whole = header is not None and (delimiter != " " or len(header[1]) == width)
    is_known = header is not None and is_whole and count_known(header[1]) >= 2
    # One column suits every file, so it is the last resort.
    regularity = round(count / widths.total(), 1) if width > 1 else 0.5
    return Head(
        (is_known, regularity), delimiter, header, body, len(header[1]) if header else width
    )


def _header_and_body(
    rows: list[Row], comments: list[Row], width: int, count_known: NameCounter
) -> tuple[Row | None, list[Row]]:
    """The body starts at the first full row that has a number or a date."""
    has_values = [any(map(_NUMBER_OR_DATE.match, cells)) for _, cells in rows]
    full = [at for at, (_, cells) in enumerate(rows) if len(cells) >= width]
    # Titles may hold numbers too, so a row of known names comes first.
    words = (at for at in full[:MAX_TITLE_ROWS] if not any(map(_is_time_or_number, rows[at][1])))
    top = next((at for at in words if count_known(rows[at][1]) >= 2), -1)
    first = next((at for at in full if has_values[at] and at > top), top + 1 or None)
    if first is None or width == 1:  # ids alone need not have digits
        first = count_known(rows[0][1]) > 0
    start = rows[first][0] if first < len(rows) else 0
    named = [one for one in comments if one[0] < start and len(one[1]) == width]
    named = [one for one in named if count_known(one[1]) >= min(2, width)]
    candidates = [*named, *(one for one in rows[:first] if len(one[1]) >= width - 1)]
    header = max(reversed(candidates), key=lambda one: count_known(one[1]), default=None)
    if header is None or (len(header[1]) < width and not count_known(header[1])):
        return None, rows[first:]
    return header, [one for one in rows if one[0] > header[0]]


def _is_time_or_number(cell: str) -> bool:
    return is_value(cell) or re.search(r"\d[-/.:]\d+[-/.:]\d|\d:\d\d", cell) is not None


def _has_row_names(body: list[Row]) -> bool:
    """R's write.table numbers the rows in a column that its header leaves out."""
    return all(cells[0] == str(number) for number, (_, cells) in enumerate(body, 1))
