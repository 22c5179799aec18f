"""Turns the values in a file into linear power gains, and checks that they suit their unit.

The noise is the best evidence of the unit. If it gives the values a plausible SNR, they are read as
the flags say, and a note names the other reading.
"""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...support.arrays import Bools, Floats
from ...support.units import from_db
from ..formats.text import note, refuse_implausible
from ..formats.variables import Numbers
from ..options import GainOptions

Locator = Callable[..., str]
"""Says where an entry stands in its file, given its index in the array, such as row and column."""

HIGHEST_GAIN_DB = 20.0
"""A normalised gain may exceed 0 dB, but hardly this value, and a path loss is seldom below it."""
HIGHEST_SNR_DB = 100.0
"""A higher SNR suggests that the gains and the noise are in different units."""
LOWEST_SNR_DB = -30.0
HIGHEST_LOSS_DB = 400.0
# Between two nodes the gain is about the same both ways, and even a metre costs about 40 dB.
_RECIPROCAL_DB = 3.0
_FAINT_DB = -40.0
_NEARLY_ALL = 0.9
_LEAST_LOSS_DB = 0.1
# If all other gains are below this, an entry of 0 dB is a placeholder for a missing value.
_FAINT_GAIN = 0.01

_FOR_POSITIVE = "for path losses pass --loss-db, and for linear gains leave --db out"
_POSITIVE = f"is positive; {_FOR_POSITIVE}"
_USING_NODES = (
    "Here rows are links, not nodes: row i is the transmitter of link i and column j the receiver "
    "of link j, with each link's own gain on the diagonal. Pass a matrix of nodes as "
    "--node-gains (in Python, node_gains=)"
)
NODE_MATRIX = f"the diagonal is empty, so this is a node-to-node matrix. {_USING_NODES}"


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


def link_gains(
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
    refuse = functools.partial(_refuse, values, locate, options)
    refuse(np.isnan(values), "is not a gain")
    highest_db = max(HIGHEST_GAIN_DB, HIGHEST_SNR_DB - power_to_noise_db)
    gain = _checked_gains(values, options, highest_db, locate)
    if not gain.diagonal().all():
        refuse(np.diag(gain.diagonal() == 0), "leaves a link with no signal of its own")
    return gain.T if options.transpose else gain


def path_gains(values: Numbers, options: GainOptions, name: str) -> Floats:
    """The linear gains of an array of any shape, which messages call `name`.

    Raises:
        ValueError: An entry cannot be a gain in the unit that the flags say.
    """

    def locate(*index: int) -> str:
        return f"{name}[{', '.join(map(str, index))}]"

    _refuse(values, locate, options, np.isnan(values), "is not a gain")
    return _checked_gains(values, options, HIGHEST_GAIN_DB, locate)


def node_gains(path: Path, values: Numbers, options: GainOptions, locate: Locator) -> Floats:
    """The linear gains between different nodes. A missing value is NaN, before and after.

    Raises:
        ValueError: A value cannot be a gain, or the values do not look as the flags say.
    """
    check_complex(path, values, options)
    if options.in_db:
        values = _without_placeholders(path, values, options)
    highest_db = HIGHEST_GAIN_DB + (options.tx_power_dbm or 0.0)
    gain = _checked_gains(values, options, highest_db, locate)
    if options.loss_db:
        _check_losses(path, values, options.as_written)
    elif options.in_db:
        if not (values < 0).any():
            _refuse(values, locate, options, values > 0, _POSITIVE, "if it is a gain in dB")
    elif not (options.linear or options.as_written or np.iscomplexobj(values)):
        known = gain[gain > 0]
        # No channel amplifies, but some gains may exceed 1 if they are normalised to a mean of 1.
        if known.size and (known > 1.0).mean() >= _NEARLY_ALL:
            raise ValueError(
                f"{path}: the values, {known.min():g} to {known.max():g}, look like path losses in "
                "dB or like distances; pass --loss-db, or --linear if they are linear gains"
            )
    return gain


def check_plausible(
    path: Path, matrices: Numbers, options: GainOptions, power_to_noise_db: float
) -> None:
    """Refuse values that cannot be what `options` say, and note those that may not be.

    Args:
        path: The file, for messages.
        matrices: (count, n, n) the first matrices of the file, as they are written.
        options: The user's flags.
        power_to_noise_db: The power limit divided by the noise, which is the SNR at a gain of 1.

    Raises:
        ValueError: The values are ambiguous, or cannot be gains.
    """
    check_complex(path, matrices, options)
    own_gains = np.diagonal(to_linear(matrices, options), axis1=1, axis2=2)
    if matrices.shape[1] > 1 and not (np.isfinite(own_gains) & (own_gains != 0)).any():
        is_blank = ~np.isfinite(matrices) | (matrices == 0)
        if np.diagonal(is_blank, axis1=1, axis2=2).all():
            raise ValueError(f"{path}: {NODE_MATRIX}")
    fits = fits_noise(matrices, options, power_to_noise_db)
    if options.in_db:
        _check_decibels(path, matrices, options, fits)
    elif not (options.linear or np.iscomplexobj(matrices) or (matrices < 0).any()):
        _check_linear(path, matrices, options, fits)
    _note_extreme_snr(path, _in_db(float(np.median(own_gains))) + power_to_noise_db)


def fits_noise(matrices: Numbers, options: GainOptions, power_to_noise_db: float) -> bool:
    """Whether even the largest gain gives an SNR that a radio can have."""
    largest_gain = float(to_linear(matrices, options).max())
    return _in_db(largest_gain) + power_to_noise_db <= HIGHEST_SNR_DB


def is_lowest_on_diagonal(matrices: Numbers) -> bool:
    """Whether nearly every link's own entry is below the median of its row, as distances are."""
    own = np.diagonal(matrices, axis1=1, axis2=2)
    share = (own < np.median(matrices, axis=2)).mean()
    return matrices.shape[1] > 1 and bool(share >= _NEARLY_ALL)


def is_highest_on_diagonal(matrices: Numbers) -> bool:
    """Whether nearly every link's own entry is above the median of its row, as gains are."""
    return is_lowest_on_diagonal(-matrices.astype(np.float64))


def _checked_gains(
    values: Numbers, options: GainOptions, highest_db: float, locate: Locator
) -> Floats:
    """The linear gains, if each entry has a sign and a size that its unit allows."""
    refuse = functools.partial(_refuse, values, locate, options)
    refuse(values == (-np.inf if options.loss_db else np.inf), "is not a gain")
    if options.loss_db:
        cause = "is negative, and a path loss is not; for gains in dB, pass --db"
        refuse(values < 0, cause, "if it is a loss")
    elif options.in_db:
        refuse(values > highest_db, _POSITIVE, "if it is a gain in dB")
    elif not np.iscomplexobj(values):
        flags = "for gains in dB pass --db, and for powers in dBm between nodes --tx-power-dbm"
        refuse(values < 0, f"is negative, and a linear gain is not; {flags}")
    gain = to_linear(values, options)
    refuse(gain == np.inf, "is not a gain")
    return gain


def _refuse(
    values: Numbers,
    locate: Locator,
    options: GainOptions,
    bad: Bools,
    cause: str,
    right_if: str = "",
) -> None:
    """Refuse the first `bad` entry. If it may be right, as `right_if` says, the user can insist."""
    if bad.any():
        index = np.unravel_index(np.argmax(bad), bad.shape)
        message = f"{locate(*index)}: {values[index]:g} {cause}"
        if not right_if:
            raise ValueError(message)
        refuse_implausible(message, right_if, options.as_written)


def check_complex(path: Path, values: Numbers, options: GainOptions) -> None:
    """Note how complex values are read, and refuse them in dB."""
    if np.iscomplexobj(values):
        if options.in_db:
            raise ValueError(f"{path}: complex channel coefficients are not in dB; leave that out")
        note(path, "the values are complex channel coefficients h, so the gains are |h|^2")


def _without_placeholders(path: Path, values: Numbers, options: GainOptions) -> Numbers:
    """Read 0 dB as missing if all other gains are weak: programs leave 0 for unmeasured pairs."""
    is_zero = values == 0
    if not is_zero.any():
        return values
    if options.as_written or (to_linear(values[~is_zero], options) > _FAINT_GAIN).any():
        nothing = "inf" if options.loss_db else "-inf"
        note(path, f"a value of 0 is read as 0 dB; for no path, leave it out or write {nothing}")
        return values
    note(path, "a value of 0 is read as missing; if it means 0 dB, pass --as-written")
    return np.where(is_zero, np.nan, values)


def _check_losses(path: Path, values: Numbers, as_written: bool) -> None:
    """Refuse or note values that are unlikely to be path losses in dB."""
    known = values[np.isfinite(values) & (values > 0)]
    if not known.size or HIGHEST_GAIN_DB <= np.median(known) <= HIGHEST_LOSS_DB:
        return
    doubt = (
        f"the values, {known.min():g} to {known.max():g}, hardly are path losses in dB; linear "
        "gains need no flag and a column named gain, and a linear loss L is the gain 1 / L"
    )
    if known.max() < _LEAST_LOSS_DB:
        refuse_implausible(f"{path}: {doubt}", "if they are losses in dB", as_written)
    note(path, doubt)


def _in_db(ratio: float) -> float:
    with np.errstate(all="ignore"):
        return float(10.0 * np.log10(ratio))


def _look_like_losses(matrices: Numbers) -> bool:
    known = matrices[np.isfinite(matrices) & (matrices > 0)]
    in_range = (known >= HIGHEST_GAIN_DB) & (known <= HIGHEST_LOSS_DB)
    return bool(known.size and in_range.mean() >= _NEARLY_ALL) and not is_highest_on_diagonal(
        matrices
    )


def _check_linear(path: Path, matrices: Numbers, options: GainOptions, fits: bool) -> None:
    known = matrices[np.isfinite(matrices) & (matrices > 0)]
    if not known.size or known.max() <= 1:
        return
    values = f"the values, {known.min():g} to {known.max():g},"
    if not fits and not options.as_written:
        if _look_like_losses(matrices):
            raise ValueError(
                f"{path}: {values} look like path losses in dB; pass --loss-db, "
                "or --linear if they are linear gains"
            )
        if known.min() >= 1 and is_lowest_on_diagonal(matrices):
            raise ValueError(
                f"{path}: {values} are lowest on the diagonal, like distances or linear losses; "
                "save gains, or pass --linear if these are gains"
            )
    if np.median(known) > 2:  # fading with a mean of 1 stays below this
        note(path, f"{values} are read as linear gains; for path losses in dB, pass --loss-db")


def _check_decibels(path: Path, matrices: Numbers, options: GainOptions, fits: bool) -> None:
    if matrices.shape[1] > 1 and not np.diagonal(matrices, axis1=1, axis2=2).any():
        if not fits and (options.loss_db or _look_like_nodes(matrices)):
            cause = f"{path}: the diagonal is 0 dB, as in a node-to-node matrix. {_USING_NODES}"
            refuse_implausible(cause, "if each link's own gain is 0 dB", options.as_written)
        note(
            path,
            "each link's own gain is read as 0 dB, as in normalised gains. If this is a "
            f"node-to-node matrix, the result is wrong. {_USING_NODES}",
        )
    elif (matrices == 0).any():
        nothing = "inf" if options.loss_db else "-inf"
        note(path, f"0 dB is read as a gain of 1; for no signal at all, write {nothing}")
    if options.loss_db:
        _check_losses(path, matrices, options.as_written)
    if options.db and (matrices >= 0).all() and matrices.any():
        if not fits or matrices.max() <= 1 or _look_like_losses(matrices):
            cause = f"{path}: every value is positive or 0; {_FOR_POSITIVE}"
            refuse_implausible(cause, "if they are gains in dB", options.as_written)
        note(path, f"the values are read as gains in dB, though none is negative; {_FOR_POSITIVE}")


def _look_like_nodes(matrices_db: Numbers) -> bool:
    """Whether the gains off the diagonal are both reciprocal and faint."""
    gains_db = matrices_db.astype(np.float64)
    known = np.isfinite(gains_db) & ~np.eye(gains_db.shape[1], dtype=np.bool_)
    known = known & known.mT
    if not known.any():
        return False
    is_reciprocal = np.median(np.abs(gains_db[known] - gains_db.mT[known])) <= _RECIPROCAL_DB
    return bool(is_reciprocal and np.median(gains_db[known]) < _FAINT_DB)


def _note_extreme_snr(path: Path, snr_db: float) -> None:
    if np.isfinite(snr_db) and not LOWEST_SNR_DB <= snr_db <= HIGHEST_SNR_DB:
        note(
            path,
            f"the units look wrong: the median link has an SNR of {snr_db:.0f} dB. Give the power "
            "and the noise in the unit of the gains, as the variables max_power_w and noise_w or "
            "by flags. For gains of about 1, --max-power-dbm 30 --noise-dbm-per-hz -50 gives 1 W, "
            "and 0.01 W of noise in 1 MHz",
        )
