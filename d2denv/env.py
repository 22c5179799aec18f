"""`D2DCache-v0`: admit any set of links in one step."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from .base_env import Info, PhaseEnv
from .simulator.spaces import Observation, observation_space
from .support import checks
from .support.arrays import Bools, Floats


class D2DCacheEnv(PhaseEnv[Any]):
    """One step is one delivery phase. The keywords are the fields of `Scenario`."""

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        super().__init__(render_mode, **keywords)
        self.observation_space = observation_space(self.scenario.num_users, self.max_links)
        self.action_space = spaces.MultiBinary(self.max_links)

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        """Admit the slots where `action`, (max_links,), is 1. Unused slots are ignored."""
        self._admitted = self._checked(action)
        reward, info = self._score(self._admitted)
        terminated = self._end_phase()
        return self._observe(), reward, terminated, False, info

    def preview(self, action: ArrayLike) -> tuple[float, Info]:
        """The reward and info that `step` would give, with the phase left as it is."""
        return self._score(self._checked(action))

    def preview_rewards(self, actions: ArrayLike) -> Floats:
        """The reward that each of `actions`, (m, max_links), would earn in this phase; (m,)."""
        self._require_reset()
        admitted = checks.bits("actions", actions, (*np.shape(actions)[:1], self.max_links))
        return self._batch.score(admitted, np.zeros(len(admitted), np.int64)).reward

    def to_action(self, admitted: ArrayLike) -> NDArray[np.int8]:
        """Pad a scheduler's answer, (len(problem),) bools, to an action."""
        n = len(self.problem)
        action = np.zeros(self.max_links, np.int8)
        action[:n] = checks.bits("admitted", admitted, (n,))
        return action

    def _checked(self, action: ArrayLike) -> Bools:
        self._require_reset()
        return checks.bits("action", action, (self.max_links,))
