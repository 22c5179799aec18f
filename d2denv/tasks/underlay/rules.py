"""The repair and the reward. The environments and `UnderlayProblem` both score with these kernels.

A cell of n pairs has one gain matrix for each band, (n + 1, n + 1), from the row's transmitter to
the column's receiver. Link n is the band's uplink: from its cellular user to the base station.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.compiler import in_place_kernel, inner_kernel, kernel
from ...kernels.types import Fields
from ...support.arrays import Bools, Floats, Ints

SILENT = 0
# The entries of a link budget, (4 + levels,). The power levels come last, the lowest first.
NOISE_W, CELLULAR_POWER_W, MIN_CELLULAR_SINR, CELLULAR_WEIGHT, FIRST_LEVEL_W = range(5)


class Outcomes(NamedTuple):
    """What m actions earn. Rates are in bit/s/Hz."""

    reward: Floats
    """(m,) `d2d_rate` plus `cellular_weight` times `cellular_rate`."""
    d2d_rate: Floats
    """(m,) the sum rate of the pairs."""
    cellular_rate: Floats
    """(m,) the sum rate of the cellular users."""
    links_served: Ints
    """(m,) the number of pairs that send."""
    links_removed: Ints
    """(m,) the number of pairs that the repair has silenced."""
    repaired_action: Ints
    """(m, pairs) the action, with 0 for those pairs."""
    power_w: Floats
    """(m, pairs) each pair's power, or 0."""
    sinr: Floats
    """(m, pairs) each pair's SINR, or 0."""
    cellular_sinr: Floats
    """(m, bands) each cellular user's SINR."""
    throughput: Floats
    """(m,) `d2d_rate` plus `cellular_rate`."""
    served: Bools
    """(m, pairs) which pairs send."""


def score(gains: Floats, budgets: Floats, cells: Ints, actions: Ints) -> Outcomes:
    """Repair and score m valid actions.

    Args:
        gains: (size, bands, pairs + 1, pairs + 1), the gains of some cells.
        budgets: (size, 4 + levels), their link budgets.
        cells: (m,), the cell in which each action is played.
        actions: (m, pairs).
    """
    fields = _score_actions(gains, budgets, cells, actions)
    _, d2d_rate, cellular_rate, *_, power_w, _, _ = fields
    return Outcomes._make((*fields, d2d_rate + cellular_rate, power_w > 0.0))


@inner_kernel
def is_protected(uplink_w: float, interference_w: float, budget: Floats) -> bool:
    """Whether a cellular user has its minimum SINR, given the two powers at the base station."""
    return bool(uplink_w / (budget[NOISE_W] + interference_w) >= budget[MIN_CELLULAR_SINR])


@in_place_kernel
def _repair(gain: Floats, budget: Floats, members: Ints, power_w: Floats) -> float:
    """Set `power_w` to 0 for the pairs that a band must lose. Return its cellular user's SINR.

    The interference is added up anew in each round, in the order of the pairs. So whether a set is
    feasible does not depend on what was removed before, not even by rounding.
    """
    station = len(power_w)
    uplink_w = budget[CELLULAR_POWER_W] * gain[station, station]
    while True:
        interference_w = 0.0
        most_w = -1.0
        worst = -1
        for pair in members:
            received_w = power_w[pair] * gain[pair, station]
            interference_w += received_w
            if power_w[pair] > 0.0 and received_w > most_w:  # of equals, the first pair goes
                most_w = received_w
                worst = pair
        if worst < 0 or is_protected(uplink_w, interference_w, budget):
            return float(uplink_w / (budget[NOISE_W] + interference_w))
        power_w[worst] = 0.0


@in_place_kernel
def _fill_sinrs(gain: Floats, budget: Floats, members: Ints, power_w: Floats, sinr: Floats) -> None:
    """Write the SINRs of the pairs that share a band."""
    cellular_user = len(power_w)
    for pair in members:
        unwanted_w = budget[NOISE_W] + budget[CELLULAR_POWER_W] * gain[cellular_user, pair]
        for other in members:
            if other != pair:
                unwanted_w += power_w[other] * gain[other, pair]
        sinr[pair] = power_w[pair] * gain[pair, pair] / unwanted_w


@inner_kernel
def rate_of(sinr: float) -> float:
    """log2(1 + SINR), in bit/s/Hz."""
    return math.log1p(sinr) / math.log(2.0)


@kernel
def _score_actions(gains: Floats, budgets: Floats, cells: Ints, actions: Ints) -> Fields:
    count, num_pairs = actions.shape
    num_bands = gains.shape[1]
    num_levels = budgets.shape[1] - FIRST_LEVEL_W
    reward = np.zeros(count)
    d2d_rate = np.zeros(count)
    cellular_rate = np.zeros(count)
    served = np.zeros(count, np.int64)
    removed = np.zeros(count, np.int64)
    repaired = actions.copy()
    power_w = np.zeros((count, num_pairs))
    sinr = np.zeros((count, num_pairs))
    cellular_sinr = np.zeros((count, num_bands))
    members = np.empty(num_pairs, np.int64)
    for row in range(count):
        budget = budgets[cells[row]]
        for band in range(num_bands):
            size = 0
            for pair in range(num_pairs):
                level = actions[row, pair] - 1 - band * num_levels
                if 0 <= level < num_levels:
                    power_w[row, pair] = budget[FIRST_LEVEL_W + level]
                    members[size] = pair
                    size += 1
            gain = gains[cells[row], band]
            cellular_sinr[row, band] = _repair(gain, budget, members[:size], power_w[row])
            cellular_rate[row] += rate_of(cellular_sinr[row, band])
            _fill_sinrs(gain, budget, members[:size], power_w[row], sinr[row])
        for pair in range(num_pairs):
            if power_w[row, pair] > 0.0:
                d2d_rate[row] += rate_of(sinr[row, pair])
                served[row] += 1
            elif actions[row, pair] != SILENT:
                repaired[row, pair] = SILENT
                removed[row] += 1
        reward[row] = d2d_rate[row] + budget[CELLULAR_WEIGHT] * cellular_rate[row]
    return reward, d2d_rate, cellular_rate, served, removed, repaired, power_w, sinr, cellular_sinr
