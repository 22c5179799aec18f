"""`D2DCacheSequential-v0`: admit one link a step."""

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from .base_env import PhaseEnv, RenderModeOrConfig
from .simulator.spaces import Observation, observation_space, observe_progress
from .simulator.views import Info
from .support import checks
from .support.arrays import Bools

# More than an environment checker's few random steps.
_MASKED_ACTIONS_BEFORE_WARNING = 25


class D2DCacheSequentialEnv(PhaseEnv[Any]):
    """The phases of `D2DCache-v0`. Action i admits slot i, and action `max_links` stops."""

    def __init__(self, render_mode: RenderModeOrConfig = None, **keywords: Any) -> None:
        super().__init__(render_mode, **keywords)
        users = self._batch.num_users
        self.observation_space = observation_space(users, self.max_links, sequential=True)
        self.action_space = spaces.Discrete(self.max_links + 1)
        self._chosen = np.zeros(self.max_links, np.bool_)
        self._progress: Observation = {}
        self._earned = 0.0
        self._masks_were_read, self._masked_actions = False, 0

    def action_masks(self) -> Bools:
        """(max_links + 1,): the links that keep the set feasible, then stop, always true."""
        self._require_reset()
        self._masks_were_read = True
        return np.append(self._progress["allowed"].astype(np.bool_), True)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        """Admit a link for the change in the reward, or end the phase.

        A masked action ends the phase like stop, and sets `info["masked_action"]`.
        """
        self._require_reset()
        index = action[()] if isinstance(action, np.ndarray) else action
        slot = checks.whole_number("action", index, 0, self.max_links)
        admits = slot < self.max_links and bool(self._progress["allowed"][slot])
        if admits:
            self._chosen[slot] = True
            self._progress = observe_progress(self.problem, self._chosen)
        # Until the phase ends, a score on the true gains would give them away.
        earned, info = self._play(self._chosen.copy(), use_estimates=admits)
        reward, self._earned = earned - self._earned, earned
        info["masked_action"] = slot < self.max_links and not admits
        if info["masked_action"]:
            self._count_masked_action()
        terminated = not admits and self._end_phase()
        return self._observe(), reward, terminated, False, info

    def blank_step_info(self) -> Info:
        """The info of a step, with every value 0."""
        return super().blank_step_info() | {"masked_action": False}

    def _count_masked_action(self) -> None:
        self._masked_actions += 1
        if self._masked_actions == _MASKED_ACTIONS_BEFORE_WARNING and not self._masks_were_read:
            warnings.warn(
                f"{self._masked_actions} actions were masked ones, each ending its phase, and "
                "action_masks() was never called. With MaskablePPO, score by MaskableEvalCallback "
                "or sb3_contrib's evaluate_policy: those of Stable-Baselines3 ignore masks.",
                stacklevel=3,
            )

    def _begin_phase(self) -> None:
        super()._begin_phase()
        self._chosen = np.zeros(self.max_links, np.bool_)
        self._progress = observe_progress(self.problem, self._chosen)
        self._earned = 0.0

    def _observe(self) -> Observation:
        return super()._observe() | {name: array.copy() for name, array in self._progress.items()}
