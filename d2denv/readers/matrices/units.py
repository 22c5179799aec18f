"""Turns the values in a file into linear power gains, and refuses entries that are not gains."""

from collections.abc import Callable

import numpy as np

from ...support.arrays import Bools, Floats
from ...support.units import from_db
from ..formats.text import refuse_implausible
from ..formats.variables import Numbers
from ..options import GainOptions

Locator = Callable[[int, int], str]
"""Says where an entry stands in its file, given its row and column in the matrix, from 0."""

HIGHEST_GAIN_DB = 20.0
"""A normalised gain may exceed 0 dB, but hardly this value, and a path loss is seldom below it."""
HIGHEST_SNR_DB = 100.0
"""A higher SNR suggests that the gains and the noise are in different units."""


def to_linear(values: Numbers, options: GainOptions) -> Floats:
    """The linear power gains that `values` stand for, without any check."""
    with np.errstate(all="ignore"):
        if np.iscomplexobj(values):
            coefficients = np.asarray(values, np.complex128)
            return np.square(coefficients.real) + np.square(coefficients.imag)
        real = np.asarray(values, np.float64)
        if options.loss_db:
            return from_db(-real)
        if options.tx_power_dbm is not None:
            return from_db(real - options.tx_power_dbm)
        return from_db(real) if options.db else real


def checked_gains(
    values: Numbers, options: GainOptions, power_to_noise_db: float, locate: Locator
) -> Floats:
    """The (n, n) linear gains of one matrix, from the row's transmitter to the column's receiver.

    Args:
        values: (n, n) the matrix as it is written.
        options: The user's flags.
        power_to_noise_db: The power limit divided by the noise, which is the SNR at a gain of 1.
        locate: Names an entry in messages.

    Raises:
        ValueError: An entry cannot be a gain, or is implausible as one.
    """

    def refuse(bad: Bools, cause: str, right_if: str | None = None) -> None:
        if not bad.any():
            return
        row, column = divmod(int(np.argmax(bad)), len(bad))
        message = f"{locate(row, column)}: {values[row, column]:g} {cause}"
        if right_if is None:
            raise ValueError(message)
        refuse_implausible(message, right_if, options.as_written)

    infinite_gain = -np.inf if options.loss_db else np.inf
    refuse(np.isnan(values) | (values == infinite_gain), "is not a gain")
    if options.loss_db:
        cause = "is negative, and a path loss is not; for gains in dB, pass --db"
        refuse(values < 0, cause, "if it is a loss")
    elif options.db:
        highest_db = max(HIGHEST_GAIN_DB, HIGHEST_SNR_DB - power_to_noise_db)
        cause = "is positive; for path losses pass --loss-db, and for linear gains leave --db out"
        refuse(values > highest_db, cause, "if it is a gain in dB")
    elif not np.iscomplexobj(values):
        refuse(values < 0, "is negative, and a linear gain is not; for gains in dB, pass --db")
    gain = to_linear(values, options)
    refuse(gain == np.inf, "is not a gain")
    if not gain.diagonal().all():
        refuse(np.diag(gain.diagonal() == 0), "leaves a link with no signal of its own")
    return gain.T if options.transpose else gain
