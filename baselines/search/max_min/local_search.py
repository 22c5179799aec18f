"""Greedy growth and local improvement, from the compiled moves."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from d2denv.kernels.power import level_of, throughput_at
from d2denv.kernels.ranking import full_power_snr
from d2denv.kernels.types import Links
from d2denv.problem import LinkProblem, kernel_links
from d2denv.scenario import Objective
from d2denv.support.arrays import Bools, Ints

from ..deadline import Deadline
from .moves import IMPROVEMENT, best_addition, best_drop, first_swap, with_link

# Throughput is not unimodal in the number of links, so look this many sizes past a peak.
_PATIENCE = 3
# Multiplications in one compiled call: few enough that Ctrl-C and deadlines are prompt.
_WORK_PER_CALL = 30_000_000


class Selection(NamedTuple):
    """A feasible set."""

    members: Ints  # ascending
    level: float  # v*
    throughput: float

    def mask(self, num_links: int) -> Bools:
        """The set as (num_links,) bools."""
        admitted = np.zeros(num_links, np.bool_)
        admitted[self.members] = True
        return admitted


NOTHING = Selection(np.zeros(0, np.int64), 0.0, 0.0)


def greedy(problem: LinkProblem, objective: Objective) -> Bools:
    """Add the link that keeps v* highest until none fits: the best prefix, or for links all."""
    choose = fullest if objective == "links" else best_prefix
    return choose(kernel_links(problem), NOTHING, Deadline()).mask(len(problem))


def local_search(
    problem: LinkProblem, objective: Objective, starts: int, deadline: Deadline
) -> Bools:
    """Add, drop and swap links from several greedy starts."""
    search = fill_from_starts if objective == "links" else climb_from_starts
    return search(kernel_links(problem), starts, deadline).mask(len(problem))


def select(links: Links, members: Ints, level: float | None = None) -> Selection:
    """Score a non-empty set without conflicts; `NOTHING` if it is infeasible."""
    level = level_of(links, members, 0.0) if level is None else level
    if level == 0.0:
        return NOTHING
    return Selection(members, level, throughput_at(links.min_sinr, members, level))


def grow(links: Links, start: Selection, deadline: Deadline) -> Iterator[Selection]:
    """`start`, then each set that adding the link with the highest v* gives."""
    current: Selection | None = start
    while current is not None:
        yield current
        # Even out of time, one link is a better answer than none.
        current = None if len(current.members) and deadline.passed() else _add(links, current)


def best_prefix(links: Links, start: Selection, deadline: Deadline) -> Selection:
    """The best of the sets that `grow` passes."""
    return max(grow(links, start, deadline), key=lambda selection: selection.throughput)


def fullest(links: Links, start: Selection, deadline: Deadline) -> Selection:
    """The last of the sets that `grow` passes."""
    *_, last = grow(links, start, deadline)
    return last


def first_peak(links: Links, deadline: Deadline) -> Selection:
    """A quicker `best_prefix`, which gives up a few links after the last gain."""
    best = NOTHING
    for selection in grow(links, NOTHING, deadline):
        if selection.throughput > best.throughput:
            best = selection
        elif len(selection.members) >= len(best.members) + _PATIENCE:
            break
    return best


def climb(links: Links, start: Selection, deadline: Deadline) -> Selection:
    """Swap, add and drop links until no nearby set has a higher throughput."""
    best = max(start, swap_until_stuck(links, start, deadline), key=lambda s: s.throughput)
    fruitless_walks, resize, other_way = 0, _add, _drop
    while fruitless_walks < 2:
        fruitless_walks += 1
        current, misses = best, 0
        while misses < _PATIENCE and not deadline.passed():
            resized = resize(links, current)
            if resized is None:
                break
            current, misses = swap_until_stuck(links, resized, deadline), misses + 1
            better = max(resized, current, key=lambda selection: selection.throughput)
            if better.throughput > best.throughput * IMPROVEMENT:
                best, misses, fruitless_walks = better, 0, 1
        resize, other_way = other_way, resize
    return best


def climb_from_starts(links: Links, starts: int, deadline: Deadline) -> Selection:
    """The highest throughput of several climbs."""

    def search(seed: Selection) -> Selection:
        return climb(links, best_prefix(links, seed, deadline), deadline)

    return _best_of(links, starts, deadline, search, lambda found: found.throughput)


def fill_from_starts(links: Links, starts: int, deadline: Deadline) -> Selection:
    """The most links of several fills."""

    def search(seed: Selection) -> Selection:
        return fill(links, seed, deadline)

    return _best_of(links, starts, deadline, search, lambda found: len(found.members))


def _best_of(
    links: Links,
    starts: int,
    deadline: Deadline,
    search: Callable[[Selection], Selection],
    value: Callable[[Selection], float],
) -> Selection:
    """Search from nothing, then from each of the strongest links that this did not use."""
    best = search(NOTHING)
    tried = best.mask(len(links.tx))
    strength = full_power_snr(links)
    for _ in range(starts - 1):
        if tried.all() or deadline.passed():
            break
        link = np.argmax(np.where(tried, -1.0, strength))
        tried[link] = True
        found = search(select(links, np.array([link], np.int64)))
        if value(found) > value(best) * IMPROVEMENT:
            best = found
    return best


def fill(links: Links, start: Selection, deadline: Deadline) -> Selection:
    """A large set: grow until nothing fits, swap to make room, and grow again."""
    full = fullest(links, start, deadline)
    while not deadline.passed():
        larger = _add(links, swap_until_stuck(links, full, deadline))
        if larger is None:
            break
        full = larger
    return full


def swap_until_stuck(links: Links, start: Selection, deadline: Deadline) -> Selection:
    """Exchange one link at a time while that raises v*."""
    members, level, _ = start
    size = len(members)
    tries_per_call = max(1, _WORK_PER_CALL // (len(links.tx) * size**2 + 1))
    position = failures = 0
    while failures < size and not deadline.passed():
        tries = min(tries_per_call, size - failures)
        members, level, failed = first_swap(links, members, level, position, tries)
        position += failed
        failures = failures + failed if failed == tries else 0
    return select(links, members, level)


def _add(links: Links, selection: Selection) -> Selection | None:
    link, level = best_addition(links, selection.members, 0.0)
    return None if link < 0 else select(links, with_link(selection.members, link), level)


def _drop(links: Links, selection: Selection) -> Selection | None:
    if len(selection.members) < 2:
        return None
    return select(links, *best_drop(links, selection.members, selection.level))
