"""Scoring powers that an agent has chosen. Each is a fraction of its link's limit, and 0 is off.

The chosen powers take the place of the limits under the power rule "full". So links that share a
user, or miss their minimum SINRs, are removed as that rule removes them.

The best powers often hold a link exactly at its minimum SINR, and rounding them to float32 would
cost that link. So if other powers within that rounding meet every minimum SINR, those are sent.
"""

import math

import numpy as np

from ..support.arrays import Floats, Ints
from .compiler import inner_kernel, kernel
from .full_power import interference_at_w
from .power import POWER_LIMIT, reaches_min_sinr
from .repair import members_of
from .rules import FULL, ActionScorer, PerLink, Totals
from .types import Cell, Links

RELATIVE_ROUNDING = 1e-6
"""Single precision changes a power in watts, or on the dB scale, by less than this share of it."""
LINEAR_STEP = 2.0**-25
"""The fractions of two neighbouring float32 actions differ by at most this on the linear scale."""

_MOST_ROUNDS = 1000
_NEPERS_PER_DB = math.log(10.0) / 10.0
_score_at_limits = FULL.score


@kernel
def to_fractions(actions: Floats, range_db: float) -> bool:
    """Turn a C-ordered array of actions into fractions of the limits, in place.

    Args:
        actions: Values from -1 to 1. Others are clipped.
        range_db: The range of the dB scale, or 0 for the linear scale.

    Returns:
        Whether all are numbers. A NaN stays as it is.
    """
    flat = actions.reshape(actions.size)
    all_numbers = True
    for i in range(len(flat)):
        action = flat[i]
        if math.isnan(action):
            all_numbers = False
        elif action <= -1.0:
            flat[i] = 0.0
        elif range_db > 0.0:
            flat[i] = math.exp((min(action, 1.0) - 1.0) / 2.0 * range_db * _NEPERS_PER_DB)
        else:
            flat[i] = (min(action, 1.0) + 1.0) / 2.0
    return all_numbers


@kernel
def write_rates(sinr: Floats, rate: Floats) -> None:
    """Write log2(1 + SINR) to an array of the same shape. For one phase, NumPy takes longer."""
    flat = rate.reshape(rate.size)
    for i, value in enumerate(sinr.reshape(sinr.size)):
        flat[i] = math.log1p(value) / math.log(2.0)


@inner_kernel
def _with_limits(links: Links, limits_w: Floats) -> Links:
    return Links(links.gain, links.noise_w, limits_w, links.min_sinr, links.tx, links.rx)


@inner_kernel
def _meet_min_sinrs(
    links: Links, members: Ints, fractions: Floats, step: float, power_w: Floats
) -> bool:
    """Look for feasible powers within `RELATIVE_ROUNDING` plus `step` of the members' fractions.

    Every power starts at its lowest, and a link below its minimum SINR rises to just what it needs.
    This converges to the least feasible powers (Yates, 1995). They are written to `power_w`.
    """
    for link in members:
        lowest = max(fractions[link] * (1.0 - RELATIVE_ROUNDING) - step, 0.0)
        power_w[link] = lowest * links.max_power_w[link]
    sending = _with_limits(links, power_w)
    for _ in range(_MOST_ROUNDS):
        is_feasible = True
        for link in members:
            interference_w = interference_at_w(sending, members, link)
            gain = links.gain[link, link]
            if not reaches_min_sinr(gain * power_w[link] / interference_w, links.min_sinr[link]):
                is_feasible = False
                needed_w = links.min_sinr[link] * interference_w / gain
                highest = min(fractions[link] * (1.0 + RELATIVE_ROUNDING) + step, 1.0)
                highest_w = highest * links.max_power_w[link]
                if needed_w > highest_w * POWER_LIMIT:
                    return False
                power_w[link] = min(needed_w, highest_w)
        if is_feasible:
            return True
    return False


@inner_kernel
def score_powers(
    links: Links, fractions: Floats, cell: Cell, misses: int, results: PerLink
) -> Totals:
    """Score the fractions of all slots, (L,). `misses` counts the requests without a self hit."""
    n = len(links.tx)
    power_w = np.empty(n)
    is_on = np.empty(n, np.bool_)
    for link in range(n):
        power_w[link] = fractions[link] * links.max_power_w[link]
        is_on[link] = power_w[link] > 0.0
    sending = _with_limits(links, power_w)
    totals = _score_at_limits(sending, is_on, cell, misses, results)
    links_removed = totals[4]
    if links_removed:
        members = members_of(is_on)
        for step in (0.0, LINEAR_STEP):  # the smaller change first, which spares tiny powers
            if _meet_min_sinrs(links, members, fractions, step, power_w):
                served, sent_w, sinr = results
                for link in members:
                    served[link] = False
                    sent_w[link] = 0.0
                    sinr[link] = 0.0
                return _score_at_limits(sending, is_on, cell, misses, results)
    return totals


CHOSEN_POWERS = ActionScorer(score_powers)
