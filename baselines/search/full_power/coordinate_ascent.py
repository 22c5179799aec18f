"""Compiled coordinate ascent on free powers: each link in turn gets its best power.

Powers are fractions of each link's limit, and 0 is off. A link's power is chosen by interference
pricing: J. Huang, R. Berry and M. Honig, "Distributed interference compensation for wireless
networks" (2006).
"""

import math

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, inner_kernel, kernel
from d2denv.support.arrays import Floats, Ints

from .interference import NormalisedLinks, log1p_ratio, rate_loss, sum_rate

# Moves stay this far above the minimum SINRs, so that rounding never takes a link below its own.
SINR_MARGIN = 1.0 + 1e-9
_PRICING_STEPS = 4
# The rows of `victims`, which has one column for each other sender. Its interference leaves out
# the link whose power is being chosen, and the INR is the one from that link at full power. The
# last row is room for the terms of a sum or a product. A loop that only computes the terms is
# vectorised, and one that also adds them up is not, because that would change the rounding.
_SIGNAL, _INTERFERENCE, _INR, _WEIGHT, _TERM = range(5)
# The terms are computed in whole groups of this many columns. The spare columns are never read.
_GROUP = 16


@in_place_kernel
def _list_senders(power: Floats, excluded: int, members: Ints) -> int:
    """Write the links that are on to the start of `members`, (n,), and return their number."""
    count = np.uint64(0)
    for link in range(len(power)):
        members[count] = link
        count += np.uint64((power[link] > 0.0) & (link != excluded))
    return int(np.int64(count))


@inner_kernel
def _senders(power: Floats, excluded: int) -> Ints:
    members = np.empty(len(power), np.int64)
    return members[: _list_senders(power, excluded, members)]


@in_place_kernel
def _interference_at(links: NormalisedLinks, power: Floats, members: Ints, link: int) -> float:
    interference = 1.0
    for member in members:
        interference += links.inr_into[np.uint64(link), np.uint64(member)] * power[member]
    return interference


@in_place_kernel
def _is_feasible(links: NormalisedLinks, power: Floats, members: Ints, out: Floats) -> bool:
    """Whether all senders reach their minimum SINRs. Writes each sender's interference."""
    feasible = True
    for link in members:
        out[link] = _interference_at(links, power, members, link)
        feasible &= out[link] <= links.max_interference[link] * power[link]
    return feasible


@kernel
def value_of_powers(links: NormalisedLinks, power: Floats, interference: Floats) -> float:
    """The weighted sum rate, or -1 if it is infeasible. Writes each sender's interference."""
    members = _senders(power, -1)
    if not _is_feasible(links, power, members, interference):
        return -1.0
    signal = np.empty(len(power))
    for link in members:
        signal[link] = links.snr[link] * power[link]
    return sum_rate(links, signal, interference, members)


@in_place_kernel
def _in_whole_groups(count: int) -> np.uint64:
    return np.uint64((count + _GROUP - 1) // _GROUP * _GROUP)


@in_place_kernel
def _score(
    is_weighted: bool, weight: float, sinr: float, victims: Floats, count: int, power: float
) -> float:
    """What a link adds at `power`, if its SINR at full power is `sinr`, beside `count` victims.

    With weights this is the gain in weighted sum rate. Without, it is 2 to the power of the gain,
    which needs no logarithm.
    """
    if is_weighted:
        for i in range(_in_whole_groups(count)):
            added = victims[_INR, i] * power
            loss = rate_loss(victims[_SIGNAL, i], victims[_INTERFERENCE, i], added)
            victims[_TERM, i] = victims[_WEIGHT, i] * loss
        gain = weight * log1p_ratio(sinr * power, 1.0)
        for i in range(np.uint64(count)):
            gain -= victims[_TERM, i]
        return gain
    for i in range(_in_whole_groups(count)):
        signal = victims[_SIGNAL, i]
        before = victims[_INTERFERENCE, i]
        after = before + victims[_INR, i] * power
        victims[_TERM, i] = (after + signal) / (before + signal) * (before / after)
    factor = 1.0 + sinr * power
    for i in range(np.uint64(count)):
        factor *= victims[_TERM, i]
    return factor


@in_place_kernel
def _priced_power(
    weight: float, sinr: float, victims: Floats, count: int, power: float, low: float, high: float
) -> float:
    """Water-filling against the price of interference, which never lowers the value."""
    for _ in range(_PRICING_STEPS):
        for i in range(_in_whole_groups(count)):
            signal = victims[_SIGNAL, i]
            after = victims[_INTERFERENCE, i] + victims[_INR, i] * power
            slope = victims[_WEIGHT, i] * victims[_INR, i] / after
            victims[_TERM, i] = slope * (signal / (after + signal))
        price = 1e-300
        for i in range(np.uint64(count)):
            price += victims[_TERM, i]
        previous = power
        power = min(max(weight / price - 1.0 / sinr, low), high)
        if power == previous:
            break
    return power


@in_place_kernel
def _choose_power(
    links: NormalisedLinks,
    power: Floats,
    interference: Floats,
    link: int,
    senders: Ints,
    victims: Floats,
) -> None:
    """Give `link` the best of a few feasible powers, and keep `interference` up to date.

    `senders` holds the other links that are on, and `victims` is room to work in.
    """
    now = power[link]
    interference[link] = _interference_at(links, power, senders, link)
    low = interference[link] * SINR_MARGIN / links.max_interference[link]
    high = 1.0
    if low > high and now == 0.0:
        return
    count = len(senders)
    for i in range(np.uint64(count)):
        other = np.uint64(senders[i])
        inr = links.inr_from[np.uint64(link), other]
        victims[_SIGNAL, i] = links.snr[other] * power[other]
        victims[_INTERFERENCE, i] = max(interference[other] - inr * now, 1.0)
        victims[_INR, i] = inr
        victims[_WEIGHT, i] = links.weights[other]
        limit = links.max_interference[other] * power[other] / SINR_MARGIN
        room = limit - victims[_INTERFERENCE, i]
        if room < high * inr:
            high = max(room, 0.0) / max(inr, 1e-300)
    weight = links.weights[link]
    sinr = links.snr[link] / interference[link]
    best = 0.0
    best_score = 0.0 if links.is_weighted else 1.0
    if now > 0.0:
        score = _score(links.is_weighted, weight, sinr, victims, count, now)
        if not score < best_score:
            best = now
            best_score = score
    if low <= high:
        priced = _priced_power(weight, sinr, victims, count, now if now > 0.0 else high, low, high)
        tried = now
        for trial in (priced, high):
            if trial != now and trial != tried:
                tried = trial
                score = _score(links.is_weighted, weight, sinr, victims, count, trial)
                if score > best_score:
                    best = trial
                    best_score = score
    if best != now:
        power[link] = best
        for i in range(np.uint64(count)):
            other = np.uint64(senders[i])
            interference[other] = victims[_INTERFERENCE, i] + victims[_INR, i] * best


@kernel
def ascend(
    links: NormalisedLinks, power: Floats, held: int, least_gain: float, sweeps: int
) -> float:
    """Sweep over all links but `held`, while a sweep gains at least `least_gain` bit/s/Hz.

    `power` is feasible, and is changed in place. Returns its weighted sum rate.
    """
    interference = np.empty(len(power))
    before = power.copy()
    members = np.empty(len(power), np.int64)
    victims = np.ones((5, len(power) + _GROUP))
    value = value_of_powers(links, power, interference)
    for _ in range(sweeps):
        highest = 0.0
        for link in range(len(power)):
            before[link] = power[link]
            if link != held:
                senders = members[: _list_senders(power, link, members)]
                _choose_power(links, power, interference, link, senders, victims)
            highest = max(highest, power[link])
        for link in range(len(power)):  # raising all powers by one factor raises every SINR
            power[link] = power[link] / highest if highest > 0.0 else 0.0
        gain = value_of_powers(links, power, interference) - value
        if gain < 0.0:  # only rounding can cause this
            for link in range(len(power)):
                power[link] = before[link]
            break
        value += gain
        if gain < least_gain:
            break
    return value


@kernel
def force_switch(links: NormalisedLinks, power: Floats, link: int) -> None:
    """Switch a sender off, or a silent link on at full power, in place.

    Other senders are then switched off until the powers are feasible: first the strongest
    interferers of `link`, and then the senders that are furthest below their minimum SINR.
    """
    if power[link] > 0.0 or links.max_interference[link] < 1.0:
        power[link] = 0.0
        return
    interference = np.empty(len(power))
    power[link] = 1.0
    while not _is_feasible(links, power, _senders(power, -1), interference):
        link_fails = interference[link] > links.max_interference[link]
        worst = -1
        worst_score = -math.inf
        for other in _senders(power, link):
            if link_fails:
                score = links.inr_into[link, other] * power[other]
            else:
                score = interference[other] / (links.max_interference[other] * power[other])
            if score > worst_score:
                worst = other
                worst_score = score
        power[worst] = 0.0
