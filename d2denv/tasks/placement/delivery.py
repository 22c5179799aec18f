"""The delivery phase that follows each caching decision, on the simulator of `D2DCache-v0`."""

import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...core.batch import PhaseBatch
from ...core.generators import PhaseGenerator
from ...core.slots import count_slots_for_any_caches
from ...kernels.types import Fields, Outcomes, phases_in
from ...model.problem import LinkProblem
from ...support import checks, memory
from ...support.arrays import Floats, Ints
from .dynamics import PlacementStates, find_links_of_states, users_in
from .scenario import PlacementScenario

Scheduler = Callable[..., ArrayLike]


@dataclass(frozen=True, eq=False)
class Isolated:
    """Marks a user's scheduler of which each episode gets its own copy."""

    scheduler: Scheduler

    def __call__(self, problem: LinkProblem) -> ArrayLike:
        return self.scheduler(problem)


def with_isolated_scheduler(scenario: PlacementScenario) -> PlacementScenario:
    """Return the scenario for an evaluation, in which no episode may depend on another."""
    if _is_baseline(scenario) or isinstance(scenario.scheduler, Isolated):
        return scenario
    return scenario.with_keywords(scheduler=Isolated(_scheduler_of(scenario)[0]))


class Deliveries:
    """A batch of `size` delivery phases, each among the users of one placement environment.

    Row i replays environment `environment[i]` with the cache of user `emptied_user[i]` emptied.
    Marginal credit uses this. At first, row i is environment i, and -1 empties no cache.
    """

    def __init__(
        self, scenario: PlacementScenario, states: PlacementStates, size: int, num_threads: int = 1
    ) -> None:
        self._scheduler, self._settings, self._is_seeded = _scheduler_of(scenario)
        self.schedulers = [self._scheduler] * size
        """The scheduler of each row. One that has a state is a separate object in each."""
        self._generator = _PresentCaches(scenario, states, size)
        self.environment = self._generator.environment
        self.emptied_user = self._generator.emptied_user
        self.batch = PhaseBatch(self._generator, size, num_threads)
        self._all_links = np.ones((size, self.batch.slots), np.bool_)

    def start(self, row: int, key: int) -> None:
        """Clear what the scheduler of `row` remembers, before the episode of this random key."""
        scheduler = self._scheduler
        if isinstance(scheduler, Isolated):
            self.schedulers[row] = memory.separate_copy(scheduler.scheduler, key)
        elif len(self.schedulers) > 1 and memory.has_reset(scheduler):
            self.schedulers[row] = memory.separate_copy(scheduler, key)
        else:  # the program that made the environment may read the object, or train it
            memory.reset(scheduler)

    def problem(self, row: int) -> LinkProblem:
        """Return the candidate links of `row`, as a scheduler sees them."""
        self._generator.position_m = self._generator.states.position_m[self.environment[row]]
        problem = self.batch.problem(row)
        _ = problem.mean_gain  # it is computed lazily, and the users are about to move
        return problem

    def score(self, rows: Ints) -> Outcomes:
        """Run the scheduler on the present phase of each of `rows`, and return the outcomes."""
        admitted = self._all_links[: len(rows)]
        if self._scheduler is not _admit_all:
            admitted = np.zeros_like(admitted)
            for action, row in zip(admitted, rows.tolist(), strict=True):
                problem = self.problem(row)
                _, key, number = self.batch.phase_id(row)
                seeding = {"seed": [key, number]} if self._is_seeded else {}
                answer = self.schedulers[row](problem, **self._settings, **seeding)
                action[: len(problem)] = checks.bits(
                    "the scheduler's answer", answer, (len(problem),)
                )
        return self.batch.score(admitted, rows)


class _PresentCaches(PhaseGenerator):
    """Finds the links among the present caches. Unlike other generators, it has no past phases."""

    def __init__(self, scenario: PlacementScenario, states: PlacementStates, size: int) -> None:
        super().__init__(scenario, count_slots_for_any_caches(scenario.delivery))
        self.states = states
        self.environment = np.arange(size, dtype=np.int64)
        self.emptied_user = np.full(size, -1, np.int64)
        self.position_m = states.position_m[0]
        """The positions that `mean_gain` uses. `Deliveries.problem` sets them for its row."""
        loss_fields = self.propagation.loss_fields
        self._model = (tuple(self.cell), loss_fields) if loss_fields else ()
        self.is_thread_safe = bool(self._model)

    def fill(self, rows: Ints, stored: Fields) -> None:
        if self._model:
            replayed = self.environment, self.emptied_user
            find_links_of_states(rows, stored, tuple(self.states), *replayed, self._model)
            return
        phases = phases_in(stored)
        for row in rows.tolist():
            users = users_in(self.states, self.environment[row], self.emptied_user[row])
            self.propagation.find_links(self.cell, users, phases, row)

    def mean_gain(self, key: int, number: int, tx: Ints, rx: Ints) -> Floats:
        return self.propagation.mean_gain(self.position_m, tx, rx)


def _admit_all(problem: LinkProblem) -> ArrayLike:
    return np.ones(len(problem), np.bool_)


def _is_baseline(scenario: PlacementScenario) -> bool:
    return isinstance(scenario.scheduler, str) and ":" not in scenario.scheduler


def _scheduler_of(scenario: PlacementScenario) -> tuple[Scheduler, dict[str, object], bool]:
    """Return the scenario's scheduler, its settings, and whether it takes a `seed`."""
    given = scenario.scheduler
    if callable(given):
        return given, {}, False
    if given == "admit_all":  # importing the baselines takes time
        return _admit_all, {}, False
    try:  # this layer may not import the baselines, so it finds them by name
        function = pkgutil.resolve_name(given if ":" in given else f"d2denv.baselines:{given}")
        signature = inspect.signature(function)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        allowed = "a scheduler of d2denv.baselines by name, module:function, or a function"
        raise checks.bad_value("scheduler", given, f"{allowed} ({error})") from error
    parameters = signature.parameters if _is_baseline(scenario) else ()
    offered = ("objective", "csi_error_db", "fading", "shadowing_db")
    settings = {name: getattr(scenario.delivery, name) for name in offered if name in parameters}
    return function, settings, "seed" in parameters
