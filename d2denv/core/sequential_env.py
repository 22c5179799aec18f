"""`D2DCacheSequential-v0`: admit one link per step."""

import warnings

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ..support import checks
from ..support.arrays import Bools
from .base_env import RenderModeOrConfig
from .env import PhaseEnv
from .spaces import Info, Observation, observation_space, observe_progress

# This is more than the few random steps that an environment checker takes.
_MASKED_ACTIONS_BEFORE_WARNING = 25


class D2DCacheSequentialEnv(PhaseEnv):
    """Build the set of links of `D2DCache-v0` one link at a time, with action masks.

    **Observation.** That of `D2DCacheEnv`, and three more entries of shape (max_links,).

    - `admitted`: 1 for each link that has been admitted in this phase.
    - `allowed`: 1 for each link that can be admitted without making the set infeasible.
    - `levels`: the common SINR after admitting that link, in units of 100 dB. An admitted link has
      the present common SINR, and every other slot has 0.

    **Action.** The index of the slot to admit, or `max_links` to end the phase. An action that
    `action_masks` forbids also ends the phase.

    **Reward.** The change in the reward of `D2DCacheEnv`, which can be negative. So the rewards of
    a phase add up to what that environment gives for the same set.

    **End.** The episode terminates when `phases_per_episode` phases have ended, 1 by default.

    Args:
        render_mode: None, "rgb_array" or "human".
        **keywords: The fields of `Scenario`, such as `num_users`. `problems` replaces the random
            phases by stored ones: a path, what `read_problems` returns, or a list of problems.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> import d2denv
        >>> env = gym.make("D2DCacheSequential-v0")
        >>> observation, info = env.reset(seed=0)
        >>> terminated = False
        >>> while not terminated:  # admit the strongest link that fits, or else stop
        ...     action = env.unwrapped.action_masks().argmax()
        ...     observation, reward, terminated, truncated, info = env.step(action)
        >>> info["links_served"]
        15
    """

    def __init__(self, render_mode: RenderModeOrConfig = None, **keywords: object) -> None:
        super().__init__(render_mode, **keywords)
        if self.action_rule.sets_powers:
            allowed = "an environment that switches links on and off, for the sequential form"
            raise checks.bad_value("env_id", self.scenario.env_id, allowed)
        users = self._batch.num_users
        self.observation_space = observation_space(users, self.max_links, sequential=True)
        self.action_space = spaces.Discrete(self.max_links + 1)
        self._chosen = np.zeros(self.max_links, np.bool_)
        self._progress: Observation = {}
        self._phase_reward = 0.0
        self._masks_were_read = False
        self._masked_actions = 0

    def action_masks(self) -> Bools:
        """Say which actions are allowed.

        Returns:
            (max_links + 1,), true for each link that keeps the set feasible. The last entry, which
            ends the phase, is always true.
        """
        self._require_reset()
        self._masks_were_read = True
        return np.append(self._progress["allowed"].astype(np.bool_), True)

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        """Admit one link, or end the phase.

        Args:
            action: The slot to admit, or `max_links` to end the phase. A masked action ends the
                phase too, and sets `info["masked_action"]`.

        Returns:
            The observation, the reward, `terminated`, `truncated` and `info`. The `info` describes
            all links admitted so far in the phase.

        Raises:
            ValueError: The action is not a whole number from 0 to `max_links`.
        """
        self._require_reset()
        index = action[()] if isinstance(action, np.ndarray) else action
        slot = checks.whole_number("action", index, 0, self.max_links)
        admits = slot < self.max_links and bool(self._progress["allowed"][slot])
        if admits:
            self._chosen[slot] = True
            self._progress = observe_progress(self.problem, self._chosen)
        # Until the phase ends, a score on the true gains would reveal them.
        phase_reward, info = self._play(self._chosen.copy(), use_estimates=admits)
        reward = phase_reward - self._phase_reward
        self._phase_reward = phase_reward
        info["masked_action"] = slot < self.max_links and not admits
        if info["masked_action"]:
            self._count_masked_action()
        terminated = not admits and self._end_phase()
        return self._observe(), reward, terminated, False, info

    def blank_step_info(self) -> Info:
        """The `info` of a step, with every value 0."""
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
        self._phase_reward = 0.0

    def _observe(self) -> Observation:
        return super()._observe() | {name: array.copy() for name, array in self._progress.items()}
