"""Cache placement as a PettingZoo environment. Needs the `multiagent` extra."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ...core.spaces import Info, Observation
from ...multiagent import Reward, TeamEnv
from ...support.arrays import Floats32
from .env import D2DCachePlacementEnv
from .observation import FEATURE_BOUND, FILE_FEATURES


class D2DCachePlacementParallelEnv(TeamEnv):
    """`D2DCachePlacement-v0` in which each user is an agent, named `user_0`, `user_1` and so on.

    **Observation.** ((1 + cache_size) * 10,) float32: the user's own rows of the central
    observation's `features`, for its received file and then for each cached file.

    **Action.** 0 keeps the cache as it is, and k puts the received file in slot k.

    **Reward.** The central environment's reward, or the user's share of it; see `reward`.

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
        self.scenario = env.scenario

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats32], dict[str, Info]]:
        """Start an episode, in which every user is an agent throughout.

        Args:
            seed: Fixes this episode and the following ones.
            options: As for `D2DCachePlacementEnv.reset`.

        Returns:
            Each agent's observation, and each agent's empty info.
        """
        observation, _ = self._played_env.reset(seed=seed, options=self._without_the_tests(options))
        self.agents = list(self.possible_agents)
        self._has_ended = False
        return self._split_by_agent(observation), {agent: {} for agent in self.agents}

    def step(
        self, actions: dict[str, int]
    ) -> tuple[
        dict[str, Floats32], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]
    ]:
        """Store the received files, and deliver the next phase's requests.

        Args:
            actions: One action for each of `agents`.

        Returns:
            The observations, rewards, terminations, truncations and infos, each by agent.

        Raises:
            ValueError: An agent is missing or unknown, or an action is outside its space.
        """
        agents = self.agents
        action = self._in_order(actions)
        if not agents:
            return {}, {}, {}, {}, {}
        observation, team_reward, terminated, truncated, info = self._played_env.step(action)
        rewards = info["credit"] if self._reward == "own" else np.full(len(agents), team_reward)
        if self._reward == "marginal":
            rewards = self._env.marginal_credit()
        observations = self._split_by_agent(observation)
        # SuperSuit merges truncation into SB3's `done`. SB3 needs this key to bootstrap.
        shared = {"team_reward": team_reward, "TimeLimit.truncated": truncated and not terminated}
        infos = {
            agent: {"credit": credit, **shared}
            for agent, credit in zip(agents, info["credit"].tolist(), strict=True)
        }
        by_agent = dict(zip(agents, rewards.tolist(), strict=True))
        return observations, by_agent, *self._ends(terminated, truncated), infos

    def _split_by_agent(self, observation: Observation) -> dict[str, Floats32]:
        self._observation = observation
        observations = observation["features"].reshape(len(self.agents), -1).copy()
        return dict(zip(self.agents, observations, strict=True))


parallel_env = D2DCachePlacementParallelEnv
