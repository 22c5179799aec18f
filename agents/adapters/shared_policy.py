"""Running one policy that all links, or all users, share, through the PettingZoo form."""

import gymnasium as gym
import numpy as np

from d2denv.core.spaces import Info
from d2denv.model.registry import env_record
from d2denv.model.scenario import BaseScenario
from d2denv.support import checks
from d2denv.support.arrays import Floats32, Ints

from ..agent import Wrapper
from ..tasks import AGENT_TASKS, agent_task
from ..wrapped_env import Env


def scenario_of_shared_policy(
    observations: gym.Space[object], actions: gym.Space[object]
) -> BaseScenario | None:
    """Return a scenario whose PettingZoo agents have these spaces, or None if there is none."""
    for task in AGENT_TASKS.values():
        sizes = task.shared_sizes(observations, actions)
        if sizes is not None:
            return task.scenario_type.from_keywords(**sizes)
    return None


class AgentsAsBatch(gym.Wrapper[Floats32, Ints, object, object]):
    """Presents the agents of an environment's PettingZoo form as the rows of one batch.

    The spaces are those of a single agent, and the reward is the first agent's.

    Args:
        env: The central environment, which carries out every step.
        observations: The policy's observation space. It tells how many neighbours a link sees.
        wrapper: Turns the `ParallelEnv` into the environment that the policy was trained on.

    Raises:
        ValueError: If there is no PettingZoo form, or the wrapper returns no `ParallelEnv`.
    """

    def __init__(
        self, env: Env, observations: gym.Space[object], wrapper: Wrapper | None = None
    ) -> None:
        super().__init__(env)  # type: ignore[arg-type]
        scenario = env.get_wrapper_attr("scenario")
        keywords = agent_task(scenario.decides).parallel_keywords(observations)
        team = env_record(scenario).make("parallel", **scenario.keywords(), **keywords)
        team.play_through(env)
        first_agent = team.possible_agents[0]
        if wrapper is not None:
            team = wrapper(team)
        if not hasattr(team, "possible_agents"):
            allowed = "a PettingZoo ParallelEnv, for a policy that all agents share"
            raise checks.bad_value("the wrapper's result", team, allowed)
        self._team = team
        self.observation_space = team.observation_space(first_agent)
        self.action_space = team.action_space(first_agent)

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Floats32, Info]:
        views, _ = self._team.reset(seed=seed, options=options)
        return np.stack(list(views.values())), {}

    def step(self, action: Ints) -> tuple[Floats32, float, bool, bool, Info]:
        views, *by_agent, _ = self._team.step(dict(zip(self._team.agents, action, strict=True)))
        reward, terminated, truncated = (next(iter(part.values())) for part in by_agent)
        return np.stack(list(views.values())), reward, terminated, truncated, {}
