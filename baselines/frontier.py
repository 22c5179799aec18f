"""The exact trade-off between throughput and links served."""

import itertools

import numpy as np

from d2denv.problem import LinkProblem, max_min_links
from d2denv.support import checks
from d2denv.support.arrays import Floats

from .search.deadline import Deadline
from .search.exact import PROOF_MARGIN
from .search.max_min.local_search import NOTHING, grow
from .search.max_min.set_finder import SetFinder


def throughput_frontier(problem: LinkProblem) -> Floats:
    """The proven highest throughput of exactly k links, for k from 0 to the most that fit.

    The floors must be equal. Meant for phases of up to about 40 links.
    """
    links, deadline = max_min_links(problem, "throughput_frontier"), Deadline()
    floors = links.min_sinr
    checks.all_entries("min_sinr", floors, floors == floors[:1], "the same for every link")
    finder, one_each = SetFinder(links, deadline), np.ones(len(problem))
    greedy_levels = [selection.level for selection in grow(links, NOTHING, deadline)]
    best = [0.0]
    for size in itertools.count(1):
        level = greedy_levels[size] if size < len(greedy_levels) else 0.0
        while True:
            sets = finder.heavier_than(size - 0.5, level * PROOF_MARGIN, one_each)
            better = next((found for found in sets if found.level > level), None)
            if better is None:
                break
            level = better.level
        if level == 0.0:
            break
        best.append(size * float(np.log2(1.0 + level)))
    return np.array(best)
