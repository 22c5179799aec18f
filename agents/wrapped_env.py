"""A user's wrappers around our environment."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from d2denv.kernels.compiler import compiled_clock_s
from d2denv.registration import ONE_STEP_ID, SEQUENTIAL_ID
from d2denv.scenario import BaseScenario
from d2denv.support import checks
from d2denv.support.arrays import Bools

from .agent import Wrapper


class Decision(NamedTuple):
    """What a policy admitted in one phase, and how long it and its wrapper took."""

    admitted: Bools  # (max_links,); or for placement, the action
    time_s: float
    env_reward: float = 0.0  # the environment's own, summed over the steps of the phase
    wrapper_reward: float = 0.0  # what the wrapper reported since the decision before


class WrappedEnv:
    """The user's `outer` environment, around a recorder of what reaches ours."""

    def __init__(self, env_id: str, scenario: BaseScenario, wrapper: Wrapper | None) -> None:
        if env_id == SEQUENTIAL_ID and scenario.env_id != ONE_STEP_ID:
            raise ValueError(f"it admits one link a step, and {scenario.env_id} has no such form")
        self.scenario, env_id = scenario, env_id if env_id == SEQUENTIAL_ID else scenario.env_id
        self.recorder = _Recorder(gym.make(env_id, disable_env_checker=True, **scenario.keywords()))
        outer = self.recorder if wrapper is None else wrapper(self.recorder)
        self.layers = list(_layers(outer))
        if not any(layer is self.recorder for layer in self.layers):
            raise ValueError(
                "the wrapper must return a wrapper around the environment that it is given, "
                f"got {type(outer).__name__}"
            )
        self.outer: gym.Env[Any, Any] = _FromVecEnv(outer) if _is_vec_env(outer) else outer
        for layer in self.layers:
            if _is_vec_normalize(layer):
                layer.training = False

    @property
    def has_vec_normalize(self) -> bool:
        """Whether the wrapper brings SB3's statistics itself."""
        return any(map(_is_vec_normalize, self.layers))

    def unscaled(self, reward: float) -> float:
        """The outer reward before a library's normalisation, whose scale changes over time."""
        for layer in self.layers:
            if _is_vec_normalize(layer):
                reward = layer.get_original_reward()[0]
            elif isinstance(layer, gym.wrappers.NormalizeReward):
                reward *= float(np.sqrt(layer.return_rms.var + layer.epsilon))
        return float(reward)

    @property
    def caveats(self) -> tuple[str, ...]:
        """Signs that the wrapper normalises by other statistics than those of training."""
        for layer in self.layers:
            learns = isinstance(layer, gym.wrappers.NormalizeObservation)
            if learns and layer.update_running_mean:
                return (
                    "its wrapper learns a normalisation anew; restore obs_rms from the training, "
                    "and set update_running_mean to False",
                )
            if _is_vec_normalize(layer) and layer.norm_obs and count_seen(layer) < 1:
                return ("its wrapper's normalisation has no statistics; use VecNormalize.load",)
        return ()


class _Recorder(gym.Wrapper[Any, Any, Any, Any]):
    """Under all other wrappers: holds them to the expected episode, and notes its decisions."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        self._ours: Any = env.unwrapped
        self.slots: int = env.get_wrapper_attr("max_links")
        self.decisions: list[Decision] = []
        self.has_ended = True
        self._is_sequential = isinstance(env.action_space, gym.spaces.Discrete)
        self._start: dict[str, Any] | None = None

    def expect(self, seed: int, options: dict[str, Any] | None, scenario: BaseScenario) -> None:
        self._start, self._scenario = {"seed": seed, "options": options}, scenario
        self.decisions, self.has_ended = [], False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if self.has_ended:  # an automatic reset, whose episode nobody scores
            return self.env.reset(seed=seed, options=options)
        start, self._start = self._start, None
        if start is None or options or self._ours.scenario != self._scenario:
            raise ValueError(
                "the wrapper resets twice, passes options or changes the scenario, so its policy "
                "would not meet the phases of the other rows; leave that wrapper out"
            )
        result = self.env.reset(**start)
        self._begin_phase(0)
        return result

    def start_clock(self) -> None:
        self._since_s = compiled_clock_s()

    def _begin_phase(self, number: int) -> None:
        self._phase = number
        self._num_admitted = 0
        self._reward = 0.0
        self.start_clock()

    def step(self, action: Any) -> Any:
        if self.has_ended:
            return self.env.step(action)
        if self._start is not None:
            raise ValueError("the wrapper's reset() does not reset the environment")
        time_s = compiled_clock_s() - self._since_s
        result = self.env.step(action)
        self._reward += float(result[1])
        (_, _, phase), admitted = self._ours.last_played
        if phase != self._phase:
            raise ValueError("the wrapper steps env.unwrapped; it must step self.env")
        if self._is_sequential and admitted.sum() > self._num_admitted:
            self._num_admitted += 1
        else:
            self.decisions.append(Decision(admitted, time_s, self._reward))
            self._begin_phase(phase + 1)
        self.has_ended = result[2] or result[3]
        return result


class _FromVecEnv(gym.Env[Any, Any]):
    """An SB3 `VecEnv` of one environment, seen as that environment."""

    def __init__(self, venv: Any) -> None:
        if venv.num_envs != 1:
            raise checks.bad_value("num_envs of the wrapper's VecEnv", venv.num_envs, "1")
        self._venv = venv
        self.observation_space, self.action_space = venv.observation_space, venv.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return _first(self._venv.reset()), {}

    def step(self, action: Any) -> Any:
        observations, rewards, ended, infos = self._venv.step(np.asarray(action)[None])
        return _first(observations), rewards[0], ended[0], False, infos[0]

    def get_wrapper_attr(self, name: str) -> Any:
        return self._venv.get_attr(name)[0]


def count_seen(vec_normalize: Any) -> float:
    """The number of observations behind the statistics of a `VecNormalize` that has some."""
    statistics = vec_normalize.obs_rms
    each = statistics.values() if isinstance(statistics, dict) else [statistics]
    return float(min((one.count for one in each), default=0.0))


def _first(batch: Any) -> Any:
    return {name: rows[0] for name, rows in batch.items()} if isinstance(batch, dict) else batch[0]


def _is_vec_env(layer: Any) -> bool:
    return hasattr(type(layer), "env_is_wrapped")


def _is_vec_normalize(layer: Any) -> bool:
    return hasattr(type(layer), "normalize_obs")


def _layers(layer: Any) -> Iterator[Any]:
    """The wrappers around an environment from the outermost, through SB3's too."""
    while layer is not None:
        yield layer
        inside = getattr(layer, "__dict__", {})
        layer = inside.get("venv") or inside.get("env") or next(iter(inside.get("envs", ())), None)
