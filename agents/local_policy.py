"""A decentralised policy, which each agent of an environment's PettingZoo form runs for itself."""

import copy
import functools
from collections.abc import Mapping, Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from d2denv.core.spaces import Info
from d2denv.model.registry import env_record
from d2denv.model.scenario import BaseScenario
from d2denv.support import checks, memory

from .agent import Wrapper
from .policy_agent import Policy, PolicyAgent
from .wrapped_env import Env, WrappedEnv

Views = NDArray[Any] | list[object]
"""The agents' observations: the rows of one array, or a list if they are not arrays."""

_SHARES_MEMORY = (
    "it has a method reset(), but cannot be copied, so all agents share its memory and may know "
    "more than their own observations"
)


class LocalPolicyAgent(PolicyAgent):
    """A policy from any library, which each link or each user runs on its own observation.

    It suits every environment that has a PettingZoo form. The score is the central reward, and the
    decision time is summed over the agents.

    Args:
        policy: A function from one agent's observation to that agent's action. If it is an object,
            each agent gets its own copy for each episode, so that no agent learns what another
            saw. That copy is reset if it has a method `reset`.
        wrapper: Turns the `ParallelEnv` into the one that the policy was trained on.
        **keywords: The keywords of the PettingZoo form, such as `neighbours`. Those of the
            scenario belong to the evaluation.

    Raises:
        ValueError: If `policy` or `wrapper` is not callable.

    Examples:
        >>> from d2denv.agents import LocalPolicyAgent
        >>> from d2denv.baselines.evaluation import evaluate
        >>> mine = LocalPolicyAgent(lambda view: int(view[1] > 0.55), neighbours=0)
        >>> result = evaluate(episodes=2, schedulers=[], agents={"mine": mine})
        >>> result["mine"].links_served > 0
        True
    """

    def __init__(self, policy: Policy, wrapper: Wrapper | None = None, **keywords: object) -> None:
        super().__init__(policy, wrapper)
        # The keyword `reward` only divides the reward among the agents, so no score depends on it.
        self.keywords = {name: value for name, value in keywords.items() if name != "reward"}
        if memory.has_reset(policy) and memory.snapshot(policy) is policy:
            self.caveats = (_SHARES_MEMORY,)

    def begin_episode(self, env: Env) -> Policy:
        seeds = cast(AgentsAsBatch, env).agent_seeds
        policies = [memory.separate_copy(self.policy, seed) for seed in seeds]
        # Each row is copied, or a policy could reach the other agents' rows through its `base`.
        return lambda views: [
            policy(copy.copy(view)) for policy, view in zip(policies, views, strict=True)
        ]

    def _make_env(self, scenario: BaseScenario) -> WrappedEnv:
        if of_scenario := self.keywords.keys() & scenario.keywords().keys():
            raise ValueError(f"{min(of_scenario)} belongs to the scenario, which all methods share")
        as_batch = functools.partial(AgentsAsBatch, keywords=self.keywords, wrapper=self.wrapper)
        return WrappedEnv(scenario, as_batch)


class AgentsAsBatch(gym.Wrapper[Views, Sequence[object], object, object]):
    """Presents the agents of an environment's PettingZoo form as the rows of one batch.

    The spaces are those of a single agent, and the reward is the first agent's.

    Args:
        env: The central environment, which carries out every step.
        keywords: The keywords of the PettingZoo form, besides the scenario's.
        wrapper: Turns the `ParallelEnv` into the environment that the policy was trained on.

    Attributes:
        agent_seeds: After a seeded `reset`, a different seed for each agent of the episode.

    Raises:
        ValueError: If there is no PettingZoo form, or the wrapper returns no `ParallelEnv`.
    """

    def __init__(self, env: Env, keywords: Mapping[str, object], wrapper: Wrapper | None) -> None:
        super().__init__(env)  # type: ignore[arg-type]
        scenario = env.get_wrapper_attr("scenario")
        team = env_record(scenario).make("parallel", **scenario.keywords(), **keywords)
        team.play_through(env)
        if wrapper is not None:
            team = wrapper(team)
        takes_turns = hasattr(type(team), "agent_iter")  # PettingZoo's AECEnv
        if takes_turns or not hasattr(team, "possible_agents"):
            allowed = "a PettingZoo ParallelEnv, for a policy that all agents share"
            raise checks.bad_value("the wrapper's result", team, allowed)
        self._team = team
        first_agent = team.possible_agents[0]
        self.observation_space = team.observation_space(first_agent)
        self.action_space = team.action_space(first_agent)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Views, Info]:
        views, _ = self._team.reset(seed=seed, options=options)
        self._agents = list(self._team.agents)
        first_seed = (seed or 0) * len(self._team.possible_agents)
        self.agent_seeds = range(first_seed, first_seed + len(self._agents))
        return self._in_order(views), {}

    def step(self, action: Sequence[object]) -> tuple[Views, float, bool, bool, Info]:
        if not self._agents:  # PettingZoo skips such a phase, but every method must score it
            any_action: Any = np.zeros_like(self.env.action_space.sample())
            _, reward, terminated, truncated, _ = self.env.step(any_action)
            return np.zeros(0), float(reward), terminated, truncated, {}
        views, *by_agent, _ = self._team.step(dict(zip(self._agents, action, strict=True)))
        reward, terminated, truncated = (part[self._agents[0]] for part in by_agent)
        if (terminated or truncated) and not views:  # some wrappers omit the last observations
            return np.zeros(0), reward, terminated, truncated, {}
        return self._in_order(views), reward, terminated, truncated, {}

    def _in_order(self, views: Mapping[str, object]) -> Views:
        rows = [views[agent] for agent in self._agents]
        return rows if any(isinstance(row, tuple | dict) for row in rows) else np.array(rows)
