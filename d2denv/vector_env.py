"""`D2DCache-v0` batched natively, for `gym.make_vec`."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from numpy.typing import ArrayLike

from .base_vector_env import BatchEnv, parse_mode
from .kernels.types import Observations
from .problem import LinkProblem
from .registration import SEQUENTIAL_ID
from .scenario import BaseScenario
from .simulator.batch import PhaseBatch
from .simulator.drawn import generator_for_new_scenario, make_generator
from .simulator.episodes import Options, PhaseEpisodes, Seeds
from .simulator.generators import PhaseGenerator
from .simulator.spaces import Observation, blank_observations, observation_space, split_observations
from .simulator.views import Info, OneStepView
from .support import checks
from .support.arrays import Bools, Floats, Ints


class D2DCacheVectorEnv(BatchEnv):
    """Behaves like a `SyncVectorEnv` of `D2DCache-v0`, with the loops compiled.

    Args:
        num_envs: Environments in the batch.
        autoreset_mode: "next_step", "same_step", "disabled", or Gymnasium's `AutoresetMode`.
        num_threads: Threads that share a batch. The results do not depend on it.
        render_mode: Only None; render a single environment.
        max_episode_steps: Truncate episodes after this many phases.
        disable_env_checker: Taken as by `gym.make`; a batch has no checker.
        keywords: The fields of `Scenario`.
    """

    make_source: Callable[..., PhaseGenerator] = staticmethod(make_generator)
    _view_type = OneStepView
    _batch: PhaseBatch
    _episodes: PhaseEpisodes

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        num_threads: int = 1,
        render_mode: None = None,
        *,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__(num_envs, autoreset_mode, render_mode)
        self._batch = PhaseBatch(self.make_source(**keywords), self.num_envs, num_threads)
        self._episodes = PhaseEpisodes(self._batch, max_episode_steps)
        observations = observation_space(self._batch.num_users, self.max_links)
        self._set_spaces(observations, gym.spaces.MultiBinary(self.max_links))
        self._spare: Observations | None = None

    @property
    def max_links(self) -> int:
        """The number of link slots."""
        return self._batch.slots

    @property
    def scenario(self) -> Any:
        """The first environment's settings. A new one holds for all, from their next episodes."""
        return self._batch.next_generators[0].settings

    @scenario.setter
    def scenario(self, scenario: BaseScenario) -> None:
        self.set_attr("scenario", scenario)

    @property
    def problems(self) -> list[LinkProblem]:
        """Each environment's candidate links, as schedulers see them."""
        return list(self.get_attr("problem"))

    def set_attr(self, name: str, values: Any) -> None:
        """Give the environments one `scenario`, or one each, from their next episodes."""
        if name != "scenario":
            raise AttributeError(
                f"of a batch's attributes only 'scenario' can be set, not {name!r}"
            )
        scenarios = values if isinstance(values, Sequence) else [values] * self.num_envs
        if len(scenarios) != self.num_envs:
            raise checks.bad_value("values", values, f"one Scenario, or {self.num_envs} of them")
        sources = self._batch.next_generators
        made = {id(source.settings): source for source in sources}
        for scenario in scenarios:
            if id(scenario) not in made:
                made[id(scenario)] = generator_for_new_scenario(sources[0], scenario)
        sources[:] = [made[id(scenario)] for scenario in scenarios]

    def _start(self, seed: Seeds, options: Options) -> Ints:
        rows, self._spare = self._episodes.reset(seed, options), None
        return rows

    def _start_again(self, rows: Ints) -> None:
        self._episodes.start(rows)
        self._spare = None

    def _checked(self, actions: ArrayLike) -> Bools:
        return checks.bits("actions", actions, (self.num_envs, self.max_links))

    def _play(self, actions: Bools, rows: Ints) -> tuple[Floats, Info]:
        results = self._batch.score(actions[rows], rows)._asdict()
        return results.pop("reward"), self._first_info(rows) | results

    def _finish(self, rows: Ints) -> tuple[Bools, Bools]:
        return self._episodes.finish_phases(rows)

    def _observe(self) -> Observation:
        """The present observations. An episode's last one is given twice, so it gets a spare."""
        spare, self._spare = self._spare, None
        if spare is not None:
            return spare._asdict()
        if not self._episodes.all_in_last_phase():
            return self._batch.observe()._asdict()
        # Allocated apart, the two go back to the system every step, at a third of the step's time.
        n = self.num_envs
        both = blank_observations(2 * n, self._batch.num_users, self.max_links, np.empty)
        for array in both:
            array[:n].view(np.uint8).fill(0)  # as bytes it is one memset
        observations = self._batch.observe(Observations._make(array[:n] for array in both))
        for array in both:
            array[n:] = array[:n]
        self._spare = Observations._make(array[n:] for array in both)
        return observations._asdict()

    def _last_observations(self) -> list[Observation]:
        return split_observations(self._spare or self._batch.observe())

    def _first_info(self, rows: Ints) -> Info:
        return {name: array[rows] for name, array in self._batch.counts().items()}


def make_sequential_batch(
    num_envs: int, autoreset_mode: str | AutoresetMode, **keywords: Any
) -> SyncVectorEnv:
    """What `gym.make_vec` gives for the sequential id with an `autoreset_mode`."""
    make = functools.partial(gym.make, SEQUENTIAL_ID, **keywords)
    count = checks.whole_number("num_envs", num_envs, 1)
    return SyncVectorEnv([make] * count, autoreset_mode=parse_mode(autoreset_mode))
