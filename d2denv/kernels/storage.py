"""`Phases` as a few stacked arrays. numba takes time for each array that Python hands it."""

import numpy as np

from .compiler import inner_kernel
from .types import Fields, Phases


def blank_storage(size: int, num_users: int, slots: int) -> Fields:
    """Room for the phases of `size` environments."""
    return (
        np.zeros((7, size), np.int64),
        np.zeros((2, size, slots * slots)),
        np.zeros((3, size, slots)),
        np.zeros((2, size, slots), np.int64),
        np.zeros((size, num_users), np.float32),
        np.zeros((size, slots, 4), np.float32),
    )


@inner_kernel
def phases_in(stored: Fields) -> Phases:
    """Views of the storage, by name."""
    counts, gains, limits, users, cache_hits, endpoints = stored
    return Phases(
        key=counts[0],
        number=counts[1],
        cache_hits=cache_hits,
        num_requests=counts[2],
        self_hits=counts[3],
        num_links=counts[4],
        overflow=counts[5],
        has_estimate=counts[6],
        gain=gains[0],
        estimated_gain=gains[1],
        noise_w=limits[0],
        max_power_w=limits[1],
        min_sinr=limits[2],
        tx=users[0],
        rx=users[1],
        endpoints=endpoints,
    )
