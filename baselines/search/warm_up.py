"""Starting the clock of a time limit only once the kernels are ready."""

import functools

import numpy as np

from d2denv.problem import LinkProblem, kernel_links

from .climbing import climb_from_starts
from .deadline import Deadline
from .exact import SetFinder
from .moves import take_what_fits


def start_clock(time_limit_s: float | None) -> Deadline:
    """The deadline of a search. Compiling does not count against it."""
    if time_limit_s is not None:
        Deadline(time_limit_s)  # refuses a bad limit before the wait
        _load_kernels()
    return Deadline(time_limit_s)


@functools.cache
def _load_kernels() -> None:
    problem = LinkProblem(1e-8 * np.eye(3) + 1e-14)
    links = kernel_links(problem)
    climb_from_starts(links, 1, Deadline())
    take_what_fits(links)
    next(SetFinder(links, Deadline()).heavier_than(0.0, 0.0, problem.snr))
