"""Cache placement as a PettingZoo environment. Needs the `multiagent` extra."""

from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ...core.spaces import Info, Observation
from ...multiagent import CentralStep, Reward, TeamEnv
from ...support.arrays import Floats, Floats32
from .env import D2DCachePlacementEnv
from .observation import FEATURE_BOUND, FILE_FEATURES


class D2DCachePlacementParallelEnv(TeamEnv):
    """`D2DCachePlacement-v0` in which each user is an agent, named `user_0`, `user_1` and so on.

    **Observation.** ((1 + cache_size) * 10,) float32: the user's own rows of the central
    observation's `features`, for its received file and then for each cached file.

    **Action.** 0 keeps the cache as it is, and k puts the received file in slot k.

    **Reward.** The central environment's reward, or the user's share of it; see `reward`. A user's
    info has its `credit`, which is what its cache earned.

    **End.** All agents are truncated after `phases_per_episode` steps.

    Args:
        reward: With "team", every agent gets the central reward. With "own", it gets what its cache
            earned. With "marginal", it gets what the team would have lost without its cache.
        render_mode: None, "rgb_array" or "human".
        **keywords: The fields of `PlacementScenario`.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> from d2denv.tasks.placement.multiagent import parallel_env
        >>> env = parallel_env(reward="own", num_users=50)
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {agent: 1 for agent in env.agents}
        >>> observations, rewards, terminated, truncated, infos = env.step(actions)
        >>> observations["user_0"].shape
        (20,)
    """

    metadata = TeamEnv.metadata | D2DCachePlacementEnv.metadata | {"name": "d2dcacheplacement_v0"}
    _info_by_agent = ("credit",)
    _info_defaults: ClassVar[Info] = {"TimeLimit.truncated": False}
    _env: D2DCachePlacementEnv

    def __init__(
        self, reward: Reward = "team", render_mode: str | None = None, **keywords: Any
    ) -> None:
        env = D2DCachePlacementEnv(render_mode, **keywords)
        choices = 1 + env.scenario.cache_size
        super().__init__(
            env,
            reward,
            [f"user_{user}" for user in range(env.scenario.num_users)],
            spaces.Box(-FEATURE_BOUND, FEATURE_BOUND, (choices * FILE_FEATURES,), np.float32),
            spaces.Discrete(choices),
        )

    def _split(self, observation: Observation) -> Floats32:
        return observation["features"].reshape(len(self.agents), -1).copy()

    def _play(self, actions: list[ArrayLike]) -> tuple[CentralStep, Floats]:
        central = self._played_env.step(actions)
        _, team_reward, _, _, info = central
        if self._reward == "team":
            return central, np.full(len(actions), team_reward)
        return central, info["credit"] if self._reward == "own" else self._env.marginal_credit()


parallel_env = D2DCachePlacementParallelEnv
