"""Stores `Phases` in a few stacked arrays, because numba spends time on each array it is passed."""

import numpy as np

from .compiler import inner_kernel
from .types import Fields, Links, Phases


def blank_storage(size: int, num_users: int, slots: int) -> Fields:
    """Arrays of zeros for the phases of `size` environments. `phases_in` names their parts."""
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
    """Named views of the arrays from `blank_storage`."""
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


@inner_kernel
def links_in(stored: Fields, row: int, use_estimates: bool) -> Links:
    """Views of one row's links, with the gains that schedulers see or with the true ones."""
    counts, gains, limits, users, _, _ = stored
    n = counts[4, row]
    is_estimate = counts[6, row] if use_estimates else 0
    return Links(
        gain=gains[is_estimate, row][: n * n].reshape(n, n),
        noise_w=limits[0, row][:n],
        max_power_w=limits[1, row][:n],
        min_sinr=limits[2, row][:n],
        tx=users[0, row][:n],
        rx=users[1, row][:n],
    )
