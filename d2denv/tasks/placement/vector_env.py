"""`D2DCachePlacement-v0` batched natively, for `gym.make_vec`."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from ...core.base_vector_env import BatchEnv
from ...core.episodes import Episodes, Options, Seeds
from ...core.spaces import Info, Observation
from ...support import checks
from ...support.arrays import Bools, Floats, Ints
from .env import PlacementView
from .scenario import PlacementScenario
from .simulator import PlacementBatch


class D2DCachePlacementVectorEnv(BatchEnv):
    """A batch of `D2DCachePlacement-v0` that behaves like a `SyncVectorEnv`, with compiled loops.

    The observation, action, reward and end are those of `D2DCachePlacementEnv`. Each array has one
    more axis in front, with a row for each environment.

    Args:
        num_envs: The number of environments.
        autoreset_mode: When a finished episode is reset: "next_step", "same_step" or "disabled".
        num_threads: The number of threads that share the environments.
        render_mode: Only None, because a batch does not render.
        max_episode_steps: Truncates episodes sooner than `phases_per_episode`.
        disable_env_checker: Has no effect. `gym.make_vec` may pass it.
        **keywords: The fields of `PlacementScenario`.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> import d2denv
        >>> envs = gym.make_vec("D2DCachePlacement-v0", num_envs=4, num_users=50)
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, info = envs.step([[1] * 50] * 4)
        >>> rewards.shape
        (4,)
    """

    _view_type = PlacementView
    _batch: PlacementBatch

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
        scenario = PlacementScenario.from_keywords(**keywords)
        self._batch = PlacementBatch(scenario, self.num_envs, num_threads)
        self.scenario = self._batch.scenario
        self._episodes = Episodes(self._batch.phases, max_episode_steps)
        self.scenario.warn_of_longer_limit(max_episode_steps)
        self._set_spaces(self._batch.observation_space(), self._batch.action_space())

    def _start(self, seed: Seeds, options: Options) -> Ints:
        rows, row_options = self._episodes.rows_and_options(options)
        given = [self._batch.users_for(row_options[row]) for row in rows]
        seeds = self._episodes.seed(seed, rows)
        self._batch.start(self._episodes.take_keys(rows).tolist(), rows, given, seeds)
        return rows

    def _start_again(self, rows: Ints) -> None:
        self._batch.start(self._episodes.take_keys(rows).tolist(), rows)

    def _checked(self, actions: ArrayLike) -> Ints:
        shape = self.num_envs, self.scenario.num_users
        return checks.whole_array("actions", actions, shape, 0, self.scenario.cache_size)

    def _play(self, actions: Ints, rows: Ints) -> tuple[Floats, Info]:
        return self._batch.step(actions, rows)

    def _finish(self, rows: Ints) -> tuple[Bools, Bools]:
        last = min(self.scenario.phases_per_episode, self._episodes.most_steps)
        truncated = np.zeros(self.num_envs, np.bool_)
        truncated[rows] = self._batch.phases.phases.number[rows] >= last
        self._episodes.ended = truncated.copy()
        return np.zeros(self.num_envs, np.bool_), truncated

    def _observe(self) -> Observation:
        return self._batch.observe()._asdict()

    def _last_observations(self) -> list[Observation]:
        batched = self._batch.observe()
        return [dict(zip(batched._fields, row, strict=True)) for row in zip(*batched, strict=True)]
