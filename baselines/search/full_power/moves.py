"""Compiled moves at full power: switch one link, or force one and let the others adapt.

The value of a set is its weighted sum rate, plus `bonus` bit/s/Hz for each link.
"""

import math

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, inner_kernel, kernel
from d2denv.kernels.repair import members_of
from d2denv.support.arrays import Bools, Floats, Ints

from .coordinate_ascent import force_switch
from .interference import LN_2, NormalisedLinks, log1p_ratio, rate_loss, sum_rate

_IMPROVEMENT = 1.0 + 1e-12


@in_place_kernel
def _evaluate(links: NormalisedLinks, members: Ints, bonus: float, interference: Floats) -> float:
    """The value of the members, or -1 if they are infeasible. Writes every link's interference."""
    for link in range(len(interference)):
        interference[link] = 1.0
    for member in members:
        for link in range(len(interference)):
            interference[link] += links.inr_from[np.uint64(member), link]
    for member in members:
        if interference[member] > links.max_interference[member]:
            return -1.0
    return sum_rate(links, links.snr, interference, members) + bonus * len(members)


@in_place_kernel
def _switch_factors(
    links: NormalisedLinks,
    on: Bools,
    members: Ints,
    interference: Floats,
    bonus: float,
    out: Floats,
) -> None:
    """Without weights: 2 to the power of each switch's gain, which needs no logarithm.

    A switch that is infeasible gets 0.
    """
    per_link = math.exp(bonus * LN_2)
    for link in range(len(on)):
        own = (1.0 + links.snr[link] / interference[link]) * per_link
        fits = interference[link] <= links.max_interference[link]
        out[link] = 1.0 / own if on[link] else own * fits
    for member in members:
        signal = links.snr[member]
        now = interference[member]
        limit = links.max_interference[member]
        scale = 1.0 / (1.0 + signal / now)
        for link in range(len(on)):
            change = links.inr_into[np.uint64(member), link]
            after = max(now - change if on[link] else now + change, 1.0)
            out[link] *= (1.0 + signal / after) * scale if after <= limit else 0.0


@in_place_kernel
def _switch_gains(
    links: NormalisedLinks, on: Bools, members: Ints, interference: Floats, out: Floats
) -> None:
    """With weights: each switch's gain in weighted sum rate, or -inf if it is infeasible."""
    for link in range(len(on)):
        own = links.weights[link] * log1p_ratio(links.snr[link], interference[link])
        own = own if interference[link] <= links.max_interference[link] else -math.inf
        out[link] = -own if on[link] else own
    for member in members:
        signal = links.snr[member]
        weight = links.weights[member]
        now = interference[member]
        limit = links.max_interference[member]
        for link in range(len(on)):
            change = links.inr_into[np.uint64(member), link]
            without = max(now - change, 1.0) if on[link] else now
            loss = weight * rate_loss(signal, without, change)
            out[link] += loss if on[link] else (-loss if now + change <= limit else -math.inf)


@in_place_kernel
def _best_switch(
    links: NormalisedLinks,
    on: Bools,
    members: Ints,
    allowed: Bools,
    interference: Floats,
    bonus: float,
    scores: Floats,
) -> tuple[int, float]:
    """The allowed and feasible switch that gains most, and its gain; link -1 if there is none."""
    if links.is_weighted:
        _switch_gains(links, on, members, interference, scores)
    else:
        _switch_factors(links, on, members, interference, bonus, scores)
    best = -1
    best_score = -math.inf if links.is_weighted else 0.0
    for link in range(len(on)):
        if allowed[link] and scores[link] > best_score:
            best = link
            best_score = scores[link]
    return best, best_score if links.is_weighted or best < 0 else math.log2(best_score)


@kernel
def switch_while_better(
    links: NormalisedLinks, on: Bools, allowed: Bools, bonus: float, steps: int
) -> float:
    """Switch the best of the allowed links while that raises the value, at most `steps` times.

    `on` is a feasible set, and is changed in place. Returns its value.
    """
    scratch = np.empty((2, len(on)))
    interference = scratch[0]
    members = members_of(on)
    value = _evaluate(links, members, bonus, interference)
    for _ in range(steps):
        link, gain = _best_switch(links, on, members, allowed, interference, bonus, scratch[1])
        if link < 0 or gain < -1.4e-15:  # a very low rate may be lost in the rounding of a factor
            break
        on[link] = not on[link]
        members = members_of(on)
        after = _evaluate(links, members, bonus, interference)
        if not after > value * _IMPROVEMENT:
            on[link] = not on[link]
            break
        value = after
    return value


@kernel
def best_to_add(links: NormalisedLinks, on: Bools, off: Bools, bonus: float) -> tuple[int, float]:
    """The link of `off` that fits and leaves the highest value, and its gain; -1 if none fits."""
    scratch = np.empty((2, len(on)))
    members = members_of(on)
    _evaluate(links, members, bonus, scratch[0])
    return _best_switch(links, on, members, off, scratch[0], bonus, scratch[1])


@inner_kernel
def _with_forced_switch(links: NormalisedLinks, on: Bools, link: int, out: Bools) -> None:
    power = np.empty(len(on))
    for other in range(len(on)):
        power[other] = on[other]
    force_switch(links, power, link)
    for other in range(len(on)):
        out[other] = power[other] > 0.0


@kernel
def first_better_restart(
    links: NormalisedLinks, on: Bools, bonus: float, start: int, tries: int
) -> int:
    """Force one link to switch and let the others adapt, until that gives a better set.

    Links are tried from `start` on, cyclically. The better set is written into `on`. Returns the
    number of tries that failed.
    """
    n = len(on)
    allowed = np.empty(n, np.bool_)
    trial = np.empty(n, np.bool_)
    value = _evaluate(links, members_of(on), bonus, np.empty(n))
    for failed in range(tries):
        link = (start + failed) % n
        if links.max_interference[link] < 1.0:
            continue
        for other in range(n):
            allowed[other] = other != link
        _with_forced_switch(links, on, link, trial)
        if switch_while_better(links, trial, allowed, bonus, 4 * n) > value * _IMPROVEMENT:
            for other in range(n):
                on[other] = trial[other]
            return failed
    return tries
