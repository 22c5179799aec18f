"""Compiles the searches on a second core, while the first core compiles the environment."""

import contextlib

import joblib
import numpy as np

from d2denv.kernels.compiler import awaits_compiling, compile_kernels
from d2denv.problem import LinkProblem, kernel_links
from d2denv.support.processes import in_the_background

from .deadline import Deadline
from .max_min.branch_and_bound import continue_search
from .max_min.local_search import best_of_starts
from .max_min.moves import take_what_fits
from .max_min.set_finder import SetFinder


def compiling_searches() -> contextlib.AbstractContextManager[None]:
    """A block during which another process fills the compile cache, if that saves time."""
    if awaits_compiling(continue_search) and joblib.cpu_count() > 1:
        return in_the_background(_compile_searches)
    return contextlib.nullcontext()


def _compile_searches() -> None:
    compile_kernels()
    problem = LinkProblem(1e-8 * np.eye(3) + 1e-14)
    links = kernel_links(problem)
    next(SetFinder(links, Deadline()).heavier_than(0.0, 0.0, problem.snr))
    best_of_starts(links, 1, Deadline())
    take_what_fits(links)
