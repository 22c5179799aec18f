"""Generators whose phases are the problems of a data set."""

import dataclasses
import os
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from ..model.layout import Layout
from ..model.problem import LinkProblem, has_file_weights
from ..model.scenario import BaseScenario, Scenario
from ..readers.networks.data_sets import LIMITS, DataSet, ProblemSet
from ..readers.networks.layouts import open_data_set
from ..readers.options import GainOptions
from ..support import checks
from ..support.arrays import Floats
from ..support.checks import flag_of
from .generators import DelegatingGenerator, PhaseGenerator, playable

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


class StoredProblems(StoredGenerator):
    """Each phase is one of `problems`, drawn uniformly. Key k starts with problem k % N."""

    def __init__(self, scenario: Scenario, problems: Problems, all_limits: bool = False) -> None:
        items, scenario = _open_problems(problems, scenario, all_limits)
        super().__init__(scenario, items)

    def index_of(self, key: int, number: int) -> int:
        if number == 0:
            return key % len(self.problems)
        return int(np.random.default_rng([key, number]).integers(len(self.problems)))

    def with_scenario(self, scenario: BaseScenario) -> "StoredProblems":
        checks.instance_of("scenario", scenario, Scenario)
        scenario = scenario.delivery
        own = self.scenario
        if scenario.num_users != own.num_users or scenario.max_links not in (None, self.slots):
            raise ValueError(
                "num_users or max_links would change the spaces; make a new environment"
            )
        same_slots = dataclasses.replace(scenario, max_links=self.slots)
        return StoredProblems(same_slots, self.problems, all_limits=True)


def opened(problems: Problems, scenario: BaseScenario) -> StoredItems:
    """Open the data set if `problems` is a path, and otherwise return `problems` as it is."""
    if isinstance(problems, str | os.PathLike):
        return open_data_set(Path(problems), GainOptions(), scenario)
    return problems


def _open_problems(
    given: Problems, scenario: Scenario, all_limits: bool = False
) -> tuple[StoredItems, Scenario]:
    """Return the problems, and the scenario with their limits and with enough link slots.

    A `ProblemSet` keeps its own limits where the scenario has the defaults, unless `all_limits`.
    """
    problems = opened(given, scenario)
    if isinstance(problems, ProblemSet):
        refuse_idle_keywords(scenario)
        limits = {name: getattr(scenario, name) for name in LIMITS}
        problems = problems.with_limits(**(limits if all_limits else _changed(limits)))
        scenario = scenario.with_keywords(**problems.limits)
        most_links = problems.max_links
        problems = problems.for_objective(scenario.objective)
    else:
        if not isinstance(problems, Sequence) or not all(
            isinstance(p, LinkProblem) for p in problems
        ):
            raise checks.bad_value("problems", problems, "a path, or a sequence of LinkProblems")
        refuse_idle_keywords(scenario, ("min_sinr_db", "max_power_dbm", "noise_dbm_per_hz"))
        problems = [playable(cast(LinkProblem, problem), scenario) for problem in problems]
        most_links = max([1, *map(len, problems)])
    if (scenario.max_links or most_links) < most_links:
        raise checks.bad_value(
            "max_links", scenario.max_links, f"at least {most_links} for these problems"
        )
    return problems, dataclasses.replace(scenario, max_links=scenario.max_links or most_links)


def refuse_idle_keywords(scenario: Scenario, also: Sequence[str] = ()) -> None:
    """Refuse a keyword that was set, but that given gains leave without effect."""
    for name in _changed(scenario.keywords(), type(scenario)):
        if name not in IN_EFFECT or name in also:
            given = "a LinkProblem, which has its own" if name in also else "a gain matrix"
            raise ValueError(f"{flag_of(name)} has no effect on {given} ({name}=)")


def _changed(
    keywords: Mapping[str, Value], scenario_type: type[Scenario] = Scenario
) -> dict[str, Value]:
    """Return the keywords that differ from their defaults."""
    defaults = scenario_type().keywords()
    return {name: value for name, value in keywords.items() if value != defaults[name]}
