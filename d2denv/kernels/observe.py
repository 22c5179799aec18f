"""Turning links into the observation's bounded numbers."""

import math

import numpy as np

from ..support.arrays import Floats
from .compiler import in_place_kernel, inner_kernel, kernel
from .repair import share_user
from .types import Links, Observations, Phases

DB_PER_UNIT = 100.0
BOUND = 2.0
IN_USE, SNR, TX_X, TX_Y, RX_X, RX_Y, MIN_SINR = range(7)
LINK_FEATURES = 7

_BITS_OF_ROOT_HALF = int(np.array(math.sqrt(0.5)).view(np.int64))
_UNITS_PER_LOG = 10.0 / math.log(10.0) / DB_PER_UNIT


@inner_kernel
def to_scaled_db(ratios: Floats) -> None:
    """Replace power ratios by their value in units of 100 dB, clipped to the bounds.

    The C library's logarithm would be most of the cost of an observation. This one, good to 1e-10,
    runs on several numbers at once: ratio = 2^e x m, and log m is a series in (m - 1) / (m + 1).
    """
    bits = ratios.view(np.int64)
    exponents = np.empty(len(ratios))
    for i in range(len(ratios)):
        exponent = (bits[i] - _BITS_OF_ROOT_HALF) >> 52
        exponents[i] = exponent
        bits[i] -= exponent << 52
    for i in range(len(ratios)):
        z = (ratios[i] - 1.0) / (ratios[i] + 1.0)
        q = z * z
        series = z * (2.0 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9 + q * (2 / 11))))))
        scaled = (exponents[i] * math.log(2.0) + series) * _UNITS_PER_LOG
        ratios[i] = min(max(scaled, -BOUND), BOUND)


@inner_kernel
def links_of(phases: Phases, row: int, use_estimates: bool) -> Links:
    """A view of one row's links, as schedulers see them or as they are."""
    n = phases.num_links[row]
    gain = phases.estimated_gain if use_estimates and phases.has_estimate[row] else phases.gain
    return Links(
        gain[row][: n * n].reshape(n, n),
        phases.noise_w[row][:n],
        phases.max_power_w[row][:n],
        phases.min_sinr[row][:n],
        phases.tx[row][:n],
        phases.rx[row][:n],
    )


@kernel
def observe_links(links: Links, observations: Observations, row: int) -> None:
    """Write all that depends on the links alone into a zeroed row: no positions, no users."""
    gain, noise_w, max_power_w, min_sinr, tx, rx = links
    csi, conflicts = observations.csi[row], observations.conflicts[row]
    features = observations.links[row].reshape(-1, LINK_FEATURES)
    n, slots = len(tx), len(features)
    values = np.empty((n + 1, n))  # the INRs, then the floors
    alike = True
    for i in range(n):
        values[n, i] = min_sinr[i]
        alike &= (max_power_w[i] == max_power_w[0]) & (noise_w[i] == noise_w[0])
    flat = values.reshape(-1)
    if alike and n:  # one long loop, of which the processor takes several steps at once
        flat_gain, power_w, common_w = gain.reshape(-1), max_power_w[0], noise_w[0]
        for path in range(n * n):
            flat[path] = flat_gain[path] * power_w / common_w
    else:
        for i in range(n):
            for j in range(n):
                values[i, j] = gain[i, j] * max_power_w[i] / noise_w[j]
    to_scaled_db(flat)
    for i in range(n):
        first = np.uint64(i * slots)
        for j in range(np.uint64(n)):
            csi[first + j] = values[i, j]
        sender, receiver = tx[i], rx[i]
        for j in range(np.uint64(n)):
            conflicts[first + j] = share_user(sender, receiver, tx[j], rx[j])
        conflicts[i * slots + i] = 0
        features[i, IN_USE], features[i, SNR], features[i, MIN_SINR] = (
            1.0,
            values[i, i],
            values[n, i],
        )


@in_place_kernel
def observe_users(phases: Phases, row: int, observations: Observations) -> None:
    """Write the rest of a row's observation: positions and cache hits."""
    features, source, hits = (
        observations.links[row],
        phases.cache_hits[row],
        observations.cache_hits[row],
    )
    for slot in range(phases.num_links[row]):
        for end in range(4):
            features[slot * LINK_FEATURES + TX_X + end] = phases.endpoints[row, slot, end]
    for user in range(len(source)):
        hits[user] = source[user]
