"""From the values in a file to linear power gains, unless they look like something else."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..support.arrays import Bools, Floats
from ..support.units import from_db
from .options import GainOptions
from .text import note

Place = Callable[[int, int], str]
"""From an entry's row and column, counted from 0, to where it stands in its file."""

# A normalised gain may pass 0 dB, but hardly by this much; a path loss seldom stays below it.
_HIGHEST_GAIN_DB = 20.0
_HIGHEST_LOSS_DB = 400.0
_RECIPROCAL_DB = 3.0
_FAINT_DB = -40.0

NODES = (
    "the diagonal is empty, as in a matrix from node to node. Here rows are links, not nodes: row "
    "i is the transmitter of link i and column j the receiver of link j, with each link's own gain "
    "on the diagonal. From a matrix of nodes, take gain[numpy.ix_(transmitters, receivers)]"
)


def check_meaning(path: Path, matrices: Any, options: GainOptions) -> None:
    """Refuse (count, n, n) values, the first of a file, that are not what `options` say."""
    if np.iscomplexobj(matrices):
        if options.db or options.loss_db:
            raise ValueError(f"{path}: complex channel coefficients are not in dB; leave that out")
        note(path, "the values are complex channel coefficients h, so the gains are |h|^2")
        if _is_node_matrix(np.abs(matrices), options):
            raise ValueError(f"{path}: {NODES}")
        return
    if _is_node_matrix(matrices, options):
        raise ValueError(f"{path}: {NODES}")
    if options.db or options.loss_db:
        if (matrices == 0).any():
            nothing = "inf" if options.loss_db else "-inf"
            note(path, f"0 dB is read as a gain of 1; for no signal at all, write {nothing}")
    elif not options.linear and not (matrices < 0).any():
        _check_linear(path, matrices)


def looks_like_distances(matrices: Floats) -> bool:
    """Whether nearly every link's own entry is below the median of its row."""
    own = np.diagonal(matrices, axis1=1, axis2=2)
    return matrices.shape[1] > 1 and bool((own < np.median(matrices, axis=2)).mean() >= 0.9)


def linear_gains(values: Any, options: GainOptions, place: Place) -> Floats:
    """(n, n) gains, from transmitter to receiver."""

    def refuse(bad: Bools, cause: str) -> None:
        if bad.any():
            row, column = divmod(int(np.argmax(bad)), len(bad))
            raise ValueError(f"{place(row, column)}: {values[row, column]:g} {cause}")

    refuse(np.isnan(values), "is not a gain")
    with np.errstate(over="ignore", under="ignore"):
        if np.iscomplexobj(values):
            gain = np.square(values.real, dtype=np.float64) + np.square(
                values.imag, dtype=np.float64
            )
        elif options.loss_db:
            refuse(values < 0, "is negative, and a path loss is not; for gains in dB, pass --db")
            gain = from_db(-values.astype(np.float64))
        elif options.db:
            highest_db = _HIGHEST_GAIN_DB if (values < 0).any() else 0.0
            refuse(
                values > highest_db,
                "is positive; for path losses pass --loss-db, and for linear gains leave --db out",
            )
            gain = from_db(values.astype(np.float64))
        else:
            refuse(values < 0, "is negative, and a linear gain is not; for gains in dB, pass --db")
            gain = np.asarray(values, np.float64)
    refuse(gain == np.inf, "is not a gain")
    if not gain.diagonal().all():
        refuse(np.diag(gain.diagonal() == 0), "leaves a link with no signal of its own")
    return np.asarray(gain.T if options.transpose else gain)


def _check_linear(path: Path, matrices: Floats) -> None:
    known = matrices[np.isfinite(matrices) & (matrices > 0)]
    if not known.size or known.max() <= 1:
        return
    span = f"the values, {known.min():g} to {known.max():g},"
    if ((known >= _HIGHEST_GAIN_DB) & (known <= _HIGHEST_LOSS_DB)).mean() >= 0.9:
        raise ValueError(
            f"{path}: {span} look like path losses in dB; pass --loss-db, "
            "or --linear if they are linear gains"
        )
    if known.min() >= 1 and looks_like_distances(matrices):
        raise ValueError(
            f"{path}: {span} are lowest on the diagonal, like distances or linear losses; "
            "save gains, or pass --linear if these are"
        )
    note(path, "some gains are above 1; they are read as linear, so give the noise in their unit")


def _is_node_matrix(matrices: Floats, options: GainOptions) -> bool:
    """No link has a gain of its own; or each has just 0 dB, and the rest is reciprocal or faint."""
    own, n = np.diagonal(matrices, axis1=1, axis2=2), matrices.shape[1]
    if n < 2 or np.any(np.isfinite(own) & (own != 0)):
        return False
    if not options.db or own.any():
        return True
    others = np.clip(matrices, -_HIGHEST_LOSS_DB, None)
    apart = ~np.eye(n, dtype=np.bool_)
    is_reciprocal = np.median(np.abs(others - others.mT)[:, apart]) <= _RECIPROCAL_DB
    return bool(is_reciprocal or np.median(others[:, apart]) < _FAINT_DB)
