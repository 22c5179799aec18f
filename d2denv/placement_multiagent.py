"""Cache placement as a PettingZoo environment. Needs the `multiagent` extra."""

from typing import Any

import numpy as np
from gymnasium import spaces

from .multiagent import Reward, TeamEnv
from .placement.observation import FEATURE_BOUND, FILE_FEATURES
from .placement_env import D2DCachePlacementEnv
from .simulator.spaces import Observation
from .simulator.views import Info
from .support.arrays import Floats32


class D2DCachePlacementParallelEnv(TeamEnv):
    """`D2DCachePlacement-v0` with one agent a user. Each sees its own rows of `features`.

    Args:
        reward: "team" gives every agent the environment's reward; "own", its `credit`;
            "marginal", the team's reward less what it would be were this agent's cache empty.
        render_mode: As for `D2DCachePlacement-v0`.
        keywords: The fields of `PlacementScenario`.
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
            choices,
        )
        self.scenario = env.scenario

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats32], dict[str, Info]]:
        """Start an episode, in which every user is an agent throughout."""
        observation, _ = self._played_env.reset(seed=seed, options=self._without_the_tests(options))
        self.agents, self._has_ended = list(self.possible_agents), False
        return self._local_views(observation), {agent: {} for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        """Play one phase, with one action for each of `agents`."""
        agents, action = self.agents, self._in_order(actions)
        if not agents:
            return {}, {}, {}, {}, {}
        observation, team, _, ended, info = self._played_env.step(action)
        rewards = info["credit"] if self._reward == "own" else np.full(len(agents), team)
        if self._reward == "marginal":
            rewards = self._env.marginal_credit()
        views = self._local_views(observation)
        self.agents, self._has_ended = [] if ended else agents, ended
        # SuperSuit merges truncation into SB3's `done`. SB3 needs this key to bootstrap.
        infos = {
            agent: {"credit": credit, "team_reward": team, "TimeLimit.truncated": ended}
            for agent, credit in zip(agents, info["credit"].tolist(), strict=True)
        }
        by_agent = dict(zip(agents, rewards.tolist(), strict=True))
        return views, by_agent, dict.fromkeys(agents, False), dict.fromkeys(agents, ended), infos

    def _local_views(self, observation: Observation) -> dict[str, Floats32]:
        self._observation = observation
        views = observation["features"].reshape(len(self.agents), -1).copy()
        return dict(zip(self.agents, views, strict=True))


parallel_env = D2DCachePlacementParallelEnv
