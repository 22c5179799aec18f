"""Wrappers for libraries that need other spaces.

`FlatObservation`, `MultiDiscreteAction` and `BoxAction` take a single environment or a vector one.
"""

from typing import Any, ClassVar, SupportsFloat, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from ..core.spaces import Info, Observation
from ..support import checks

# A wrapper takes whatever the wrappers inside it have made of the spaces.
Env = gym.Env[Any, Any]
Space = spaces.Space[object]


class Converting(gym.Wrapper[Any, Any, object, object], gym.utils.RecordConstructorArgs):
    """Converts observations or actions. The methods work with or without a leading batch axis."""

    converts: ClassVar[str]
    """Which space it changes: "observation_space" or "action_space"."""

    def __new__(cls, env: object = None) -> Any:
        return _VectorConverting(env, cls) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: Env | VectorEnv[Any, Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(cast(Env, env))  # `__new__` has given a vector environment another class
        self._inner = self.describe(env, getattr(env, self.converts))
        setattr(self, self.converts, self.space_for(self._inner))

    @classmethod
    def describe(cls, env: Env | VectorEnv[Any, Any, Any], space: Space) -> object:
        """Return the `inner` of the next methods. Usually it is `space`, of one environment."""
        return space

    @classmethod
    def space_for(cls, inner: Any) -> Space:
        """Return the wrapper's space for a single environment."""
        raise NotImplementedError

    @staticmethod
    def to_observation(inner: Any, observation: Observation) -> object:
        """Return what the wrapper makes of an observation."""
        return observation

    @staticmethod
    def to_inner_action(action: ArrayLike) -> ArrayLike:
        """Return the action that the wrapped environment gets."""
        return action

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[object, Info]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self.to_observation(self._inner, observation), info

    def step(self, action: ArrayLike) -> tuple[object, SupportsFloat, bool, bool, Info]:
        result = self.env.step(self.to_inner_action(action))
        return self.to_observation(self._inner, result[0]), *result[1:]


class FlatObservation(Converting):
    """Joins the observation into one float32 vector, as Gymnasium's `FlattenObservation` does.

    Args:
        env: A single or a vector environment.

    Raises:
        ValueError: Its observation space is not a `Dict`.
    """

    converts = "observation_space"

    @classmethod
    def space_for(cls, inner: Space) -> Space:
        if not isinstance(inner, spaces.Dict):
            raise checks.bad_value("the observation space", inner, "a Dict for FlatObservation")
        flat = spaces.flatten_space(inner)
        assert isinstance(flat, spaces.Box)
        return spaces.Box(flat.low.astype(np.float32), flat.high.astype(np.float32))

    @staticmethod
    def to_observation(inner: spaces.Dict, observation: Observation) -> NDArray[np.float32]:
        return np.concatenate([observation[name] for name in inner], -1, dtype=np.float32)


class MultiDiscreteAction(Converting):
    """Makes each slot a choice of 0 or 1, for libraries that take no `MultiBinary`.

    Args:
        env: A single or a vector environment.

    Raises:
        ValueError: Its action space is not a `MultiBinary`.
    """

    converts = "action_space"

    @classmethod
    def space_for(cls, inner: Space) -> Space:
        return spaces.MultiDiscrete(np.full(_count_slots(cls, inner), 2))


class BoxAction(Converting):
    """Takes a number from -1 to 1 per slot, for SAC and TD3. A number above 0 admits the link.

    Args:
        env: A single or a vector environment.

    Raises:
        ValueError: Its action space is not a `MultiBinary`.
    """

    converts = "action_space"

    @classmethod
    def space_for(cls, inner: Space) -> Space:
        return spaces.Box(-1.0, 1.0, (_count_slots(cls, inner),), np.float32)

    @staticmethod
    def to_inner_action(action: ArrayLike) -> NDArray[np.int8]:
        values = checks.real_array("action", action)
        checks.all_entries("action", values, ~np.isnan(values), "a number")
        return (values > 0.0).astype(np.int8)


def _count_slots(wrapper: type, action_space: Space) -> int:
    if not isinstance(action_space, spaces.MultiBinary):
        allowed = f"the MultiBinary of D2DCache-v0 for {wrapper.__name__}"
        raise checks.bad_value("the action space", action_space, allowed)
    return spaces.flatdim(action_space)


class _VectorConverting(VectorWrapper):
    """Unlike Gymnasium's vector wrappers, this one takes same-step autoreset too."""

    def __init__(self, env: VectorEnv[Any, Any, Any], kind: type[Converting]) -> None:
        super().__init__(env)
        self._kind = kind
        self._inner = kind.describe(env, getattr(env, f"single_{kind.converts}"))
        space = kind.space_for(self._inner)
        setattr(self, f"single_{kind.converts}", space)
        setattr(self, kind.converts, batch_space(space, env.num_envs))

    @property
    def autoreset_mode(self) -> object:
        """The wrapped environment's mode, which TorchRL reads."""
        return self.metadata["autoreset_mode"]

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[object, Info]:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._kind.to_observation(self._inner, observations), info

    def step(self, actions: Any) -> Any:
        observations, *rest, info = self.env.step(self._kind.to_inner_action(actions))
        for row in np.flatnonzero(info.get("_final_obs", ())):
            last = info["final_obs"][row]
            info["final_obs"][row] = self._kind.to_observation(self._inner, last)
        return self._kind.to_observation(self._inner, observations), *rest, info


class WeightsObservation(
    gym.ObservationWrapper[Observation, object, Observation], gym.utils.RecordConstructorArgs
):
    """Adds `weights` to the observation: (max_links,), each link's weight divided by the largest.

    Unused slots are 0. If you also use `FlatObservation`, apply this wrapper first.

    Args:
        env: A single environment that schedules links.

    Raises:
        ValueError: It is a vector environment, or its observation space is not a `Dict`.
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
        with_weights = spaces.Dict({**env.observation_space.spaces, "weights": weights})
        self.observation_space = cast("spaces.Space[Observation]", with_weights)

    def observation(self, observation: Observation) -> Observation:
        weights = self.get_wrapper_attr("problem").weights
        relative = np.zeros(self._slots, np.float32)
        relative[: len(weights)] = weights / (weights.max(initial=0.0) or 1.0)
        return observation | {"weights": relative}


class UniformInfo(gym.Wrapper[object, object, object, object], gym.utils.RecordConstructorArgs):
    """Gives the info of `reset` the keys of `step`, as zeros. Minari's `record_infos` needs it.

    Args:
        env: A single environment.
    """

    def __init__(self, env: Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[object, Info]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, self.get_wrapper_attr("blank_step_info")() | info
