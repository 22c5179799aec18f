"""A native batch as a Stable-Baselines3 `VecEnv`."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from d2denv.base_vector_env import SameStepStatisticsWarning
from d2denv.pairs_env import D2DPairsVectorEnv
from d2denv.placement_vector_env import D2DCachePlacementVectorEnv
from d2denv.registration import ONE_STEP_ID, PAIRS_ID, PLACEMENT_ID
from d2denv.support import checks
from d2denv.vector_env import D2DCacheVectorEnv

_BATCHES: dict[str, Any] = {
    ONE_STEP_ID: D2DCacheVectorEnv,
    PAIRS_ID: D2DPairsVectorEnv,
    PLACEMENT_ID: D2DCachePlacementVectorEnv,
}


class D2DCacheVecEnv(VecEnv):
    """Behaves like a `DummyVecEnv` of `env_id`, and takes that environment's keywords.

    `wrappers` are those of `d2denv.wrappers` that change a space, from the innermost.
    """

    def __init__(
        self,
        num_envs: int,
        num_threads: int = 1,
        *,
        wrappers: Sequence[Callable[[Any], Any]] = (),
        env_id: str = ONE_STEP_ID,
        **keywords: Any,
    ) -> None:
        checks.one_of("env_id", env_id, _BATCHES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SameStepStatisticsWarning)  # SB3 keeps its own
            self.batched = _BATCHES[env_id](num_envs, "same_step", num_threads, **keywords)
        self._wrapped: Any = self.batched
        for wrapper in wrappers:
            self._wrapped = wrapper(self._wrapped)
        self._actions: NDArray[Any] = np.zeros(0)
        spaces = self._wrapped.single_observation_space, self._wrapped.single_action_space
        super().__init__(self.batched.num_envs, *spaces)

    def reset(self) -> VecEnvObs:
        observation, info = self._wrapped.reset(seed=self._seeds, options=self._options)
        self.reset_infos = self._split(info)
        self._reset_seeds()
        self._reset_options()
        return cast(VecEnvObs, observation)

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, rewards, terminated, truncated, info = self._wrapped.step(self._actions)
        final_obs, final = info.pop("final_obs", None), info.pop("final_info", {})
        infos, finals, ended = self._split(info), self._split(final), terminated | truncated
        for row, cut_short in enumerate((truncated & ~terminated).tolist()):
            if ended[row]:
                self.reset_infos[row], infos[row] = infos[row], finals[row]
                infos[row]["terminal_observation"] = final_obs[row]
            infos[row]["TimeLimit.truncated"] = cut_short
        return observation, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self._wrapped.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Each environment's attribute, such as `problem`; or else the batch's, for each index."""
        rows = self._get_indices(indices)
        try:
            return [self.batched.attribute_of(row, attr_name) for row in rows]
        except AttributeError:
            if not hasattr(self.batched, attr_name):
                raise
            return [getattr(self.batched, attr_name) for _ in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Give these environments a `scenario`, from their next episodes."""
        values = list(self.batched.get_attr("scenario"))
        for row in self._get_indices(indices):
            values[row] = value
        self.batched.set_attr(attr_name, values)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        """Call a method of each environment, such as `preview` or `to_action`."""
        if method_name == "set_wrapper_attr":  # how a curriculum reaches a wrapped environment
            self.set_attr(arguments[0], arguments[1], indices)
            return [True for _ in self._get_indices(indices)]
        if method_name == "get_wrapper_attr":
            return self.get_attr(arguments[0], indices)
        return [method(*arguments, **keywords) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _split(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        """Each environment's own entries."""
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for name in info:
            if not name.startswith("_"):
                for one, value, has_it in zip(
                    infos, info[name], info[f"_{name}"].tolist(), strict=True
                ):
                    if has_it:
                        one[name] = value
        return infos
