"""The native batch of the environments in which one action answers a phase's problem."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.rules import Choices
from ..model.scenario import BaseScenario
from ..support import checks
from ..support.arrays import Bools, Floats, Ints
from .base_batch import BaseBatch
from .base_vector_env import BatchEnv, RowOptions, Seeds
from .drawn import generator_for_new_scenario, make_generator
from .generators import PhaseGenerator, generator_for_options
from .spaces import Info


class ProblemVectorEnv(BatchEnv):
    """A batch of a `OneStepEnv`. Subclasses name the simulator, and observe it."""

    make_source: Callable[..., PhaseGenerator] = staticmethod(make_generator)
    _batch_type: Callable[[PhaseGenerator, int, int], BaseBatch[Any]]
    _batch: BaseBatch[Any]

    @property
    def max_links(self) -> int:
        """The number of link slots."""
        return self._batch.slots

    @property
    def scenario(self) -> Any:
        """The first environment's scenario. A new one applies to all after their resets."""
        return self._batch.next_generators[0].settings

    @scenario.setter
    def scenario(self, scenario: BaseScenario) -> None:
        self.set_attr("scenario", scenario)

    @property
    def problems(self) -> list[Any]:
        """Each environment's `problem`, as schedulers see it."""
        return list(self.get_attr("problem"))

    def set_attr(self, name: str, values: Any) -> None:
        """Change the scenario of the environments, from their next episodes on.

        Args:
            name: Must be "scenario".
            values: One `Scenario` for all environments, or a list with one for each.

        Raises:
            AttributeError: `name` is another attribute.
            ValueError: The list has the wrong length, or a scenario would change the spaces.
        """
        if name != "scenario":
            raise AttributeError(
                f"of a batch's attributes only 'scenario' can be set, not {name!r}"
            )
        scenarios = values if isinstance(values, Sequence) else [values] * self.num_envs
        if len(scenarios) != self.num_envs:
            raise checks.bad_value("values", values, f"one Scenario, or {self.num_envs} of them")
        generators = self._batch.next_generators
        made = {id(generator.settings): generator for generator in generators}
        for scenario in scenarios:
            if id(scenario) not in made:
                made[id(scenario)] = generator_for_new_scenario(generators[0], scenario)
        generators[:] = [made[id(scenario)] for scenario in scenarios]

    def _make_batch(self, num_threads: int, keywords: dict[str, object]) -> BaseBatch[Any]:
        batch = self._batch_type(self.make_source(**keywords), self.num_envs, num_threads)
        self._episode_lengths = np.zeros(self.num_envs, np.int64)
        return batch

    def _start(self, rows: Ints, seed: Seeds, options: Sequence[RowOptions]) -> None:
        made: dict[tuple[PhaseGenerator, int], PhaseGenerator] = {}
        generators = list(self._batch.next_generators)
        for row in rows.tolist():
            key = generators[row], id(options[row])
            if key not in made:  # rows with the same options share one generator
                made[key] = generator_for_options(generators[row], options[row])
            generators[row] = made[key]
        self._seed(seed, rows)
        self._start_with(generators, rows)

    def _start_again(self, rows: Ints) -> None:
        self._start_with(self._batch.next_generators, rows)

    def _start_with(self, generators: list[PhaseGenerator], rows: Ints) -> None:
        """Begin an episode in each of `rows`. `generators` has one entry for every row."""
        distinct = set(generators)
        for generator in distinct:
            own = rows
            if len(distinct) > 1:
                own = rows[[generators[row] is generator for row in rows]]
            if len(own):
                self._batch.start(self._take_keys(own), generator, own)
                self._episode_lengths[own] = generator.phases_per_episode

    def _checked(self, actions: ArrayLike) -> Choices:
        return self._batch.action_rule.decode("actions", actions, (self.num_envs, self.max_links))

    def _play(self, actions: Choices, rows: Ints) -> tuple[Floats, Info]:
        results = self._batch.score(actions[rows], rows)._asdict()
        results |= self._batch.action_rule.link_info(results["sinr"])
        return results.pop("reward"), self._first_info(rows) | results

    def _finish(self, rows: Ints) -> tuple[Bools, Bools]:
        played = np.zeros(self.num_envs, np.int64)
        played[rows] = self._batch.numbers[rows] + 1
        terminated = played >= self._episode_lengths
        going_on = rows[~terminated[rows]]
        if len(going_on):
            self._batch.advance(going_on)
        return terminated, played >= (self._max_episode_steps or np.inf)

    def _first_info(self, rows: Ints) -> Info:
        return {name: array[rows] for name, array in self._batch.counts().items()}
