"""Compiled moves on a set of links: add, drop or swap one so that v* is highest."""

import math

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, inner_kernel, kernel
from d2denv.kernels.power import (
    POWER_LIMIT,
    System,
    build_system,
    level_of,
    meets_floors,
    reaches,
    solve,
)
from d2denv.kernels.ranking import descending, full_power_snr
from d2denv.kernels.repair import conflicts_with
from d2denv.kernels.types import Links
from d2denv.support.arrays import Floats, Ints

# Levels are known to 1e-11, so a smaller gain may be rounding.
IMPROVEMENT = 1.0 + 1e-10


@kernel
def with_link(members: Ints, link: int) -> Ints:
    """Ascending `members` with `link` put in its place."""
    result = np.empty(len(members) + 1, np.int64)
    place = 0
    for index, member in enumerate(members):
        result[index + (member > link)] = member
        place += member < link
    result[place] = link
    return result


@inner_kernel
def without_position(members: Ints, position: int) -> Ints:
    """`members` less the one at `position`."""
    result = np.empty(len(members) - 1, np.int64)
    for index in range(len(result)):
        result[index] = members[index + (index >= position)]
    return result


@in_place_kernel
def _strain(
    links: Links, members: Ints, system: System, level: float, link: int, column: Floats
) -> float:
    """How hard it is for `link` to join at `level`: under 1 if it can, else infinite.

    One solve with the factors that `reaches(system, level)` left gives the Schur complement.
    """
    gain, noise_w, max_power_w, min_sinr, _, _ = links
    weight = max(min_sinr[link], level) / (gain[link, link] * max_power_w[link])
    echo = 0.0
    for i, member in enumerate(members):
        heard = gain[link, member] * max_power_w[link] / gain[member, member]
        column[i] = heard / max_power_w[member]
        echo += heard * gain[member, link]
    if echo * weight * level >= 1.0:  # the direct echoes alone are too strong
        return math.inf
    solve(system.factors, column)
    echo, need = 0.0, noise_w[link] * weight
    for i, member in enumerate(members):
        coupling = gain[member, link] * max_power_w[member] * weight
        echo += coupling * column[i]
        need += coupling * system.power[i]
    if not echo + need / POWER_LIMIT < 1.0:
        return math.inf
    for i in range(len(members)):
        if system.power[i] + column[i] * need / (1.0 - echo) >= POWER_LIMIT:
            return math.inf
    return float(echo + need / POWER_LIMIT)


@kernel
def best_addition(links: Links, members: Ints, bar: float) -> tuple[int, float]:
    """The link that leaves v* highest, and that v*; (-1, 0) if none reaches `bar`."""
    system, column = build_system(links, members), np.empty(len(members))
    hopeful = np.empty(len(links.tx), np.bool_)
    for link in range(len(hopeful)):
        hopeful[link] = not conflicts_with(links.tx, links.rx, link, members)
    best, best_level = -1, 0.0
    # Only the most promising link gets a full solve; its level then rules out most others.
    while reaches(system, bar):
        easiest, least_strain = -1, math.inf
        for link in range(len(hopeful)):
            if hopeful[link]:
                strain = _strain(links, members, system, bar, link, column)
                hopeful[link] = strain < math.inf
                if strain < least_strain:
                    easiest, least_strain = link, strain
        if easiest < 0:
            break
        hopeful[easiest] = False
        level = level_of(links, with_link(members, easiest), bar)
        if level > best_level:
            best, best_level, bar = easiest, level, level * IMPROVEMENT
    return best, best_level


@kernel
def best_drop(links: Links, members: Ints, level: float) -> tuple[Ints, float]:
    """The best set of one link fewer, and its v*. `level` is the v* of two or more `members`."""
    best = without_position(members, 0)
    level = level_of(links, best, level / IMPROVEMENT)
    for position in range(1, len(members)):
        rest = without_position(members, position)
        rest_level = level_of(links, rest, level * IMPROVEMENT)
        if rest_level > level:
            best, level = rest, rest_level
    return best, level


@kernel
def first_swap(
    links: Links, members: Ints, level: float, start: int, tries: int
) -> tuple[Ints, float, int]:
    """Try to replace the members from position `start` on, cyclically, until v* rises.

    Returns the set, its v* and the number of tries that failed.
    """
    for failed in range(tries):
        rest = without_position(members, (start + failed) % len(members))
        link, new_level = best_addition(links, rest, level * IMPROVEMENT)
        if link >= 0:
            return with_link(rest, link), new_level, failed
    return members, level, tries


@kernel
def take_what_fits(links: Links) -> Ints:
    """Going down by SNR, take each link that keeps the set feasible."""
    members = np.empty(0, np.int64)
    for link in descending(full_power_snr(links)):
        if not conflicts_with(links.tx, links.rx, link, members):
            larger = with_link(members, link)
            if meets_floors(links, larger):
                members = larger
    return members
