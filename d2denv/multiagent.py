"""Decentralised scheduling as a PettingZoo environment. Needs the `multiagent` extra."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any, Literal, cast, get_args

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from .core.env import D2DCacheEnv
from .core.spaces import NUM_NEIGHBOUR_FEATURES, NUM_OWN_FEATURES, Info, Observation, local_views
from .kernels.observe import BOUND
from .kernels.rules import Choices
from .model.problem import LinkProblem
from .model.registry import SCHEDULING_FORMS, env_record
from .model.scenario import Scenario
from .support import checks
from .support.arrays import Floats, Floats32
from .support.importing import require_extra
from .wrappers import FlatObservation

require_extra("multiagent", __name__)

from pettingzoo import ParallelEnv  # type: ignore[import-untyped]  # noqa: E402

Reward = Literal["team", "own", "marginal"]

_LINK_INFO = ("served", "power_w", "sinr", "rate")

AgentViews = dict[str, Floats32]
AgentStep = tuple[AgentViews, dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]]


class TeamEnv(ParallelEnv):  # type: ignore[misc]
    """A central environment, whose action is made of one action for each agent."""

    metadata: dict[str, object] = {"is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        env: gym.Env[Any, Any],
        reward: Reward,
        names: list[str],
        view: spaces.Box,
        actions: spaces.Space[Any],
    ) -> None:
        checks.one_of("reward", reward, get_args(Reward))
        self._env = self._played_env = env
        self._reward = reward
        self.render_mode = env.render_mode
        self.possible_agents = names
        self._has_ended = False
        self.agents: list[str] = []
        self._central_space = cast(spaces.Dict, env.observation_space)
        self.state_space = FlatObservation.space_for(env.observation_space)
        self._observation: Observation | None = None
        self.observation_spaces = {agent: copy.deepcopy(view) for agent in names}
        self.action_spaces = {agent: copy.deepcopy(actions) for agent in names}

    def play_through(self, env: gym.Env[Any, Any]) -> None:
        """Send all later steps through `env`, a wrapped central environment like this one's."""
        self._env = env.unwrapped
        self._played_env = env

    def state(self) -> Floats32:
        """Return the central observation as one vector in `state_space`, for a central critic."""
        if self._observation is None:
            raise gym.error.ResetNeeded("there is no phase yet: call reset() first")
        return FlatObservation.to_observation(self._central_space, self._observation)

    def observation_space(self, agent: str) -> spaces.Box:
        """Return the observation space of one agent."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """Return the action space of one agent."""
        return self.action_spaces[agent]

    def render(self) -> object:
        """Draw the last step, as the central environment does."""
        return self._env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._env.close()

    def _without_the_tests(self, options: Info | None) -> Info:
        """PettingZoo's own test passes options={"options": 1}, which has to be accepted."""
        return {name: value for name, value in (options or {}).items() if name != "options"}

    def _in_order(self, actions: Mapping[str, ArrayLike]) -> list[ArrayLike]:
        if self._has_ended:
            warnings.warn("step() was called after the episode ended: call reset()", stacklevel=3)
        if not isinstance(actions, dict) or actions.keys() != set(self.agents):
            allowed = f"a dict with a key for each of the {len(self.agents)} agents"
            raise checks.bad_value("actions", actions, allowed)
        return [actions[agent] for agent in self.agents]

    def _ends(self, terminated: bool, truncated: bool) -> tuple[dict[str, bool], dict[str, bool]]:
        """Give every agent the central step's two flags, and remove all if either is set."""
        agents = self.agents
        self._has_ended = terminated or truncated
        self.agents = [] if self._has_ended else agents
        return dict.fromkeys(agents, terminated), dict.fromkeys(agents, truncated)


class D2DCacheParallelEnv(TeamEnv):
    """A scheduling environment in which each candidate link is an agent: `link_0`, `link_1`, ...

    **Observation.** (3 + 5 * neighbours,) float32, scaled as in the central observation. First come
    the link's own three features: whether its slot is in use, its SNR and its minimum SINR. Then
    come five for each of its strongest neighbours: whether it is present, its SNR, the INR that it
    causes at this link, the INR that this link causes at it, and whether the two share a user.

    **Action.** 1 transmits, and 0 stays silent. In a continuous environment it is (1,) float32, the
    link's entry of the central action.

    **Reward.** The central environment's reward, or the link's share of it; see `reward`.

    **End.** All agents terminate after `phases_per_episode` steps, by default after one.

    Args:
        neighbours: How many other links an agent observes.
        reward: With "team", every agent gets the central reward. With "own", it gets its link's
            weighted rate. With "marginal", it gets the central reward minus the central reward
            that its other action would have earned, or in a continuous environment its silence.
        render_mode: None, "rgb_array" or "human".
        fixed_agents: Make every slot an agent in every phase. An unused slot observes zeros.
        env_id: "D2DCache-v0", "D2DPairs-v0", the continuous form of either, or a scheduling
            environment that you registered.
        **keywords: The keywords of that environment.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> from d2denv.multiagent import parallel_env
        >>> env = parallel_env(neighbours=4, reward="marginal")
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {agent: 1 for agent in env.agents}
        >>> observations, rewards, terminated, truncated, infos = env.step(actions)
        >>> observations["link_0"].shape
        (23,)
    """

    metadata = TeamEnv.metadata | D2DCacheEnv.metadata | {"name": "d2dcache_v0"}
    _env: D2DCacheEnv

    def __init__(
        self,
        neighbours: int = 8,
        reward: Reward = "team",
        render_mode: str | None = None,
        *,
        fixed_agents: bool = False,
        env_id: str = Scenario.env_id,
        **keywords: Any,
    ) -> None:
        self._neighbours = checks.whole_number("neighbours", neighbours, 0, checks.MAX_LINKS)
        self._fixed_agents = bool(fixed_agents)
        record = env_record(env_id)
        parallel = record.entry_points.parallel
        if env_id == record.sequential_id or parallel != SCHEDULING_FORMS.parallel:
            allowed = "an environment that admits all links in one step, such as D2DPairs-v0"
            raise checks.bad_value("env_id", env_id, allowed)
        env = record.make("single", render_mode, **keywords)
        shape = (NUM_OWN_FEATURES + self._neighbours * NUM_NEIGHBOUR_FEATURES,)
        names = [f"link_{slot}" for slot in range(env.max_links)]
        view = spaces.Box(-BOUND, BOUND, shape, np.float32)
        env.action_rule.label(view)
        super().__init__(env, reward, names, view, env.action_rule.link_space())

    @property
    def problem(self) -> LinkProblem:
        """The whole phase, as a central scheduler sees it; `link_i` is link i."""
        return self._env.problem

    @property
    def scenario(self) -> Scenario:
        """The settings. A new scenario holds from the next `reset`, and must keep the spaces."""
        scenario: Scenario = self._env.scenario
        return scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        self._env.scenario = scenario

    def reset(
        self, seed: int | None = None, options: Info | None = None
    ) -> tuple[AgentViews, dict[str, Info]]:
        """Start an episode. Without `fixed_agents`, a phase without candidates has no agents.

        Args:
            seed: Fixes this episode and those that follow it.
            options: As for the central environment's `reset`.

        Returns:
            Each agent's observation, and an empty info for each.
        """
        given = self._without_the_tests(options)
        observation, info = self._played_env.reset(seed=seed, options=given)
        # PettingZoo lets no agent rejoin, so an episode of several phases keeps every slot.
        one_phase = given or self._env.scenario.phases_per_episode == 1
        only_used = one_phase and not self._fixed_agents
        self.agents = self.possible_agents[: info["num_links"] if only_used else None]
        self._has_ended = False
        return self._local_views(observation), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, ArrayLike]) -> AgentStep:
        """Play one phase.

        Args:
            actions: An action for each of `agents`.

        Returns:
            Dicts by agent of observations, rewards, terminated, truncated and infos. An info has
            the link's `served`, `power_w` and `sinr`, and the `team_reward`. In a continuous
            environment it has the link's `rate` too.

        Raises:
            ValueError: An agent has no action, or an action is not valid.
        """
        agents = self.agents
        given = self._in_order(actions)
        if not agents:
            return {}, {}, {}, {}, {}
        rule = self._env.action_rule
        action = np.full(self._env.max_links, rule.off)
        action[: len(agents)] = rule.join(given)
        other_rewards = self._rewards_of_alternatives(action) if self._reward == "marginal" else 0.0
        problem = self.problem  # the step may go on to the next phase
        observation, team_reward, terminated, truncated, info = self._played_env.step(action)
        rewards = np.full(len(action), team_reward) - other_rewards
        if self._reward == "own":
            rewards = self._own_rewards(problem, info)
        views = self._local_views(observation)
        # SuperSuit merges truncation into SB3's `done`. SB3 needs this key to bootstrap.
        time_limit = {"TimeLimit.truncated": True} if truncated and not terminated else {}
        per_link = [name for name in _LINK_INFO if name in info]
        infos = {
            agent: {name: info[name][slot].item() for name in per_link}
            | {"team_reward": team_reward, **time_limit}
            for slot, agent in enumerate(agents)
        }
        by_agent = dict(zip(agents, rewards.tolist(), strict=False))
        return views, by_agent, *self._ends(terminated, truncated), infos

    def _own_rewards(self, problem: LinkProblem, info: Info) -> Floats:
        """What each slot's link earned in the step that played `problem`."""
        counts_links = self._env.episode_scenario.objective == "links"
        rewards: Floats = info["served"] * 1.0 if counts_links else np.log2(1.0 + info["sinr"])
        rewards[: len(problem)] *= problem.weights
        return rewards

    def _rewards_of_alternatives(self, action: Choices) -> Floats:
        """For each slot, the central reward if only that slot's agent took its alternative."""
        is_own = np.eye(len(self.agents), len(action), dtype=np.bool_)
        changed = np.where(is_own, self._env.action_rule.alternatives(action), action)
        return np.pad(self._env.preview_rewards(changed), (0, len(action) - len(changed)))

    def _local_views(self, observation: Observation) -> AgentViews:
        self._observation = observation
        views = local_views(observation, len(self.problem), self._neighbours)
        return dict(zip(self.agents, views, strict=False))


parallel_env = D2DCacheParallelEnv
