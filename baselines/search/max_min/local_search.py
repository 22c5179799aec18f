"""Greedy growth and local search under max-min powers.

v* is the highest common SINR that the links of a set reach together. A compiled move adds, drops
or swaps one link, so that v* is highest.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, inner_kernel, kernel
from d2denv.kernels.power import (
    POWER_LIMIT,
    System,
    build_system,
    common_sinr_of,
    meets_min_sinrs,
    reaches,
    solve,
    throughput_at,
)
from d2denv.kernels.ranking import descending, full_power_snr
from d2denv.kernels.repair import conflicts_with
from d2denv.kernels.types import Links
from d2denv.model.problem import LinkProblem, kernel_links
from d2denv.model.scenario import Objective
from d2denv.support.arrays import Bools, Floats, Ints

from ..deadline import Deadline

# v* is known to 1e-11, so a smaller gain may be rounding.
IMPROVEMENT = 1.0 + 1e-10


# Throughput is not unimodal in the number of links, so look this many sizes past a peak.
_PATIENCE = 3
# Multiplications in one compiled call: few enough that Ctrl-C and deadlines are prompt.
_WORK_PER_CALL = 30_000_000


class FeasibleSet(NamedTuple):
    """A feasible set of links, with its scores."""

    members: Ints  # ascending
    common_sinr: float  # v*, the highest SINR that all members reach together
    throughput: float

    def mask(self, num_links: int) -> Bools:
        """The set as (num_links,) bools."""
        admitted = np.zeros(num_links, np.bool_)
        admitted[self.members] = True
        return admitted


EMPTY_SET = FeasibleSet(np.zeros(0, np.int64), 0.0, 0.0)


def greedy(problem: LinkProblem, objective: Objective) -> Bools:
    """Keep adding the link that leaves v* highest, and return the best set on the way."""
    choose = grow_until_full if objective == "links" else best_prefix
    return choose(kernel_links(problem), EMPTY_SET, Deadline()).mask(len(problem))


def local_search(
    problem: LinkProblem, objective: Objective, starts: int, deadline: Deadline
) -> Bools:
    """Add, drop and swap links from several greedy starts."""
    search = largest_of_starts if objective == "links" else best_of_starts
    return search(kernel_links(problem), starts, deadline).mask(len(problem))


def score_set(links: Links, members: Ints, common_sinr: float | None = None) -> FeasibleSet:
    """Score a non-empty set without conflicts; `EMPTY_SET` if it is infeasible."""
    common_sinr = common_sinr_of(links, members, 0.0) if common_sinr is None else common_sinr
    if common_sinr == 0.0:
        return EMPTY_SET
    return FeasibleSet(members, common_sinr, throughput_at(links.min_sinr, members, common_sinr))


def grow(links: Links, start: FeasibleSet, deadline: Deadline) -> Iterator[FeasibleSet]:
    """Yield `start`, and then each larger set made by adding the link that leaves v* highest."""
    current: FeasibleSet | None = start
    while current is not None:
        yield current
        # Even past the deadline, one link is a better answer than none.
        current = None if len(current.members) and deadline.passed() else _add(links, current)


def best_prefix(links: Links, start: FeasibleSet, deadline: Deadline) -> FeasibleSet:
    """Of the sets that `grow` yields, the one with the highest throughput."""
    return max(grow(links, start, deadline), key=lambda feasible: feasible.throughput)


def grow_until_full(links: Links, start: FeasibleSet, deadline: Deadline) -> FeasibleSet:
    """The last of the sets that `grow` yields."""
    *_, last = grow(links, start, deadline)
    return last


def first_peak(links: Links, deadline: Deadline) -> FeasibleSet:
    """A quicker `best_prefix`, which gives up a few links after the last gain."""
    best = EMPTY_SET
    for feasible in grow(links, EMPTY_SET, deadline):
        if feasible.throughput > best.throughput:
            best = feasible
        elif len(feasible.members) >= len(best.members) + _PATIENCE:
            break
    return best


def improve(links: Links, start: FeasibleSet, deadline: Deadline) -> FeasibleSet:
    """Swap, add and drop links until no nearby set has a higher throughput."""
    best = max(start, swap_until_stuck(links, start, deadline), key=lambda s: s.throughput)
    fruitless_walks = 0
    resize = _add
    other_way = _drop
    while fruitless_walks < 2:
        fruitless_walks += 1
        current = best
        misses = 0
        while misses < _PATIENCE and not deadline.passed():
            resized = resize(links, current)
            if resized is None:
                break
            current = swap_until_stuck(links, resized, deadline)
            misses = misses + 1
            better = max(resized, current, key=lambda feasible: feasible.throughput)
            if better.throughput > best.throughput * IMPROVEMENT:
                best = better
                misses = 0
                fruitless_walks = 1
        resize, other_way = other_way, resize
    return best


def best_of_starts(links: Links, starts: int, deadline: Deadline) -> FeasibleSet:
    """The set with the highest throughput from several local searches."""

    def search(seed: FeasibleSet) -> FeasibleSet:
        return improve(links, best_prefix(links, seed, deadline), deadline)

    return _best_of(links, starts, deadline, search, lambda found: found.throughput)


def largest_of_starts(links: Links, starts: int, deadline: Deadline) -> FeasibleSet:
    """The set with the most links from several runs of `enlarge`."""

    def search(seed: FeasibleSet) -> FeasibleSet:
        return enlarge(links, seed, deadline)

    return _best_of(links, starts, deadline, search, lambda found: len(found.members))


def _best_of(
    links: Links,
    starts: int,
    deadline: Deadline,
    search: Callable[[FeasibleSet], FeasibleSet],
    value: Callable[[FeasibleSet], float],
) -> FeasibleSet:
    """Search from the empty set, then from each of the strongest links that its result lacks."""
    best = search(EMPTY_SET)
    tried = best.mask(len(links.tx))
    strength = full_power_snr(links)
    for _ in range(starts - 1):
        if tried.all() or deadline.passed():
            break
        link = np.argmax(np.where(tried, -1.0, strength))
        tried[link] = True
        found = search(score_set(links, np.array([link], np.int64)))
        if value(found) > value(best) * IMPROVEMENT:
            best = found
    return best


def enlarge(links: Links, start: FeasibleSet, deadline: Deadline) -> FeasibleSet:
    """Find a large set: grow until nothing fits, swap to make room, and grow again."""
    full = grow_until_full(links, start, deadline)
    while not deadline.passed():
        larger = _add(links, swap_until_stuck(links, full, deadline))
        if larger is None:
            break
        full = larger
    return full


def swap_until_stuck(links: Links, start: FeasibleSet, deadline: Deadline) -> FeasibleSet:
    """Exchange one link at a time while that raises v*."""
    members = start.members.copy()
    common_sinr = start.common_sinr
    size = len(members)
    tries_per_call = max(1, _WORK_PER_CALL // (len(links.tx) * size**2 + 1))
    position = failures = 0
    while failures < size and not deadline.passed():
        tries = min(tries_per_call, size - failures)
        common_sinr, failed = first_swap(links, members, common_sinr, position, tries)
        position += failed
        failures = failures + failed if failed == tries else 0
    return score_set(links, members, common_sinr)


def _add(links: Links, feasible: FeasibleSet) -> FeasibleSet | None:
    link, common_sinr = best_addition(links, feasible.members, 0.0)
    return None if link < 0 else score_set(links, with_link(feasible.members, link), common_sinr)


def _drop(links: Links, feasible: FeasibleSet) -> FeasibleSet | None:
    if len(feasible.members) < 2:
        return None
    position, common_sinr = best_drop(links, feasible.members, feasible.common_sinr)
    return score_set(links, np.delete(feasible.members, position), common_sinr)


@kernel
def with_link(members: Ints, link: int) -> Ints:
    """Insert `link` into a copy of the ascending `members`."""
    result = np.empty(len(members) + 1, np.int64)
    place = 0
    for index, member in enumerate(members):
        result[index + (member > link)] = member
        place += member < link
    result[place] = link
    return result


@inner_kernel
def without_position(members: Ints, position: int) -> Ints:
    """`members` without the one at `position`."""
    result = np.empty(len(members) - 1, np.int64)
    for index in range(len(result)):
        result[index] = members[index + (index >= position)]
    return result


@in_place_kernel
def _load_if_added(
    links: Links, members: Ints, system: System, common_sinr: float, link: int, column: Floats
) -> float:
    """How near to infeasible the set is with `link`: below 1 if the link fits, and else infinite.

    `reaches(system, common_sinr)` must have been called. One solve with the factors that it left
    gives the Schur complement.
    """
    gain, noise_w, max_power_w, min_sinr, _, _ = links
    weight = max(min_sinr[link], common_sinr) / (gain[link, link] * max_power_w[link])
    feedback = 0.0
    for i, member in enumerate(members):
        received = gain[link, member] * max_power_w[link] / gain[member, member]
        column[i] = received / max_power_w[member]
        feedback += received * gain[member, link]
    if feedback * weight * common_sinr >= 1.0:  # too much comes back through single members
        return math.inf
    solve(system.factors, column)
    feedback = 0.0
    need = noise_w[link] * weight
    for i, member in enumerate(members):
        coupling = gain[member, link] * max_power_w[member] * weight
        feedback += coupling * column[i]
        need += coupling * system.power[i]
    if not feedback + need / POWER_LIMIT < 1.0:
        return math.inf
    for i in range(len(members)):
        if system.power[i] + column[i] * need / (1.0 - feedback) >= POWER_LIMIT:
            return math.inf
    return float(feedback + need / POWER_LIMIT)


@kernel
def best_addition(links: Links, members: Ints, sinr_to_reach: float) -> tuple[int, float]:
    """The link that leaves v* highest, and that v*; (-1, 0) if none reaches `sinr_to_reach`."""
    system = build_system(links, members)
    column = np.empty(len(members))
    may_fit = np.empty(len(links.tx), np.bool_)
    for link in range(len(may_fit)):
        may_fit[link] = not conflicts_with(links.tx, links.rx, link, members)
    best = -1
    best_sinr = 0.0
    # Only the most promising link gets a full solve; its v* then rules out most others.
    while reaches(system, sinr_to_reach):
        easiest = -1
        least_load = math.inf
        for link in range(len(may_fit)):
            if may_fit[link]:
                load = _load_if_added(links, members, system, sinr_to_reach, link, column)
                may_fit[link] = load < math.inf
                if load < least_load:
                    easiest = link
                    least_load = load
        if easiest < 0:
            break
        may_fit[easiest] = False
        common_sinr = common_sinr_of(links, with_link(members, easiest), sinr_to_reach)
        if common_sinr > best_sinr:
            best = easiest
            best_sinr = common_sinr
            sinr_to_reach = common_sinr * IMPROVEMENT
    return best, best_sinr


@kernel
def best_drop(links: Links, members: Ints, common_sinr: float) -> tuple[int, float]:
    """The position of the member whose removal leaves v* highest, and that v*.

    There are two or more members, and `common_sinr` is their v*.
    """
    best = 0
    common_sinr = common_sinr_of(links, without_position(members, 0), common_sinr / IMPROVEMENT)
    for position in range(1, len(members)):
        rest_sinr = common_sinr_of(
            links, without_position(members, position), common_sinr * IMPROVEMENT
        )
        if rest_sinr > common_sinr:
            best = position
            common_sinr = rest_sinr
    return best, common_sinr


@kernel
def first_swap(
    links: Links, members: Ints, common_sinr: float, start: int, tries: int
) -> tuple[float, int]:
    """Try to replace the members from position `start` on, cyclically, until v* rises.

    The new set is written into `members`. Returns its v*, and the number of tries that failed.
    """
    for failed in range(tries):
        rest = without_position(members, (start + failed) % len(members))
        link, new_sinr = best_addition(links, rest, common_sinr * IMPROVEMENT)
        if link >= 0:
            for position, member in enumerate(with_link(rest, link)):
                members[position] = member
            return new_sinr, failed
    return common_sinr, tries


@kernel
def take_what_fits(links: Links) -> Ints:
    """Going down by SNR, take each link that keeps the set feasible."""
    members = np.empty(0, np.int64)
    for link in descending(full_power_snr(links)):
        if not conflicts_with(links.tx, links.rx, link, members):
            larger = with_link(members, link)
            if meets_min_sinrs(links, larger):
                members = larger
    return members
