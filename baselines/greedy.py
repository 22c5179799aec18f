"""Greedy growth."""

from d2denv.problem import LinkProblem, kernel_links
from d2denv.scenario import OBJECTIVES, Objective
from d2denv.support import checks
from d2denv.support.arrays import Bools

from .search.climbing import NOTHING, best_prefix, fullest
from .search.deadline import Deadline


def greedy(problem: LinkProblem, objective: Objective = "throughput") -> Bools:
    """Add the link that keeps v* highest until none fits; (n,) bools.

    The answer is the prefix with the highest throughput, or for `objective="links"` the whole.
    """
    checks.one_of("objective", objective, OBJECTIVES)
    choose = fullest if objective == "links" else best_prefix
    return choose(kernel_links(problem), NOTHING, Deadline()).mask(len(problem))
