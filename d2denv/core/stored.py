"""Generators whose phases are the problems of a data set."""

import os
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from ..model.layout import Layout
from ..model.problem import LinkProblem, has_file_weights
from ..model.scenario import BaseScenario, Scenario
from ..readers.networks.data_sets import LIMITS, DataSet
from ..readers.networks.layouts import open_data_set
from ..readers.options import GainOptions
from ..support import checks
from ..support.arrays import Floats
from .generators import DelegatingGenerator, PhaseGenerator

Value = TypeVar("Value")
StoredItems = Sequence[LinkProblem | Layout]
Problems = str | os.PathLike[str] | StoredItems

# The keywords that still matter when gains are given.
# `num_users` only sizes the observation's `cache_hits`, which are all 0.
IN_EFFECT = (
    *LIMITS,
    *("csi_error_db", "max_links", "on_infeasible", "objective", "phases_per_episode", "num_users"),
    *("power_scale", "power_range_db"),
)


class StoredGenerator(DelegatingGenerator):
    """Each phase is one of `problems`, played as if `reset` had been given it.

    `settings` is the given scenario, with the problems' own limits and with enough link slots.
    """

    def __init__(self, scenario: BaseScenario, problems: StoredItems) -> None:
        if scenario.generator is not None:
            raise ValueError("give either generator or problems, not both")
        if not problems:
            raise checks.bad_value("problems", problems, "at least one problem")
        rules = scenario.delivery
        assert rules.max_links is not None
        super().__init__(scenario, rules.max_links, rules.phases_per_episode)
        if isinstance(problems, DataSet):
            self.problems: StoredItems = problems
            self.is_weighted = problems.has_weights
            self.weights_from_file = True
        else:
            self.problems = tuple(problems)
            self.is_weighted = any(problem.is_weighted for problem in problems)
            self.weights_from_file = all(
                one.weights_from_file if isinstance(one, Layout) else has_file_weights(one)
                for one in problems
                if one.is_weighted
            )

    @abstractmethod
    def index_of(self, key: int, number: int) -> int:
        """Return the index of the problem that is played in this phase."""

    def weights(self, key: int, number: int) -> Floats | None:
        return self.problems[self.index_of(key, number)].weights

    def phase_generator(self, key: int, number: int) -> PhaseGenerator:
        return self.given("problem", self.problems[self.index_of(key, number)])


def opened(problems: Problems, scenario: BaseScenario) -> StoredItems:
    """Open the data set if `problems` is a path, and otherwise return `problems` as it is."""
    if isinstance(problems, str | os.PathLike):
        return open_data_set(Path(problems), GainOptions(), scenario)
    return problems


def refuse_idle_keywords(scenario: Scenario, also: Sequence[str] = ()) -> None:
    """Refuse a keyword that was set, but has no effect because the gains are given."""
    for name in changed_keywords(scenario.keywords(), type(scenario)):
        if name not in IN_EFFECT or name in also:
            given = "a LinkProblem, which has its own" if name in also else "a gain matrix"
            raise ValueError(f"{checks.flag_of(name)} has no effect on {given} ({name}=)")


def refuse_changed(scenario: BaseScenario, names: Sequence[str], what: str) -> None:
    """Refuse these keywords unless they are at their defaults, as they do not affect `what`."""
    for name in names:
        if not scenario.is_default(name):
            raise ValueError(f"{checks.flag_of(name)} has no effect on {what} ({name}=)")


def changed_keywords(
    keywords: Mapping[str, Value], scenario_type: type[Scenario] = Scenario
) -> dict[str, Value]:
    """Return the keywords that differ from their defaults."""
    defaults = scenario_type().keywords()
    return {name: value for name, value in keywords.items() if value != defaults[name]}
