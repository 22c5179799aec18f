"""Turning links into the observation's bounded numbers."""

import math

import numpy as np

from .compiler import kernel
from .power import build_system, max_min_level
from .repair import conflict_matrix, conflicts_with, members_of
from .types import Bools, Floats, Links, Observations, Phases

DB_PER_UNIT = 100.0
BOUND = 2.0
IN_USE, SNR, TX_X, TX_Y, RX_X, RX_Y, FLOOR = range(7)
LINK_FEATURES = 7

_BITS_OF_ROOT_HALF = int(np.array(math.sqrt(0.5)).view(np.int64))
_UNITS_PER_LOG = 10.0 / math.log(10.0) / DB_PER_UNIT


@kernel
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


@kernel
def links_of(phases: Phases, gain: Floats, row: int) -> Links:
    """A view of one row's links, with `phases.gain` or `phases.seen_gain`."""
    n = phases.num_links[row]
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
    for i in range(n):
        values[n, i], power_w = min_sinr[i], max_power_w[i]
        for j in range(n):
            values[i, j] = gain[i, j] * power_w / noise_w[j]
    to_scaled_db(values.reshape(-1))
    shared = conflict_matrix(tx, rx)
    for i in range(n):
        for j in range(n):
            entry = np.uint64(i * slots + j)
            csi[entry], conflicts[entry] = values[i, j], shared[i, j]
        features[i, IN_USE], features[i, SNR], features[i, FLOOR] = 1.0, values[i, i], values[n, i]


@kernel
def observe_row(phases: Phases, row: int, observations: Observations) -> None:
    """Write one environment's observation into its zeroed row."""
    observe_links(links_of(phases, phases.seen_gain, row), observations, row)
    features, source, hits = (
        observations.links[row],
        phases.source[row],
        observations.cache_hits[row],
    )
    for slot in range(phases.num_links[row]):
        for end in range(4):
            features[slot * LINK_FEATURES + TX_X + end] = phases.ends[row, slot, end]
    for user in range(len(source)):
        hits[user] = source[user]


@kernel
def observe_levels(links: Links, admitted: Bools, allowed: Bools, levels: Floats) -> None:
    """Mark the links that can join the admitted ones, and the scaled v* each would leave.

    `allowed` starts false. An admitted link gets the present v*.
    """
    members = members_of(admitted)
    present_level = max_min_level(build_system(links, members), 0.0) if len(members) else 0.0
    trial = admitted.copy()
    for link in range(len(levels)):
        levels[link] = present_level if admitted[link] else 1.0  # 1 becomes 0 dB
    for link in range(len(links.tx)):
        if not conflicts_with(links.tx, links.rx, link, members):
            trial[link] = True
            level = max_min_level(build_system(links, members_of(trial)), 0.0)
            trial[link] = False
            if level > 0.0:
                allowed[link], levels[link] = True, level
    to_scaled_db(levels)
