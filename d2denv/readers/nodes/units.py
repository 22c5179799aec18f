"""Turns the values between nodes into linear gains, and refuses values that cannot be gains."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...support.arrays import Bools, Floats
from ..formats.text import note, refuse_implausible
from ..formats.variables import Numbers
from ..matrices.plausibility import check_losses
from ..matrices.units import HIGHEST_GAIN_DB, to_linear
from ..options import GainOptions

# If all other gains are below this, an entry of 0 dB is a placeholder for a missing value.
_FAINT_GAIN = 0.01
_NEARLY_ALL = 0.9


def node_gains_from(
    path: Path, values: Numbers, options: GainOptions, locate: Callable[[int], str]
) -> Floats:
    """Convert the values between different nodes.

    Args:
        path: The file, for messages.
        values: (m,) the values as they are written, with NaN where one is missing.
        options: The user's flags.
        locate: Says where the value at an index stands in the file.

    Returns:
        (m,) linear power gains, with NaN where a value is missing.

    Raises:
        ValueError: A value cannot be a gain, or the values do not look as the flags say.
    """

    def refuse(bad: Bools, cause: str, right_if: str | None = None) -> None:
        if bad.any():
            index = int(np.argmax(bad))
            message = f"{locate(index)}: {values[index]:g} {cause}"
            if right_if is None:
                raise ValueError(message)
            refuse_implausible(message, right_if, options.as_written)

    gain = to_linear(values, options)
    refuse(gain == np.inf, "is not a gain")
    if np.iscomplexobj(values):
        if options.in_db:
            raise ValueError(f"{path}: complex channel coefficients are not in dB; leave that out")
        note(path, "the values are complex channel coefficients h, so the gains are |h|^2")
    elif options.in_db:
        gain = _without_placeholders(path, values, gain, options)
        _check_decibels(values, gain, options, refuse)
        if options.loss_db:
            check_losses(path, values, options.as_written)
    else:
        flags = "for gains in dB pass --db, and for received powers in dBm --tx-power-dbm"
        refuse(gain < 0, f"is negative, and a linear gain is not; {flags}")
        _check_linear(path, gain[gain > 0], options)
    return gain


def _without_placeholders(
    path: Path, values: Numbers, gain: Floats, options: GainOptions
) -> Floats:
    """Read 0 dB as missing if all other gains are weak: programs leave 0 for unmeasured pairs."""
    is_zero = values == 0
    if not is_zero.any():
        return gain
    if options.as_written or (gain[~is_zero] > _FAINT_GAIN).any():
        nothing = "inf" if options.loss_db else "-inf"
        note(path, f"a value of 0 is read as 0 dB; for no path, leave it out or write {nothing}")
        return gain
    note(path, "a value of 0 is read as missing; if it means 0 dB, pass --as-written")
    return np.where(is_zero, np.nan, gain)


def _check_decibels(
    values: Numbers, gain: Floats, options: GainOptions, refuse: Callable[[Bools, str, str], None]
) -> None:
    if options.loss_db:
        cause = "is negative, and a path loss is not; for gains in dB, pass --db"
        refuse(values < 0, cause, "if it is a loss")
        return
    cause = "is positive; for path losses pass --loss-db, and for linear gains no flag"
    refuse(gain > 10.0 ** (HIGHEST_GAIN_DB / 10.0), cause, "if it is right")
    if not (values < 0).any():
        refuse(values > 0, cause, "if it is right")


def _check_linear(path: Path, gain: Floats, options: GainOptions) -> None:
    """Refuse linear gains of which nearly all exceed 1.

    No channel amplifies, but some gains may exceed 1 if they are normalised to a mean of 1.
    """
    if options.linear or options.as_written or not gain.size:
        return
    if (gain > 1.0).mean() >= _NEARLY_ALL:
        raise ValueError(
            f"{path}: the values, {gain.min():g} to {gain.max():g}, look like path losses in dB or "
            "like distances; pass --loss-db, or --linear if they are linear gains"
        )
