"""The links that share one band, and what one more pair would add to the reward.

Throughout, `gain` is one band's matrix of `UnderlayProblem.all_gains`, and `budget` is the
problem's link budget. The searches try only feasible actions, which the repair leaves alone. That
loses nothing: a repaired action is feasible, and earns what the action earned.
"""

import math
from typing import NamedTuple

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, inner_kernel
from d2denv.support.arrays import Floats, Ints
from d2denv.tasks.underlay.rules import (
    CELLULAR_POWER_W,
    CELLULAR_WEIGHT,
    FIRST_LEVEL_W,
    NOISE_W,
    is_protected,
)

from ..search.full_power.interference import LN_2


class Senders(NamedTuple):
    """Room for the links that send on a band: first the uplink, and then the pairs in order."""

    link: Ints
    power_w: Floats
    signal_w: Floats
    unwanted_w: Floats  # the noise and the interference at the link's receiver


@inner_kernel
def new_senders(num_links: int) -> Senders:
    """Make room for the pairs and the uplink."""
    rows = np.empty((3, num_links))
    return Senders(np.empty(num_links, np.int64), rows[0], rows[1], rows[2])


@in_place_kernel
def list_senders(gain: Floats, budget: Floats, band: int, action: Ints, senders: Senders) -> int:
    """Write the links that an action puts on a band, and return their number."""
    num_levels = len(budget) - FIRST_LEVEL_W
    senders.link[0] = len(action)
    senders.power_w[0] = budget[CELLULAR_POWER_W]
    count = 1
    for pair in range(len(action)):
        level = action[pair] - 1 - band * num_levels
        if 0 <= level < num_levels:
            senders.link[count] = pair
            senders.power_w[count] = budget[FIRST_LEVEL_W + level]
            count += 1
    for index in range(count):
        link = senders.link[index]
        senders.signal_w[index] = senders.power_w[index] * gain[link, link]
        senders.unwanted_w[index] = unwanted_at(gain, budget, senders, count, link)
    return count


@in_place_kernel
def unwanted_at(gain: Floats, budget: Floats, senders: Senders, count: int, link: int) -> float:
    """The noise and the other senders' interference at the receiver of a link."""
    total_w: float = budget[NOISE_W]
    for index in range(count):
        other = np.uint64(senders.link[index])
        if other != np.uint64(link):
            total_w += senders.power_w[index] * gain[other, np.uint64(link)]
    return total_w


@in_place_kernel
def fits(
    gain: Floats, budget: Floats, senders: Senders, count: int, pair: int, power_w: float
) -> bool:
    """Whether the cellular user stays protected if a silent pair joins.

    The terms are added in the order of the pairs, as in the repair, so the two agree to the last
    bit. Rounding is monotonic, so a pair that does not fit never fits beside more senders.
    """
    station = np.uint64(senders.link[0])
    waiting_w = power_w * gain[np.uint64(pair), station]
    total_w = 0.0
    for index in range(1, count):
        if senders.link[index] > pair:
            total_w += waiting_w
            waiting_w = 0.0
        total_w += senders.power_w[index] * gain[np.uint64(senders.link[index]), station]
    return is_protected(senders.signal_w[0], total_w + waiting_w, budget)


@in_place_kernel
def loss_ratio(signal_w: float, unwanted_w: float, added_w: float) -> float:
    """A link loses the rate log2(1 + this ratio) when its interference grows by `added_w`."""
    return signal_w * added_w / (unwanted_w * (unwanted_w + added_w + signal_w))


@in_place_kernel
def added_reward(
    gain: Floats, budget: Floats, senders: Senders, count: int, pair: int, power_w: float
) -> float:
    """The change in the reward if a silent pair joins, or minus infinity if it does not fit."""
    if not fits(gain, budget, senders, count, pair, power_w):
        return -math.inf
    total = math.log1p(power_w * gain[pair, pair] / unwanted_at(gain, budget, senders, count, pair))
    for index in range(count):
        added_w = power_w * gain[pair, senders.link[index]]
        loss = math.log1p(loss_ratio(senders.signal_w[index], senders.unwanted_w[index], added_w))
        total -= loss if index else budget[CELLULAR_WEIGHT] * loss
    return total / LN_2
