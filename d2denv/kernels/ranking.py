"""The one order of links that the model uses: strongest first."""

import numpy as np

from ..support.arrays import Floats, Ints
from .compiler import in_place_kernel, kernel
from .types import Links


@kernel
def descending(values: Floats) -> Ints:
    """Indices from the largest value to the smallest; equal values keep their order."""
    # Insertion sort: inputs are short or already sorted, and it compiles in no time.
    order = np.empty(len(values), np.int64)
    for index in range(len(values)):
        place = index
        while place > 0 and values[order[place - 1]] < values[index]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = index
    return order


@in_place_kernel
def snr_of(links: Links, link: int) -> float:
    """A link's SNR at full power."""
    snr: float = links.gain[link, link] * links.max_power_w[link] / links.noise_w[link]
    return snr


@kernel
def full_power_snr(links: Links) -> Floats:
    """Each link's SNR alone on the channel, (n,)."""
    snr = np.empty(len(links.tx))
    for link in range(len(snr)):
        snr[link] = snr_of(links, link)
    return snr
