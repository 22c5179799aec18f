"""The variables that may stand beside the gains, and that give a value to each link."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .text import note, refuse_implausible
from .variables import Numbers, Variable

ProblemReader = Callable[[int], Numbers]
"""Returns a variable's values for the problem with this index."""


class LinkVariable(NamedTuple):
    """How a variable is read.

    Attributes:
        may_be_shared: One number may serve all links.
        other_meaning: What else files often hold under this name. A number or a matrix that does
            not fit the links is then passed over with a note. Anything else that does not fit
            is passed over only with `as_written`.
        may_be_transposed: A stack's values may be (N, K) or (K, N), whichever way the gains are.
    """

    may_be_shared: bool = True
    other_meaning: str | None = None
    may_be_transposed: bool = False


LINK_VARIABLES = {
    "noise_w": LinkVariable(),
    "max_power_w": LinkVariable(),
    "min_sinr": LinkVariable(),
    "tx": LinkVariable(may_be_shared=False, other_meaning="positions or a count"),
    "rx": LinkVariable(may_be_shared=False, other_meaning="positions or a count"),
    "weights": LinkVariable(
        may_be_shared=False, other_meaning="the weights of something else", may_be_transposed=True
    ),
}
"""Every format reads these names, and each is passed to the argument of `LinkProblem` so named."""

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

    Raises:
        ValueError: A variable holds no numbers, or its shape does not fit the stack.
    """
    readers = {}
    passed_over = []
    for name, variable in variables.items():
        rule = LINK_VARIABLES[name]
        is_vector = sum(length > 1 for length in variable.shape) == 1
        if read := _link_reader(path, name, variable, stack):
            readers[name] = read
            continue
        misfit = (
            f"{path}: {name} must be {'one number, or ' * rule.may_be_shared}one for each of "
            f"{stack.num_links} links{', or of each problem' * (stack.axis is not None)}; "
            f"it is {variable.obstacle or f'of shape {variable.shape}'}"
        )
        if not rule.other_meaning:
            raise ValueError(misfit)
        if variable.obstacle or is_vector:
            refuse_implausible(misfit, "if it means something else", as_written)
        passed_over.append(name)
    if ("tx" in readers) != ("rx" in readers):
        if not {"tx", "rx"} & set(passed_over):
            raise ValueError(f"{path}: tx and rx must be given together")
        passed_over += {"tx", "rx"} & readers.keys()
    for meaning in {LINK_VARIABLES[name].other_meaning for name in passed_over}:
        names = [name for name in passed_over if LINK_VARIABLES[name].other_meaning == meaning]
        note(
            path,
            f"{' and '.join(names)}: not one value for each link, so taken for {meaning}, "
            "and not used",
        )
    return {name: read for name, read in readers.items() if name not in passed_over}


def _link_reader(
    path: Path, name: str, variable: Variable, stack: StackShape
) -> ProblemReader | None:
    """None unless there is one value in all, per link, per problem, or per link and problem."""
    num_problems, num_links, axis = stack
    shape = variable.shape
    size = math.prod(shape)
    if variable.obstacle:
        return None
    if axis is not None and shape == (num_problems, num_links)[:: 1 if axis == 0 else -1]:
        return problem_reader(variable, axis)
    is_turned = axis is not None and shape == (num_links, num_problems)[:: 1 if axis == 0 else -1]
    if is_turned and LINK_VARIABLES[name].may_be_transposed:
        return problem_reader(variable, -1 if axis == 0 else 0)
    if sum(length > 1 for length in shape) > 1:
        return None
    if size == num_links == num_problems > 1:
        raise ValueError(
            f"{path}: {name} may be one for each link or for each problem; "
            f"save it with the shape {(num_links, num_links)}"
        )
    may_be_shared = LINK_VARIABLES[name].may_be_shared
    if size == num_links or (size == 1 and may_be_shared):
        return problem_reader(variable, None)
    if size == num_problems and may_be_shared:
        return problem_reader(variable, int(np.argmax(shape)))
    return None
