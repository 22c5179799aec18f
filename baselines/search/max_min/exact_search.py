"""The exact searches under the paper's max-min powers."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from d2denv.kernels.types import Links
from d2denv.model.power import repair
from d2denv.model.problem import LinkProblem, kernel_links
from d2denv.model.scenario import Objective

from ..deadline import Deadline
from ..exact import PROOF_MARGIN, SearchResult
from .branch_and_bound import OutOfTimeError, SetFinder
from .local_search import (
    EMPTY_SET,
    FeasibleSet,
    best_of_starts,
    enlarge,
    first_peak,
    improve,
    score_set,
    take_what_fits,
)

# A better first guess repays its cost only where the proof is long.
_LINKS_PER_START = 20
_LINKS_WITHOUT_LOCAL_SEARCH = 70
_LINKS_WITHOUT_ENLARGING = 40
_MOST_STARTS = 8
# At the top of a band, a set with one link too few earns the value to beat, within this factor.
_ROUNDING = 1.0 + 1e-12
# The number of matrix entries that the bound of an unfinished search may visit.
_BOUND_WORK = 3_000_000


def exact_search(
    problem: LinkProblem, objective: Objective, deadline: Deadline, starts: Sequence[ArrayLike]
) -> SearchResult:
    """Find the best set. It is at least as good as each starting set, once that is repaired."""
    return (_most_links if objective == "links" else _most_throughput)(problem, deadline, starts)


def _feasible_starts(problem: LinkProblem, starts: Sequence[ArrayLike]) -> list[FeasibleSet]:
    """The starting sets, each (n,) bools, after their repair. Empty ones are left out."""
    kept = (np.flatnonzero(repair(problem, start)) for start in starts)
    return [score_set(kernel_links(problem), members) for members in kept if len(members)]


def _most_links(
    problem: LinkProblem, deadline: Deadline, starts: Sequence[ArrayLike]
) -> SearchResult:
    links = kernel_links(problem)
    n = len(problem)
    if n <= _LINKS_WITHOUT_ENLARGING:
        members = take_what_fits(links)
    else:
        members = enlarge(links, EMPTY_SET, deadline).members
    members = max([members, *(one.members for one in _feasible_starts(problem, starts))], key=len)
    finder = SetFinder(links, deadline)
    one_each = np.ones(n)
    try:
        while larger := next(finder.heavier_than(float(len(members)), 0.0, one_each), None):
            members = larger.members
        bound = float(len(members))
    except OutOfTimeError:
        bound = finder.bound(0.0, one_each)
    admitted = np.zeros(n, np.bool_)
    admitted[members] = True
    return SearchResult(admitted, float(len(members)), bound, proven=bound == len(members))


def _most_throughput(
    problem: LinkProblem, deadline: Deadline, starts: Sequence[ArrayLike]
) -> SearchResult:
    """Find the set with the highest throughput, by sweeping the common SINR downward in bands.

    Inside a band no link earns more than it would at the band's top. So a better set has to reach
    the SINR at the band's bottom, and has to be large enough.
    """
    links = kernel_links(problem)
    n = len(problem)
    if n <= _LINKS_WITHOUT_LOCAL_SEARCH:
        best = first_peak(links, deadline)
    else:
        num_starts = min(_MOST_STARTS, 1 + (n - _LINKS_WITHOUT_LOCAL_SEARCH) // _LINKS_PER_START)
        best = best_of_starts(links, num_starts, deadline)
    given = max(_feasible_starts(problem, starts), key=lambda one: one.throughput, default=best)
    if given.throughput > best.throughput:
        best = improve(links, given, deadline)
    finder = SetFinder(links, deadline)
    lowest_min_sinr = links.min_sinr.min(initial=math.inf)
    band_top = float(problem.snr.max()) if len(best.members) else 0.0
    min_rates = np.log1p(links.min_sinr) / math.log(2.0)
    try:
        while band_top > 0.0:
            to_beat = best.throughput * PROOF_MARGIN
            top_rate = math.log1p(band_top) / math.log(2.0)
            size = math.floor(to_beat * _ROUNDING / top_rate) + 1
            band_bottom = math.expm1(math.log(2.0) * to_beat / size) if size <= n else 0.0
            rates = np.maximum(min_rates, top_rate)
            for found in finder.heavier_than(to_beat * _ROUNDING, band_bottom, rates):
                if found.throughput > best.throughput * (1.0 + PROOF_MARGIN) / 2.0:
                    best = (
                        found
                        if n <= _LINKS_WITHOUT_LOCAL_SEARCH
                        else improve(links, found, deadline)
                    )
                    break
            else:
                band_top = band_bottom if band_bottom > lowest_min_sinr else 0.0
    except OutOfTimeError:
        bound = max(best.throughput * PROOF_MARGIN, _bound_below(links, finder, band_top))
        return SearchResult(best.mask(n), best.throughput, bound, proven=False)
    return SearchResult(best.mask(n), best.throughput, best.throughput * PROOF_MARGIN, proven=True)


def _bound_below(links: Links, finder: SetFinder, band_top: float) -> float:
    """A bound on the throughput of every set whose v* is at most `band_top`."""
    bands = min(64, _BOUND_WORK // links.gain.size)
    if bands == 0:
        return float(np.log2(1.0 + np.maximum(links.min_sinr, band_top)).sum())
    edges = np.geomspace(min(links.min_sinr.min(), band_top), band_top, bands + 1)
    return max(
        finder.bound(band_bottom, np.log2(1.0 + np.maximum(links.min_sinr, top)))
        for band_bottom, top in itertools.pairwise(edges)
    )
