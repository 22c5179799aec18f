"""Layouts of the standard benchmark: pairs of a transmitter and a receiver in a square field."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.channel import MIN_DISTANCE_M, apply_two_slope_loss, finish_gains
from ...kernels.compiler import in_place_kernel, inner_kernel, kernel
from ...kernels.helpers import squared_m2
from ...kernels.randomness import POSITIONS, open_stream, uniform
from ...kernels.storage import phases_in
from ...kernels.types import HELPER, Cell, Fields, TwoSlopeLoss
from ...support.arrays import Floats, Ints

# Crowded transmitters could leave a receiver no room. After this many draws, the receiver may be
# placed within a metre of a transmitter.
_MOST_DRAWS = 10_000


class Field(NamedTuple):
    """The numbers of a `PairsScenario` that kernels read."""

    num_links: int
    side_m: float
    min_distance_m: float
    max_distance_m: float
    max_power_w: float
    min_sinr: float
    direct_factor: float  # the antenna gain divided by the gap


@in_place_kernel
def _is_clear(senders_m: Floats, x_m: float, y_m: float) -> bool:
    crowded = False
    for other in range(senders_m.shape[1]):
        apart_m2 = squared_m2(x_m, y_m, senders_m[0, other], senders_m[1, other])
        crowded |= apart_m2 < MIN_DISTANCE_M * MIN_DISTANCE_M
    return not crowded


@inner_kernel
def place_pairs(field: Field, key: int) -> Floats:
    """(4, n): x and y of the transmitters, then of the receivers.

    The code of Cui, Shen and Yu (IEEE JSAC, 2019) draws all receivers again if any is within a
    metre of a transmitter. Given the transmitters, the receivers are independent, so drawing only
    the offending receiver again gives the same distribution.
    """
    n = field.num_links
    side_m = field.side_m
    stream = open_stream(key, POSITIONS, 0)
    ends_m = np.empty((4, n))
    draw = 2 * n  # the transmitters use the draws before this one
    for link in range(n):
        for axis in range(2):
            ends_m[axis, link] = side_m * uniform(stream, 2 * link + axis)
    span_m = field.max_distance_m - field.min_distance_m
    for link in range(n):
        give_up_at = draw + 2 * _MOST_DRAWS
        while True:
            distance_m = field.min_distance_m + span_m * uniform(stream, draw)
            angle = 2.0 * math.pi * uniform(stream, draw + 1)
            x_m = ends_m[0, link] + distance_m * math.cos(angle)
            y_m = ends_m[1, link] + distance_m * math.sin(angle)
            draw += 2
            inside = 0.0 <= x_m <= side_m and 0.0 <= y_m <= side_m
            if inside and (_is_clear(ends_m[:2], x_m, y_m) or draw > give_up_at):
                break
        ends_m[2, link] = x_m
        ends_m[3, link] = y_m
    return ends_m


ends_of = kernel(place_pairs)


@kernel
def draw_pair_rows(rows: Ints, stored: Fields, model: Fields) -> None:
    """Draw the layout of each row's key. Link i goes from user 2 i to user 2 i + 1.

    `model` is the cell, the path loss and the `Field`.
    """
    phases = phases_in(stored)
    cell = Cell(*model[0])
    loss = TwoSlopeLoss(*model[1])
    field = Field(*model[2])
    n = field.num_links
    for row in rows:
        ends_m = place_pairs(field, phases.key[row])
        paths = phases.gain[row]  # squared distances at first, and then gains
        phases.num_links[row] = phases.num_requests[row] = n
        phases.overflow[row] = phases.self_hits[row] = 0
        for i in range(n):
            phases.tx[row, i] = 2 * i
            phases.rx[row, i] = 2 * i + 1
            phases.noise_w[row, i] = cell.noise_w
            phases.max_power_w[row, i] = field.max_power_w
            phases.min_sinr[row, i] = field.min_sinr
            phases.cache_hits[row, 2 * i + 1] = HELPER
            for end in range(4):
                phases.endpoints[row, i, end] = ends_m[end, i] / field.side_m
            x_m = ends_m[0, i]
            y_m = ends_m[1, i]
            first = np.uint64(i * n)
            for j in range(np.uint64(n)):
                paths[first + j] = squared_m2(x_m, y_m, ends_m[2, j], ends_m[3, j])
        apply_two_slope_loss(loss, paths[: n * n])
        for i in range(n):
            paths[i * n + i] *= field.direct_factor
        finish_gains(cell, phases, row, True)
