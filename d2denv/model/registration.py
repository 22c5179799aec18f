"""The built-in ids, and two adjustments to Gymnasium's specs. `registry` has the records."""

import dataclasses
import os
import sys

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

SEQUENTIAL_ID = "D2DCacheSequential-v0"


class PlainSpec:
    """Keeps an environment's `spec` fit for `to_json`: NumPy keywords become lists and numbers."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """How `gym.make` made this environment."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            spec.kwargs.update({name: _plain(value) for name, value in spec.kwargs.items()})
        self._spec = spec
        # `gym.make` sets the spec, and then applies its time limit outside, without telling us.
        caller = sys._getframe(1)
        if caller.f_code is gym.make.__code__:
            self._check_time_limit(caller.f_locals.get("max_episode_steps"))

    def _check_time_limit(self, max_episode_steps: int | None) -> None:
        """An environment with a time limit of its own warns here if the two disagree."""


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if type(value) is list or type(value) is tuple:
        return type(value)(map(_plain, value))
    return value.value if isinstance(value, gym.vector.AutoresetMode) else value


class _SequentialSpec(EnvSpec):
    """Has a vector entry point only for a call of `make_vec` that passes `autoreset_mode`.

    With a vector entry point, Gymnasium refuses `wrappers` and `vector_kwargs`. Without one, it
    cannot take `autoreset_mode`. `make_vec` moves the spec's keywords to a dict of its own,
    `_set_aside`, and adds the call's keywords to that dict before it reads the entry point.
    """

    def __setattr__(self, name: str, value: object) -> None:
        if name == "kwargs":
            self.__dict__["_set_aside"] = self.__dict__.get("kwargs", {})
        if name != "vector_entry_point":
            super().__setattr__(name, value)

    @property
    def vector_entry_point(self) -> str | None:  # type: ignore[override]
        asked = "autoreset_mode" in self.__dict__["_set_aside"] | self.kwargs
        return "d2denv.core.vector_env:make_sequential_batch" if asked else None


def register_sequential_id(env_id: str, keywords: dict[str, str]) -> None:
    """Register a sequential form with Gymnasium. `keywords` go to its class."""
    entry_point = "d2denv.core.sequential_env:D2DCacheSequentialEnv"
    gym.register(env_id, entry_point, kwargs=keywords)
    plain = gym.spec(env_id)
    fields = {one.name: getattr(plain, one.name) for one in dataclasses.fields(plain) if one.init}
    gym.registry[env_id] = _SequentialSpec(**fields)
