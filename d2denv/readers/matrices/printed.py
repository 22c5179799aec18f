"""Turns a matrix as MATLAB, Octave or NumPy print it, or as a ruled grid, into plain rows."""

import re
from pathlib import Path

from ..formats.text import refuse_implausible

_SCALE = re.compile(r"^[ \t]*([0-9.]+e[+-]?[0-9]+)[ \t]*\*[ \t]*$", re.MULTILINE | re.IGNORECASE)
_BLOCK = re.compile(r"^[ \t]*Columns? [0-9]+(?: (?:through|and) [0-9]+)?:?[ \t]*$", re.MULTILINE)
_PAGE = re.compile(r"^[ \t]*\w*\(:,:,[0-9]+\) =", re.MULTILINE)
_OPENING = re.compile(r"\s*+(\w++ *= *+)?((np\.)?array\(|tensor\(|matrix\()?\s*+\[")
_CLOSING = re.compile(r"\][\s;]*(,\s*([a-z_]+=[^][]*)?)?\)?\s*$")
_BAR = re.compile(r"[0-9] +\||\| +-?[0-9]|\|.*\|")
_RULE = re.compile(r"^(?=.*[-=]{3})[-=+|: \t]+$", re.MULTILINE)
_LOOKED_AT = 10_000


def plain_rows(path: Path, text: str, as_written: bool) -> tuple[str, float]:
    """The text with one row per line, and the common factor that MATLAB printed above it, or 1."""
    if _PAGE.search(text, 0, _LOOKED_AT):
        raise ValueError(f"{path}: this is a printed stack; save it as .mat to read all its pages")
    if (opening := _OPENING.match(text)) and _CLOSING.search(text[-200:]):
        return _without_brackets(text[opening.end() : text.rindex("]")]), 1.0
    if is_ruled(text):
        return without_rules(text), 1.0
    scale = 1.0
    if found := _SCALE.search(text, 0, _LOOKED_AT):
        scale = float(found[1])
        text = text[: found.start()] + text[found.end() :]
        if lost := re.search(r"(?<![0-9.])0\.0000(?![0-9])(?!i| [+-] )", text):
            line = text.count("\n", 0, lost.start()) + 1
            refuse_implausible(
                f"{path}, row {line}: printing under a common factor has rounded a gain to 0.0000; "
                "use save or writematrix, or print with format short e",
                "if that gain may count as 0",
                as_written,
            )
    if found or _BLOCK.search(text, 0, _LOOKED_AT) or re.search(r"[0-9]i\s", text[:_LOOKED_AT]):
        text = re.sub(r"(?<=[0-9]) +([+-]) +(?=[0-9])", r"\1", text)  # 1.0 + 2.0i is one cell
    return _joined_blocks(path, text) if _BLOCK.search(text, 0, _LOOKED_AT) else text, scale


def is_ruled(text: str) -> bool:
    """Whether the text is a grid with bars between its cells, as in Markdown."""
    last_row = _RULE.sub("", text[-_LOOKED_AT:]).rstrip().rpartition("\n")[2]
    return _BAR.search(last_row) is not None


def without_rules(text: str) -> str:
    """Bars between all cells become tabs, which keep empty cells. Other bars become spaces."""
    text = _RULE.sub("", text)
    _, *last_cells = text.rstrip().rpartition("\n")[2].strip("| ").split("|")
    has_all_bars = all(len(cell.split()) <= 1 for cell in last_cells) and len(last_cells) > 1
    return text.replace("|", "\t" if has_all_bars else " ")


def _without_brackets(inside: str) -> str:
    inside = re.sub(r"(?<=[0-9.]) +(?=[+-][0-9.e+-]+j)", "", inside)  # NumPy pads real parts
    if "[" in inside:
        rows = [row.replace("[", " ") for row in inside.split("]")]
    else:
        rows = re.split(r"[;\n]", inside)
    return "\n".join(" ".join(row.replace(",", " ").split()) for row in rows if row.strip(", \n"))


def _joined_blocks(path: Path, text: str) -> str:
    """A wide matrix is printed as several blocks of columns, one below the other."""
    title, *blocks = _BLOCK.split(text)
    parts = [[line for line in block.splitlines() if line.strip()] for block in blocks]
    if len({len(part) for part in parts}) > 1:
        raise ValueError(f"{path}: its blocks of columns have different numbers of rows")
    return title + "\n\n" + "\n".join(map(" ".join, zip(*parts, strict=True)))
