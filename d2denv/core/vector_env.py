"""The environments that schedule links, batched natively for `gym.make_vec`."""

import functools
from typing import Any, ClassVar

import gymnasium as gym
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from ..kernels.types import Observations
from ..model.registry import env_record
from ..model.scenario import Scenario
from ..support import checks
from ..support.arrays import Ints
from .base_env import BaseEnv, CheckedSpec
from .base_vector_env import parse_mode
from .batch import PhaseBatch
from .env import D2DCacheEnv
from .generators import PhaseGenerator
from .problem_vector_env import ProblemVectorEnv
from .spaces import Observation, split_observations


class D2DCacheVectorEnv(ProblemVectorEnv):
    """A batch of `D2DCache-v0` that behaves like a `SyncVectorEnv`, with compiled loops.

    The observation, action, reward and end are those of `D2DCacheEnv`: an action admits links, and
    earns their throughput. Each array has one more axis in front, with a row for each environment.
    By default an episode is one step, so "next_step" autoreset ignores every second action.

    Args:
        num_envs: The number of environments.
        autoreset_mode: When a finished episode is reset: "next_step", "same_step" or "disabled",
            or Gymnasium's `AutoresetMode`.
        num_threads: The number of threads that share the environments. Results do not depend on it.
        render_mode: Only None, because a batch does not render.
        max_episode_steps: Truncates episodes after this many phases.
        disable_env_checker: Has no effect. `gym.make_vec` may pass it.
        **keywords: The keywords of `D2DCacheEnv`.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> import d2denv
        >>> envs = gym.make_vec("D2DCache-v0", num_envs=4)
        >>> observations, info = envs.reset(seed=0)
        >>> actions = observations["links"][:, ::7]  # admit every slot that is in use
        >>> observations, rewards, terminated, truncated, info = envs.step(actions)
        >>> rewards.shape, terminated.tolist()
        ((4,), [True, True, True, True])
    """

    _single_type: ClassVar[type[BaseEnv]] = D2DCacheEnv
    _batch_type = PhaseBatch
    _batch: PhaseBatch
    _next_observations: Observations | None = None

    def _start_with(self, generators: list[PhaseGenerator], rows: Ints) -> None:
        super()._start_with(generators, rows)
        self._next_observations = None

    def _observe(self) -> Observation:
        """The present observations.

        The last step of an episode changes no observation. So if the next step will end every
        episode, a second copy is made now, while the values are in the processor's cache.
        """
        ready = self._next_observations
        self._next_observations = None
        if ready is not None:
            return ready._asdict()
        is_in_last_phase = self._batch.phases.number + 1 == self._episode_lengths
        if not (is_in_last_phase & ~self._ended).all():
            return self._batch.observe()._asdict()
        # With separate arrays, the allocator would return the memory to the system in every step.
        both = self._batch.observe(copies=2)
        self._next_observations = Observations._make(array[self.num_envs :] for array in both)
        return Observations._make(array[: self.num_envs] for array in both)._asdict()

    def _last_observations(self) -> list[Observation]:
        return split_observations(self._next_observations or self._batch.observe())


class _SequentialVectorEnv(SyncVectorEnv):
    spec = CheckedSpec()


def make_sequential_batch(
    num_envs: int, autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP, **keywords: Any
) -> SyncVectorEnv:
    """Make what `gym.make_vec` gives for a sequential id: copies of the single environment."""
    env_id = keywords.get("env_id", Scenario.env_id)
    sequential_id = env_record(env_id).sequential_id
    if sequential_id is None:
        raise checks.bad_value("env_id", env_id, "an environment that has a sequential form")
    make = functools.partial(gym.make, sequential_id, **keywords)
    count = checks.whole_number("num_envs", num_envs, 1)
    return _SequentialVectorEnv([make] * count, autoreset_mode=parse_mode(autoreset_mode))
