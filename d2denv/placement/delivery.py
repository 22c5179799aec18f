"""Delivering the requests of cells whose caches change, on the simulator of `D2DCache-v0`."""

import functools
import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.candidates import find_links_in_steps
from ..kernels.storage import phases_in
from ..kernels.types import Fields, Outcomes, TwoSlopeLoss
from ..placement_scenario import PlacementScenario
from ..problem import LinkProblem
from ..simulator.batch import PhaseBatch
from ..simulator.generators import PhaseGenerator
from ..simulator.path_loss import path_gain_model, path_gains
from ..simulator.slots import count_slots_of_any_placement
from ..support import checks
from ..support.arrays import Floats, Ints
from .dynamics import PlacementStates, find_links_of_states, users_in


class Deliveries:
    """`size` delivery phases. Row i is of the world origins[i, 0], less the cache origins[i, 1]."""

    def __init__(
        self, scenario: PlacementScenario, states: PlacementStates, size: int, num_threads: int = 1
    ) -> None:
        self._scheduler, self._source = (
            _scheduler_of(scenario),
            _PresentCaches(scenario, states, size),
        )
        self.batch, self.origins = PhaseBatch(self._source, size, num_threads), self._source.origins
        self._everyone = np.ones((size, self.batch.slots), np.bool_)

    def problem(self, row: int) -> LinkProblem:
        """The links of `row` as schedulers see them."""
        self._source.position_m = self._source.states.position_m[self.origins[row, 0]]
        problem = self.batch.problem(row)
        _ = problem.mean_gain  # now, before the users walk on
        return problem

    def score(self, rows: Ints) -> Outcomes:
        """What the scheduler earns on the present phase of each of `rows`."""
        admitted = self._everyone[: len(rows)]
        if self._scheduler is not None:
            admitted = np.zeros_like(admitted)
            for action, row in zip(admitted, rows.tolist(), strict=True):
                problem, (_, key, number) = self.problem(row), self.batch.phase_id(row)
                answer = self._scheduler(problem, [key, number])
                action[: len(problem)] = checks.bits(
                    "the scheduler's answer", answer, (len(problem),)
                )
        return self.batch.score(admitted, rows)


class _PresentCaches(PhaseGenerator):
    """Unlike other sources it has a state, the states, so a past phase cannot be drawn again."""

    def __init__(self, scenario: PlacementScenario, states: PlacementStates, size: int) -> None:
        super().__init__(scenario, count_slots_of_any_placement(scenario.delivery))
        self.states, self._loss = states, path_gain_model(self.scenario)
        self.origins = np.column_stack((np.arange(size), np.full(size, -1))).astype(np.int64)
        self.position_m = states.position_m[0]
        """Of the row whose `mean_gain` is asked for next."""
        self.is_thread_safe = isinstance(self._loss, TwoSlopeLoss)

    def fill(self, rows: Ints, stored: Fields) -> None:
        if isinstance(self._loss, TwoSlopeLoss):
            model = tuple(self.cell), tuple(self._loss)
            find_links_of_states(rows, stored, tuple(self.states), self.origins, model)
            return
        for row in rows.tolist():
            users = users_in(self.states, *self.origins[row])
            find_links_in_steps(self.cell, self._loss, users, phases_in(stored), row)

    def mean_gain(self, key: int, number: int, tx: Ints, rx: Ints) -> Floats:
        return path_gains(self.scenario, self.position_m[tx], self.position_m[rx])


def _scheduler_of(scenario: PlacementScenario) -> Callable[[LinkProblem, list[int]], Any] | None:
    """From a problem and a seed to the admitted links; None admits all."""
    given = scenario.scheduler
    if callable(given):
        return functools.partial(_schedule, given, {}, False)
    if given == "admit_all":
        return None
    try:  # by name, as Gymnasium finds an entry point: the baselines are a layer above
        function = pkgutil.resolve_name(given if ":" in given else f"d2denv.baselines:{given}")
        takes = inspect.signature(function).parameters
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        allowed = "a scheduler of d2denv.baselines by name, module:function, or a function"
        raise checks.bad_value("scheduler", given, f"{allowed} ({error})") from error
    is_ours = ":" not in given
    told = ("objective", "csi_error_db", "fading", "shadowing_db") * is_ours
    settings = {name: getattr(scenario.delivery, name) for name in told if name in takes}
    return functools.partial(_schedule, function, settings, is_ours and "seed" in takes)


def _schedule(
    function: Callable[..., Any],
    settings: dict[str, Any],
    is_seeded: bool,
    problem: LinkProblem,
    seed: list[int],
) -> Any:
    return function(problem, **settings, **({"seed": seed} if is_seeded else {}))
