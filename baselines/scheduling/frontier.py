"""The exact trade-off between throughput and links served."""

import itertools

import numpy as np

from d2denv.model.problem import LinkProblem, max_min_links
from d2denv.support import checks
from d2denv.support.arrays import Floats

from ..search.deadline import Deadline
from ..search.exact import PROOF_MARGIN
from ..search.max_min.branch_and_bound import SetFinder
from ..search.max_min.local_search import EMPTY_SET, grow


def throughput_frontier(problem: LinkProblem) -> Floats:
    """Find the proven highest throughput of exactly k links, for every k.

    Args:
        problem: Up to about 40 candidate links, with max-min powers and equal minimum SINRs.

    Returns:
        The throughputs in bit/s/Hz, for k from 0 to the most links that are feasible together.

    Raises:
        ValueError: The problem is at full power, has weights, or has unequal minimum SINRs.
    """
    links = max_min_links(problem, "throughput_frontier")
    deadline = Deadline()
    min_sinr = links.min_sinr
    checks.all_entries("min_sinr", min_sinr, min_sinr == min_sinr[:1], "the same for every link")
    finder = SetFinder(links, deadline)
    one_each = np.ones(len(problem))
    greedy_sinrs = [feasible.common_sinr for feasible in grow(links, EMPTY_SET, deadline)]
    best = [0.0]
    for size in itertools.count(1):
        common_sinr = greedy_sinrs[size] if size < len(greedy_sinrs) else 0.0
        while True:
            sets = finder.heavier_than(size - 0.5, common_sinr * PROOF_MARGIN, one_each)
            better = next((found for found in sets if found.common_sinr > common_sinr), None)
            if better is None:
                break
            common_sinr = better.common_sinr
        if common_sinr == 0.0:
            break
        best.append(size * float(np.log2(1.0 + common_sinr)))
    return np.array(best)
