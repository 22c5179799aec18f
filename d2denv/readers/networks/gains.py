"""One matrix of link gains, for example measured or ray-traced."""

import os
from pathlib import Path
from typing import Literal

from ...model.problem import LinkProblem
from ...model.scenario import Scenario
from ...support import checks
from ..formats.decimals import Decimal
from ..options import GainOptions
from .data_sets import DataSet, Item_co, ProblemSet


def read_gains(
    path: str | os.PathLike[str],
    scenario: Scenario | None = None,
    *,
    db: bool = False,
    transpose: bool = False,
    variable: str | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
    loss_db: bool = False,
    linear: bool = False,
    axis: Literal["first", "last"] | None = None,
    index: int | None = None,
    keep_order: bool = False,
    as_written: bool = False,
    ignore_weights: bool = False,
) -> LinkProblem:
    """Read a gain matrix, for `env.reset(options={"problem": ...})`.

    Args:
        path: A NumPy, MATLAB, Octave, HDF5, JSON, Excel or text file, or a folder of such files.
            Row i is the transmitter of link i, and column j is the receiver of link j.
        scenario: Gives the power rule. It also gives the noise, the power limit and the minimum
            SINR, unless the file holds `noise_w`, `max_power_w` or `min_sinr`.
        db: The values are gains in dB, not linear power gains.
        transpose: The rows are receivers, and the columns are transmitters.
        variable: The array or the sheet to read, in a file that holds several.
        encoding: The encoding of a text file, if it is in doubt.
        decimal: The decimal mark of a text file, if it is in doubt.
        loss_db: The values are path losses in dB.
        linear: The values are linear gains, even if they look like losses or distances.
        axis: The axis that counts a stack's problems, if all three axes are equally long.
        index: The problem to take from a stack or a folder, counted from 0.
        keep_order: Row i and column i are the same link, whatever their labels say.
        as_written: Read the file even where its content looks implausible.
        ignore_weights: Do not read the variable `weights`, so that all weights are 1.

    Returns:
        The problem, in linear units. What was assumed or passed over is told in `ReaderNote`s.

    Raises:
        ValueError: The file is unreadable or ambiguous. The message names the cause and the remedy.
    """
    options = GainOptions(
        db=db,
        loss_db=loss_db,
        linear=linear,
        transpose=transpose,
        keep_order=keep_order,
        as_written=as_written,
        ignore_weights=ignore_weights,
        variable=variable,
        axis=axis,
        encoding=encoding,
        decimal=decimal,
    )
    return pick(ProblemSet(Path(path), scenario or Scenario(), options), index)


def pick(problems: DataSet[Item_co], index: int | None) -> Item_co:
    """Problem `index`. The index may be None if there is just one problem."""
    last = len(problems) - 1
    if index is None and last > 0:
        raise ValueError(
            f"{problems.path}: it holds {len(problems):,} problems; pick one with --index, from 0 "
            f"to {last}, or score them all with evaluate.py --problems"
        )
    return problems[checks.whole_number(f"{problems.path}: index", index or 0, 0, last)]
