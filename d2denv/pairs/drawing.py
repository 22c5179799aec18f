"""Layouts of the standard benchmark: pairs of a transmitter and a receiver in a square field."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.channel import MIN_DISTANCE_M, apply_two_slope_loss, finish_gains
from ..kernels.compiler import in_place_kernel, inner_kernel, kernel
from ..kernels.helpers import squared_m2
from ..kernels.randomness import POSITIONS, open_stream, uniform
from ..kernels.storage import phases_in
from ..kernels.types import HELPER, Cell, Fields, TwoSlopeLoss
from ..support.arrays import Floats, Ints

# Transmitters could wall a receiver in. After this many draws it may stand beside one.
_MOST_DRAWS = 10_000


class Field(NamedTuple):
    """The numbers of a `PairsScenario` that kernels read."""

    num_links: int
    side_m: float
    min_distance_m: float
    max_distance_m: float
    max_power_w: float
    min_sinr: float
    direct_factor: float  # the antenna gain over the gap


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

    The benchmark draws all receivers again if one is within a metre of a transmitter. Given the
    transmitters, receivers are independent, so drawing just that one again gives the same law.
    """
    n, side_m, stream = field.num_links, field.side_m, open_stream(key, POSITIONS, 0)
    ends_m, draw = np.empty((4, n)), 2 * n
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
        ends_m[2, link], ends_m[3, link] = x_m, y_m
    return ends_m


ends_of = kernel(place_pairs)


@kernel
def draw_pair_rows(rows: Ints, stored: Fields, model: Fields) -> None:
    """Draw the layout that each row's key names. Link i goes from user 2 i to user 2 i + 1.

    `model` is the cell, the path loss and the `Field`.
    """
    phases, cell = phases_in(stored), Cell(*model[0])
    loss, field = TwoSlopeLoss(*model[1]), Field(*model[2])
    n = field.num_links
    for row in rows:
        ends_m, paths = place_pairs(field, phases.key[row]), phases.gain[row]
        phases.num_links[row] = phases.num_requests[row] = n
        phases.overflow[row] = phases.self_hits[row] = 0
        for i in range(n):
            phases.tx[row, i], phases.rx[row, i] = 2 * i, 2 * i + 1
            phases.noise_w[row, i], phases.max_power_w[row, i] = cell.noise_w, field.max_power_w
            phases.min_sinr[row, i], phases.cache_hits[row, 2 * i + 1] = field.min_sinr, HELPER
            for end in range(4):
                phases.endpoints[row, i, end] = ends_m[end, i] / field.side_m
            x_m, y_m, first = ends_m[0, i], ends_m[1, i], np.uint64(i * n)
            for j in range(np.uint64(n)):
                paths[first + j] = squared_m2(x_m, y_m, ends_m[2, j], ends_m[3, j])
        apply_two_slope_loss(loss, paths[: n * n])
        for i in range(n):
            paths[i * n + i] *= field.direct_factor
        finish_gains(cell, phases, row, True)
