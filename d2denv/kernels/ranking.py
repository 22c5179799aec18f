"""The SNR of links, and their order from the strongest to the weakest."""

import numpy as np

from ..support.arrays import Floats, Ints
from .compiler import in_place_kernel, kernel
from .types import Links

_LONGEST_COUNTED = 48


@kernel
def descending(values: Floats) -> Ints:
    """The indices of `values`, (n,), from the largest to the smallest. Ties keep their order."""
    order = np.empty(len(values), np.int64)
    if len(values) <= _LONGEST_COUNTED and _sort_by_counting(values, order):
        return order
    # Insertion sort, because long inputs are mostly sorted already, and it compiles quickly.
    for index in range(len(values)):
        position = index
        while position > 0 and values[order[position - 1]] < values[index]:
            order[position] = order[position - 1]
            position -= 1
        order[position] = index
    return order


@in_place_kernel
def _sort_by_counting(values: Floats, order: Ints) -> bool:
    """Rank each value by counting the larger ones, without a branch. A tie makes this fail."""
    n = len(values)
    total = 0
    for index in range(n):
        rank = 0
        for other in range(n):
            rank += values[other] > values[index]
        order[np.uint64(rank)] = index
        total += rank
    return total == n * (n - 1) // 2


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
