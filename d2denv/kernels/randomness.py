"""Random numbers addressed by (key, purpose, index), from the SplitMix64 generator.

Any draw can be computed without the draws before it. So each pair of users has its own fading
without a table of all pairs, and turning one effect on leaves all other draws as they were.
The generator is by Steele, Lea and Flood (2014).
"""

import math

import numpy as np

from .compiler import inner_kernel

POSITIONS, CACHES, REQUESTS, SHADOWING, FADING, CSI_ERROR, RANKS, MOTION = range(8)
_PURPOSES = 8
_BITS_OF_ONE = 0x3FF << 52

Stream = np.uint64


@inner_kernel
def _bits(stream: Stream, index: int) -> np.uint64:
    x = stream + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inner_kernel
def open_stream(key: int, purpose: int, phase: int) -> Stream:
    """The stream of one purpose in one phase. Draws that last an episode use phase 0."""
    return _bits(np.uint64(key), phase * _PURPOSES + purpose)


@inner_kernel
def uniform(stream: Stream, index: int) -> float:
    """Draw number `index` of a stream, strictly between 0 and 1."""
    # This equals (52 random bits + 0.5) / 2^52. Writing the bits into a float from 1 to 2 avoids
    # the conversion of an integer, which many processors cannot vectorise.
    bits = np.uint64((_bits(stream, index) >> np.uint64(12)) | np.uint64(_BITS_OF_ONE))
    return float(bits.view(np.float64)) - (1.0 - 2.0**-53)


@inner_kernel
def log_normal(stream: Stream, index: int, sigma_db: float) -> float:
    """A factor whose value in dB is normal, with mean 0 and deviation `sigma_db` (Box-Muller)."""
    radius = math.sqrt(-2.0 * math.log(uniform(stream, 2 * index)))
    normal = radius * math.cos(2.0 * math.pi * uniform(stream, 2 * index + 1))
    return math.exp(normal * sigma_db * (math.log(10.0) / 10.0))


@inner_kernel
def pair_index(user: int, other: int) -> int:
    """One index for each unordered pair of users."""
    high = max(user, other)
    return high * (high + 1) // 2 + min(user, other)
