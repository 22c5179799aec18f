"""The alpha-fair utility of the links' rates so far.

B_i is the sum of link i's rates in the slots so far, in bit/s/Hz. With x = 1 + B_i, the link's
utility is ln(x) if alpha is 1, and otherwise (x^(1 - alpha) - 1) / (1 - alpha). Adding 1 to B_i
gives a link that was never served the utility 0. These utilities are from J. Mo and J. Walrand,
"Fair End-to-End Window-Based Congestion Control", IEEE/ACM Trans. Networking 8(5), 2000.
"""

import math

import numpy as np

from ...kernels.compiler import in_place_kernel, inner_kernel, kernel
from ...support.arrays import Floats, Ints


@in_place_kernel
def _gain_of_link(rate_sum: float, rate: float, alpha: float) -> float:
    before = 1.0 + rate_sum
    log_ratio = math.log1p(rate / before)
    if alpha == 1.0:
        return log_ratio
    # A difference of two utilities would lose all its digits when alpha is large.
    power = 1.0 - alpha
    return math.pow(before, power) * math.expm1(power * log_ratio) / power


@kernel
def _gains_of_links(rate_sums: Floats, rates: Floats, alpha: float) -> Floats:
    gains = np.empty(len(rates))
    for link in range(len(rates)):
        gains[link] = _gain_of_link(rate_sums[link], rates[link], alpha)
    return gains


def utility_gain(rate_sums: Floats, rates: Floats, alpha: float) -> Floats:
    """How much each link's utility rises when `rates` are added to its `rate_sums`."""
    both = np.array(np.broadcast_arrays(rate_sums, rates), np.float64)
    return _gains_of_links(both[0].ravel(), both[1].ravel(), float(alpha)).reshape(both.shape[1:])


@inner_kernel
def _score_slot(
    sinr: Floats, rate_sums: Floats, static_weights: Floats, alpha: float
) -> tuple[float, Floats]:
    """The reward of a time slot, and the links' rates. Each array has one entry per link slot."""
    rates = np.zeros(len(sinr))
    reward = 0.0
    for link in range(len(sinr)):
        if sinr[link] > 0.0:
            rates[link] = math.log1p(sinr[link]) / math.log(2.0)
            reward += static_weights[link] * _gain_of_link(rate_sums[link], rates[link], alpha)
    return reward, rates


score_slot = kernel(_score_slot)


@kernel
def score_slots(
    sinr: Floats, rows: Ints, rate_sums: Floats, static_weights: Floats, alpha: Floats
) -> tuple[Floats, Floats]:
    """`score_slot` for each sinr[i], with row rows[i] of the other arguments."""
    rewards = np.empty(len(rows))
    rates = np.empty(sinr.shape)
    for i, row in enumerate(rows):
        rewards[i], own = _score_slot(sinr[i], rate_sums[row], static_weights[row], alpha[row])
        for link in range(len(own)):
            rates[i, link] = own[link]
    return rewards, rates


@inner_kernel
def utility_slope(rate_sums: Floats, alpha: float) -> Floats:
    """The derivative of each link's utility, which a gradient scheduler uses as its weight."""
    if alpha == 1.0:  # a division is much faster than a power
        return 1.0 / (1.0 + rate_sums)
    return (1.0 + rate_sums) ** -alpha


def fair_mean(rate_sums: Floats, static_weights: Floats, alpha: float) -> Floats:
    """The x that gives the same total utility if every link has it, along the last axis.

    This is the weighted power mean of order 1 - alpha of 1 + `rate_sums`, and so the geometric mean
    if alpha is 1. It orders policies as the utility does, but it is in bit/s/Hz, so two policies
    can be compared by a ratio. If all weights are 0, it is 1.
    """
    counts = static_weights > 0.0
    if not counts.any():
        return np.ones(rate_sums.shape[:-1])
    shares = static_weights[counts] / static_weights.sum()
    logs = np.log1p(rate_sums[..., counts])
    power = 1.0 - alpha
    if abs(power) < 1e-8:  # the general formula would lose digits this close to alpha = 1
        return np.asarray(np.exp(logs @ shares))
    return np.asarray((np.exp(power * logs) @ shares) ** (1.0 / power))
