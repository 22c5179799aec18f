"""A matrix of link gains, measured or ray-traced."""

import os
from typing import Literal

from ..problem import LinkProblem
from ..scenario import Scenario
from ..support import checks
from .data_sets import ProblemSet, read_problems
from .decimals import Decimal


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
) -> LinkProblem:
    """Read a gain matrix, for `env.reset(options={"problem": ...})`.

    Row i is the transmitter of link i, and column j the receiver of link j. `index` picks one of a
    stack or a folder, from 0. The other arguments are those of `read_problems`.
    """
    values = {"db": db, "loss_db": loss_db, "linear": linear}
    layout = {"transpose": transpose, "variable": variable, "axis": axis}
    problems = read_problems(path, scenario, encoding=encoding, decimal=decimal, **values, **layout)
    return pick(problems, index)


def pick(problems: ProblemSet, index: int | None) -> LinkProblem:
    """Problem `index`, which may be left out if there is just one."""
    if index is None and len(problems) > 1:
        raise ValueError(
            f"{problems.path}: it holds {len(problems):,} problems; pick one with --index, from 0 "
            f"to {len(problems) - 1}, or score them all with evaluate.py --problems"
        )
    return problems[
        checks.whole_number(f"{problems.path}: index", index or 0, 0, len(problems) - 1)
    ]
