"""Compiled moves on a set: add, drop or swap one link, so that the common SINR v* is highest."""

import math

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
)
from d2denv.kernels.ranking import descending, full_power_snr
from d2denv.kernels.repair import conflicts_with
from d2denv.kernels.types import Links
from d2denv.support.arrays import Floats, Ints

# v* is known to 1e-11, so a smaller gain may be rounding.
IMPROVEMENT = 1.0 + 1e-10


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
