"""`D2DPairsFair-v0` batched natively, for `gym.make_vec`."""

import functools
from collections.abc import Sequence
from typing import Any

import gymnasium as gym

from ...core.drawn import make_generator
from ...core.spaces import Info, Observation
from ...core.vector_env import D2DCacheVectorEnv
from ...support import checks
from ...support.arrays import Bools, Floats, Ints
from .batch import FairBatch, observation_space
from .scenario import FairScenario
from .view import FairView


class D2DPairsFairVectorEnv(D2DCacheVectorEnv):
    """Behaves like a `SyncVectorEnv` of `D2DPairsFair-v0`, with the loops compiled.

    The observation, action, reward and end are those of `D2DPairsFairEnv`. Each array has one more
    axis in front, with a row for each environment. `problems` has each row's `FairProblem`.

    Args:
        *arguments: The arguments of `D2DCacheVectorEnv`, starting with `num_envs`.
        **keywords: Its keywords, and those of `D2DPairsFairEnv`.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> import d2denv
        >>> envs = gym.make_vec("D2DPairsFair-v0", num_envs=3, num_links=4)
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, info = envs.step([[1, 0, 1, 1]] * 3)
        >>> info["rate"].shape, envs.problems[0].slots_left
        ((3, 4), 199)
    """

    make_source = staticmethod(functools.partial(make_generator, env_id=FairScenario.env_id))
    _view_type = FairView
    _batch_type = FairBatch
    _batch: FairBatch

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        actions = gym.spaces.MultiBinary(self.max_links)
        self._set_spaces(observation_space(self.max_links), actions)

    def set_attr(self, name: str, values: Any) -> None:
        if name == "scenario":
            for scenario in values if isinstance(values, Sequence) else [values]:
                checks.instance_of("scenario", scenario, FairScenario)
        super().set_attr(name, values)

    def _play(self, actions: Bools, rows: Ints) -> tuple[Floats, Info]:
        rewards, entries = super()._play(actions, rows)
        _, entries["rate"] = self._batch.rewards_and_rates(entries["sinr"], rows)
        self._batch.add_rates(rows, entries["rate"])
        return rewards, entries

    def _observe(self) -> Observation:
        return self._batch.observe_all()

    def _last_observations(self) -> list[Observation]:
        batched = self._batch.observe_all()
        return [dict(zip(batched, row, strict=True)) for row in zip(*batched.values(), strict=True)]
