"""Whether the values in a file look like what the user's flags say they are.

The noise is the best evidence of the unit. If it gives the values a plausible SNR, they are read as
the flags say, and a note names the other reading.
"""

from pathlib import Path

import numpy as np

from ..formats.text import note, refuse_implausible
from ..formats.variables import Numbers
from ..options import GainOptions
from .units import HIGHEST_GAIN_DB, HIGHEST_SNR_DB, to_linear

LOWEST_SNR_DB = -30.0
HIGHEST_LOSS_DB = 400.0
# Between two nodes the gain is about the same both ways, and even a metre costs about 40 dB.
_RECIPROCAL_DB = 3.0
_FAINT_DB = -40.0
_NEARLY_ALL = 0.9
_LEAST_LOSS_DB = 0.1

_USING_NODES = (
    "Here rows are links, not nodes: row i is the transmitter of link i and column j the receiver "
    "of link j, with each link's own gain on the diagonal. Pass a matrix of nodes as "
    "--node-gains (in Python, node_gains=)"
)
NODE_MATRIX = f"the diagonal is empty, so this is a node-to-node matrix. {_USING_NODES}"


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
    if np.iscomplexobj(matrices):
        if options.in_db:
            raise ValueError(f"{path}: complex channel coefficients are not in dB; leave that out")
        note(path, "the values are complex channel coefficients h, so the gains are |h|^2")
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


def check_losses(path: Path, values: Numbers, as_written: bool) -> None:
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
        check_losses(path, matrices, options.as_written)
    if options.db and (matrices >= 0).all() and matrices.any():
        remedy = "for path losses pass --loss-db, and for linear gains leave --db out"
        if not fits or matrices.max() <= 1 or _look_like_losses(matrices):
            cause = f"{path}: every value is positive or 0; {remedy}"
            refuse_implausible(cause, "if they are gains in dB", options.as_written)
        note(path, f"the values are read as gains in dB, though none is negative; {remedy}")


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
