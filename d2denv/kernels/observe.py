"""Turning links into the observation's bounded numbers."""

import math

import numpy as np

from .compiler import kernel
from .power import build_system, max_min_level
from .repair import conflicts_with, members_of, share_user
from .types import Bools, Floats, Links, Observations, Phases

DB_PER_UNIT = 100.0
BOUND = 2.0
IN_USE, SNR, TX_X, TX_Y, RX_X, RX_Y, FLOOR = range(7)
LINK_FEATURES = 7

_LARGEST_RATIO = 10.0 ** (BOUND * DB_PER_UNIT / 10.0)
_UNITS_PER_LOG = 10.0 / math.log(10.0) / DB_PER_UNIT


@kernel
def scaled_db(ratio: float) -> float:
    """A power ratio in units of 100 dB, clipped to the observation's bounds."""
    clipped = np.float32(min(max(ratio, 1.0 / _LARGEST_RATIO), _LARGEST_RATIO))
    return min(max(math.log(clipped) * _UNITS_PER_LOG, -BOUND), BOUND)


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
    slots = len(features)
    for i in range(len(tx)):
        for j in range(len(tx)):
            csi[np.uint64(i * slots + j)] = scaled_db(gain[i, j] * max_power_w[i] / noise_w[j])
        for j in range(len(tx)):
            conflicts[np.uint64(i * slots + j)] = share_user(tx, rx, i, j)
        conflicts[i * slots + i] = 0
        features[i, IN_USE] = 1.0
        features[i, SNR] = csi[i * slots + i]
        features[i, FLOOR] = scaled_db(min_sinr[i])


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

    `allowed` and `levels` start zeroed. An admitted link gets the present v*.
    """
    members = members_of(admitted)
    present_level = max_min_level(build_system(links, members), 0.0) if len(members) else 0.0
    trial = admitted.copy()
    for link in range(len(links.tx)):
        if admitted[link]:
            levels[link] = scaled_db(present_level)
        elif not conflicts_with(links.tx, links.rx, link, members):
            trial[link] = True
            level = max_min_level(build_system(links, members_of(trial)), 0.0)
            trial[link] = False
            if level > 0.0:
                allowed[link], levels[link] = True, scaled_db(level)
