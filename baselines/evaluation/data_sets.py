"""Evaluating on stored problems: which problems are scored, and which tune the baselines."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from d2denv.core.stored import StoredItems
from d2denv.model.layout import Layout
from d2denv.model.problem import LinkProblem, kernel_links
from d2denv.model.scenario import Scenario
from d2denv.readers.networks.data_sets import DataSet
from d2denv.support import checks
from d2denv.support.arrays import Floats, Ints

from .results import ProblemsRecord


class Fold(NamedTuple):
    """The seeds of some scored episodes, and of the episodes that tune the baselines for them."""

    scored: range
    tuning: range


class DataSetSlice(NamedTuple):
    """Consecutive stored problems. The episode of seed `first_seed + i` is `problems[i]`."""

    problems: StoredItems
    first_seed: int

    def reset_options(self, seed: int) -> dict[str, LinkProblem | Layout]:
        """Return the options with which `reset` starts the episode of this seed."""
        return {"problem": self.problems[seed - self.first_seed]}

    def for_seeds(self, seeds: Sequence[int]) -> "DataSetSlice":
        """Return only the part that these rising seeds need, so that a worker is sent no more."""
        start = seeds[0] - self.first_seed
        stop = seeds[-1] + 1 - self.first_seed
        return DataSetSlice(self.problems[start:stop], seeds[0])


def count_episodes(
    problems: StoredItems, scenario: Scenario, asked: int | None, has_dynamics: bool
) -> int:
    """Return how many problems are scored. Each is an episode: one phase, unless `has_dynamics`."""
    if scenario.phases_per_episode != 1 and not has_dynamics:
        raise checks.bad_value("phases_per_episode", scenario.phases_per_episode, "1 with problems")
    return (
        len(problems) if asked is None else checks.whole_number("episodes", asked, 1, len(problems))
    )


def split_into_folds(scored: range, all_problems: range, most_tuning: int) -> list[Fold]:
    """Choose tuning problems so that no problem is scored with settings that were tuned on it.

    The problems that are not scored do the tuning, if there are enough of them. Otherwise each
    half of the scored problems tunes for the other half, which is two-fold cross-validation. A
    single problem gets no tuning.
    """
    spare = range(scored.stop, all_problems.stop)
    middle = len(scored) // 2
    if len(spare) >= min(most_tuning, max(1, middle)):
        return [Fold(scored, spare[:most_tuning])]
    if middle == 0:
        return [Fold(scored, range(0))]
    first = scored[:middle]
    second = scored[middle:]
    return [Fold(first, second[:most_tuning]), Fold(second, first[:most_tuning])]


def record_of(problems: StoredItems) -> ProblemsRecord:
    """Describe the problems for saved results. This reads every problem, and so checks it."""
    num_weighted = sum(problem.is_weighted for problem in problems)
    if isinstance(problems, DataSet):
        record = cast(ProblemsRecord, problems.record())
    else:
        digest = hashlib.sha256()
        for problem in problems:
            for array in _arrays_of(problem):
                digest.update(array.tobytes())
        indices = [0, len(problems), 1]
        record = ProblemsRecord(path=None, sha256=digest.hexdigest(), options={}, indices=indices)
    if num_weighted:
        record["weighted"] = True
    return record


def _arrays_of(problem: LinkProblem | Layout) -> list[Floats | Ints]:
    if isinstance(problem, Layout):
        return [array for array in vars(problem).values() if isinstance(array, np.ndarray)]
    return [*kernel_links(problem), *[problem.weights] * problem.is_weighted]
