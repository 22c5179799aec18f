"""The underlay as a PettingZoo environment. Needs the `multiagent` extra."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ...core.spaces import Observation
from ...kernels.observe import BOUND
from ...multiagent import LinkTeamEnv, Reward
from ...support import checks
from ...support.arrays import Floats32
from .env import D2DUnderlayEnv
from .observation import local_view_size, local_views
from .scenario import MAX_PAIRS


class D2DUnderlayParallelEnv(LinkTeamEnv):
    """`D2DUnderlay-v0` in which each pair is an agent, named `pair_0`, `pair_1` and so on.

    **Observation.** (2 + L + B * (6 + 5 * neighbours),) float32 for L levels and B bands, scaled as
    in the central observation, with every pair at its highest level. It holds what a pair can
    measure from pilots, or be told by the base station and its neighbours, and no other pair's
    choice. First comes `budget`. Then come, for each band in turn:

    - The pair's SNR, the INR that the cellular user causes at it, and its own INR at the station.
    - The cellular user's SNR at the station.
    - The total INR of all other pairs at this pair's receiver, and that at the station.
    - For each of its strongest neighbours, that neighbour's first three values, the INR that it
      causes at this pair, and the INR that this pair causes at it. A missing neighbour has -2.

    **Action.** 0 for silence, or 1 + band * L + level.

    **Reward.** The central environment's reward, or the pair's share of it; see `reward`. A pair's
    info has its `served`, `power_w`, `sinr` and `repaired_action`.

    **End.** All agents terminate after one step.

    Args:
        neighbours: How many other pairs an agent observes. They are the same on all bands.
        reward: With "team", every agent gets the central reward. With "own", it gets its own rate.
            With "marginal", it gets the central reward minus the one with that pair silent.
        render_mode: None, "rgb_array" or "human".
        **keywords: The keywords of `D2DUnderlayEnv`.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> from d2denv.multiagent import parallel_env
        >>> env = parallel_env(env_id="D2DUnderlay-v0", neighbours=2, reward="marginal")
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {agent: 1 for agent in env.agents}
        >>> observations, rewards, terminated, truncated, infos = env.step(actions)
        >>> observations["pair_0"].shape
        (69,)
    """

    metadata = LinkTeamEnv.metadata | D2DUnderlayEnv.metadata | {"name": "d2dunderlay_v0"}
    _info_by_agent = ("served", "power_w", "sinr", "repaired_action")
    _env: D2DUnderlayEnv

    def __init__(
        self,
        neighbours: int = 4,
        reward: Reward = "team",
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self._neighbours = checks.whole_number("neighbours", neighbours, 0, MAX_PAIRS)
        env = D2DUnderlayEnv(render_mode, **keywords)
        scenario = env.scenario
        size = local_view_size(scenario.num_bands, len(scenario.power_levels_dbm), self._neighbours)
        names = [f"pair_{pair}" for pair in range(scenario.num_pairs)]
        view = spaces.Box(-BOUND, BOUND, (size,), np.float32)
        super().__init__(env, reward, names, view, env.action_rule.link_space())

    def _split(self, observation: Observation) -> Floats32:
        if self._env.last_played is None:  # a step does not change the observation
            self._views = local_views(observation, len(self.possible_agents), self._neighbours)
        return self._views.copy()
