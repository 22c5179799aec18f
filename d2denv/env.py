"""`D2DCache-v0`: admit any set of links in one step."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from . import checks
from .base_env import Info, PhaseEnv
from .spaces import Observation, observation_space


class D2DCacheEnv(PhaseEnv[Any]):
    """One step is one delivery phase. The keywords are the fields of `Scenario`."""

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        super().__init__(render_mode, **keywords)
        self.observation_space = observation_space(self.scenario.num_users, self.max_links)
        self.action_space = spaces.MultiBinary(self.max_links)

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        """Admit the slots where `action`, (max_links,), is 1. Unused slots are ignored."""
        self._require_reset()
        self._admitted = checks.bits("action", action, (self.max_links,))
        outcomes = self._batch.score(self._admitted[None])
        info = self._outcome_info(outcomes)
        terminated = self._end_phase()
        return self._observe(), outcomes.reward.item(), terminated, False, info

    def preview(self, action: ArrayLike) -> tuple[float, Info]:
        """The reward and info that `step` would give, with the phase left as it is."""
        self._require_reset()
        outcomes = self._batch.score(checks.bits("action", action, (self.max_links,))[None])
        return outcomes.reward.item(), self._outcome_info(outcomes)

    def to_action(self, admitted: ArrayLike) -> NDArray[np.int8]:
        """Pad a scheduler's answer, (len(problem),) bools, to an action."""
        n = len(self.problem)
        action = np.zeros(self.max_links, np.int8)
        action[:n] = checks.bits("admitted", admitted, (n,))
        return action
