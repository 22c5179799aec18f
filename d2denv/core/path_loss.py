"""The path-loss models."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..kernels.channel import MIN_DISTANCE_M, apply_two_slope_loss
from ..kernels.compiler import kernel
from ..kernels.types import TwoSlopeLoss
from ..model.scenario import Scenario
from ..support import checks
from ..support.arrays import Floats
from ..support.units import from_db

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
ANTENNA_HEIGHT_M = 1.5
_MAX_LOSS_DB = 600.0

_apply_two_slope_loss = kernel(apply_two_slope_loss)


def path_gain_model(scenario: Scenario) -> TwoSlopeLoss | Callable[[Floats], None]:
    """The scenario's path loss in the form that the kernels take."""
    wavelength_m = SPEED_OF_LIGHT_M_PER_S / scenario.carrier_hz
    if callable(scenario.path_loss):
        return functools.partial(_apply_loss, scenario.path_loss)
    if scenario.path_loss == "itu_1411":
        return _itu_1411(wavelength_m)
    gain_at_1_m = (wavelength_m / (4.0 * math.pi)) ** 2
    exponent = scenario.path_loss_exponent
    return TwoSlopeLoss(gain_at_1_m, exponent, math.inf, gain_at_1_m, exponent)


def path_gains(scenario: Scenario, from_m: Floats, to_m: Floats) -> Floats:
    """(n, m) power gains by path loss alone, between (n, 2) and (m, 2) positions."""
    paths = np.square(from_m[:, None] - to_m).sum(axis=2)
    loss = path_gain_model(scenario)
    if isinstance(loss, TwoSlopeLoss):
        _apply_two_slope_loss(loss, paths.reshape(-1))
    else:
        loss(paths.reshape(-1))
    return np.asarray(paths)


def _itu_1411(wavelength_m: float) -> TwoSlopeLoss:
    """ITU-R P.1411, line of sight: 20 dB per decade up to the breakpoint, and then 40."""
    heights_m2 = ANTENNA_HEIGHT_M**2
    breakpoint_m = 4.0 * heights_m2 / wavelength_m
    loss_db = abs(20.0 * math.log10(wavelength_m**2 / (8.0 * math.pi * heights_m2))) + 6.0
    gain = from_db(-loss_db)
    return TwoSlopeLoss(gain * breakpoint_m**2, 2.0, breakpoint_m, gain * breakpoint_m**4, 4.0)


def _apply_loss(path_loss_db: Callable[[Floats], Floats], paths: Floats) -> None:
    """Replace squared distances, (m,), by gains, with a user's function from metres to dB."""
    if len(paths) == 0:
        return
    distance_m = np.maximum(np.sqrt(paths), MIN_DISTANCE_M)
    name = "path_loss(distance_m)"
    try:
        returned = path_loss_db(distance_m)
    except (TypeError, ValueError) as error:
        message = f"path_loss must take a NumPy array of distances in metres, but raised: {error}"
        raise ValueError(message) from error
    loss_db = checks.real_array(name, returned)
    if loss_db.shape != distance_m.shape:
        raise ValueError(f"{name} must have shape {distance_m.shape}, got {loss_db.shape}")
    good = (loss_db >= 0.0) & (loss_db <= _MAX_LOSS_DB)
    checks.all_entries(name, loss_db, good, f"a loss from 0 to {_MAX_LOSS_DB:g} dB")
    paths[:] = from_db(-loss_db)
