"""What the underlay agent sees of each band and level, for the pair that decides next.

Pairs decide one at a time. The next is the one whose best band leads its second best by most.
The features say what a choice would earn, and what it would cost the links that send already and
the pairs that still wait. As in the task's `rules`, link n of a band is its cellular user's uplink.
"""

import math
from typing import NamedTuple

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, inner_kernel, kernel
from d2denv.support.arrays import Bools, Floats, Floats32, Ints
from d2denv.tasks.underlay.rules import (
    CELLULAR_POWER_W,
    CELLULAR_WEIGHT,
    FIRST_LEVEL_W,
    MIN_CELLULAR_SINR,
    NOISE_W,
    SILENT,
    is_protected,
    rate_of,
)

WAITING = -1
"""The action of a pair that has not decided yet."""
NUM_FEATURES = 18
ADDED_RATE, COST_TO_WAITING = range(2)
"""The first two features: what a choice adds now, and how much less the waiting pairs can add."""

_RATE_UNIT = 4.0  # in bit/s/Hz; it brings the features to about 1
_SMOOTHING = 3.0  # in bit/s/Hz
_FEATURE_BOUND = 20.0
_LEAST_CHANCE = 1e-3


class _Bands(NamedTuple):
    """The state of each band. A waiting pair is expected at its best level there."""

    is_on: Floats  # (bands, n), 1 for a pair that has chosen the band
    chance: Floats  # (bands, n), the estimated probability that a waiting pair will choose it
    power_w: Floats  # (bands, n), of both kinds of pair
    now_w: Floats  # (bands, n + 1), the noise and interference at each receiver so far
    later_w: Floats  # the same, with the expected interference of the waiting pairs


class _Options(NamedTuple):
    """What each waiting pair would do to the reward if it were the last to decide."""

    harm: Floats  # (n, bands, levels), the rate that it would take from the pairs that are on
    added: Floats  # (n, bands), what it would add at its best level; -inf if none is allowed
    best: Floats  # (n,), the most that it can add, with silence adding 0
    second: Floats  # (n,), the same without its best band


@inner_kernel
def _rate(signal_w: float, unwanted_w: float) -> float:
    return rate_of(signal_w / unwanted_w)


@inner_kernel
def _loss(signal_w: float, unwanted_w: float, more_w: float) -> float:
    """The rate that a link loses by more interference."""
    return math.log2((1.0 + signal_w / unwanted_w) / (1.0 + signal_w / (unwanted_w + more_w)))


@inner_kernel
def _soft_lead(rate: float, other_rate: float) -> float:
    """A smooth form of max(rate - other_rate, 0), because later choices will change both."""
    return _SMOOTHING * math.log1p(math.exp((rate - other_rate) / _SMOOTHING))


@in_place_kernel
def _harm(
    gain: Floats, pair: int, sent_w: float, weight: Floats, power_w: Floats, unwanted_w: Floats
) -> float:
    """The weighted sum of the rates that `pair` takes from the other pairs of one band."""
    total = 0.0
    for other in range(len(weight)):
        if weight[other] > _LEAST_CHANCE:
            signal_w = power_w[other] * gain[other, other]
            total += weight[other] * _loss(signal_w, unwanted_w[other], sent_w * gain[pair, other])
    return total


@in_place_kernel
def _uplink_harm(gain: Floats, budget: Floats, unwanted_w: float, more_w: float) -> float:
    """The reward that more interference at the station takes from the cellular user."""
    uplink_w = budget[CELLULAR_POWER_W] * gain[-1, -1]
    return float(budget[CELLULAR_WEIGHT] * _loss(uplink_w, unwanted_w, more_w))


@in_place_kernel
def _is_allowed(gain: Floats, budget: Floats, unwanted_w: float) -> bool:
    uplink_w = budget[CELLULAR_POWER_W] * gain[-1, -1]
    return is_protected(uplink_w, unwanted_w - budget[NOISE_W], budget)


@in_place_kernel
def _interfere(gain: Floats, sender: int, sent_w: float, unwanted_w: Floats) -> None:
    for link in range(len(unwanted_w)):
        if link != sender:
            unwanted_w[link] += sent_w * gain[sender, link]


@inner_kernel
def _bands_so_far(gains: Floats, budget: Floats, action: Ints) -> _Bands:
    shape = len(gains), len(action)
    now_w = np.full((len(gains), len(action) + 1), budget[NOISE_W])
    bands = _Bands(np.zeros(shape), np.zeros(shape), np.zeros(shape), now_w, np.empty_like(now_w))
    for band in range(len(gains)):
        _interfere(gains[band], len(action), budget[CELLULAR_POWER_W], now_w[band])
    for pair in range(len(action)):
        if action[pair] > SILENT:
            band, level = divmod(action[pair] - 1, len(budget) - FIRST_LEVEL_W)
            bands.is_on[band, pair] = 1.0
            bands.power_w[band, pair] = budget[FIRST_LEVEL_W + level]
            _interfere(gains[band], pair, bands.power_w[band, pair], now_w[band])
    return bands


@inner_kernel
def _weigh_options(gains: Floats, budget: Floats, waiting: Ints, bands: _Bands) -> _Options:
    """Also enter each waiting pair's best power on each band in `bands`."""
    num_bands, n = bands.is_on.shape
    levels_w = budget[FIRST_LEVEL_W:]
    harm = np.zeros((n, num_bands, len(levels_w)))
    added = np.full((n, num_bands), -np.inf)
    best, second = np.zeros(n), np.zeros(n)
    for band in range(num_bands):
        gain, is_on = gains[band], bands.is_on[band]
        power_w, now_w = bands.power_w[band], bands.now_w[band]
        for pair in waiting:
            for level, sent_w in enumerate(levels_w):
                if _is_allowed(gain, budget, now_w[n] + sent_w * gain[pair, n]):
                    harm[pair, band, level] = _harm(gain, pair, sent_w, is_on, power_w, now_w)
                    change = _rate(sent_w * gain[pair, pair], now_w[pair]) - harm[pair, band, level]
                    change -= _uplink_harm(gain, budget, now_w[n], sent_w * gain[pair, n])
                    if change > added[pair, band]:
                        added[pair, band], power_w[pair] = change, sent_w
            second[pair] = max(second[pair], min(best[pair], added[pair, band]))
            best[pair] = max(best[pair], added[pair, band])
    return _Options(harm, added, best, second)


@inner_kernel
def _expect(gains: Floats, waiting: Ints, options: _Options, bands: _Bands) -> None:
    """Fill `chance` with a softmax of what each band adds, and `later_w` with its effect."""
    for band in range(len(gains)):
        for link in range(gains.shape[1]):
            bands.later_w[band, link] = bands.now_w[band, link]
    for pair in waiting:
        total = math.exp(-options.best[pair])
        for band in range(len(gains)):
            bands.chance[band, pair] = math.exp(options.added[pair, band] - options.best[pair])
            total += bands.chance[band, pair]
        for band in range(len(gains)):
            bands.chance[band, pair] /= total
            expected_w = bands.chance[band, pair] * bands.power_w[band, pair]
            _interfere(gains[band], pair, expected_w, bands.later_w[band])


@in_place_kernel
def _added_after(
    gain: Floats, budget: Floats, now_w: Floats, harm: Floats, pair: int, sent_w: float, other: int
) -> float:
    """About what `other` could still add on a band once `pair` sends there. `harm` is (levels,)."""
    station_w = now_w[-1] + sent_w * gain[pair, -1]
    most = -np.inf
    for level in range(len(harm)):
        other_w = budget[FIRST_LEVEL_W + level]
        if _is_allowed(gain, budget, station_w + other_w * gain[other, -1]):
            change = _rate(other_w * gain[other, other], now_w[other] + sent_w * gain[pair, other])
            change -= _loss(sent_w * gain[pair, pair], now_w[pair], other_w * gain[other, pair])
            change -= _uplink_harm(gain, budget, station_w, other_w * gain[other, -1])
            most = max(most, change - harm[level])
    return most


@inner_kernel
def _describe(gains: Floats, budget: Floats, action: Ints, out: Floats32, allowed: Bools) -> int:
    """Choose the next pair of one cell, and write the features of its allowed choices."""
    waiting = np.flatnonzero(action == WAITING)
    bands = _bands_so_far(gains, budget, action)
    options = _weigh_options(gains, budget, waiting, bands)
    pair = int(waiting[np.argmax((options.best - options.second)[waiting])])
    waiting = waiting[waiting != pair]
    _expect(gains, waiting, options, bands)
    for choice in range(len(allowed)):
        band, level = divmod(choice, len(budget) - FIRST_LEVEL_W)
        gain, sent_w = gains[band], budget[FIRST_LEVEL_W + level]
        is_on, chance, power_w = bands.is_on[band], bands.chance[band], bands.power_w[band]
        now_w, later_w = bands.now_w[band], bands.later_w[band]
        signal_w, station_w = sent_w * gain[pair, pair], sent_w * gain[pair, -1]
        allowed[choice] = _is_allowed(gain, budget, now_w[-1] + station_w)
        if not allowed[choice]:
            continue
        cost = worst_cost = suffered = expected_pairs = 0.0
        for other in waiting:
            before = options.added[other, band]
            is_best = before == options.best[other]
            elsewhere = options.second[other] if is_best else options.best[other]
            harm = options.harm[other, band]
            after = _added_after(gain, budget, now_w, harm, pair, sent_w, other)
            lost = _soft_lead(before, elsewhere) - _soft_lead(after, elsewhere)
            cost += lost
            worst_cost = max(worst_cost, lost)
            expected_pairs += chance[other]
            heard_w = power_w[other] * gain[other, pair]
            suffered += chance[other] * _loss(signal_w, now_w[pair], heard_w)
        rate = _rate(signal_w, now_w[pair])
        uplink_harm = _uplink_harm(gain, budget, now_w[-1], station_w)
        added = rate - options.harm[pair, band, level] - uplink_harm
        uplink_rate = _rate(budget[CELLULAR_POWER_W] * gain[-1, -1], now_w[-1] + station_w)
        features = (
            added,
            cost,
            worst_cost,
            suffered,
            added - options.best[pair],
            rate - 10.0,
            rate - _rate(signal_w, later_w[pair]),
            uplink_rate - rate_of(budget[MIN_CELLULAR_SINR]),
            uplink_harm,
            _uplink_harm(gain, budget, later_w[-1], station_w),
            options.harm[pair, band, level],
            _harm(gain, pair, sent_w, is_on, power_w, later_w),
            _harm(gain, pair, sent_w, chance, power_w, now_w),
            _harm(gain, pair, sent_w, chance, power_w, later_w),
            4.0 * math.log1p(np.count_nonzero(is_on)),
            4.0 * math.log1p(expected_pairs),
            4.0 * math.log1p(len(waiting) / len(gains)),
            math.log2(sent_w / budget[-1]) + 3.0,
        )
        for index, value in enumerate(features):
            out[choice, index] = min(max(value / _RATE_UNIT, -_FEATURE_BOUND), _FEATURE_BOUND)
    return pair


@kernel
def next_choices(
    gains: Floats, budgets: Floats, cells: Ints, actions: Ints
) -> tuple[Ints, Floats32, Bools]:
    """Describe the next decision of each of m unfinished actions.

    Args:
        gains: (size, bands, n + 1, n + 1), the `all_gains` of some cells.
        budgets: (size, 4 + levels), their link budgets.
        cells: (m,), the cell of each action.
        actions: (m, n), each with at least one pair that is `WAITING`.

    Returns:
        The pairs that decide next, (m,); the features of their choices other than silence,
        (m, bands x levels, NUM_FEATURES); and whether each choice protects the cellular user.
    """
    shape = len(cells), gains.shape[1] * (budgets.shape[1] - FIRST_LEVEL_W)
    pairs = np.empty(len(cells), np.int64)
    features = np.zeros((*shape, NUM_FEATURES), np.float32)
    allowed = np.zeros(shape, np.bool_)
    for row, cell in enumerate(cells):
        action = actions[row]
        pairs[row] = _describe(gains[cell], budgets[cell], action, features[row], allowed[row])
    return pairs, features, allowed
