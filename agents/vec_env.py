"""`D2DCache-v0` as a Stable-Baselines3 `VecEnv`, on the batched kernel."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from d2denv.vector_env import D2DCacheVectorEnv


class D2DCacheVecEnv(VecEnv):
    """Behaves like a `DummyVecEnv` of `D2DCache-v0`. The keywords are the fields of `Scenario`."""

    def __init__(self, num_envs: int, num_threads: int = 1, **keywords: Any) -> None:
        self.batched = D2DCacheVectorEnv(num_envs, "same_step", num_threads, **keywords)
        self._actions: NDArray[Any] = np.zeros(0)
        spaces = self.batched.single_observation_space, self.batched.single_action_space
        super().__init__(self.batched.num_envs, *spaces)

    def reset(self) -> VecEnvObs:
        options = self._options[0]
        if any(other != options for other in self._options):
            raise ValueError("options must be the same for every environment of a batch")
        observation, info = self.batched.reset(seed=self._seeds, options=options)
        self.reset_infos = self._split(info)
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, rewards, terminated, _, info = self.batched.step(self._actions)
        results = info.pop("final_info", info) | {"TimeLimit.truncated": [False] * self.num_envs}
        if "final_obs" in info:
            results["terminal_observation"] = info.pop("final_obs")
            self.reset_infos = self._split(info)
        return observation, rewards.astype(np.float32), terminated, self._split(results)

    def close(self) -> None:
        self.batched.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """The batch's attribute, once for each index."""
        return [getattr(self.batched, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise NotImplementedError("a batch has no separate environments to change")

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        raise NotImplementedError("a batch has no separate environments to call")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _split(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        names = [name for name in info if not name.startswith("_")]
        columns = (info[name] for name in names)
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
