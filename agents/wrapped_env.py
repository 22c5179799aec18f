"""A user's wrappers around our environment, with a recorder in between.

The wrappers may change observations, actions and rewards in any way. The recorder notes what
reaches our environment, so that a policy is scored on the same phases and rewards as any baseline.
SB3's classes are recognised by their methods, because importing them would import torch.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, SupportsFloat, TypeGuard, cast

import gymnasium as gym
import numpy as np

from d2denv.core.spaces import Info
from d2denv.kernels.compiler import compiled_clock_s
from d2denv.kernels.rules import Choices
from d2denv.model.registry import env_record
from d2denv.model.scenario import BaseScenario
from d2denv.support import checks

from .agent import Wrapper

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv, VecNormalize
    from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs

Env = gym.Env[object, object]
Step = tuple[object, SupportsFloat, bool, bool, Info]


class Decision(NamedTuple):
    """What a policy did in one phase."""

    admitted: Choices  # (max_links,), the decoded action; for placement, the action itself
    time_s: float  # the time that the policy and its wrapper took
    env_reward: float = 0.0  # the environment's own reward, summed over the steps of the phase
    wrapper_reward: float = 0.0  # the reward that the wrapper reported since the previous decision
    action: object = None  # as it reached the environment, which may have clipped it


class WrappedEnv:
    """A new environment inside a user's wrappers.

    Args:
        scenario: The scenario of the environment.
        wrapper: Applies the user's wrappers.
        sequential: Whether to make the form that admits one link per step.

    Attributes:
        outer: The environment that the policy sees.
        layers: All wrappers, from the outermost inwards, and then the environment.
        recorder: The wrapper directly around our environment.

    Raises:
        ValueError: If there is no such form, or the wrapper returns some other environment.
    """

    def __init__(
        self, scenario: BaseScenario, wrapper: Wrapper | None, sequential: bool = False
    ) -> None:
        env_id = env_record(scenario).sequential_id if sequential else scenario.env_id
        if env_id is None:
            raise ValueError(f"it admits one link per step, and {scenario.env_id} has no such form")
        env = gym.make(env_id, disable_env_checker=True, **scenario.keywords())
        self.recorder = _Recorder(env, scenario, sequential)
        outer = self.recorder if wrapper is None else wrapper(self.recorder)
        self.layers = list(_layers(outer))
        if not any(layer is self.recorder for layer in self.layers):
            raise ValueError(
                "the wrapper must return a wrapper around the environment that it is given, "
                f"got {type(outer).__name__}"
            )
        if callable(getattr(outer, "observation_space", None)):  # it takes an agent's name
            raise ValueError(
                "a PettingZoo wrapper is for a --local-policy (in Python, a LocalPolicyAgent), or "
                "for a zip that has the spaces of one of the wrapped agents"
            )
        self.outer = _FromVecEnv(outer) if _is_vec_env(outer) else cast(Env, outer)
        for normaliser in filter(_is_vec_normalize, self.layers):
            normaliser.training = False

    def wrap(self, wrapper: Wrapper) -> None:
        """Put one more wrapper around the outermost one."""
        self.outer = cast(Env, wrapper(self.outer))
        self.layers.insert(0, self.outer)

    @property
    def has_vec_normalize(self) -> bool:
        """Whether SB3's `VecNormalize` is among the wrappers."""
        return any(map(_is_vec_normalize, self.layers))

    def unscaled(self, reward: float) -> float:
        """Undo a library's normalisation of the latest reward, whose scale changes over time."""
        for layer in self.layers:
            if _is_vec_normalize(layer):
                reward = layer.get_original_reward()[0]
            elif isinstance(layer, gym.wrappers.NormalizeReward):
                reward *= float(np.sqrt(layer.return_rms.var + layer.epsilon))
        return float(reward)

    @property
    def caveats(self) -> tuple[str, ...]:
        """Signs that the wrapper normalises with other statistics than it did in training."""
        for layer in self.layers:
            if isinstance(layer, gym.wrappers.NormalizeObservation) and layer.update_running_mean:
                return (
                    "its wrapper learns a normalisation anew; restore obs_rms from the training, "
                    "and set update_running_mean to False",
                )
            if _is_vec_normalize(layer) and layer.norm_obs and count_seen(layer) < 1:
                return ("its wrapper's normalisation has no statistics; use VecNormalize.load",)
        return ()


class _Recorder(gym.Wrapper[object, object, object, object]):
    """Starts the episode that is to be scored, whatever the wrappers ask, and notes decisions."""

    def __init__(self, env: Env, scenario: BaseScenario, sequential: bool) -> None:
        super().__init__(env)
        self.slots: int = env.get_wrapper_attr("max_links")
        self.decisions: list[Decision] = []
        self.has_ended = True
        self._scenario = scenario
        self._is_sequential = sequential
        self._pending_reset: Info | None = None

    def expect(self, seed: int, options: Info | None) -> None:
        """Make the next `reset` start the episode of this seed and these options."""
        self._pending_reset = {"seed": seed, "options": options}
        self.decisions = []
        self.has_ended = False

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[object, Info]:
        if self.has_ended:  # this is an automatic reset, whose episode is not scored
            return self.env.reset(seed=seed, options=options)
        pending = self._pending_reset
        self._pending_reset = None
        scenario = self.unwrapped.get_wrapper_attr("scenario")
        if pending is None or options or scenario != self._scenario:
            raise ValueError(
                "the wrapper resets twice, passes options or changes the scenario, so its policy "
                "would not get the same phases as the other methods; leave that wrapper out"
            )
        result = self.env.reset(**pending)
        self._begin_phase(0)
        return result

    def start_clock(self) -> None:
        """Time the next decision from now."""
        self._since_s = compiled_clock_s()

    def _begin_phase(self, number: int) -> None:
        self._phase = number
        self._num_admitted = 0
        self._reward = 0.0
        self.start_clock()

    def step(self, action: object) -> Step:
        if self.has_ended:
            return self.env.step(action)
        if self._pending_reset is not None:
            raise ValueError("the wrapper's reset() does not reset the environment")
        time_s = compiled_clock_s() - self._since_s
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._reward += float(reward)
        (_, _, phase), choices = self.unwrapped.get_wrapper_attr("last_played")
        if phase != self._phase:
            raise ValueError("the wrapper steps env.unwrapped; it must step self.env")
        # A sequential phase goes on for as long as each step admits another link.
        if self._is_sequential and choices.sum() > self._num_admitted:
            self._num_admitted += 1
        else:
            self.decisions.append(Decision(choices, time_s, self._reward, action=np.array(action)))
            self._begin_phase(phase + 1)
        self.has_ended = terminated or truncated
        return observation, reward, terminated, truncated, info


class _FromVecEnv(Env):
    """Presents an SB3 `VecEnv` of one environment as a Gymnasium environment."""

    def __init__(self, venv: "VecEnv") -> None:
        if venv.num_envs != 1:
            raise checks.bad_value("num_envs of the wrapper's VecEnv", venv.num_envs, "1")
        self._venv = venv
        self.observation_space = venv.observation_space
        self.action_space = venv.action_space

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[object, Info]:
        return _first(self._venv.reset()), {}

    def step(self, action: object) -> Step:
        observations, rewards, ended, infos = self._venv.step(np.asarray(action)[None])
        return _first(observations), rewards[0], ended[0], False, infos[0]

    def get_wrapper_attr(self, name: str) -> object:
        return self._venv.get_attr(name)[0]


def count_seen(normaliser: "VecNormalize") -> float:
    """Return the number of observations behind the statistics of a `VecNormalize`."""
    statistics = normaliser.obs_rms
    parts = statistics.values() if isinstance(statistics, dict) else [statistics]
    return float(min((part.count for part in parts), default=0.0))


def _first(batch: "VecEnvObs") -> object:
    return {name: rows[0] for name, rows in batch.items()} if isinstance(batch, dict) else batch[0]


def _is_vec_env(layer: object) -> TypeGuard["VecEnv"]:
    return hasattr(type(layer), "env_is_wrapped")


def _is_vec_normalize(layer: object) -> TypeGuard["VecNormalize"]:
    return hasattr(type(layer), "normalize_obs")


def _layers(layer: object) -> Iterator[object]:
    """Yield the wrappers of Gymnasium and of SB3 from the outermost, and then the environment."""
    while layer is not None:
        yield layer
        inside = getattr(layer, "__dict__", {})
        layer = inside.get("venv") or inside.get("env") or next(iter(inside.get("envs", ())), None)
