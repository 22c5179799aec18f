"""`D2DPairsFair-v0` as a PettingZoo environment. Needs the `multiagent` extra."""

from typing import cast

import numpy as np
from gymnasium import spaces

from ...core.spaces import Info, Observation, local_views
from ...model.problem import LinkProblem
from ...multiagent import D2DCacheParallelEnv, TeamEnv
from ...support.arrays import Floats, Floats32
from .batch import LOCAL_FEATURES, local_space
from .env import D2DPairsFairEnv
from .problem import FairProblem
from .utility import utility_gain


class D2DPairsFairParallelEnv(D2DCacheParallelEnv):
    """`D2DPairsFair-v0` in which each pair is an agent: `link_0`, `link_1` and so on.

    **Observation.** (6 + 7 * neighbours,) float32. The link's own features come first, and then
    the features of each of its strongest neighbours. For each of these links, the features of
    `D2DCacheParallelEnv` are followed by the link's entries of the central `rates` and `weights`.
    The last value is the time left.

    **Action.** 1 transmits in this slot, and 0 stays silent.

    **Reward.** The central environment's reward, or the link's share of it; see `reward`.

    **End.** All agents terminate after `phases_per_episode` steps.

    Args:
        neighbours: How many other links an agent observes.
        reward: With "team", every agent gets the central reward. With "own", it gets the increase
            of its own utility. With "marginal", it gets the central reward minus the central reward
            that its other action would have earned.
        render_mode: None, "rgb_array" or "human".
        fixed_agents: Make every link slot an agent, even if `reset` is given a smaller layout.
        env_id: Leave it out. The id of another task is refused.
        **keywords: The keywords of `D2DPairsFairEnv`.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> from d2denv.tasks.fair.multiagent import parallel_env
        >>> env = parallel_env(neighbours=2, reward="own", num_links=5)
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {agent: 1 for agent in env.agents}
        >>> observations, rewards, terminated, truncated, infos = env.step(actions)
        >>> observations["link_0"].shape
        (20,)
    """

    metadata = TeamEnv.metadata | D2DPairsFairEnv.metadata | {"name": "d2dpairsfair_v0"}

    def _make_env(
        self, env_id: str | None, render_mode: str | None, keywords: Info
    ) -> D2DPairsFairEnv:
        return D2DPairsFairEnv(render_mode, env_id=env_id, **keywords)

    def _view_space(self) -> spaces.Box:
        return local_space(self._neighbours)

    def _own_rewards(self, problem: LinkProblem, info: Info) -> Floats:
        played = cast(FairProblem, problem)
        n = len(played)
        gains = utility_gain(played.rate_sums, info["rate"][:n], played.alpha)
        return np.pad(played.static_weights * gains, (0, self._env.max_links - n))

    def _split(self, observation: Observation) -> Floats32:
        added = [observation[name] for name in LOCAL_FEATURES]
        views = local_views(observation, len(self.problem), self._neighbours, added)
        return np.column_stack((views, observation["time_left"].repeat(len(views))))


parallel_env = D2DPairsFairParallelEnv
