"""`D2DCache-v0` batched natively, for `gym.make_vec`."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import gymnasium as gym
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from numpy.typing import ArrayLike

from ..kernels.rules import Choices
from ..kernels.types import Observations
from ..model.problem import LinkProblem
from ..model.registration import SEQUENTIAL_ID
from ..model.scenario import BaseScenario
from ..support import checks
from ..support.arrays import Bools, Floats, Ints
from .base_vector_env import BatchEnv, parse_mode
from .batch import PhaseBatch
from .drawn import generator_for_new_scenario, make_generator
from .episodes import Options, PhaseEpisodes, Seeds
from .generators import PhaseGenerator
from .spaces import Info, Observation, observation_space, split_observations
from .views import OneStepView


class D2DCacheVectorEnv(BatchEnv):
    """A batch of `D2DCache-v0` that behaves like a `SyncVectorEnv`, with compiled loops.

    The observation, action, reward and end are those of `D2DCacheEnv`: an action admits links, and
    earns their throughput. Each array has one more axis in front, with a row for each environment.
    By default an episode is one step, so "next_step" autoreset ignores every second action.

    Args:
        num_envs: The number of environments.
        autoreset_mode: When a finished episode is reset: "next_step", "same_step" or "disabled",
            or Gymnasium's `AutoresetMode`.
        num_threads: The number of threads that share the environments. Results do not depend on it.
        render_mode: Only None, because a batch does not render.
        max_episode_steps: Truncates episodes after this many phases.
        disable_env_checker: Has no effect. `gym.make_vec` may pass it.
        **keywords: The keywords of `D2DCacheEnv`.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> import d2denv
        >>> envs = gym.make_vec("D2DCache-v0", num_envs=4)
        >>> observations, info = envs.reset(seed=0)
        >>> actions = observations["links"][:, ::7]  # admit every slot that is in use
        >>> observations, rewards, terminated, truncated, info = envs.step(actions)
        >>> rewards.shape, terminated.tolist()
        ((4,), [True, True, True, True])
    """

    make_source: Callable[..., PhaseGenerator] = staticmethod(make_generator)
    _view_type: ClassVar[type] = OneStepView
    _batch_type: type[PhaseBatch] = PhaseBatch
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
        **keywords: object,
    ) -> None:
        super().__init__(num_envs, autoreset_mode, render_mode)
        self._batch = self._batch_type(self.make_source(**keywords), self.num_envs, num_threads)
        self._episodes = PhaseEpisodes(self._batch, max_episode_steps)
        observations = observation_space(self._batch.num_users, self.max_links)
        self._batch.action_rule.label(observations)
        self._set_spaces(observations, self._batch.action_rule.space(self.max_links))
        self._next_observations: Observations | None = None

    @property
    def max_links(self) -> int:
        """The number of link slots."""
        return self._batch.slots

    @property
    def scenario(self) -> Any:
        """The first environment's settings. A new scenario applies to all after their resets."""
        return self._batch.next_generators[0].settings

    @scenario.setter
    def scenario(self, scenario: BaseScenario) -> None:
        self.set_attr("scenario", scenario)

    @property
    def problems(self) -> list[LinkProblem]:
        """Each environment's candidate links, as schedulers see them."""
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

    def _start(self, seed: Seeds, options: Options) -> Ints:
        rows = self._episodes.reset(seed, options)
        self._next_observations = None
        return rows

    def _start_again(self, rows: Ints) -> None:
        self._episodes.start(rows)
        self._next_observations = None

    def _checked(self, actions: ArrayLike) -> Choices:
        return self._batch.action_rule.decode("actions", actions, (self.num_envs, self.max_links))

    def _play(self, actions: Choices, rows: Ints) -> tuple[Floats, Info]:
        results = self._batch.score(actions[rows], rows)._asdict()
        results |= self._batch.action_rule.link_info(results["sinr"])
        return results.pop("reward"), self._first_info(rows) | results

    def _finish(self, rows: Ints) -> tuple[Bools, Bools]:
        return self._episodes.finish_phases(rows)

    def _observe(self) -> Observation:
        """The present observations. An episode's last one is returned twice, so it is copied."""
        ready = self._next_observations
        self._next_observations = None
        if ready is not None:
            return ready._asdict()
        if not self._episodes.all_in_last_phase():
            return self._batch.observe()._asdict()
        # With separate arrays, the allocator would return the memory to the system in every step.
        both = self._batch.observe(copies=2)
        self._next_observations = Observations._make(array[self.num_envs :] for array in both)
        return Observations._make(array[: self.num_envs] for array in both)._asdict()

    def _last_observations(self) -> list[Observation]:
        return split_observations(self._next_observations or self._batch.observe())

    def _first_info(self, rows: Ints) -> Info:
        return {name: array[rows] for name, array in self._batch.counts().items()}


def make_sequential_batch(
    num_envs: int, autoreset_mode: str | AutoresetMode, **keywords: Any
) -> SyncVectorEnv:
    """Make the batch that `gym.make_vec` gives for the sequential id with an `autoreset_mode`."""
    make = functools.partial(gym.make, SEQUENTIAL_ID, **keywords)
    count = checks.whole_number("num_envs", num_envs, 1)
    return SyncVectorEnv([make] * count, autoreset_mode=parse_mode(autoreset_mode))
