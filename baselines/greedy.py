"""Greedy growth."""

from d2denv.problem import LinkProblem, kernel_links
from d2denv.support.arrays import Bools

from .search.climbing import NOTHING, best_prefix
from .search.deadline import Deadline


def greedy(problem: LinkProblem) -> Bools:
    """Add the link that keeps v* highest until none fits; return the best prefix, (n,) bools."""
    return best_prefix(kernel_links(problem), NOTHING, Deadline()).mask(len(problem))
