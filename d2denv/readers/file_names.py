"""The files that a cell of the users table names."""

import re
import unicodedata
from pathlib import Path

from .text import Cell, note

# As a file's name, any of these would give links between users who have and want nothing.
_PLACEHOLDERS = {"-", "--", "\u2013", "\u2014", "?", "\\n", "-1"}
_PLACEHOLDERS |= {"na", "n/a", "#n/a", "nan", "none", "null", "<na>"}
# A list, tuple, set or array, as Python, NumPy, R or JSON write it.
_LIST = re.compile(r"(?:array|frozenset|set|list|c)\((.*)\)|\[(.*)\]|\((.*)\)|\{(.*)\}", re.DOTALL)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_NUMPY_SCALAR = re.compile(rf"\bnp\.\w+\(({_QUOTED}|[^()]*)\)")
_NUMBERS = re.compile(r"[0-9.eE+\s-]+")


def names_in(cell: Cell, mark: str) -> list[str]:
    """The distinct names between `|`, or in a written list. `mark` is the decimal mark."""
    listed = _list_items(_NUMPY_SCALAR.sub(r"\1", cell.text))
    parts = cell.text.split("|") if listed is None else listed
    names = [_whole_number_name(part.strip(), mark) for part in parts if part.strip()]
    for name in names:
        if name.casefold() in _PLACEHOLDERS:
            raise cell.error("is not a file; leave the cell empty for none")
        if re.fullmatch(r"-?\d[\d.,; ]*[.,; ]\d+([eE][+-]?\d+)?", name):
            raise cell.error("is neither a whole number nor a name; put | between several files")
        if re.fullmatch(r"[\[({]+(\d+|'[^']*')|(\d+|'[^']*')[\])}]+|[\[({].*\.\.\..*|\.\.\.", name):
            raise cell.error("is a part of a list; write the whole list, in quotes")
    return list(dict.fromkeys(names))


def check_names(path: Path, cells: dict[str, Cell]) -> None:
    """Look for one file under two names, and for two under one. `cells` has each name's first."""
    seen: dict[str, str] = {}
    for name, cell in cells.items():
        listed, words = [part.strip() for part in re.split(r"[,;]", name)], name.split()
        if (len(listed) > 1 and any(part in cells for part in listed)) or (
            len(words) > 1 and all(word in cells for word in words)
        ):
            raise cell.error("seems to list files that others name; put | between several")
        key = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if seen.setdefault(key, name) != name:
            note(path, f"{seen[key]!r} and {name!r} are read as two different files")


def _list_items(text: str, depth: int = 0) -> list[str] | None:
    """None if `text` is no list, as `[HD] film [2]` is none."""
    found = _LIST.fullmatch(text) if depth < 3 else None
    if found is None:
        return None
    inside = re.sub(r",\s*dtype=.*$", "", found[found.lastindex or 0].strip())
    if re.search(r"[\[\](){}]", re.sub(_QUOTED, "", inside)):
        return (
            _list_items(inside, depth + 1) if inside[:1] in "[({" and inside[-1:] in "])}" else None
        )
    items = []
    for item in re.findall(rf"\s*({_QUOTED}|[^,;|]+)", inside):
        if re.fullmatch(_QUOTED, item):
            items.append(re.sub(r"\\(['\"\\])", r"\1", item[1:-1]))
        else:
            items += item.split() if _NUMBERS.fullmatch(item) else [item]
    return items


def _whole_number_name(text: str, mark: str) -> str:
    """7, 07, 7.0, 7,00 and 7.0e+00 are one name. Three zeros may be thousands, and are left."""
    if re.fullmatch(r"[0-9]\.[0-9]+e\+(0[0-9]|1[0-4])", text) and float(text).is_integer():
        return str(int(float(text)))
    match = re.fullmatch(rf"\+?0*(\d+)(?:[.{mark}](?:0?0?|00000*))?", text)
    return match[1] if match else text
