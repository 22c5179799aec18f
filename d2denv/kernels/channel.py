"""Gains between users: path loss, shadowing, fading and estimation error."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from .compiler import kernel
from .randomness import CSI_ERROR, FADING, SHADOWING, log_normal, open_stream, pair_index, uniform
from .types import Cell, Floats, Ints, TwoSlopeLoss

MIN_DISTANCE_M = 1.0

PathGain = TwoSlopeLoss | Callable[[Floats], Floats]


def path_gain(model: PathGain, squared_m2: Floats) -> Floats:
    """Power gain at each squared distance, (m,). Compiled callers need a `TwoSlopeLoss`."""
    if isinstance(model, TwoSlopeLoss):
        return _two_slope_gain(model, squared_m2)
    return model(np.maximum(np.sqrt(squared_m2), MIN_DISTANCE_M))


@overload(path_gain)
def _compiled_path_gain(model: Any, squared_m2: Any) -> Any:
    def implementation(model: Any, squared_m2: Any) -> Any:
        return _two_slope_gain(model, squared_m2)

    return implementation


@kernel
def _two_slope_gain(loss: TwoSlopeLoss, squared_m2: Floats) -> Floats:
    gain = np.empty(len(squared_m2))
    if loss.near_exponent == 2.0 and loss.breakpoint_m == math.inf:  # free space needs no pow()
        for i in range(len(gain)):
            gain[i] = loss.near_scale / max(squared_m2[i], MIN_DISTANCE_M**2)
        return gain
    for i in range(len(gain)):
        squared = max(squared_m2[i], MIN_DISTANCE_M**2)
        if squared <= loss.breakpoint_m**2:
            gain[i] = loss.near_scale * squared ** (-0.5 * loss.near_exponent)
        else:
            gain[i] = loss.far_scale * squared ** (-0.5 * loss.far_exponent)
    return gain


@kernel
def fade(cell: Cell, key: int, phase: int, tx: Ints, rx: Ints, gain: Floats) -> None:
    """Multiply gain[i], from user tx[i] to user rx[i], by that pair's shadowing and fading."""
    if cell.shadowing_db > 0.0:
        stream = open_stream(key, SHADOWING, 0)
        for i in range(len(gain)):
            gain[i] *= log_normal(stream, pair_index(tx[i], rx[i]), cell.shadowing_db)
    if cell.rayleigh:
        stream = open_stream(key, FADING, phase)
        for i in range(len(gain)):
            gain[i] *= -math.log(uniform(stream, pair_index(tx[i], rx[i])))


@kernel
def estimate(
    cell: Cell, key: int, phase: int, tx: Ints, rx: Ints, gain: Floats, seen: Floats
) -> None:
    """Write into `seen` what a scheduler knows of gain[i], from user tx[i] to user rx[i]."""
    for i in range(len(gain)):
        seen[i] = gain[i]
    if cell.csi_error_db > 0.0:
        stream = open_stream(key, CSI_ERROR, phase)
        for i in range(len(gain)):
            seen[i] *= log_normal(stream, pair_index(tx[i], rx[i]), cell.csi_error_db)
