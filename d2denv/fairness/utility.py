"""The alpha-fair utility of the links' rates so far.

Link i has sent B_i bit/s/Hz in all, summed over the slots. With x = 1 + B_i its utility is ln(x) if
alpha is 1, and otherwise (x^(1 - alpha) - 1) / (1 - alpha). The 1 keeps the utility of a link that
was never served at 0. The family is that of J. Mo and J. Walrand, "Fair End-to-End Window-Based
Congestion Control", IEEE/ACM Trans. Networking 8(5), 2000.
"""

import numpy as np

from ..kernels.compiler import inner_kernel
from ..support.arrays import Floats


def utility_gain(rate_sums: Floats, rates: Floats, alpha: float) -> Floats:
    """How much each link's utility rises when `rates` are added to its `rate_sums`."""
    before = 1.0 + rate_sums
    log_ratio = np.log1p(rates / before)
    if alpha == 1.0:
        return log_ratio
    # A difference of two utilities would lose all its digits when alpha is large.
    power = 1.0 - alpha
    return before**power * np.expm1(power * log_ratio) / power


@inner_kernel
def utility_slope(rate_sums: Floats, alpha: float | Floats) -> Floats:
    """What one more bit/s/Hz is worth to each link. A gradient scheduler uses it as the weight."""
    return (1.0 + rate_sums) ** -alpha


def fair_mean(rate_sums: Floats, static_weights: Floats, alpha: float) -> Floats:
    """The x that gives the same total utility if every link has it, along the last axis.

    This is the weighted power mean of order 1 - alpha of 1 + `rate_sums`, and so the geometric mean
    if alpha is 1. It orders policies as the utility does, but its ratios have a meaning. If all
    weights are 0, it is 1.
    """
    counts = static_weights > 0.0
    if not counts.any():
        return np.ones(rate_sums.shape[:-1])
    shares = static_weights[counts] / static_weights.sum()
    logs = np.log1p(rate_sums[..., counts])
    power = 1.0 - alpha
    if abs(power) < 1e-8:  # the general formula would lose more digits than this one does
        return np.asarray(np.exp(logs @ shares))
    return np.asarray((np.exp(power * logs) @ shares) ** (1.0 / power))
