"""Kernels that draw a cell from its key: positions, path loss, shadowing, fading and estimates.

Positions are (2 * pairs + bands, 2): the transmitters, the cellular users and then the receivers.
The base station is at (0, 0). Gains are laid out as `rules` describes.
"""

import math
from typing import NamedTuple

from ...kernels.compiler import in_place_kernel, kernel
from ...kernels.helpers import squared_m2
from ...kernels.randomness import (
    CSI_ERROR,
    FADING,
    POSITIONS,
    SHADOWING,
    log_normal,
    open_stream,
    uniform,
)
from ...kernels.types import Fields
from ...support.arrays import Floats, Ints

_M2_PER_KM2 = 1e6


class Channel(NamedTuple):
    """The numbers of an `UnderlayScenario` that the kernels read."""

    cell_radius_m: float
    min_station_distance_m: float
    min_distance_m: float
    max_distance_m: float
    station_gain_at_1_km: float
    station_loss_exponent: float
    device_gain_at_1_km: float
    device_loss_exponent: float
    min_device_distance_m: float
    shadowing_db: float
    rayleigh: bool


@in_place_kernel
def _place(channel: Channel, key: int, num_pairs: int, position_m: Floats) -> None:
    stream = open_stream(key, POSITIONS, 0)
    num_senders = len(position_m) - num_pairs
    inner_m2 = channel.min_station_distance_m * channel.min_station_distance_m
    ring_m2 = channel.cell_radius_m * channel.cell_radius_m - inner_m2
    span_m = channel.max_distance_m - channel.min_distance_m
    for device in range(len(position_m)):
        share = uniform(stream, 2 * device)
        angle = 2.0 * math.pi * uniform(stream, 2 * device + 1)
        if device < num_senders:  # uniform in area, so the squared distance is uniform
            distance_m = math.sqrt(inner_m2 + share * ring_m2)
            x_m = y_m = 0.0
        else:
            distance_m = channel.min_distance_m + share * span_m
            x_m = position_m[device - num_senders, 0]
            y_m = position_m[device - num_senders, 1]
        position_m[device, 0] = x_m + distance_m * math.cos(angle)
        position_m[device, 1] = y_m + distance_m * math.sin(angle)


@in_place_kernel
def _path_gain(gain_at_1_km: float, exponent: float, distance_m2: float) -> float:
    distance_km2 = distance_m2 / _M2_PER_KM2
    if exponent == 4.0:  # this needs no pow(), which is slow
        return gain_at_1_km / (distance_km2 * distance_km2)
    return gain_at_1_km * math.pow(distance_km2, -0.5 * exponent)


@in_place_kernel
def _fill_slow_gains(channel: Channel, key: int, position_m: Floats, gains: Floats) -> None:
    """Write the gains of path loss and shadowing, which do not depend on the band."""
    num_bands = len(gains)
    n = gains.shape[1] - 1
    stream = open_stream(key, SHADOWING, 0)
    least_m2 = channel.min_device_distance_m * channel.min_device_distance_m
    for sender in range(n + num_bands):
        x_m = position_m[sender, 0]
        y_m = position_m[sender, 1]
        for j in range(n + 1):
            if j < n:
                receiver = n + num_bands + j
                apart_m2 = squared_m2(x_m, y_m, position_m[receiver, 0], position_m[receiver, 1])
                exponent = channel.device_loss_exponent
                gain = _path_gain(channel.device_gain_at_1_km, exponent, max(apart_m2, least_m2))
            else:
                exponent = channel.station_loss_exponent
                gain = _path_gain(channel.station_gain_at_1_km, exponent, x_m * x_m + y_m * y_m)
            if channel.shadowing_db > 0.0:
                gain *= log_normal(stream, sender * (n + 1) + j, channel.shadowing_db)
            if sender < n:
                for band in range(num_bands):
                    gains[band, sender, j] = gain
            else:
                gains[sender - n, n, j] = gain


@kernel
def fill_path_gains(fields: Fields, position_m: Floats, gains: Floats) -> None:
    """Write one cell's gains from path loss alone. `fields` is a `Channel` without shadowing."""
    _fill_slow_gains(Channel(*fields), 0, position_m, gains)


@kernel
def draw_cells(rows: Ints, keys: Ints, fields: Fields, position_m: Floats, gains: Floats) -> None:
    """Write the positions and the gains of each row's key. `fields` is a `Channel`."""
    channel = Channel(*fields)
    for row in rows:
        _place(channel, keys[row], gains.shape[2] - 1, position_m[row])
        _fill_slow_gains(channel, keys[row], position_m[row], gains[row])
        if channel.rayleigh:
            stream = open_stream(keys[row], FADING, 0)
            paths = gains[row].reshape(-1)
            for path in range(len(paths)):
                paths[path] *= -math.log(uniform(stream, path))


@kernel
def estimate_gains(rows: Ints, keys: Ints, error_db: float, gains: Floats, seen: Floats) -> None:
    """Write into `seen` each row's gains, with an independent error for each path and band."""
    for row in rows:
        stream = open_stream(keys[row], CSI_ERROR, 0)
        paths = gains[row].reshape(-1)
        estimates = seen[row].reshape(-1)
        for path in range(len(paths)):
            error = log_normal(stream, path, error_db) if error_db > 0.0 else 1.0
            estimates[path] = paths[path] * error
