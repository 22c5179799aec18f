"""On/off scheduling: every admitted link sends at its limit, and has its own SINR (eq. 2)."""

import math

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from .compiler import in_place_kernel, inner_kernel, kernel
from .power import reaches_min_sinr
from .ranking import snr_of
from .repair import CANCELLATION, TIE, members_of
from .types import Links


@in_place_kernel
def interference_at_w(links: Links, members: Ints, link: int) -> float:
    """The interference plus noise at the receiver of `link`."""
    total_w: float = links.noise_w[link]
    for other in members:
        if other != link:
            total_w += links.gain[other, link] * links.max_power_w[other]
    return total_w


@in_place_kernel
def _interference_at_all_w(links: Links, members: Ints, total_w: Floats) -> None:
    """Write `interference_at_w` of each of k members to `total_w`, (k,), with the same bits.

    The sums advance side by side, so that no addition waits for the one before it.
    """
    for i in range(len(members)):
        total_w[i] = links.noise_w[members[i]]
    for position, sender in enumerate(members):
        gains = links.gain[sender]
        power_w = links.max_power_w[sender]
        own_w = total_w[position]
        for i in range(len(members)):
            total_w[i] += gains[np.uint64(members[i])] * power_w
        total_w[position] = own_w


@in_place_kernel
def _sinr(links: Links, link: int, interference_w: float) -> float:
    sinr: float = links.gain[link, link] * links.max_power_w[link] / interference_w
    return sinr


@inner_kernel
def lowest_sinr(links: Links, members: Ints, at_least: float) -> float:
    """The lowest SINR in a set without conflicts; 0 if it is below `at_least` or infeasible."""
    lowest = math.inf
    for link in members:
        sinr = _sinr(links, link, interference_at_w(links, members, link))
        if not reaches_min_sinr(sinr, max(links.min_sinr[link], at_least)):
            return 0.0
        lowest = min(lowest, sinr)
    return lowest


@inner_kernel
def all_reach_min_sinrs(links: Links, members: Ints) -> bool:
    """Whether a set without conflicts is feasible."""
    return lowest_sinr(links, members, 0.0) > 0.0


@kernel
def send_at_limits(links: Links, members: Ints, power_w: Floats, sinr: Floats) -> float:
    """Write the members' powers and SINRs, and return the throughput; -1 if it is infeasible."""
    member_sinr = np.empty(len(members))
    _interference_at_all_w(links, members, member_sinr)
    for i, link in enumerate(members):
        member_sinr[i] = _sinr(links, link, member_sinr[i])
        if not reaches_min_sinr(member_sinr[i], links.min_sinr[link]):
            return -1.0
    total = 0.0
    for i, link in enumerate(members):
        power_w[link] = links.max_power_w[link]
        sinr[link] = member_sinr[i]
        total += math.log1p(member_sinr[i])
    return total / math.log(2.0)


@inner_kernel
def remove_furthest_below(links: Links, kept: Bools) -> None:
    """Remove links from `kept`, (n,) bools, until all the rest reach their minimum SINRs.

    The link whose SINR divided by its minimum is lowest goes first, and of tied links the weakest.
    """
    members = members_of(kept)
    sums = np.empty((3, len(members)))
    interference_w = sums[0]
    last_summed_w = sums[1]
    margin = sums[2]
    for i in range(len(members)):
        interference_w[i] = 0.0
        last_summed_w[i] = math.inf
    while True:
        remaining = members_of(kept)
        least = math.inf
        for i, link in enumerate(members):
            if kept[link]:
                min_sinr = links.min_sinr[link]
                is_close = abs(_sinr(links, link, interference_w[i]) - min_sinr) < TIE * min_sinr
                if is_close or interference_w[i] < CANCELLATION * last_summed_w[i]:
                    interference_w[i] = interference_at_w(links, remaining, link)
                    last_summed_w[i] = interference_w[i]
                sinr = _sinr(links, link, interference_w[i])
                margin[i] = math.inf if reaches_min_sinr(sinr, min_sinr) else sinr / min_sinr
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
            interference_w[i] -= links.gain[worst, link] * links.max_power_w[worst]
