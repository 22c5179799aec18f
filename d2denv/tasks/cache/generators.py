"""The generators of `D2DCache-v0`: for drawn cells, and for stored gain matrices."""

import dataclasses
from collections.abc import Sequence
from typing import cast

import numpy as np

from ...core.generators import PhaseGenerator, playable
from ...core.slots import count_slots
from ...core.stored import (
    Problems,
    StoredGenerator,
    StoredItems,
    changed_keywords,
    opened,
    refuse_idle_keywords,
)
from ...kernels.phases import users_of
from ...kernels.types import Fields, Users
from ...model.network import Network
from ...model.popularity import caching_probabilities, file_table, request_probabilities
from ...model.problem import LinkProblem
from ...model.scenario import BaseScenario, Scenario
from ...readers.networks.data_sets import LIMITS, ProblemSet
from ...support import checks
from ...support.arrays import Ints


class RandomCell(PhaseGenerator):
    """The paper's network: users, caches and requests drawn as the scenario says."""

    def __init__(self, scenario: BaseScenario, slots: int | None = None) -> None:
        rules = scenario.delivery
        super().__init__(scenario, slots or count_slots(rules), rules.phases_per_episode)
        self.is_thread_safe = self.propagation.is_compiled
        self._caching = file_table(caching_probabilities(rules))
        self._requests = file_table(request_probabilities(rules))
        self._sizes = (rules.num_users, rules.cache_size, rules.max_power_w, rules.min_sinr)
        self._model = tuple(self.cell), tuple(self._caching), tuple(self._requests), self._sizes

    def fill(self, rows: Ints, stored: Fields) -> None:
        self.propagation.draw_rows(rows, stored, self._model)

    def network(self, key: int, number: int) -> Network:
        return self.propagation.network_of(self.users(key, number))

    def on_layout(self, layout: object, key: int, number: int) -> PhaseGenerator:
        """Users of whom only the positions are given get the scenario's caches and requests."""
        if isinstance(layout, Network | LinkProblem):
            return super().on_layout(layout, key, number)
        if self.scenario.node_gains is not None:
            raise checks.bad_value("it", layout, "a Network, as node_gains takes no positions")
        if not isinstance(layout, np.ndarray | list | tuple):
            raise checks.bad_value("it", layout, "positions, a Network or a LinkProblem")
        position_m = checks.real_array("position_m", layout)
        most_users = self.scenario.num_users
        if position_m.shape[1:] != (2,) or not 1 <= len(position_m) <= most_users:
            raise ValueError(
                f"positions must have shape (users, 2), with 1 to num_users={most_users} users, "
                f"got {position_m.shape}"
            )
        side_m = self.cell.side_m
        is_inside = (position_m >= 0.0) & (position_m <= side_m)
        checks.all_entries("position_m", position_m, is_inside, f"from 0 to cell_side_m={side_m:g}")
        users = self.users(key, number, len(position_m))
        return self.given("network", Network(position_m, users.cached, users.requested))

    def with_scenario(self, scenario: BaseScenario) -> "RandomCell":
        cell = scenario.delivery
        if cell.num_users != self.scenario.num_users:
            raise ValueError(
                f"num_users={cell.num_users} would change the observation space, which has "
                f"{self.scenario.num_users} users; make a new environment"
            )
        needed = count_slots(cell)
        if needed > self.slots or cell.max_links not in (None, self.slots):
            raise ValueError(
                f"this scenario takes {needed} link slots and the spaces have {self.slots}; make "
                f"the environment, and every scenario, with max_links={max(needed, self.slots)}"
            )
        return RandomCell(scenario, self.slots)

    def users(self, key: int, number: int, num_users: int | None = None) -> Users:
        """Return `network` as kernels take it, with the scenario's number of users by default."""
        sizes = self._sizes if num_users is None else (num_users, *self._sizes[1:])
        fields = users_of(sizes, self.cell.side_m, self._caching, self._requests, key, number)
        return Users(*fields)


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
        scenario = scenario.delivery
        own = self.scenario
        if scenario.num_users != own.num_users or scenario.max_links not in (None, self.slots):
            raise ValueError(
                "num_users or max_links would change the spaces; make a new environment"
            )
        same_slots = dataclasses.replace(scenario, max_links=self.slots)
        return StoredProblems(same_slots, self.problems, all_limits=True)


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
        problems = problems.with_limits(**(limits if all_limits else changed_keywords(limits)))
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
