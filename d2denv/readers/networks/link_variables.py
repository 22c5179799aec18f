"""The variables that may stand beside the gains, and that give a value to each link."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..formats.text import note, refuse_implausible
from ..formats.variables import FROM_SCENARIO, Numbers, Variable

ProblemReader = Callable[[int], Numbers]
"""Returns a variable's values for the problem with this index."""

_LARGEST_WEIGHT = 1e30  # as in LinkProblem

BLOCK_ENTRIES = 500_000
"""At most this many numbers of a stack are read at a time, unless one problem has more."""


class StackShape(NamedTuple):
    """The size of a stack. `axis` counts the problems; it is 0, -1, or None for a single matrix."""

    num_problems: int
    num_links: int
    axis: int | None


class _ReadAhead:
    """A `ProblemReader` that reads ever larger blocks while problems are asked for in order."""

    def __init__(self, variable: Variable, axis: int) -> None:
        self._variable = variable
        self._axis = axis % len(variable.shape)
        entries_per_problem = math.prod(variable.shape) // max(1, variable.shape[axis])
        self._most_problems = max(1, BLOCK_ENTRIES // max(1, entries_per_problem))
        # The first index and the block change together, so that threads may share the reader.
        self._held: tuple[int, Numbers] = (0, np.zeros(0))

    def __call__(self, index: int) -> Numbers:
        start, block = self._held
        if not start <= index < start + len(block):
            is_next = index == start + len(block)
            count = min(self._most_problems, 4 * len(block) + 1) if is_next else 1
            part = (*[slice(None)] * self._axis, slice(index, index + count))
            start = index
            block = np.moveaxis(self._variable.read(part), self._axis, 0)
            self._held = (start, block)
        return np.asarray(block[index - start])


def problem_reader(variable: Variable, axis: int | None) -> ProblemReader:
    """Read one slice along `axis` per problem. Without an axis, all problems share the values."""
    if axis is not None:
        return _ReadAhead(variable, axis)
    values = np.asarray(variable.read(()))
    return lambda index: values


def link_readers(
    path: Path, variables: Mapping[str, Variable], stack: StackShape, as_written: bool
) -> dict[str, ProblemReader]:
    """A reader for each of `variables`, whose keys are names in `LINK_VARIABLES`.

    A note names `weights` that cannot be those of the links, and `tx` or `rx` that are one number
    or a matrix. These get no reader.

    Raises:
        ValueError: Another variable holds no numbers, or its shape does not fit the stack.
    """
    readers: dict[str, ProblemReader] = {}
    for name, variable in variables.items():
        if name == "weights":
            readers |= _weights_reader(path, variable, stack)
        elif _is_vector(variable) and max(variable.shape) == stack.num_links == stack.num_problems:
            raise ValueError(
                f"{path}: {name} may be one for each link or for each problem; "
                f"save it with the shape {stack[:2]}"
            )
        elif read := _link_reader(name, variable, stack):
            readers[name] = read
        elif name in FROM_SCENARIO:
            raise ValueError(f"{path}: {_misfit(name, variable, stack)}")
        elif variable.obstacle or _is_vector(variable):
            message = f"{path}: {_misfit(name, variable, stack)}"
            refuse_implausible(message, "if it means something else", as_written)
    users = [name for name in ("tx", "rx") if name in variables]
    if len(users) == 1 and users[0] in readers:
        raise ValueError(f"{path}: tx and rx must be given together")
    if all(name in readers for name in users):
        return readers
    note(
        path,
        f"{' and '.join(users)}: not one value for each link, so taken for positions or a count, "
        "and not used",
    )
    return {name: read for name, read in readers.items() if name not in users}


def _weights_reader(path: Path, weights: Variable, stack: StackShape) -> dict[str, ProblemReader]:
    """The reader by its name, or else a note. A stack's weights may be (N, K) or (K, N)."""
    read = _link_reader("weights", weights, stack)
    if read is None and stack.axis is not None:
        read = _link_reader("weights", weights, stack._replace(axis=-1 if stack.axis == 0 else 0))
    cause = _misfit("weights", weights, stack) if read is None else _invalid_weights(weights)
    if read is not None and cause is None:
        return {"weights": read}
    note(path, f"the variable 'weights' is not used, so all weights are 1: {cause}")
    return {}


def _invalid_weights(weights: Variable) -> str | None:
    """Why the values cannot be weights. All are checked now, as one bad value rules out all."""
    *others, longest = np.argsort(weights.shape or (1,), kind="stable").tolist()
    step = max(1, BLOCK_ENTRIES // math.prod(weights.shape[axis] for axis in others))
    for start in range(0, max(weights.shape, default=1), step):
        part = (*[slice(None)] * longest, slice(start, start + step))
        values = np.ravel(weights.read(part if weights.shape else ()))
        if np.iscomplexobj(values) or weights.is_logical:
            return "weights must be real numbers; it is complex or logical"
        invalid = values[~((values >= 0) & (values.astype(np.float64) <= _LARGEST_WEIGHT))]
        if invalid.size:
            return f"weights must be from 0 to {_LARGEST_WEIGHT:g}; it holds {invalid[0]:g}"
    return None


def _misfit(name: str, variable: Variable, stack: StackShape) -> str:
    return (
        f"{name} must be {'one number, or ' * (name in FROM_SCENARIO)}one for each of "
        f"{stack.num_links} links{', or of each problem' * (stack.axis is not None)}; "
        f"it is {variable.obstacle or f'of shape {variable.shape}'}"
    )


def _is_vector(variable: Variable) -> bool:
    return sum(length > 1 for length in variable.shape) == 1


def _link_reader(name: str, variable: Variable, stack: StackShape) -> ProblemReader | None:
    """None unless there is one value in all, per link, per problem, or per link and problem."""
    num_problems, num_links, axis = stack
    shape = variable.shape
    size = math.prod(shape)
    if variable.obstacle:
        return None
    if axis is not None and shape == (num_problems, num_links)[:: 1 if axis == 0 else -1]:
        return problem_reader(variable, axis)
    if sum(length > 1 for length in shape) > 1:
        return None
    if size == num_links or (size == 1 and name in FROM_SCENARIO):
        return problem_reader(variable, None)
    if size == num_problems and name in FROM_SCENARIO:
        return problem_reader(variable, int(np.argmax(shape)))
    return None
