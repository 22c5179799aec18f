"""Signs that a table of valid answers was made for other instances than those that are scored."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2denv.core.benchmark import Benchmark, declarations, read_arrays
from d2denv.support.arrays import Floats

from ..core.answers import AnswerFormat

_UNRELATED = (
    "its answers suit their own instances no better than others. Unless they ignore the gains, "
    "their rows or columns may be in another order, or be meant for other instances"
)
# Answers suit their instances if any one of their mean leads is this many standard errors above 0.
_LEAST_STANDARD_ERRORS = 3.0
# Good answers could miss that by chance, if fewer of them differ in reward from the previous one.
_LEAST_SWAPS = 20
# Simple rules, such as taking the strongest links, can correlate with the solutions of a related
# benchmark by up to 0.1 more than with their own. Good answers for that benchmark do by 0.2 to 0.6.
_CORRELATION_MARGIN = 0.15


class Leads(NamedTuple):
    """How much better an answer suits its phase than the answer to another phase would."""

    reward: float = 0.0
    direct_gain: float = 0.0
    """In the mean logarithm of the direct gains of the links that send."""
    isolation: float = 0.0
    """In the mean share of a direct gain in its sum with a cross gain, among those links."""


def leads_over(
    answer: NDArray[Any], other: NDArray[Any], answer_format: AnswerFormat, env: Any
) -> Leads:
    """Compare the answer to the environment's present phase with that to another phase."""
    swapped = np.concatenate([other[: len(answer)], answer[len(other) :]])
    try:
        own, theirs = (answer_format.reward(one, env) for one in (answer, swapped))
    except ValueError:  # these links have lower power limits
        return Leads()
    gain = env.problem.gain
    return Leads(own - theirs, *np.nan_to_num(_quality(answer, gain) - _quality(swapped, gain)))


def unrelated_caveats(leads: Sequence[Leads]) -> tuple[str, ...]:
    """Return a caveat if the answers would suit other phases as well as they suit their own."""
    changed = np.array([one for one in leads if one.reward != 0.0])
    if len(changed) < _LEAST_SWAPS:
        return ()
    standard_errors = changed.std(axis=0) / np.sqrt(len(changed))
    do_suit = (changed.mean(axis=0) > _LEAST_STANDARD_ERRORS * standard_errors).any()
    return () if do_suit else (_UNRELATED,)


def other_benchmark_caveats(
    answers: Sequence[NDArray[Any]], benchmark: Benchmark
) -> tuple[str, ...]:
    """Return a caveat if the answers resemble the solutions of another benchmark much more.

    Benchmarks share their seeds, so two of them may have the same layouts with other gains. The
    answers for one then suit the other well enough to pass `unrelated_caveats`.
    """
    own = _correlation(answers, benchmark.solutions)
    for name, other in declarations().items():
        if name != benchmark.name and other.env_id == benchmark.env_id:
            solutions = read_arrays(other.path.with_suffix(".npz"))["solutions"]
            has_same_sizes = solutions.shape == benchmark.solutions.shape
            if has_same_sizes and _correlation(answers, solutions) > own + _CORRELATION_MARGIN:
                return (
                    f"its answers resemble the solutions of {name} more than those of "
                    f"{benchmark.name}. If they are for {benchmark.name}, save the instance_id of "
                    "its export with them",
                )
    return ()


def _quality(answer: NDArray[Any], gain: Floats) -> Floats:
    """The measures of `Leads` after the reward, (2,). One is NaN if too few links send."""
    on = np.flatnonzero(answer)
    among = gain[..., on[:, None], on]
    direct = np.maximum(np.diagonal(among, axis1=-2, axis2=-1), np.finfo(float).tiny)[..., None, :]
    shares = (direct / (among + direct))[..., ~np.eye(len(on), dtype=bool)]
    return np.array([one.mean() if one.size else np.nan for one in (np.log(direct), shares)])


def _correlation(answers: Sequence[NDArray[Any]], solutions: NDArray[Any]) -> float:
    """The correlation over all links, after each instance's mean is taken from its entries."""
    pairs = (
        np.array([answer, solution[: len(answer)]], float)
        for answer, solution in zip(answers, solutions.reshape(len(answers), -1), strict=True)
    )
    first, second = np.hstack([one - one.mean(axis=1, keepdims=True) for one in pairs if one.size])
    scale = float(np.linalg.norm(first) * np.linalg.norm(second))
    return float(first @ second) / scale if scale else 0.0
