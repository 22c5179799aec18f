"""The greedy, local and exact searches under the paper's max-min powers."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from d2denv.kernels.types import Links
from d2denv.power import repair
from d2denv.problem import LinkProblem, kernel_links
from d2denv.scenario import Objective

from ..deadline import Deadline
from ..exact import PROOF_MARGIN, SearchResult
from .local_search import (
    NOTHING,
    Selection,
    climb,
    climb_from_starts,
    fill,
    first_peak,
    select,
)
from .moves import take_what_fits
from .set_finder import OutOfTimeError, SetFinder

# A better first guess repays its cost only where the proof is long.
_LINKS_PER_START = 20
_LINKS_WITHOUT_CLIMBING = 70
_LINKS_WITHOUT_FILLING = 40
_MOST_STARTS = 8
# At a band's ceiling, one link too few earns exactly the value to beat, give or take this.
_ROUNDING = 1.0 + 1e-12
# Matrix entries that the bound of an unfinished search may visit.
_BOUND_WORK = 3_000_000


def exact_search(
    problem: LinkProblem, objective: Objective, deadline: Deadline, starts: Sequence[ArrayLike]
) -> SearchResult:
    """The best set by the objective. The answer is never worse than any of `starts`."""
    return (_most_links if objective == "links" else _most_throughput)(problem, deadline, starts)


def _feasible_starts(problem: LinkProblem, starts: Sequence[ArrayLike]) -> list[Selection]:
    """What the repair leaves of each of these sets, (n,) bools."""
    kept = (np.flatnonzero(repair(problem, start)) for start in starts)
    return [select(kernel_links(problem), members) for members in kept if len(members)]


def _most_links(
    problem: LinkProblem, deadline: Deadline, starts: Sequence[ArrayLike]
) -> SearchResult:
    links, n = kernel_links(problem), len(problem)
    if n <= _LINKS_WITHOUT_FILLING:
        members = take_what_fits(links)
    else:
        members = fill(links, NOTHING, deadline).members
    members = max([members, *(one.members for one in _feasible_starts(problem, starts))], key=len)
    finder, one_each = SetFinder(links, deadline), np.ones(n)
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
    """Sweep v* downward in bands.

    Inside a band no link earns more than it would at the band's ceiling, so a better set has to be
    both feasible at its bottom and large enough.
    """
    links, n = kernel_links(problem), len(problem)
    if n <= _LINKS_WITHOUT_CLIMBING:
        best = first_peak(links, deadline)
    else:
        climbs = min(_MOST_STARTS, 1 + (n - _LINKS_WITHOUT_CLIMBING) // _LINKS_PER_START)
        best = climb_from_starts(links, climbs, deadline)
    given = max(_feasible_starts(problem, starts), key=lambda one: one.throughput, default=best)
    if given.throughput > best.throughput:
        best = climb(links, given, deadline)
    finder, lowest_floor = SetFinder(links, deadline), links.min_sinr.min(initial=math.inf)
    ceiling = float(problem.snr.max()) if len(best.members) else 0.0
    floor_rates = np.log1p(links.min_sinr) / math.log(2.0)
    try:
        while ceiling > 0.0:
            to_beat = best.throughput * PROOF_MARGIN
            top_rate = math.log1p(ceiling) / math.log(2.0)
            size = math.floor(to_beat * _ROUNDING / top_rate) + 1
            bottom = math.expm1(math.log(2.0) * to_beat / size) if size <= n else 0.0
            rates = np.maximum(floor_rates, top_rate)
            for found in finder.heavier_than(to_beat * _ROUNDING, bottom, rates):
                if found.throughput > best.throughput * (1.0 + PROOF_MARGIN) / 2.0:
                    best = found if n <= _LINKS_WITHOUT_CLIMBING else climb(links, found, deadline)
                    break
            else:
                ceiling = bottom if bottom > lowest_floor else 0.0
    except OutOfTimeError:
        bound = max(best.throughput * PROOF_MARGIN, _bound_below(links, finder, ceiling))
        return SearchResult(best.mask(n), best.throughput, bound, proven=False)
    return SearchResult(best.mask(n), best.throughput, best.throughput * PROOF_MARGIN, proven=True)


def _bound_below(links: Links, finder: SetFinder, ceiling: float) -> float:
    """A bound on the throughput of every set whose v* is at most `ceiling`."""
    bands = min(64, _BOUND_WORK // links.gain.size)
    if bands == 0:
        return float(np.log2(1.0 + np.maximum(links.min_sinr, ceiling)).sum())
    levels = np.geomspace(min(links.min_sinr.min(), ceiling), ceiling, bands + 1)
    return max(
        finder.bound(bottom, np.log2(1.0 + np.maximum(links.min_sinr, top)))
        for bottom, top in itertools.pairwise(levels)
    )
