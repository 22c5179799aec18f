"""Rayleigh fading that is correlated in time, and gains that are seen late.

The complex fading follows h(t) = rho h(t - 1) + sqrt(1 - rho^2) e(t), with unit complex Gaussian e.
Only the power |h|^2 matters, and the angle between the two terms is uniform. So the power is a
Markov process by itself, and the angle of h need not be stored.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.channel import estimated, faded
from ...kernels.compiler import in_place_kernel, kernel
from ...kernels.randomness import FADING, open_stream, pair_index, uniform
from ...kernels.types import Cell, Fields, Phases, phases_in
from ...support.arrays import Floats, Ints

# The random numbers of slot t are indexed by t. The slots before an episode and the angles add
# these offsets, which exceed the longest episode, so that no index is used twice.
_PAST = 2**40
_ANGLES = 2**41


class FadingState(NamedTuple):
    """The fading of B episodes with L link slots. Only the first n * n paths are in use."""

    correlation: Floats  # (B,) rho
    delay_slots: Ints  # (B,) d
    unfaded_gain: Floats  # (B, L * L) from path loss and shadowing
    power: Floats  # (B, more than d, L * L); the fading of slot t is at index t % (d + 1)


@in_place_kernel
def _next_power(
    cell: Cell, key: int, draw: int, tx: int, rx: int, power: float, rho: float
) -> float:
    """The fading power one slot after `power`. `cell` must have no shadowing."""
    fresh = faded(cell, key, draw, tx, rx, 1.0)
    if rho == 0.0:
        return fresh
    kept = abs(rho) * math.sqrt(power)
    added = math.sqrt((1.0 - rho * rho) * fresh)
    angles = open_stream(key, FADING, _ANGLES + draw)
    half_angle_sine = math.sin(0.5 * math.pi * uniform(angles, pair_index(tx, rx)))
    # In this form of the law of cosines, rounding cannot make the power negative.
    return (kept - added) * (kept - added) + 4.0 * kept * added * half_angle_sine * half_angle_sine


@in_place_kernel
def _write_gains(cell: Cell, phases: Phases, state: FadingState, row: int) -> None:
    """Write the present gains of a row, and the old or noisy gains that a policy sees."""
    n = phases.num_links[row]
    slot = phases.number[row]
    length = state.delay_slots[row] + 1
    unfaded = state.unfaded_gain[row]
    present = state.power[row, slot % length]
    gain = phases.gain[row]
    for index in range(n * n):
        gain[index] = unfaded[index] * present[index]
    phases.has_estimate[row] = length > 1 or cell.csi_error_db > 0.0
    if not phases.has_estimate[row]:
        return
    key = phases.key[row]
    oldest = state.power[row, (slot + 1) % length]
    seen = phases.estimated_gain[row]
    for i in range(n):
        tx = phases.tx[row, i]
        for j in range(n):
            path = np.uint64(i * n + j)
            seen[path] = estimated(
                cell, key, slot, tx, phases.rx[row, j], unfaded[path] * oldest[path]
            )


@in_place_kernel
def _draw_slot(
    cell: Cell, phases: Phases, row: int, draw: int, rho: float, before: Floats, after: Floats
) -> None:
    """Write into `after` the fading powers one slot later than the powers in `before`."""
    n = phases.num_links[row]
    key = phases.key[row]
    for i in range(n):
        tx = phases.tx[row, i]
        for j in range(n):
            path = np.uint64(i * n + j)
            after[path] = _next_power(cell, key, draw, tx, phases.rx[row, j], before[path], rho)


@kernel
def fade_rows(rows: Ints, stored: Fields, cell_fields: Fields, state_fields: Fields) -> None:
    """Bring each row's fading and gains to the slot `phases.number`, from the slot before it.

    In slot 0 the row must hold the gains that its generator drew. The earlier slots that a delay
    needs are drawn backwards from slot 0, which is valid because the process is reversible. So the
    true gains do not depend on the delay.

    Args:
        rows: The rows whose gains change in time.
        stored: The phases of the batch; see `phases_in`.
        cell_fields: The fields of the rows' `Cell`, with `shadowing_db` at 0.
        state_fields: The fields of `FadingState`.
    """
    phases = phases_in(stored)
    cell = Cell(*cell_fields)
    state = FadingState(*state_fields)
    for row in rows:
        slot = phases.number[row]
        length = state.delay_slots[row] + 1
        rho = state.correlation[row]
        power = state.power[row]
        _draw_slot(
            cell,
            phases,
            row,
            slot,
            rho if slot else 0.0,
            power[(slot + length - 1) % length],
            power[slot % length],
        )
        if slot == 0:
            for path in range(phases.num_links[row] * phases.num_links[row]):
                state.unfaded_gain[row, path] = phases.gain[row, path] / power[0, path]
            for age in range(1, length):
                _draw_slot(
                    cell,
                    phases,
                    row,
                    _PAST + age,
                    rho,
                    power[(length - age + 1) % length],
                    power[length - age],
                )
        _write_gains(cell, phases, state, row)
