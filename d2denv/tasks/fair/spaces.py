"""The observation of `D2DPairsFair-v0`, and its spaces for a central policy and for one link."""

import numpy as np
from gymnasium import spaces

from ...core import spaces as scheduling_spaces
from ...core.local_views import NUM_NEIGHBOUR_FEATURES, NUM_OWN_FEATURES
from ...core.spaces import Observation
from ...kernels.compiler import kernel
from ...kernels.observe import BOUND
from ...support.arrays import Floats, Floats32, Ints
from .utility import utility_slope

MAX_RATE = 100.0
"""Observed rates are clipped to this many bit/s/Hz, which takes an SINR of 300 dB."""

# The entries that a link observes for itself and for each neighbour, with their upper bounds.
LOCAL_FEATURES = {"rates": MAX_RATE, "weights": 1.0}


def observation_space(num_links: int) -> spaces.Space[Observation]:
    """The space of `D2DPairs-v0`, with the links' rates and weights, and the time left."""
    of_pairs = scheduling_spaces.observation_space(2 * num_links, num_links)
    assert isinstance(of_pairs, spaces.Dict)
    own = {
        "rates": spaces.Box(0.0, MAX_RATE, (num_links,), np.float32),
        "time_left": spaces.Box(0.0, 1.0, (1,), np.float32),
        "weights": spaces.Box(0.0, 1.0, (num_links,), np.float32),
    }
    return spaces.Dict(of_pairs.spaces | own)  # type: ignore[return-value]


@kernel
def observe_progress(
    rate_sums: Floats, static_weights: Floats, alpha: Floats, slots_left: Ints, lengths: Floats
) -> tuple[Floats32, Floats32, Floats32]:
    """The entries `rates`, `time_left` and `weights` of B episodes with L link slots.

    The first two arguments are (B, L), and the others (B,). `lengths` counts time slots.
    """
    size, slots = rate_sums.shape
    rates = np.empty((size, slots), np.float32)
    time_left = np.empty((size, 1), np.float32)
    weights = np.empty((size, slots), np.float32)
    slopes = np.empty(slots)
    for row in range(size):
        time_left[row, 0] = slots_left[row] / lengths[row]
        largest = 1e-300
        for link in range(slots):
            rates[row, link] = min(rate_sums[row, link] / lengths[row], MAX_RATE)
            slopes[link] = static_weights[row, link] * utility_slope(
                rate_sums[row, link], alpha[row]
            )
            largest = max(largest, slopes[link])
        for link in range(slots):
            weights[row, link] = slopes[link] / largest
    return rates, time_left, weights


def local_space(neighbours: int) -> spaces.Box:
    """The space of one link: its own features, those of each neighbour, and the time left."""
    added = [(0.0, high) for high in LOCAL_FEATURES.values()]
    own = [(-BOUND, BOUND)] * NUM_OWN_FEATURES + added
    of_neighbour = [(-BOUND, BOUND)] * NUM_NEIGHBOUR_FEATURES + added
    low, high = np.array([*own, *of_neighbour * neighbours, (0.0, 1.0)], np.float32).T
    return spaces.Box(low, high)
