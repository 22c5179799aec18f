"""Wrappers for libraries that need other spaces.

`FlatObservation`, `MultiDiscreteAction` and `BoxAction` take a single environment or a vector one.
"""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from .simulator.views import Info
from .support import checks

__all__ = [
    "BoxAction",
    "FlatObservation",
    "MultiDiscreteAction",
    "UniformInfo",
    "WeightsObservation",
]

Env = gym.Env[Any, Any]


class _Converting(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Converts observations or actions. The methods work with or without a leading batch axis."""

    converts: ClassVar[str]

    def __new__(cls, env: Any = None) -> Any:
        return _VectorConverting(env, cls) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._inner_space = getattr(env, self.converts)
        setattr(self, self.converts, self.space_for(self._inner_space))

    @classmethod
    def space_for(cls, inner: Any) -> spaces.Space[Any]:
        """The space that the wrapper shows for one environment's own."""
        raise NotImplementedError

    @staticmethod
    def to_observation(inner: Any, observation: Any) -> Any:
        """The observation that the wrapper shows."""
        return observation

    @staticmethod
    def to_inner_action(action: Any) -> Any:
        """The action that the environment gets."""
        return action

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self.to_observation(self._inner_space, observation), info

    def step(self, action: Any) -> Any:
        observation, *rest = self.env.step(self.to_inner_action(action))
        return self.to_observation(self._inner_space, observation), *rest


class FlatObservation(_Converting):
    """One float32 vector, laid out as by Gymnasium's `FlattenObservation`."""

    converts = "observation_space"

    @classmethod
    def space_for(cls, inner: Any) -> spaces.Space[Any]:
        if not isinstance(inner, spaces.Dict):
            raise checks.bad_value("the observation space", inner, "a Dict for FlatObservation")
        flat: Any = spaces.flatten_space(inner)
        return spaces.Box(flat.low.astype(np.float32), flat.high.astype(np.float32))

    @staticmethod
    def to_observation(inner: Any, observation: Any) -> NDArray[np.float32]:
        return np.concatenate([observation[name] for name in inner], -1, dtype=np.float32)


class MultiDiscreteAction(_Converting):
    """Each slot is a choice of 0 or 1, for libraries that take no `MultiBinary`."""

    converts = "action_space"

    @classmethod
    def space_for(cls, inner: Any) -> spaces.Space[Any]:
        return spaces.MultiDiscrete(np.full(_count_slots(cls, inner), 2))


class BoxAction(_Converting):
    """Each slot is a number from -1 to 1, and is admitted if that is above 0. For SAC and TD3."""

    converts = "action_space"

    @classmethod
    def space_for(cls, inner: Any) -> spaces.Space[Any]:
        return spaces.Box(-1.0, 1.0, (_count_slots(cls, inner),), np.float32)

    @staticmethod
    def to_inner_action(action: Any) -> NDArray[np.int8]:
        values = checks.real_array("action", action)
        checks.all_entries("action", values, ~np.isnan(values), "a number")
        return (values > 0.0).astype(np.int8)


def _count_slots(wrapper: type, action_space: Any) -> int:
    if not isinstance(action_space, spaces.MultiBinary):
        allowed = f"the MultiBinary of D2DCache-v0 for {wrapper.__name__}"
        raise checks.bad_value("the action space", action_space, allowed)
    return spaces.flatdim(action_space)


class _VectorConverting(VectorWrapper):
    """Unlike Gymnasium's vector wrappers, this one takes same-step autoreset too."""

    def __init__(self, env: VectorEnv[Any, Any, Any], kind: type[_Converting]) -> None:
        super().__init__(env)
        self._kind, self._inner_space = kind, getattr(env, f"single_{kind.converts}")
        space = kind.space_for(self._inner_space)
        setattr(self, f"single_{kind.converts}", space)
        setattr(self, kind.converts, batch_space(space, env.num_envs))

    @property
    def autoreset_mode(self) -> Any:
        """As the wrapped environment's; TorchRL reads it."""
        return self.metadata["autoreset_mode"]

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, Info]:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._kind.to_observation(self._inner_space, observations), info

    def step(self, actions: Any) -> Any:
        observations, *rest, info = self.env.step(self._kind.to_inner_action(actions))
        for row in np.flatnonzero(info.get("_final_obs", ())):
            last = info["final_obs"][row]
            info["final_obs"][row] = self._kind.to_observation(self._inner_space, last)
        return self._kind.to_observation(self._inner_space, observations), *rest, info


class WeightsObservation(gym.ObservationWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds `weights` to the observation: (max_links,), each link's weight divided by the largest.

    Unused slots are 0. Put it on a single environment, inside `FlatObservation`.
    """

    observes_weights: ClassVar[bool] = True
    """Tells the evaluation that a policy behind this wrapper does not ignore the weights."""

    def __init__(self, env: Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        if isinstance(env, VectorEnv) or not isinstance(env.observation_space, spaces.Dict):
            raise checks.bad_value("env", env, "a single environment with a Dict observation")
        super().__init__(env)
        self._slots: int = env.get_wrapper_attr("max_links")
        weights = spaces.Box(0.0, 1.0, (self._slots,), np.float32)
        self.observation_space = spaces.Dict({**env.observation_space.spaces, "weights": weights})

    def observation(self, observation: dict[str, Any]) -> dict[str, Any]:
        weights = self.get_wrapper_attr("problem").weights
        relative = np.zeros(self._slots, np.float32)
        relative[: len(weights)] = weights / (weights.max(initial=0.0) or 1.0)
        return observation | {"weights": relative}


class UniformInfo(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Gives the info of `reset` the keys of `step`, as zeros. Minari's `record_infos` needs it."""

    def __init__(self, env: Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, self.get_wrapper_attr("blank_step_info")() | info
