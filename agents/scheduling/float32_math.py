"""exp and log in float32, for kernels. Unlike those of `math`, the compiler can vectorise them."""

import math

import numpy as np
from numpy import float32

from d2denv.kernels.compiler import in_place_kernel

_ONE = float32(1.0)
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
