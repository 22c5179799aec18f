"""The elementwise steps of `NumpyNetwork`, fused into one kernel between each two matrix products.

As separate NumPy calls, these steps take longer than the products. Every array has one column per
link, so that the inner loops run over contiguous memory and the compiler can vectorise them. Every
constant is a float32, because numba would otherwise compute in float64.
"""

import math

import numpy as np
from numpy import float32

from d2denv.kernels.compiler import kernel
from d2denv.support.arrays import Floats32

from .aggregation import GATES, MESSAGE
from .features import EDGE_CHANNELS
from .float32_math import exp

_ONE = float32(1.0)
_NORM_EPSILON = float32(1e-5)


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
