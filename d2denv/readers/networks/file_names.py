"""The files that a cell of the users table names."""

import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

from ..formats.text import PLACEHOLDERS, TextCell, note, refuse_implausible

# A list, tuple, set or array, as Python, NumPy, R or JSON write it.
_LIST = re.compile(r"(?:array|frozenset|set|list|c)\((.*)\)|\[(.*)\]|\((.*)\)|\{(.*)\}", re.DOTALL)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_NUMPY_SCALAR = re.compile(rf"\bnp\.\w+\(({_QUOTED}|[^()]*)\)")
_NUMBERS = re.compile(r"[0-9.eE+\s-]+")
_SEVERAL_NUMBERS = re.compile(r"-?\d[\d.,; ]*[.,; ]\d+([eE][+-]?\d+)?")
_PART_OF_A_LIST = re.compile(r"[\[({]+(\d+|'[^']*')|(\d+|'[^']*')[\])}]+|[\[({].*\.\.\..*|\.\.\.")


def names_in(cell: TextCell, decimal_mark: str, as_written: bool) -> list[str]:
    """The distinct names in a cell, which stand between `|` or in a written list."""
    listed = _list_items(_NUMPY_SCALAR.sub(r"\1", cell.text))
    parts = cell.text.split("|") if listed is None else listed
    names = [_whole_number_name(part.strip(), decimal_mark) for part in parts if part.strip()]
    for doubt in filter(None, map(_doubt_about, names)):
        refuse_implausible(cell.message(doubt), "if this is a file's name", as_written)
    return list(dict.fromkeys(names))


def check_names(
    path: Path, first_cells: dict[str, TextCell], confirmed: Collection[str], as_written: bool
) -> None:
    """Look for two files under one name, and for one file under two names.

    Args:
        path: The file, for messages.
        first_cells: For each name, the first cell that has it.
        confirmed: The names that the table itself shows to be single files.
        as_written: The user's flag.
    """
    spellings: dict[str, str] = {}
    for name, cell in first_cells.items():
        parts = [part.strip() for part in re.split(r"[,;]", name)]
        words = name.split()
        has_known_part = len(parts) > 1 and any(part in first_cells for part in parts)
        if has_known_part or (len(words) > 1 and all(word in first_cells for word in words)):
            if name not in confirmed:
                doubt = cell.message("seems to list files that others name; put | between several")
                refuse_implausible(doubt, "if this is one file's name", as_written)
            note(path, f"{name!r} is read as one file; put | between several")
        key = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if spellings.setdefault(key, name) != name:
            note(path, f"{spellings[key]!r} and {name!r} are read as two different files")


def _doubt_about(name: str) -> str | None:
    if name.casefold() in PLACEHOLDERS:
        return "is not a file; leave the cell empty for none"
    if _SEVERAL_NUMBERS.fullmatch(name):
        return "is neither a whole number nor a name; put | between several files"
    if _PART_OF_A_LIST.fullmatch(name):
        return "is a part of a list; write the whole list, in quotes"
    return None


def _list_items(text: str, depth: int = 0) -> list[str] | None:
    """The items of a written list. None for other text, such as `[HD] film [2]`."""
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
    """7, 07, 7.0, 7,00 and 7.0e+00 are one name. 7.000 is kept, as it may mean 7000."""
    if re.fullmatch(r"[0-9]\.[0-9]+e\+(0[0-9]|1[0-4])", text) and float(text).is_integer():
        return str(int(float(text)))
    match = re.fullmatch(rf"\+?0*(\d+)(?:[.{mark}](?:0?0?|00000*))?", text)
    return match[1] if match else text
