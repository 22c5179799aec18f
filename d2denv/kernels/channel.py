"""Gains between users: path loss, shadowing, fading and estimation error."""

import math

import numpy as np

from ..support.arrays import Floats
from .compiler import in_place_kernel, inner_kernel
from .randomness import CSI_ERROR, FADING, SHADOWING, log_normal, open_stream, pair_index, uniform
from .types import Cell, Phases, TwoSlopeLoss

MIN_DISTANCE_M = 1.0


@in_place_kernel
def apply_two_slope_loss(loss: TwoSlopeLoss, paths: Floats) -> None:
    """Replace each squared distance in `paths`, (m,) in square metres, by its power gain."""
    least_m2 = MIN_DISTANCE_M * MIN_DISTANCE_M
    if loss.near_exponent == 2.0 and loss.breakpoint_m == math.inf:  # free space needs no pow()
        for i in range(len(paths)):
            paths[i] = loss.near_scale / max(paths[i], least_m2)
        return
    breakpoint_m2 = loss.breakpoint_m * loss.breakpoint_m
    if loss.near_exponent == 2.0 and loss.far_exponent == 4.0:  # ITU-R P.1411 needs no pow()
        for i in range(len(paths)):
            squared = max(paths[i], least_m2)
            scale = loss.near_scale if squared <= breakpoint_m2 else loss.far_scale / squared
            paths[i] = scale / squared
        return
    for i in range(len(paths)):
        squared = max(paths[i], least_m2)
        if squared <= breakpoint_m2:
            paths[i] = loss.near_scale * squared ** (-0.5 * loss.near_exponent)
        else:
            paths[i] = loss.far_scale * squared ** (-0.5 * loss.far_exponent)


@inner_kernel
def faded(cell: Cell, key: int, phase: int, tx: int, rx: int, gain: float) -> float:
    """`gain`, from user `tx` to user `rx`, times that pair's shadowing and fading."""
    if cell.shadowing_db > 0.0:
        gain *= log_normal(open_stream(key, SHADOWING, 0), pair_index(tx, rx), cell.shadowing_db)
    if cell.rayleigh:
        gain *= -math.log(uniform(open_stream(key, FADING, phase), pair_index(tx, rx)))
    return gain


@inner_kernel
def estimated(cell: Cell, key: int, phase: int, tx: int, rx: int, gain: float) -> float:
    """The estimate that schedulers get of `gain`, from user `tx` to user `rx`."""
    if cell.csi_error_db > 0.0:
        stream = open_stream(key, CSI_ERROR, phase)
        gain *= log_normal(stream, pair_index(tx, rx), cell.csi_error_db)
    return gain


@in_place_kernel
def finish_gains(cell: Cell, phases: Phases, row: int, fades: bool) -> None:
    """Apply shadowing and fading to a row's gains if `fades`, and store the gains' estimates."""
    phases.has_estimate[row] = cell.csi_error_db > 0.0
    if cell.csi_error_db == 0.0 and not (fades and (cell.rayleigh or cell.shadowing_db > 0.0)):
        return
    n = phases.num_links[row]
    key = phases.key[row]
    phase = phases.number[row]
    gain = phases.gain[row]
    estimate = phases.estimated_gain[row]
    tx = phases.tx[row]
    rx = phases.rx[row]
    for i in range(n):
        for j in range(n):
            path = np.uint64(i * n + j)
            if fades:
                gain[path] = faded(cell, key, phase, tx[i], rx[j], gain[path])
            if cell.csi_error_db > 0.0:
                estimate[path] = estimated(cell, key, phase, tx[i], rx[j], gain[path])
