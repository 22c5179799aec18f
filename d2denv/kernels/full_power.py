"""On/off scheduling: every admitted link sends at its limit, and has its own SINR (eq. 2)."""

import math

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from .compiler import in_place_kernel, inner_kernel
from .power import reaches_min_sinr
from .ranking import snr_of
from .repair import CANCELLATION, TIE, members_of
from .types import Links


@in_place_kernel
def _disturbance_w(links: Links, members: Ints, link: int) -> float:
    """Noise and interference at the receiver of `link`."""
    total_w: float = links.noise_w[link]
    for other in members:
        if other != link:
            total_w += links.gain[other, link] * links.max_power_w[other]
    return total_w


@in_place_kernel
def _sinr(links: Links, link: int, disturbance_w: float) -> float:
    sinr: float = links.gain[link, link] * links.max_power_w[link] / disturbance_w
    return sinr


@inner_kernel
def lowest_sinr(links: Links, members: Ints, at_least: float) -> float:
    """Of a set without conflicts; 0 if it is under `at_least`, or a link misses its floor."""
    lowest = math.inf
    for link in members:
        sinr = _sinr(links, link, _disturbance_w(links, members, link))
        if not reaches_min_sinr(sinr, max(links.min_sinr[link], at_least)):
            return 0.0
        lowest = min(lowest, sinr)
    return lowest


@inner_kernel
def all_reach_min_sinrs(links: Links, members: Ints) -> bool:
    """Whether a set without conflicts is feasible."""
    return lowest_sinr(links, members, 0.0) > 0.0


@inner_kernel
def send_at_limits(links: Links, members: Ints, power_w: Floats, sinr: Floats) -> float:
    """Write the members' powers and SINRs, and return the throughput; -1 if it is infeasible."""
    own = np.empty(len(members))
    for i, link in enumerate(members):
        own[i] = _sinr(links, link, _disturbance_w(links, members, link))
        if not reaches_min_sinr(own[i], links.min_sinr[link]):
            return -1.0
    total = 0.0
    for i, link in enumerate(members):
        power_w[link], sinr[link] = links.max_power_w[link], own[i]
        total += math.log1p(own[i])
    return total / math.log(2.0)


@inner_kernel
def remove_furthest_below(links: Links, kept: Bools) -> None:
    """Remove the link with the least SINR over floor, in place, until all reach their floors.

    Of tied links the weakest goes first.
    """
    members = members_of(kept)
    sums = np.empty((3, len(members)))
    heard_w, fresh_w, margin = sums[0], sums[1], sums[2]
    for i in range(len(members)):
        heard_w[i], fresh_w[i] = 0.0, math.inf
    while True:
        left, least = members_of(kept), math.inf
        for i, link in enumerate(members):
            if kept[link]:
                floor = links.min_sinr[link]
                is_close = abs(_sinr(links, link, heard_w[i]) - floor) < TIE * floor
                if is_close or heard_w[i] < CANCELLATION * fresh_w[i]:
                    heard_w[i] = fresh_w[i] = _disturbance_w(links, left, link)
                sinr = _sinr(links, link, heard_w[i])
                margin[i] = math.inf if reaches_min_sinr(sinr, floor) else sinr / floor
                least = min(least, margin[i])
        if least == math.inf:
            return
        worst = -1
        for i, link in enumerate(members):
            tied = kept[link] and margin[i] <= least * (1.0 + TIE)
            if tied and (worst < 0 or snr_of(links, link) <= snr_of(links, worst)):
                worst = link
        kept[worst] = False
        for i, link in enumerate(members):
            heard_w[i] -= links.gain[worst, link] * links.max_power_w[worst]
