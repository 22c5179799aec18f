"""An evaluation on stored problems: which are scored, and which tune the baselines for them."""

import hashlib
from collections.abc import Sequence
from typing import Any

from d2denv.layout import Layout
from d2denv.problem import LinkProblem, kernel_links
from d2denv.readers.data_sets import DataSet
from d2denv.scenario import Scenario
from d2denv.simulator.stored import StoredItems
from d2denv.support import checks
from d2denv.support.arrays import Floats, Ints


class DataSetSlice:
    """Gives the episode of each seed its problem: the first seed gets the first, and so on."""

    def __init__(self, problems: StoredItems, first_seed: int) -> None:
        self.problems, self.first_seed = problems, first_seed

    def options(self, seed: int) -> dict[str, Any]:
        """For `reset`."""
        return {"problem": self.problems[seed - self.first_seed]}

    def for_seeds(self, seeds: Sequence[int]) -> "DataSetSlice":
        """Just the stretch that these rising seeds need, so that a worker is sent no more."""
        start, stop = seeds[0] - self.first_seed, seeds[-1] + 1 - self.first_seed
        return DataSetSlice(self.problems[start:stop], seeds[0])


def count_episodes(problems: StoredItems, scenario: Scenario, asked: int | None) -> int:
    """How many are scored. Each is an episode of one phase."""
    if scenario.phases_per_episode != 1:
        raise checks.bad_value("phases_per_episode", scenario.phases_per_episode, "1 with problems")
    return (
        len(problems) if asked is None else checks.whole_number("episodes", asked, 1, len(problems))
    )


def folds(scored: range, everyone: range, most_tuning: int) -> list[tuple[range, range]]:
    """Pairs of seeds to score and seeds to tune on for them, which never meet.

    Problems that are not scored do the tuning, if they are enough. Else each half tunes the other.
    """
    spare = range(scored.stop, everyone.stop)
    if len(spare) >= min(most_tuning, max(1, len(scored) // 2)):
        return [(scored, spare[:most_tuning])]
    middle = len(scored) // 2
    first, second = scored[:middle], scored[middle:]
    return [(first, second[:most_tuning]), (second, first[:most_tuning])] if middle else []


def record_of(problems: StoredItems) -> dict[str, Any]:
    """What saved results say of the problems. Making it reads them all, and so checks them."""
    num_weighted = sum(problem.is_weighted for problem in problems)
    weighted = {"weighted": True} if num_weighted else {}
    if isinstance(problems, DataSet):
        return problems.record() | weighted
    digest = hashlib.sha256()
    for problem in problems:
        for array in _arrays_of(problem):
            digest.update(array.tobytes())
    indices = [0, len(problems), 1]
    return {
        "path": None,
        "sha256": digest.hexdigest(),
        "options": {},
        "indices": indices,
    } | weighted


def _arrays_of(problem: LinkProblem | Layout) -> list[Floats | Ints]:
    if isinstance(problem, Layout):
        return [array for array in vars(problem).values() if array is not None]
    return [*kernel_links(problem), *[problem.weights] * problem.is_weighted]


def trained_on_these(description: dict[str, Any], record: dict[str, Any]) -> tuple[str, ...]:
    """The caveat of an agent that met some of the scored problems in training."""
    caveats: tuple[str, ...] = ()
    earlier: dict[str, Any] | None = description
    while earlier and not caveats:
        its = earlier.get("problems") or {}
        if its.get("sha256") == record["sha256"]:
            trained = range(*its["indices"])
            if met := sum(index in trained for index in range(*record["indices"])):
                caveats = (
                    f"it was trained on {met:,} of these problems; "
                    f"--slice {trained.stop}: leaves them out",
                )
        earlier = earlier.get("started_from")
    return caveats
