"""The elementwise steps of `SumRateNetwork`, fused into kernels between its matrix products.

As separate NumPy calls they would take several times as long. They compute for one problem what
`torch_network.py` computes for a batch, and that file explains each term.
Arrays have one column per link, and `link_fields` are the problem's `LinkArrays` as a plain tuple.
"""

import math

import numpy as np
from numpy import float32, float64

from d2denv.kernels.compiler import in_place_kernel, inner_kernel, kernel
from d2denv.kernels.types import Fields
from d2denv.support.arrays import Floats, Floats32

from ..scheduling.kernels import log, sigmoid
from .architecture import (
    IDLE_SWITCH_PENALTY,
    LEVEL_LOGIT_BOUND,
    MESSAGES,
    ON_LOGIT_BOUND,
    ROUNDING_MARGIN,
    STATE_DECAY,
    UNUSABLE_PENALTY,
)

# The rows of a tentative choice.
ON_LOGIT = 0
LEVEL_LOGIT = 1
ACTIVITY = 2
LEVEL = 3
CHOICE_ROWS = 4

_SUMS = 1 + MESSAGES
_ZERO = float32(0.0)
_ONE = float32(1.0)
# Smaller values change no sum, and their products would be subnormal, which is slow.
_NEGLIGIBLE = float32(1e-25)


@kernel
def write_edges(
    link_fields: Fields, choice: Floats32, messages: Floats32, losses: Floats32
) -> tuple[Floats32, Floats32, Floats32]:
    """Write the (n, n) losses of rate, and return what is to be summed along the edges.

    Returns:
        The (n,) interference plus noise; the (2, 1 + MESSAGES, n) values that each link sends to
        its interferers and to its victims; and the (n,) weighted rate that a unit of interference
        costs each receiver.
    """
    inr, snr, weights = link_fields[:3]
    activity = choice[ACTIVITY]
    level = choice[LEVEL]
    n = len(snr)
    signal = level * snr
    power = np.empty(n, float32)
    interference = np.ones(n, float32)
    for sender in range(n):
        power[sender] = _flushed(activity[sender] * activity[sender] * level[sender])
        for link in range(n):
            interference[link] += power[sender] * inr[sender, link]
    padded = float32(ROUNDING_MARGIN) * interference
    for sender in range(n):
        _write_losses(inr[sender], power[sender], level[sender], padded, signal, losses[sender])
    sent = np.empty((2, _SUMS, n), float32)
    prices = np.empty(n, float32)
    for link in range(n):
        slope = weights[link] * signal[link] / (interference[link] + signal[link])
        prices[link] = _flushed(activity[link] * slope / interference[link])
        sent[0, 0, link] = activity[link] * weights[link]
        sent[1, 0, link] = activity[link]
        for row in range(MESSAGES):
            gate = activity[link] if row % 2 == 0 else float32(weights[link] > _ZERO)
            sent[0, 1 + row, link] = _flushed(messages[row, link] * gate * weights[link])
            sent[1, 1 + row, link] = _flushed(messages[MESSAGES + row, link] * gate)
    return interference, sent, prices


@in_place_kernel
def _flushed(value: float32) -> float32:
    return value if value > _NEGLIGIBLE else _ZERO


@in_place_kernel
def _write_losses(
    inr: Floats32,
    power: float32,
    level: float32,
    interference: Floats32,
    signal: Floats32,
    losses: Floats32,
) -> None:
    """Write the rate that each link loses to one sender."""
    for link in range(len(inr)):
        if_off = interference[link] - power * inr[link]
        if_on = if_off + level * inr[link]
        # In this form rounding cannot make a loss negative, however weak the signal is.
        losses[link] = log((_ONE + signal[link] / if_off) / (_ONE + signal[link] / if_on))


@kernel
def write_features(
    link_fields: Fields,
    choice: Floats32,
    interference: Floats32,
    losses: Floats32,
    sums: Fields,
    sets_powers: bool,
    out: Floats32,
) -> None:
    """Write the (features, n) inputs of a layer. `sums` are those of what `write_edges` returns."""
    _, snr, weights, min_sinr, uncertainty, _, is_best_alone = link_fields
    caused, suffered, prices = sums
    n = len(snr)
    sinr = (choice[LEVEL] * snr / interference).astype(float64)
    rate = np.empty(n)
    alone = np.empty(n)
    sum_rate = 0.0
    for link in range(n):
        weight = float64(weights[link]) + 1e-12
        rate[link] = math.log1p(sinr[link])
        alone[link] = weight * math.log1p(float64(snr[link]))
        sum_rate += choice[ACTIVITY, link] * weight * rate[link]
    best_alone = alone.max()
    sum_rate += 0.1 * best_alone
    gain = np.empty(n)
    for link in range(n):
        weight = float64(weights[link]) + 1e-12
        log_sinr = math.log(sinr[link])
        slope = weight * sinr[link] / (1.0 + sinr[link])
        price = float64(choice[LEVEL, link] * prices[link])
        out[0, link] = 0.3 * max(log_sinr, -8.0)
        out[1, link] = 0.15 * float64(log(interference[link])) - 1.0
        out[2, link] = 0.4 * rate[link] - 1.0
        out[3, link] = 0.4 * float64(log(choice[LEVEL, link]))
        out[4, link] = 2.0 * float64(choice[ACTIVITY, link]) - 1.0
        out[5, link] = 4.0 * price / (price + slope + 1e-18) - 2.0
        out[6, link] = min(max(log_sinr - float64(log(min_sinr[link])), -2.0), 2.0) - 1.0
        out[7, link] = max(float64(log(float32(weight))), -6.0)
        out[8, link] = float32(2.0) * uncertainty[link]
        out[9, link] = 2.0 * float64(log(float32(alone[link] / best_alone + 0.1))) + 1.0
        share_of_sum = (alone[link] + 0.1 * best_alone) / sum_rate
        out[10, link] = 2.0 * float64(log(float32(share_of_sum))) + 1.0
        own = weight * rate[link] + 1e-18
        gain[link] = weight * rate[link] - caused[0, link]
        for row in range(_SUMS):
            taken = float64(caused[row, link])
            lost = float64(suffered[row, link] * weights[link])
            out[len(out) - 2 * _SUMS + row, link] = 4.0 * taken / (taken + own) - 2.0
            out[len(out) - _SUMS + row, link] = 4.0 * lost / (lost + own) - 2.0
    if not sets_powers:
        for link in range(n):
            out[11, link] = float32(0.2) * choice[ON_LOGIT, link]
            out[12, link] = math.asinh(gain[link])
            out[14, link] = float32(2.0) * is_best_alone[link]
        out[13] = 2.0 * math.log(best_alone / sum_rate) + 1.0
        _write_swap_features(weights, losses, choice[ACTIVITY], gain, out[15:19])


@inner_kernel
def _write_swap_features(
    weights: Floats32, losses: Floats32, activity: Floats32, gain: Floats, out: Floats32
) -> None:
    n = len(weights)
    turning_on = np.empty(n, float32)
    turning_off = np.empty(n, float32)
    for link in range(n):
        unusable = 0.0 if weights[link] > _ZERO else UNUSABLE_PENALTY
        is_on = float64(activity[link])
        turning_on[link] = gain[link] - IDLE_SWITCH_PENALTY * is_on - unusable
        turning_off[link] = -gain[link] - IDLE_SWITCH_PENALTY * (1.0 - is_on) - unusable
    swapping_in = np.full(n, -np.inf, float32)
    swapping_out = np.full(n, -np.inf, float32)
    for other in range(n):
        for link in range(n):
            mutual = losses[other, link] * weights[link] + losses[link, other] * weights[other]
            swapping_in[link] = max(swapping_in[link], mutual + turning_off[other])
            swapping_out[link] = max(swapping_out[link], mutual + turning_on[other])
    swapping_in += turning_on
    swapping_out += turning_off
    best_swap = np.maximum(swapping_in, swapping_out)
    own_best = np.maximum(best_swap, np.maximum(turning_on, turning_off))
    best = float64(own_best.max())
    for link in range(n):
        out[0, link] = 0.7 * math.asinh(2.0 * float64(swapping_in[link]))
        out[1, link] = 0.7 * math.asinh(2.0 * float64(swapping_out[link]))
        out[2, link] = 2.0 * math.exp(max(4.0 * (float64(own_best[link]) - best), -50.0))
    out[3] = math.asinh(2.0 * best)


@kernel
def add_and_silu(hidden: Floats32, bias: Floats32) -> None:
    """Replace `hidden` by SiLU(hidden + bias)."""
    for row in range(len(bias)):
        shift = bias[row]
        for link in range(hidden.shape[1]):
            hidden[row, link] += shift
    values = hidden.reshape(-1)
    for index in range(len(values)):
        values[index] *= sigmoid(values[index])


@kernel
def update(
    link_fields: Fields,
    outputs: Floats32,
    sets_powers: bool,
    state: Floats32,
    messages: Floats32,
    choice: Floats32,
) -> None:
    """Apply a layer's outputs, whose rows are for the state, the messages and the two logits."""
    weights = link_fields[2]
    width, n = state.shape
    scale = np.zeros(n, float32)
    for row in range(width):
        for link in range(n):
            value = float32(STATE_DECAY) * state[row, link] + outputs[row, link]
            state[row, link] = value
            scale[link] += value * value
    for link in range(n):
        scale[link] = _ONE / np.sqrt(_ONE + float32(0.25) * scale[link] / float32(width))
    for row in range(width):
        for link in range(n):
            state[row, link] *= scale[link]
    logits = outputs[width : width + 2 * MESSAGES].reshape(-1)
    values = messages.reshape(-1)
    for index in range(len(values)):
        values[index] = sigmoid(float32(2.0) * logits[index])
    for link in range(n):
        on_logit = choice[ON_LOGIT, link] + float32(2.0) * outputs[-2, link]
        choice[ON_LOGIT, link] = _clipped(on_logit, float32(ON_LOGIT_BOUND))
        is_usable = float32(weights[link] > _ZERO)
        choice[ACTIVITY, link] = is_usable * sigmoid(choice[ON_LOGIT, link])
        if sets_powers:
            level_logit = choice[LEVEL_LOGIT, link] + outputs[-1, link]
            choice[LEVEL_LOGIT, link] = _clipped(level_logit, float32(LEVEL_LOGIT_BOUND))
            choice[LEVEL, link] = sigmoid(choice[LEVEL_LOGIT, link])


@in_place_kernel
def _clipped(value: float32, bound: float32) -> float32:
    return min(max(value, -bound), bound)
