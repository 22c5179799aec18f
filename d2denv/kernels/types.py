"""The records that kernels share, and the arrays that hold the phases of a batch.

In the shapes, B is the batch size, K the number of users, L of link slots, and n of links.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Bools, Floats, Floats32, Ints
from .compiler import inner_kernel

# A record as a plain tuple. Passing it to numba takes half as long as passing a named tuple.
Fields = tuple[Any, ...]

NO_FILE = -1

# Where a user could get its file; the values are those of the `cache_hits` observation.
BASE_STATION = 0.0
HELPER = 0.5
OWN_CACHE = 1.0


class Links(NamedTuple):
    """The arrays of a `LinkProblem`: gain is (n, n), the others (n,)."""

    gain: Floats
    noise_w: Floats
    max_power_w: Floats
    min_sinr: Floats
    tx: Ints
    rx: Ints


class FileTable(NamedTuple):
    """A distribution over files, laid out for sampling."""

    files: Ints  # most likely first
    tail: Floats  # tail[r]: the probability of rank r or later; ends in 0
    guide: NDArray[np.int32]  # guide[b]: the rank where the tail crosses b / (len(guide) - 1)


class TwoSlopeLoss(NamedTuple):
    """The path gain is scale / distance^exponent. The far constants hold beyond the breakpoint."""

    near_scale: float
    near_exponent: float
    breakpoint_m: float
    far_scale: float
    far_exponent: float


class GainTable(NamedTuple):
    """Gains between K nodes, which take the place of a path loss."""

    gain: Floats  # (K, K), from the row's node to the column's node
    help_gain: float  # the least gain at which a helper is in reach
    own_gain: float  # from a node's transmitter to its own receiver, in links that conflict
    position_m: Floats  # (K, 2), within the cell, for the observation; 0 if they are unknown


class Cell(NamedTuple):
    """The numbers of a `Scenario` that kernels read."""

    side_m: float
    help_distance_m: float
    clustered: bool  # whether helpers share a square cluster, instead of being within a distance
    noise_w: float
    bandwidth_hz: float
    shadowing_db: float
    rayleigh: bool
    csi_error_db: float
    repairs: bool  # if not, an infeasible action serves no link
    rewards_links: bool  # if not, the reward is the throughput


class Users(NamedTuple):
    """The users of one phase."""

    position_m: Floats  # (K, 2)
    cached: Ints  # (K, cache size)
    requested: Ints  # (K,)
    max_power_w: Floats  # (K,), when the user transmits
    min_sinr: Floats  # (K,), when the user receives


class Phases(NamedTuple):
    """The current phase of every environment in a batch. Rows are padded to L slots."""

    key: Ints  # (B,), fixes everything random in an episode
    number: Ints  # (B,), of the phase within its episode
    cache_hits: Floats32  # (B, K), BASE_STATION, HELPER or OWN_CACHE
    num_requests: Ints  # (B,)
    self_hits: Ints  # (B,)
    num_links: Ints  # (B,)
    overflow: Ints  # (B,), the number of candidate links without a slot
    has_estimate: Ints  # (B,), 1 if schedulers see `estimated_gain`, and 0 if they see `gain`
    gain: Floats  # (B, L * L); the first n * n entries are the matrix
    estimated_gain: Floats  # as `gain`, with the estimation error
    noise_w: Floats  # (B, L)
    max_power_w: Floats  # (B, L)
    min_sinr: Floats  # (B, L)
    tx: Ints  # (B, L)
    rx: Ints  # (B, L)
    endpoints: Floats32  # (B, L, 4), x and y of transmitter and receiver, divided by `side_m`


class Observations(NamedTuple):
    """The entries of the observation, one row for each environment."""

    cache_hits: Floats32  # (B, K)
    conflicts: NDArray[np.int8]  # (B, L * L)
    csi: Floats32  # (B, L * L)
    links: Floats32  # (B, L * 7)


class Outcomes(NamedTuple):
    """The results of actions, one row for each action."""

    reward: Floats
    throughput: Floats
    download_time_s: Floats
    links_served: Ints
    links_removed: Ints
    served: Bools  # (B, L)
    power_w: Floats  # (B, L)
    sinr: Floats  # (B, L)


def blank_storage(size: int, num_users: int, slots: int) -> Fields:
    """Arrays of zeros for the phases of `size` environments. `phases_in` names their parts.

    The fields of `Phases` are stacked, because numba spends time on each array that it is passed.
    """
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
