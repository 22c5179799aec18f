"""`D2DCache-v0` batched natively, for `gym.make_vec`."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from .base_env import Info
from .kernels.types import Observations
from .problem import LinkProblem
from .simulator.batch import PhaseBatch
from .simulator.keys import EpisodeKeys
from .simulator.sources import make_source, source_for_options
from .simulator.spaces import Observation, blank_observations, observation_space, split_observations
from .support import checks
from .support.arrays import Bools, Floats

_MODES = {"next_step": AutoresetMode.NEXT_STEP, "same_step": AutoresetMode.SAME_STEP}


class D2DCacheVectorEnv(VectorEnv[Observation, Any, Any]):
    """Behaves like a `SyncVectorEnv` of `D2DCache-v0`, with the loops compiled.

    Args:
        num_envs: Environments in the batch.
        autoreset_mode: "next_step", "same_step", or Gymnasium's `AutoresetMode` for either.
        num_threads: Threads that share a batch. The results do not depend on it.
        render_mode: Only None; render a single environment.
        keywords: The fields of `Scenario`.
    """

    make_source = staticmethod(make_source)

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        num_threads: int = 1,
        render_mode: None = None,
        **keywords: Any,
    ) -> None:
        checks.one_of("render_mode", render_mode, [None])
        self.num_envs = checks.whole_number("num_envs", num_envs, 1)
        self.metadata = {"autoreset_mode": _parse_mode(autoreset_mode), "render_modes": []}
        self._batch = PhaseBatch(self.make_source(**keywords), self.num_envs, num_threads)
        self.scenario = self._batch.source.scenario
        self.max_links = self._batch.slots
        self.single_observation_space = observation_space(self.scenario.num_users, self.max_links)
        self.single_action_space = gym.spaces.MultiBinary(self.max_links)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._keys = EpisodeKeys(self.num_envs)
        self._phases_left = 0  # all episodes of a batch start and end together
        self._spare: Observations | None = None

    @property
    def problems(self) -> list[LinkProblem]:
        """Each environment's candidate links, as schedulers see them."""
        self._require_reset()
        return [self._batch.problem(row) for row in range(self.num_envs)]

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, Info]:
        """Start every episode. Environment i gets `seed + i`, or `seed[i]`, and all `options`."""
        self._seed(seed)
        info = self._start(options)
        return self._observe(), info

    def step(self, actions: ArrayLike) -> tuple[Observation, Floats, Bools, Bools, Info]:
        """Play one phase in each environment; `actions` is (num_envs, max_links)."""
        self._require_reset()
        admitted = checks.bits("actions", actions, (self.num_envs, self.max_links))
        rewards, ended = np.zeros(self.num_envs), False
        if self._phases_left == 0:  # next-step autoreset: this step only starts new episodes
            info = self._start()
        else:
            results = self._batch.score(admitted)._asdict()
            rewards = results.pop("reward")
            info = self._masked(self._phase_info() | results)
            self._phases_left -= 1
            ended = self._phases_left == 0
            if not ended:
                self._batch.advance()
            elif self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
                final = self._masked({"final_obs": self._final_obs(), "final_info": info})
                info = final | self._start()
        terminated, truncated = np.full(self.num_envs, ended), np.zeros(self.num_envs, np.bool_)
        return self._observe(), rewards, terminated, truncated, info

    def _observe(self) -> Observation:
        """The present observations. An episode's last one is given twice, so it gets a spare."""
        spare, self._spare = self._spare, None
        if spare is not None and self._phases_left == 0:
            return spare._asdict()
        if self._phases_left > 1:
            return self._batch.observe()._asdict()
        # Allocated apart, the two go back to the system every step, at a third of the step's time.
        n = self.num_envs
        both = blank_observations(2 * n, self._batch.num_users, self.max_links, np.empty)
        for array in both:
            array[:n].view(np.uint8).fill(0)  # as bytes it is one memset
        observations = self._batch.observe(Observations._make(array[:n] for array in both))
        self._spare = Observations._make(array[n:] for array in both)
        for array in both:
            array[n:] = array[:n]
        return observations._asdict()

    def _final_obs(self) -> NDArray[Any]:
        """Each environment's last observation."""
        final_obs = np.empty(self.num_envs, object)
        final_obs[:] = split_observations(self._spare or self._batch.observe())
        return final_obs

    def _seed(self, seed: int | Sequence[int | None] | None) -> None:
        seeds: Sequence[int | None]
        if seed is None:
            seeds = [None] * self.num_envs
        elif isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise checks.bad_value("seed", seed, f"one seed, or {self.num_envs} of them")
            seeds = [None if one is None else checks.whole_number("seed", one, 0) for one in seed]
        else:
            first = checks.whole_number("seed", seed, 0)
            super().reset(seed=first)
            seeds = range(first, first + self.num_envs)
        self._keys.seed(seeds)

    def _start(self, options: dict[str, Any] | None = None) -> Info:
        source = source_for_options(self._batch.source, options)
        self._batch.start(self._keys.take(self._batch.rows), source)
        self._phases_left = source.phases_per_episode
        return self._masked(self._phase_info())

    def _phase_info(self) -> Info:
        return {name: array.copy() for name, array in self._batch.counts().items()}

    def _masked(self, info: Info) -> Info:
        """Gymnasium's layout: `_name` says which environments have `name`. Here all do."""
        return info | {f"_{name}": np.ones(self.num_envs, np.bool_) for name in info}

    def _require_reset(self) -> None:
        if not self._keys.is_seeded:
            raise gym.error.ResetNeeded("there is no phase yet: call reset() first")


def _parse_mode(mode: object) -> AutoresetMode:
    for name, known in _MODES.items():
        if mode in (name, known, known.value):
            return known
    raise checks.bad_value("autoreset_mode", mode, "'next_step' or 'same_step'")
