"""Writes the observation of a phase. Power ratios appear in units of 100 dB, from -2 to 2."""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Floats
from .compiler import in_place_kernel, inner_kernel, kernel
from .repair import share_user
from .types import Links, Observations, Phases

DB_PER_UNIT = 100.0
BOUND = 2.0
# The columns of the observation's `links`.
IN_USE, SNR, TX_X, TX_Y, RX_X, RX_Y, MIN_SINR = range(7)
LINK_FEATURES = 7

Scalar = TypeVar("Scalar", bound=np.generic)

_BITS_OF_ROOT_HALF = int(np.array(math.sqrt(0.5)).view(np.int64))
_UNITS_PER_LOG = 10.0 / math.log(10.0) / DB_PER_UNIT


@inner_kernel
def to_scaled_db(ratios: Floats) -> None:
    """Replace power ratios, (m,), by their values in units of 100 dB, clipped to the bounds."""
    _to_scaled_db(ratios, np.empty(len(ratios)))


@in_place_kernel
def _to_scaled_db(ratios: Floats, log_scale: Floats) -> None:
    """`to_scaled_db`, with `log_scale` as scratch space.

    The C library's logarithm would be most of the cost of an observation. So we split each ratio
    into 2^exponent times a mantissa m, and sum the series of log m in z = (m - 1) / (m + 1). The
    compiler vectorises this, and the error is below 1e-10.
    """
    for i in range(len(ratios)):
        bits = np.float64(ratios[i]).view(np.int64)
        exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
        mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
        ratios[i] = (mantissa - 1.0) / (mantissa + 1.0)
        log_scale[i] = np.int32(exponent) * math.log(2.0)
    for i in range(len(ratios)):  # two short loops keep the processor busier than one long loop
        z = ratios[i]
        q = z * z
        series = z * (2.0 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9 + q * (2 / 11))))))
        scaled = (log_scale[i] + series) * _UNITS_PER_LOG
        ratios[i] = min(max(scaled, -BOUND), BOUND)


@kernel
def observe_links(links: Links, observations: Observations, row: int) -> None:
    """Write the parts of an observation that depend on the links alone.

    Args:
        links: The n links.
        observations: Its row must hold zeros. Positions and cache hits are left as they are.
        row: The row to write.
    """
    gain, noise_w, max_power_w, min_sinr, tx, rx = links
    csi = observations.csi[row]
    conflicts = observations.conflicts[row]
    features = observations.links[row].reshape(-1, LINK_FEATURES)
    n = len(tx)
    slots = len(features)
    scratch = np.empty((2, n + 1, n))
    values = scratch[0]  # the INRs, and then one row of minimum SINRs
    has_common_limits = True
    for i in range(n):
        values[n, i] = min_sinr[i]
        has_common_limits &= (max_power_w[i] == max_power_w[0]) & (noise_w[i] == noise_w[0])
    flat = values.reshape(-1)
    if has_common_limits and n:  # one long loop vectorises better than n short ones
        flat_gain = gain.reshape(-1)
        power_w = max_power_w[0]
        common_noise_w = noise_w[0]
        for path in range(n * n):
            flat[path] = flat_gain[path] * power_w / common_noise_w
    else:
        for i in range(n):
            for j in range(n):
                values[i, j] = gain[i, j] * max_power_w[i] / noise_w[j]
    _to_scaled_db(flat, scratch[1].reshape(-1))
    for i in range(n):
        first = np.uint64(i * slots)
        for j in range(np.uint64(n)):
            csi[first + j] = values[i, j]
        sender = tx[i]
        receiver = rx[i]
        for j in range(np.uint64(n)):
            conflicts[first + j] = share_user(sender, receiver, tx[j], rx[j])
        conflicts[i * slots + i] = 0
        features[i, IN_USE] = 1.0
        features[i, SNR] = values[i, i]
        features[i, MIN_SINR] = values[n, i]


@in_place_kernel
def observe_users(phases: Phases, row: int, observations: Observations) -> None:
    """Write the rest of a row's observation: the positions of the links, and the cache hits."""
    features = observations.links[row]
    for slot in range(phases.num_links[row]):
        for end in range(4):
            features[slot * LINK_FEATURES + TX_X + end] = phases.endpoints[row, slot, end]
    _copy(phases.cache_hits[row], observations.cache_hits[row])


@in_place_kernel
def clear_row(observations: Observations, row: int) -> None:
    """Fill a row with zeros, except for its cache hits, which are always overwritten."""
    observations.conflicts[row].fill(0)
    observations.csi[row].fill(0)
    observations.links[row].fill(0)


@in_place_kernel
def copy_row(observations: Observations, row: int, target: int) -> None:
    """Copy one row of the observations to the row `target`."""
    _copy(observations.cache_hits[row], observations.cache_hits[target])
    _copy(observations.conflicts[row], observations.conflicts[target])
    _copy(observations.csi[row], observations.csi[target])
    _copy(observations.links[row], observations.links[target])


@in_place_kernel
def _copy(values: NDArray[Scalar], target: NDArray[Scalar]) -> None:
    for index in range(len(values)):  # numba's `target[:] = values` is several times slower
        target[index] = values[index]
