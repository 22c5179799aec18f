"""A problem in units of each receiver's noise, and the rates that the searches compute from it.

In this package a link's `interference` includes the noise. It is 1 plus the INRs from the other
links that are on, so the link's SINR is its SNR divided by its `interference`.
"""

import math
from typing import NamedTuple

import numpy as np

from d2denv.kernels.compiler import in_place_kernel
from d2denv.kernels.power import sinr_margin
from d2denv.model.problem import LinkProblem
from d2denv.support.arrays import Floats, Ints

LN_2 = math.log(2.0)
# The relative error of `log1p_ratio` is below this.
LOG_ERROR = 5e-11

# The INR between links that share a user. It is more than any link can tolerate.
_CONFLICT_INR = 1e200
_LARGEST_PRODUCT = 1e150
# The Chebyshev interpolant of 2 atanh(t) / (t ln 2), as a polynomial in t * t from 0 to 0.0405.
_ATANH_POLYNOMIAL = (
    2.885390081838818,
    0.9617966188025949,
    0.5770928021175076,
    0.4111844864378344,
    0.3487095711365818,
)
# The layout of a float64: 52 bits of fraction, and above them the exponent.
_FRACTION_BITS = 52
_EXPONENT_MASK = 0x7FF << _FRACTION_BITS
_HALF_AN_OCTAVE = 1 << (_FRACTION_BITS - 1)
_TWO_TO_THE_52 = 2.0**52
_BITS_OF_TWO_TO_THE_52 = 0x433 << _FRACTION_BITS


class NormalisedLinks(NamedTuple):
    """n links at full power, with every power divided by the noise at its receiver."""

    inr_from: Floats  # (n, n) from the row's transmitter to the column's receiver; diagonal 0
    inr_into: Floats  # (n, n) the transpose, so that a row belongs to one receiver
    snr: Floats  # (n,)
    max_interference: Floats  # (n,) the most at which a link still reaches its minimum SINR
    weights: Floats  # (n,) divided by the largest weight of a usable link
    is_weighted: bool  # whether the weights of usable links differ

    @property
    def usable(self) -> Ints:
        """The links that have a positive weight, and reach their minimum SINR when alone."""
        return np.flatnonzero(self.max_interference >= 1.0)

    def subset(self, chosen: Ints) -> "NormalisedLinks":
        """The chosen links alone, in the order given."""
        pairs = np.ix_(chosen, chosen)
        return NormalisedLinks(
            self.inr_from[pairs],
            self.inr_into[pairs],
            self.snr[chosen],
            self.max_interference[chosen],
            self.weights[chosen],
            self.is_weighted,
        )


def normalise(problem: LinkProblem) -> NormalisedLinks:
    """The problem's links, in the problem's order."""
    snr = problem.snr
    inr = problem.inr
    np.fill_diagonal(inr, 0.0)
    inr[problem.conflicts] = _CONFLICT_INR
    max_interference = sinr_margin(snr, problem.min_sinr)
    weights = np.ones(len(problem))
    if problem.is_weighted:
        # A link of weight 0 can only do harm, so the searches treat it as infeasible.
        max_interference[problem.weights == 0.0] = 0.0
        usable = max_interference >= 1.0
        weights[usable] = problem.weights[usable] / problem.weights[usable].max(initial=0.0)
    is_weighted = bool((weights != 1.0).any())
    return NormalisedLinks(inr, inr.T.copy(), snr, max_interference, weights, is_weighted)


@in_place_kernel
def sum_rate(links: NormalisedLinks, signal: Floats, interference: Floats, members: Ints) -> float:
    """The sum of weight * log2(1 + signal / interference) over the members."""
    total = 0.0
    # Without weights, one logarithm of the product of all (1 + SINR) is enough. The product is
    # stored minus 1, which keeps the digits of low SINRs.
    excess = 0.0
    for member in members:
        sinr = signal[np.uint64(member)] / interference[np.uint64(member)]
        if links.is_weighted:
            total += links.weights[np.uint64(member)] * math.log1p(sinr)
        else:
            excess += sinr + sinr * excess
            if excess > _LARGEST_PRODUCT:
                total += math.log1p(excess)
                excess = 0.0
    return (total + math.log1p(excess)) / LN_2


@in_place_kernel
def log1p_ratio(numerator: float, denominator: float) -> float:
    """log2(1 + numerator / denominator), within `LOG_ERROR`, in a form that loops can vectorise.

    The exponents of two floats give the power of two, k, that is nearest to their ratio. What is
    left of the ratio is (1 + t) / (1 - t) with |t| < 0.201, whose natural logarithm is
    2 atanh(t). The numerator is at least 0, and the denominator at least 1.
    """
    whole = numerator + denominator
    low_bits = np.float64(denominator).view(np.int64)
    k_bits = (np.float64(whole).view(np.int64) - low_bits + _HALF_AN_OCTAVE) & _EXPONENT_MASK
    scaled = np.int64(low_bits + k_bits).view(np.float64)
    k_plus_offset = np.int64((k_bits >> _FRACTION_BITS) | _BITS_OF_TWO_TO_THE_52).view(np.float64)
    t = (numerator + (denominator - scaled)) / (whole + scaled)
    square = t * t
    c0, c1, c2, c3, c4 = _ATANH_POLYNOMIAL
    polynomial = (c0 + c1 * square) + square * square * (c2 + square * (c3 + square * c4))
    result: float = (k_plus_offset - _TWO_TO_THE_52) + t * polynomial
    return result


@in_place_kernel
def rate_loss(signal: float, interference: float, added: float) -> float:
    """The rate in bit/s/Hz that a link loses when its interference grows by `added`.

    It is one logarithm and not a difference of two, so a small loss keeps its digits.
    """
    return log1p_ratio(signal * added, interference * (interference + added + signal))
