"""The elementwise steps of `NumpyNetwork`, fused into one kernel between each two matrix products.

As separate NumPy calls, these steps take longer than the products. Every array has one column per
link, so that the inner loops run over contiguous memory and the compiler can vectorise them. Every
constant is a float32, because numba would otherwise compute in float64. `exp` and `log` are
written out here, because the compiler cannot vectorise those of `math`.
"""

import math

import numpy as np
from numpy import float32

from d2denv.kernels.compiler import in_place_kernel, kernel
from d2denv.support.arrays import Floats32

from .architecture import GATES, MESSAGE
from .features import EDGE_CHANNELS

_ONE = float32(1.0)
_NORM_EPSILON = float32(1e-5)


# Sigmoids then stay above 1e-26. Smaller values would be subnormal in products, which is slow.
_MAX_EXPONENT = float32(60.0)
_LOG_2 = float32(math.log(2.0))
_ROUNDER = float32(1.5 * 2**23)  # adding and subtracting it rounds a float32 to a whole number
_EXP_SERIES = tuple(float32(1.0 / math.factorial(power)) for power in range(6, -1, -1))
_LOG_SERIES = tuple(float32(2.0 / power) for power in (7, 5, 3, 1))
_BITS_OF_SQRT_HALF = int(float32(math.sqrt(0.5)).view(np.int32))


@in_place_kernel
def exp(x: float32) -> float32:
    """Return exp(x) = 2^k exp(r), with a series for exp(r). x is clipped to the range of ±60."""
    x = min(max(x, -_MAX_EXPONENT), _MAX_EXPONENT)
    k = (x * (_ONE / _LOG_2) + _ROUNDER) - _ROUNDER
    r = x - k * _LOG_2
    c6, c5, c4, c3, c2, c1, c0 = _EXP_SERIES
    series = c0 + r * (c1 + r * (c2 + r * (c3 + r * (c4 + r * (c5 + r * c6)))))
    return float32(series * np.int32((np.int32(k) + 127) << 23).view(float32))


@in_place_kernel
def log(x: float32) -> float32:
    """Return ln(x) = k ln(2) + ln(m) for x > 0, with a series in s = (m - 1) / (m + 1)."""
    bits = float32(x).view(np.int32)
    k = np.int32(np.int32(bits - _BITS_OF_SQRT_HALF) >> 23)
    m = np.int32(bits - (k << 23)).view(float32)
    s = (m - _ONE) / (m + _ONE)
    square = s * s
    c7, c5, c3, c1 = _LOG_SERIES
    return float32(float32(k) * _LOG_2 + s * (c1 + square * (c3 + square * (c5 + square * c7))))


@in_place_kernel
def sigmoid(x: float32) -> float32:
    """Return 1 / (1 + exp(-x))."""
    return _ONE / (_ONE + exp(-x))


@kernel
def add_and_normalise(state: Floats32, change: Floats32, bias: Floats32, out: Floats32) -> None:
    """Add `change` and `bias` to a state of mean 0, and write its layer norm to `out`."""
    width, n = state.shape
    scale = np.zeros(n, float32)
    for row in range(width):
        shift = bias[row]
        for link in range(n):
            value = state[row, link] + change[row, link] + shift
            state[row, link] = value
            scale[link] += value * value
    for link in range(n):
        scale[link] = _ONE / np.sqrt(scale[link] / float32(width) + _NORM_EPSILON)
    for row in range(width):
        for link in range(n):
            out[row, link] = state[row, link] * scale[link]


@kernel
def gate_and_summarise(sent: Floats32, bias: Floats32, present: Floats32) -> Floats32:
    """Turn `sent` into the gates and the messages, and return the summary of all links."""
    n = len(present)
    for row in range(GATES + MESSAGE):
        shift = bias[row]
        for link in range(n):
            sent[row, link] += shift
    for gate in range(GATES):
        for link in range(n):
            sent[gate, link] = present[link] / (_ONE + exp(_ONE - float32(3.0) * sent[gate, link]))
    summary = np.zeros((GATES, MESSAGE + 1), float32)
    for link in range(n):
        for gate in range(GATES):
            weight = sent[gate, link]
            summary[gate, MESSAGE] += weight
            for row in range(MESSAGE):
                summary[gate, row] += weight * sent[GATES + row, link]
    for gate in range(GATES):
        count = summary[gate, MESSAGE] + float32(1e-3)
        for row in range(MESSAGE):
            summary[gate, row] /= count
        summary[gate, MESSAGE] = math.log(np.float64(count)) - 1.5
    return summary.reshape(-1)


@kernel
def write_loads_and_means(undirected: Floats32, directed: Floats32, out: Floats32) -> None:
    """Write the plain aggregation to `out`, except that the loads still need 0.4 log(x) applied.

    `undirected` is (2, GATES + MESSAGE, n) and `directed` is (2, GATES, n). They hold the sums of
    gates and messages over the first two edge channels, and of gates over the last two.
    """
    n = out.shape[1]
    for channel in range(EDGE_CHANNELS):
        sums = undirected[channel] if channel < 2 else directed[channel - 2]
        for gate in range(GATES):
            for link in range(n):
                # max(0.4 log(load) + 1.2, -6) equals 0.4 log(max(load, e^-18) e^3).
                load = max(sums[gate, link] + float32(1e-12), float32(math.exp(-18.0)))
                out[channel * GATES + gate, link] = load * float32(math.exp(3.0))
        for row in range(len(sums) - GATES):
            means = out[EDGE_CHANNELS * GATES + channel * MESSAGE + row]
            for link in range(n):
                means[link] = sums[GATES + row, link] / (sums[0, link] + float32(1e-12))


@kernel
def add_and_silu(hidden: Floats32, bias: Floats32, from_cell: Floats32, summary: Floats32) -> None:
    """Replace `hidden` by SiLU(hidden + bias + summary @ from_cell)."""
    shifts = bias.copy()
    for entry in range(len(summary)):
        weight = summary[entry]
        for row in range(len(shifts)):
            shifts[row] += weight * from_cell[entry, row]
    for row in range(len(shifts)):
        shift = shifts[row]
        for link in range(hidden.shape[1]):
            hidden[row, link] += shift
    values = hidden.reshape(-1)
    for index in range(len(values)):
        values[index] /= _ONE + exp(-values[index])
