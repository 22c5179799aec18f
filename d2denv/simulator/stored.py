"""A data set of problems as a source of phases."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..kernels.storage import phases_in
from ..kernels.types import Fields
from ..problem import LinkProblem
from ..readers.data_sets import LIMITS, ProblemSet, read_problems
from ..scenario import Scenario
from ..support import checks
from ..support.arrays import Floats, Ints
from ..support.text import flag_of
from .sources import GivenProblem, RandomCell, Source, check_playable

Problems = str | os.PathLike[str] | Sequence[LinkProblem]

# `num_users` only sizes the observation's `cache_hits`, which are all 0.
IN_EFFECT = (
    *LIMITS,
    *("csi_error_db", "max_links", "on_infeasible", "objective", "phases_per_episode", "num_users"),
)


class StoredProblems(Source):
    """Each phase is one of `problems`, drawn evenly. The first phase of key k is problem k % N."""

    def __init__(self, scenario: Scenario, problems: Problems, all_limits: bool = False) -> None:
        self.problems, scenario = open_problems(problems, scenario, all_limits)
        assert scenario.max_links is not None
        super().__init__(scenario, scenario.max_links, scenario.phases_per_episode)
        self.is_weighted = has_weights(self.problems)

    def index_of(self, key: int, number: int) -> int:
        """Which problem a phase is."""
        if number == 0:
            return key % len(self.problems)
        return int(np.random.default_rng([key, number]).integers(len(self.problems)))

    def fill(self, rows: Ints, stored: Fields) -> None:
        phases = phases_in(stored)
        for row in rows.tolist():
            problem = self.problems[self.index_of(phases.key.item(row), phases.number.item(row))]
            GivenProblem(self.scenario, self.slots, problem).fill(np.array([row]), stored)

    def mean_gain(self, key: int, number: int, tx: Ints, rx: Ints) -> Floats | None:
        return self.problems[self.index_of(key, number)].mean_gain

    def weights(self, key: int, number: int) -> Floats:
        return self.problems[self.index_of(key, number)].weights

    def with_scenario(self, scenario: Scenario) -> "StoredProblems":
        checks.instance_of("scenario", scenario, Scenario)
        own = self.scenario
        if scenario.num_users != own.num_users or scenario.max_links not in (None, self.slots):
            raise ValueError(
                "num_users or max_links would change the spaces; make a new environment"
            )
        same_slots = dataclasses.replace(scenario, max_links=self.slots)
        return StoredProblems(same_slots, self.problems, all_limits=True)


def make_source(problems: Problems | None = None, **keywords: Any) -> Source:
    """The source of an environment that was made with these keywords."""
    scenario = Scenario.from_keywords(**keywords)
    return RandomCell(scenario) if problems is None else StoredProblems(scenario, problems)


def open_problems(
    given: Problems, scenario: Scenario, all_limits: bool = False
) -> tuple[Sequence[LinkProblem], Scenario]:
    """The problems, and the scenario with their limits and with slots for the largest.

    A `ProblemSet` keeps its own limits where the scenario has the defaults, unless `all_limits`.
    """
    problems: Any = read_problems(given) if isinstance(given, str | os.PathLike) else given
    if isinstance(problems, ProblemSet):
        refuse_idle_keywords(scenario)
        limits = {name: getattr(scenario, name) for name in LIMITS}
        problems = problems.with_limits(**(limits if all_limits else _changed(limits)))
        scenario, most_links = dataclasses.replace(scenario, **problems.limits), problems.max_links
    else:
        if not isinstance(problems, Sequence) or not all(
            isinstance(p, LinkProblem) for p in problems
        ):
            raise checks.bad_value("problems", problems, "a path, or a sequence of LinkProblems")
        refuse_idle_keywords(scenario, ("min_sinr_db", "max_power_dbm", "noise_dbm_per_hz"))
        for problem in problems:
            check_playable(problem, scenario)
        problems, most_links = tuple(problems), max([1, *map(len, problems)])
    if not problems:
        raise checks.bad_value("problems", problems, "at least one problem")
    if (scenario.max_links or most_links) < most_links:
        raise checks.bad_value(
            "max_links", scenario.max_links, f"at least {most_links} for these problems"
        )
    return problems, dataclasses.replace(scenario, max_links=scenario.max_links or most_links)


def has_weights(problems: Sequence[LinkProblem]) -> bool:
    """Whether any of the problems has weights."""
    return not isinstance(problems, ProblemSet) and any(one.is_weighted for one in problems)


def refuse_idle_keywords(scenario: Scenario, also: Sequence[str] = ()) -> None:
    """Refuse a keyword that was set, but that given gains leave without effect."""
    for name in _changed(scenario.keywords()):
        if name not in IN_EFFECT or name in also:
            given = "a LinkProblem, which has its own" if name in also else "a gain matrix"
            raise ValueError(f"{flag_of(name)} has no effect on {given} ({name}=)")


def _changed(keywords: dict[str, Any]) -> dict[str, Any]:
    defaults = Scenario().keywords()
    return {name: value for name, value in keywords.items() if value != defaults[name]}
