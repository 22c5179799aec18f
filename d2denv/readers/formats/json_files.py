"""The variables of a JSON object, which is read like an .npz file with the same names."""

import json
import re

import numpy as np

from .text import TextFile
from .variables import NUMERIC_KINDS, Variable, naming_the_file

_OBJECT = re.compile(r'\s*+\{\s*+["}]')
# A single matrix as nested lists is read as text, so that a message can name a bad cell.
_STACK = re.compile(r"\s*+\[\s*+\[\s*+\[[^\],]*+[\],]\s*+[^\s\[]")
_NULL = re.compile(r'("(?:[^"\\]|\\.)*+")|null')  # the first branch passes over strings
_FIRST_LINE = re.compile(r"\s*+(.*+)\n\s*+\S")


def is_json(file: TextFile) -> bool:
    """Whether the text is an object or a stack of matrices, and not a matrix below a JSON title."""
    text = file.text
    if _OBJECT.match(text):
        first = _FIRST_LINE.match(text)
        return first is None or first[1].count("{") > first[1].count("}")
    return _STACK.match(text) is not None


def json_variables(file: TextFile, null_is_nan: bool = False) -> dict[str, Variable]:
    """Each member of the object. An inner object counts as a struct, and a bare stack as `gain`."""
    text = _NULL.sub(lambda found: found[1] or "NaN", file.text) if null_is_nan else file.text
    with naming_the_file(file.path, "JSON file"):
        document = json.loads(text, object_pairs_hook=_unique_members)
        return _variables("", document if isinstance(document, dict) else {"gain": document})


def _unique_members(pairs: list[tuple[str, object]]) -> dict[str, object]:
    members: dict[str, object] = {}
    for name, value in pairs:
        members[name] = Variable.unread("given twice") if name in members else value
    return members


def _variables(scope: str, members: dict[str, object]) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    for name, value in members.items():
        if isinstance(value, dict):
            variables |= _variables(f"{scope}{name}.", value)
        else:
            variables[scope + name] = value if isinstance(value, Variable) else _variable(value)
    return variables


def _variable(value: object) -> Variable:
    try:
        array = np.array(value)
    except ValueError:
        return Variable.unread("a list whose rows differ in length")
    if array.dtype.kind not in NUMERIC_KINDS:
        read_names = array.tolist if array.dtype.kind == "U" and array.ndim == 1 else None
        return Variable.unread("text, null or objects, where numbers are needed", read_names)
    return Variable.of(array)
