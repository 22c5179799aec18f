"""A matrix of link gains, measured or ray-traced."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..problem import LinkProblem
from ..scenario import Scenario
from ..support import checks
from ..support.arrays import Bools, Floats
from ..support.units import from_db
from . import arrays
from .decimals import Decimal
from .matrix_text import read_matrix
from .text import TextFile, check_size, note

MAX_ARRAY_MB = 300

_PER_LINK = ("noise_w", "max_power_w", "min_sinr", "tx", "rx")


def read_gains(
    path: str | os.PathLike[str],
    scenario: Scenario | None = None,
    *,
    db: bool = False,
    transpose: bool = False,
    variable: str | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
) -> LinkProblem:
    """Read a gain matrix, for `env.reset(options={"problem": ...})`.

    Args:
        path: A .npy, .npz, .mat or text file. Row i is the transmitter of link i, and column j the
            receiver of link j. An .npz or .mat may also hold the other arguments of `LinkProblem`.
        scenario: Gives the noise, power limit and SINR floor where the file does not.
        db: The gains are in dB, so negative, rather than linear.
        transpose: Rows are receivers instead.
        variable: The matrix's name, if it is not `gain` and the file has several.
        encoding: Of a text file, if it is in doubt.
        decimal: The decimal mark of a text file, if it is in doubt.
    """
    file = TextFile(Path(path), encoding)
    return gains_in(file, scenario or Scenario(), db, transpose, variable, decimal)


def gains_in(
    file: TextFile,
    scenario: Scenario,
    db: bool,
    transpose: bool,
    variable: str | None,
    decimal: Decimal | None,
) -> LinkProblem:
    """`read_gains`, for a file that may have been decoded already."""
    path = file.path
    per_link: dict[str, Any] = {name: getattr(scenario, name) for name in _PER_LINK[:3]}
    if path.suffix.lower() in arrays.SUFFIXES:
        check_size(path, MAX_ARRAY_MB)
        matrix, stored = _read_variables(path, variable)
        for name in stored.keys() & per_link.keys():
            if per_link[name] != getattr(Scenario(), name):
                note(path, f"its {name} is used, not the scenario's")
        per_link |= stored
        lines, first_column = list(range(1, len(matrix) + 1)), 1
    else:
        if variable is not None:
            raise checks.bad_value("variable", variable, "left out for a text file")
        matrix, lines, first_column = read_matrix(file, decimal)

    def refuse(bad: Bools, cause: str) -> None:
        if bad.any():
            row, column = np.unravel_index(np.argmax(bad), bad.shape)
            where = f"{path}, row {lines[row]}, column {column + first_column}"
            raise ValueError(f"{where}: {matrix[row, column]:g} {cause}")

    gain = _linear_gains(path, matrix, db, refuse)
    try:
        return LinkProblem(gain.T if transpose else gain, **per_link)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _linear_gains(
    path: Path, matrix: Floats, db: bool, refuse: Callable[[Bools, str], None]
) -> Floats:
    refuse(np.isnan(matrix) | (matrix == np.inf), "is not a gain")
    if db:
        refuse(
            matrix > 0,
            "is positive; negate path losses in dB, and leave --db out for linear gains",
        )
        if (matrix == 0).any():
            note(path, "0 dB is read as a gain of 1; for no signal at all, write -inf")
        matrix = from_db(matrix)
    else:
        refuse(matrix < 0, "is negative, and a linear gain is not; for gains in dB, pass --db")
        if (matrix > 1).any():
            note(path, "some gains are above 1; they are read as linear, not as losses in dB")
    refuse(
        (matrix == 0) & np.eye(len(matrix), dtype=np.bool_),
        "leaves a link with no signal of its own",
    )
    return matrix


def _read_variables(path: Path, variable: str | None) -> tuple[Floats, dict[str, Any]]:
    shapes = arrays.list_arrays(path)
    name = variable or _matrix_name(path, shapes)
    if name not in shapes:
        raise ValueError(f"{path}: there is no variable {name!r}; it holds {', '.join(shapes)}")
    shape = shapes[name]
    if shape is None:
        raise ValueError(
            f"{path}: {name} does not hold plain numbers (pickled objects are never read)"
        )
    if len(shape) != 2 or not 1 <= shape[0] == shape[1] <= checks.MAX_LINKS:
        raise ValueError(
            f"{path}: {name} must be square with 1 to {checks.MAX_LINKS:,} links, got {shape}"
        )
    matrix, stored = arrays.load_array(path, name), {}
    if np.iscomplexobj(matrix):
        raise ValueError(f"{path}: {name} is complex; save the power gains, abs(h)^2")
    for other, other_shape in shapes.items():
        if other in _PER_LINK:
            if other_shape is None or math.prod(other_shape) not in (1, shape[0]):
                raise ValueError(
                    f"{path}: {other} must be one number, or one for each of {shape[0]} links"
                )
            values = arrays.load_array(path, other).ravel()
            stored[other] = values if len(values) == shape[0] else values[0]
        elif other != name:
            note(path, f"the variable {other!r} is not used")
    return matrix.astype(np.float64), stored


def _matrix_name(path: Path, shapes: dict[str, arrays.Shape | None]) -> str:
    if "gain" in shapes:
        return "gain"
    names = [name for name in shapes if name not in _PER_LINK]
    matrices = [name for name in names if len(shape := shapes[name] or ()) == 2 and min(shape) > 1]
    if len(matrices or names) != 1:
        raise ValueError(
            f"{path}: pick the matrix with --variable; it holds {', '.join(shapes) or 'nothing'}"
        )
    return (matrices or names)[0]
