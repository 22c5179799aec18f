"""Our batched environments as a Stable-Baselines3 `VecEnv`."""

import warnings
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from d2denv.core.base_vector_env import SameStepStatisticsWarning
from d2denv.core.spaces import Info
from d2denv.model.registry import env_records
from d2denv.model.scenario import Scenario
from d2denv.support import checks

from ..agent import Wrapper


class D2DCacheVecEnv(VecEnv):
    """Many environments in one compiled batch. It behaves like SB3's `DummyVecEnv`, but is faster.

    Args:
        num_envs: The number of environments.
        num_threads: The number of threads that share each step.
        wrappers: Wrappers from `d2denv.wrappers` that change a space, with the innermost first.
        env_id: The id of any registered environment that has a batched form.
        **keywords: The keywords of that environment.

    Raises:
        ValueError: If `env_id` has no batched form, or a keyword is invalid.
    """

    def __init__(
        self,
        num_envs: int,
        num_threads: int = 1,
        *,
        wrappers: Sequence[Wrapper] = (),
        env_id: str = Scenario.env_id,
        **keywords: object,
    ) -> None:
        records = {record.id: record for record in env_records() if record.entry_points.batched}
        checks.one_of("env_id", env_id, records)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SameStepStatisticsWarning)  # SB3 has its own Monitor
            self.batched = records[env_id].make(
                "batched", num_envs, "same_step", num_threads, **keywords
            )
        self._wrapped = self.batched
        for wrapper in wrappers:
            self._wrapped = wrapper(self._wrapped)
        self._actions: NDArray[np.generic] = np.zeros(0)
        spaces = self._wrapped.single_observation_space, self._wrapped.single_action_space
        super().__init__(self.batched.num_envs, *spaces)

    def reset(self) -> VecEnvObs:
        observation, info = self._wrapped.reset(seed=self._seeds, options=self._options)
        self.reset_infos = self._split(info)
        self._reset_seeds()
        self._reset_options()
        return cast(VecEnvObs, observation)

    def step_async(self, actions: NDArray[np.generic]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, rewards, terminated, truncated, info = self._wrapped.step(self._actions)
        final_obs = info.pop("final_obs", None)
        final_infos = self._split(info.pop("final_info", {}))
        infos = self._split(info)
        ended = terminated | truncated
        for row, cut_short in enumerate((truncated & ~terminated).tolist()):
            if ended[row]:
                self.reset_infos[row] = infos[row]
                infos[row] = final_infos[row]
                infos[row]["terminal_observation"] = final_obs[row]
            infos[row]["TimeLimit.truncated"] = cut_short
        return observation, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self._wrapped.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return each environment's attribute, such as `problem`, or else the batch's attribute."""
        rows = self._get_indices(indices)
        try:
            return [self.batched.attribute_of(row, attr_name) for row in rows]
        except AttributeError:
            if not hasattr(self.batched, attr_name):
                raise
            return [getattr(self.batched, attr_name) for _ in rows]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        """Give these environments a new `scenario`, which applies from their next episodes on."""
        values = list(self.batched.get_attr("scenario"))
        for row in self._get_indices(indices):
            values[row] = value
        self.batched.set_attr(attr_name, values)

    def env_method(
        self,
        method_name: str,
        *arguments: object,
        indices: VecEnvIndices = None,
        **keywords: object,
    ) -> list[Any]:
        """Call a method of each environment, such as `preview` or `to_action`."""
        if method_name == "set_wrapper_attr":  # curricula set the scenario this way
            self.set_attr(str(arguments[0]), arguments[1], indices)
            return [True for _ in self._get_indices(indices)]
        if method_name == "get_wrapper_attr":
            return self.get_attr(str(arguments[0]), indices)
        return [method(*arguments, **keywords) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _split(self, info: Info) -> list[Info]:
        """Split the batch's info into one dict per environment. `_name` says which have `name`."""
        infos: list[Info] = [{} for _ in range(self.num_envs)]
        for name in info:
            if not name.startswith("_"):
                for one, value, has_it in zip(
                    infos, info[name], info[f"_{name}"].tolist(), strict=True
                ):
                    if has_it:
                        one[name] = value
        return infos
