"""The variables of Octave's text format, which its `save` writes by default."""

import math
import re

import numpy as np

from .matlab_files import CELLS
from .text import TextFile
from .variables import Variable, naming_the_file

_NAME = re.compile(r"^[#%] name: *(\S+)\s*\n(?=[#%] type:)", re.MULTILINE)
_FIELD = re.compile(r"^[#%] (\w+): *(.*?) *$", re.MULTILINE)
_NUMERIC = re.compile(r"(global )?(float |u?int\d+ |bool )?(complex )?(matrix|scalar)|bool")


def is_octave_text(file: TextFile) -> bool:
    """Whether a text file names a variable and its type near its start."""
    return _NAME.search(file.text, 0, 2000) is not None


def octave_variables(file: TextFile) -> dict[str, Variable]:
    """Each variable; the fields of structs go by their own names."""
    _, *parts = _NAME.split(file.text)
    variables: dict[str, Variable] = {}
    with naming_the_file(file.path, "file of Octave"):
        for name, block in zip(parts[::2], parts[1::2], strict=True):
            fields = dict(_FIELD.findall(block))
            if fields["type"] == "scalar struct" or name == "<cell-element>":
                continue
            while name in variables:
                name += "'"
            variables[name] = _variable(fields, re.sub(r"(?m)^[#%].*", "", block))
    return variables


def _variable(fields: dict[str, str], body: str) -> Variable:
    kind = fields["type"]
    if not _NUMERIC.fullmatch(kind):
        way_out = "; save full(G)" * ("matrix" in kind)
        return Variable.unread(CELLS if kind == "cell" else f"of the type {kind}{way_out}")
    text = body.replace("NA", "nan").translate(str.maketrans("(,)", "   "))
    numbers = np.fromstring(text, sep=" ") if text.strip() else np.zeros(0)
    if "ndims" in fields:
        sizes, numbers = np.split(numbers, [int(fields["ndims"])])
        shape = tuple(map(int, sizes))
    else:
        shape = (int(fields.get("rows", 1)), int(fields.get("columns", 1)))
    if "complex" in kind:
        numbers = numbers[::2] + 1j * numbers[1::2]
    if len(numbers) != math.prod(shape) or not body.endswith("\n"):
        raise ValueError(f"{len(numbers)} values stand where a shape of {shape} is promised")
    return Variable.of(numbers.reshape(shape, order="F" if "ndims" in fields else "C"))
