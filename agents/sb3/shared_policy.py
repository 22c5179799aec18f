"""Playing one policy that all links, or all users, share, through the PettingZoo form."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from d2denv.kernels.observe import BOUND
from d2denv.placement.observation import FEATURE_BOUND, FILE_FEATURES
from d2denv.placement_scenario import PlacementScenario
from d2denv.scenario import BaseScenario, Scenario
from d2denv.simulator.views import Info
from d2denv.support import checks
from d2denv.support.arrays import Floats32, Ints

if TYPE_CHECKING:
    from d2denv.multiagent import TeamEnv

_OWN_FEATURES = 3
_NEIGHBOUR_FEATURES = 5


def scenario_of_shared_policy(
    observations: spaces.Space[Any], actions: spaces.Space[Any]
) -> BaseScenario | None:
    """Return a scenario whose PettingZoo agents have these spaces, or None if there is none."""
    if not isinstance(actions, spaces.Discrete) or actions.n < 2:
        return None
    choices = int(actions.n)
    if observations == spaces.Box(-FEATURE_BOUND, FEATURE_BOUND, (choices * FILE_FEATURES,)):
        return PlacementScenario(cache_size=choices - 1)
    return Scenario() if choices == 2 and _count_neighbours(observations) is not None else None


def _count_neighbours(observations: spaces.Space[Any]) -> int | None:
    neighbours = (int(np.prod(observations.shape or 0)) - _OWN_FEATURES) // _NEIGHBOUR_FEATURES
    size = _OWN_FEATURES + max(neighbours, 0) * _NEIGHBOUR_FEATURES
    return neighbours if observations == spaces.Box(-BOUND, BOUND, (size,)) else None


class AgentsAsBatch(gym.Wrapper[NDArray[Any], Ints, Any, Any]):
    """Shows a policy the agents of an environment's PettingZoo form as the rows of one batch.

    The spaces are those of one agent, and the reward is the first agent's.

    Args:
        env: The central environment, through which every step is played.
        observations: The policy's observation space. It tells how many neighbours a link sees.
        wrapper: Turns the `ParallelEnv` into the one that the policy was trained on.
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        observations: spaces.Space[Any],
        wrapper: Callable[["TeamEnv"], "TeamEnv"] | None = None,
    ) -> None:
        super().__init__(env)
        team = _parallel_form(env.get_wrapper_attr("scenario"), _count_neighbours(observations))
        team.play_through(env)
        self._team = team if wrapper is None else wrapper(team)
        if not hasattr(self._team, "possible_agents"):
            allowed = "a PettingZoo ParallelEnv, for a policy that all agents share"
            raise checks.bad_value("the wrapper's result", self._team, allowed)
        self.observation_space = self._team.observation_space(team.possible_agents[0])
        self.action_space = self._team.action_space(team.possible_agents[0])

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Floats32, Info]:
        views, _ = self._team.reset(seed=seed, options=options)
        return np.stack(list(views.values())), {}

    def step(self, action: Ints) -> tuple[Floats32, float, bool, bool, Info]:
        views, *by_agent, _ = self._team.step(dict(zip(self._team.agents, action, strict=True)))
        reward, terminated, truncated = (next(iter(part.values())) for part in by_agent)
        return np.stack(list(views.values())), reward, terminated, truncated, {}


def _parallel_form(scenario: BaseScenario, neighbours: int | None) -> "TeamEnv":
    from d2denv import multiagent, placement_multiagent  # they need the extra `multiagent`

    if scenario.decides == PlacementScenario.decides:
        return placement_multiagent.parallel_env(**scenario.keywords())
    size = {} if neighbours is None else {"neighbours": neighbours}
    keywords: Info = scenario.keywords() | size
    return multiagent.parallel_env(fixed_agents=True, env_id=scenario.env_id, **keywords)
