"""The delivery phase that follows each caching decision, on the simulator of `D2DCache-v0`."""

import functools
import inspect
import pkgutil
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.storage import phases_in
from ..kernels.types import Fields, Outcomes
from ..placement_scenario import PlacementScenario
from ..problem import LinkProblem
from ..simulator.batch import PhaseBatch
from ..simulator.generators import PhaseGenerator
from ..simulator.slots import count_slots_of_any_placement
from ..support import checks
from ..support.arrays import Floats, Ints
from .dynamics import PlacementStates, find_links_of_states, users_in

SeededScheduler = Callable[[LinkProblem, list[int]], ArrayLike]


class Deliveries:
    """A batch of `size` delivery phases, each among the users of one placement environment.

    Row i replays environment `environment[i]` with the cache of user `emptied_user[i]` emptied.
    Marginal credit uses this. At first, row i is environment i, and -1 empties no cache.
    """

    def __init__(
        self, scenario: PlacementScenario, states: PlacementStates, size: int, num_threads: int = 1
    ) -> None:
        self._scheduler = _scheduler_of(scenario)
        self._generator = _PresentCaches(scenario, states, size)
        self.environment = self._generator.environment
        self.emptied_user = self._generator.emptied_user
        self.batch = PhaseBatch(self._generator, size, num_threads)
        self._all_links = np.ones((size, self.batch.slots), np.bool_)

    def problem(self, row: int) -> LinkProblem:
        """Return the candidate links of `row`, as a scheduler sees them."""
        self._generator.position_m = self._generator.states.position_m[self.environment[row]]
        problem = self.batch.problem(row)
        _ = problem.mean_gain  # it is computed lazily, and the users are about to move
        return problem

    def score(self, rows: Ints) -> Outcomes:
        """Run the scheduler on the present phase of each of `rows`, and return the outcomes."""
        admitted = self._all_links[: len(rows)]
        if self._scheduler is not None:
            admitted = np.zeros_like(admitted)
            for action, row in zip(admitted, rows.tolist(), strict=True):
                problem = self.problem(row)
                _, key, number = self.batch.phase_id(row)
                answer = self._scheduler(problem, [key, number])
                action[: len(problem)] = checks.bits(
                    "the scheduler's answer", answer, (len(problem),)
                )
        return self.batch.score(admitted, rows)


class _PresentCaches(PhaseGenerator):
    """Makes phases from the present caches, so it cannot make a past phase again."""

    def __init__(self, scenario: PlacementScenario, states: PlacementStates, size: int) -> None:
        super().__init__(scenario, count_slots_of_any_placement(scenario.delivery))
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


def _scheduler_of(scenario: PlacementScenario) -> SeededScheduler | None:
    """Return the scenario's scheduler as a function of a problem and a seed; None admits all."""
    given = scenario.scheduler
    if callable(given):
        return functools.partial(_schedule, given, {}, False)
    if given == "admit_all":
        return None
    try:  # this layer may not import the baselines, so it finds them by name
        function = pkgutil.resolve_name(given if ":" in given else f"d2denv.baselines:{given}")
        parameters = inspect.signature(function).parameters
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        allowed = "a scheduler of d2denv.baselines by name, module:function, or a function"
        raise checks.bad_value("scheduler", given, f"{allowed} ({error})") from error
    is_baseline = ":" not in given
    offered = ("objective", "csi_error_db", "fading", "shadowing_db") if is_baseline else ()
    settings = {name: getattr(scenario.delivery, name) for name in offered if name in parameters}
    return functools.partial(_schedule, function, settings, is_baseline and "seed" in parameters)


def _schedule(
    function: Callable[..., ArrayLike],
    settings: dict[str, object],
    is_seeded: bool,
    problem: LinkProblem,
    seed: list[int],
) -> ArrayLike:
    return function(problem, **settings, **({"seed": seed} if is_seeded else {}))
