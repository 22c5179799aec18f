"""Decentralised scheduling as a PettingZoo environment. Needs the `multiagent` extra."""

import copy
import functools
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, SupportsFloat, cast, get_args

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from .core.env import D2DCacheEnv
from .core.problem_env import OneStepEnv
from .core.spaces import NUM_NEIGHBOUR_FEATURES, NUM_OWN_FEATURES, Info, Observation, local_views
from .kernels.observe import BOUND
from .kernels.rules import Choices
from .model.problem import LinkProblem
from .model.registry import env_record, load, schedules_links
from .model.scenario import BaseScenario, Scenario
from .support import checks
from .support.arrays import Floats, Floats32
from .support.importing import require_extra
from .wrappers import FlatObservation

require_extra("multiagent", __name__)

from pettingzoo import ParallelEnv  # type: ignore[import-untyped]  # noqa: E402

Reward = Literal["team", "own", "marginal"]

AgentViews = dict[str, Floats32]
CentralStep = tuple[Observation, SupportsFloat, bool, bool, Info]
AgentStep = tuple[AgentViews, dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]]


class TeamEnv(ParallelEnv):  # type: ignore[misc]
    """A central environment, whose action is made of one action for each agent.

    A subclass splits the observation among the agents, joins their actions, and shares the reward.
    """

    metadata: dict[str, object] = {"is_parallelizable": True}  # noqa: RUF012
    _info_by_agent: ClassVar[tuple[str, ...]]
    """The entries of the central `info` that have one value for each agent."""
    _info_defaults: ClassVar[Info] = {}
    """Entries that every agent's info has, with these values unless a step sets them."""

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

    @property
    def problem(self) -> Any:
        """The whole phase, as a central scheduler sees it."""
        return cast(Any, self._env).problem

    @property
    def scenario(self) -> Any:
        """The central environment's keywords. Setting them here sets them there."""
        return cast(Any, self._env).scenario

    @scenario.setter
    def scenario(self, scenario: BaseScenario) -> None:
        cast(Any, self._env).scenario = scenario

    def reset(
        self, seed: int | None = None, options: Info | None = None
    ) -> tuple[AgentViews, dict[str, Info]]:
        """Start an episode, and set `agents` to those who take part in it.

        Args:
            seed: Fixes this episode and those that follow it.
            options: As for the central environment's `reset`.

        Returns:
            Each agent's observation, and an empty info for each.
        """
        # PettingZoo's own test passes options={"options": 1}, which has to be accepted.
        given = {name: value for name, value in (options or {}).items() if name != "options"}
        observation, info = self._played_env.reset(seed=seed, options=given)
        self.agents = self.possible_agents[: self._count_agents(given, info)]
        self._has_ended = False
        return self._observe(observation), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, ArrayLike]) -> AgentStep:
        """Play one step of the central environment.

        Args:
            actions: An action for each of `agents`.

        Returns:
            Dicts by agent of observations, rewards, terminated, truncated and infos. An info has
            the `team_reward`, and the agent's own entries that the class describes.

        Raises:
            ValueError: An agent is missing or unknown, or an action is not valid.
        """
        agents = self.agents
        if self._has_ended:
            warnings.warn("step() was called after the episode ended: call reset()", stacklevel=2)
        if not isinstance(actions, dict) or actions.keys() != set(agents):
            allowed = f"a dict with a key for each of the {len(agents)} agents"
            raise checks.bad_value("actions", actions, allowed)
        if not agents:
            return {}, {}, {}, {}, {}
        central, rewards = self._play([actions[agent] for agent in agents])
        observation, team_reward, terminated, truncated, info = central
        views = self._observe(observation)
        shared = {"team_reward": team_reward, **self._info_defaults}
        if truncated and not terminated:
            # SuperSuit merges truncation into SB3's `done`. SB3 needs this key to bootstrap.
            shared["TimeLimit.truncated"] = True
        columns = {name: info[name].tolist() for name in self._info_by_agent if name in info}
        infos = {
            agent: {name: column[index] for name, column in columns.items()} | shared
            for index, agent in enumerate(agents)
        }
        self._has_ended = terminated or truncated
        self.agents = [] if self._has_ended else agents
        ends = dict.fromkeys(agents, terminated), dict.fromkeys(agents, truncated)
        return views, dict(zip(agents, rewards.tolist(), strict=False)), *ends, infos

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

    def _observe(self, observation: Observation) -> AgentViews:
        self._observation = observation
        return dict(zip(self.agents, self._split(observation), strict=False))

    def _count_agents(self, options: Info, info: Info) -> int:
        """The number of agents in the episode that `reset` has started with these options."""
        return len(self.possible_agents)

    def _split(self, observation: Observation) -> Floats32:
        """Return the agents' observations, with one row for each agent."""
        raise NotImplementedError

    def _play(self, actions: list[ArrayLike]) -> tuple[CentralStep, Floats]:
        """Step the central environment. Return its result, and the reward of each agent."""
        raise NotImplementedError


class LinkTeamEnv(TeamEnv):
    """A team whose agents are the link slots of a `OneStepEnv`. A subclass gives their views."""

    _env: OneStepEnv[Any]

    def _play(self, actions: list[ArrayLike]) -> tuple[CentralStep, Floats]:
        rule = self._env.action_rule
        action = np.full(self._env.max_links, rule.off)
        action[: len(actions)] = rule.join(actions)
        other_rewards = self._rewards_of_alternatives(action) if self._reward == "marginal" else 0.0
        problem = self.problem if self._reward == "own" else None  # the step may leave this phase
        central = self._played_env.step(action)
        _, team_reward, _, _, info = central
        if self._reward == "own":
            return central, self._own_rewards(problem, info)
        return central, np.full(len(action), team_reward) - other_rewards

    def _own_rewards(self, problem: Any, info: Info) -> Floats:
        """What each slot's link earned in the step that played `problem`."""
        rewards: Floats = np.log2(1.0 + info["sinr"])
        rewards[: len(problem)] *= problem.weights
        return rewards

    def _rewards_of_alternatives(self, action: Choices) -> Floats:
        """For each slot, the central reward if only that slot's agent took its alternative."""
        is_own = np.eye(len(self.agents), len(action), dtype=np.bool_)
        changed = np.where(is_own, self._env.action_rule.alternatives(action), action)
        return np.pad(self._env.preview_rewards(changed), (0, len(action) - len(changed)))


class D2DCacheParallelEnv(LinkTeamEnv):
    """A scheduling environment in which each candidate link is an agent: `link_0`, `link_1`, ...

    **Observation.** (3 + 5 * neighbours,) float32, scaled as in the central observation. First come
    the link's own three features: whether its slot is in use, its SNR and its minimum SINR. Then
    come five for each of its strongest neighbours: whether it is present, its SNR, the INR that it
    causes at this link, the INR that this link causes at it, and whether the two share a user.

    **Action.** 1 transmits, and 0 stays silent. In a continuous environment it is (1,) float32, the
    link's entry of the central action.

    **Reward.** The central environment's reward, or the link's share of it; see `reward`. A link's
    info has its `served`, `power_w` and `sinr`, and in a continuous environment its `rate` too.

    **End.** All agents terminate after `phases_per_episode` steps, by default after one. Without
    `fixed_agents`, a phase without candidate links has no agents.

    Args:
        neighbours: How many other links an agent observes.
        reward: With "team", every agent gets the central reward. With "own", it gets its link's
            weighted rate. With "marginal", it gets the central reward minus the central reward
            that its other action would have earned, or in a continuous environment its silence.
        render_mode: None, "rgb_array" or "human".
        fixed_agents: Make every slot an agent in every phase. An unused slot observes zeros.
        env_id: Any id but a sequential one, or one that you registered. The default is
            "D2DCache-v0". Fair scheduling, placement and the underlay have agents of their own
            kinds, so for them the result is of another class, which takes its own arguments.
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
    _info_by_agent = ("served", "power_w", "sinr", "rate")
    _env: D2DCacheEnv

    def __init__(
        self,
        neighbours: int = 8,
        reward: Reward = "team",
        render_mode: str | None = None,
        *,
        fixed_agents: bool = False,
        env_id: str | None = None,
        **keywords: Any,
    ) -> None:
        self._neighbours = checks.whole_number("neighbours", neighbours, 0, checks.MAX_LINKS)
        self._fixed_agents = bool(fixed_agents)
        env = self._make_env(env_id, render_mode, keywords)
        names = [f"link_{slot}" for slot in range(env.max_links)]
        view = self._view_space()
        env.action_rule.label(view)
        super().__init__(env, reward, names, view, env.action_rule.link_space())

    def __new__(cls, *arguments: Any, env_id: str | None = None, **keywords: Any) -> Any:
        # `parallel_env` is this class, as it has been in every release, and has to serve every id.
        if cls is not D2DCacheParallelEnv or env_id is None:
            return super().__new__(cls)
        record = env_record(env_id)
        if schedules_links(record):
            return super().__new__(cls)
        form = record.entry_points.parallel and load(record.entry_points.parallel)
        if isinstance(form, type) and issubclass(form, cls):  # Python goes on to its `__init__`
            return super().__new__(form)
        return record.make("parallel", *arguments, **keywords)

    functools.update_wrapper(__new__, __init__, assigned=())  # the class shows this signature

    def _make_env(self, env_id: str | None, render_mode: str | None, keywords: Info) -> D2DCacheEnv:
        record = env_record(Scenario if env_id is None else env_id)
        if env_id in record.ids[1:] or not schedules_links(record):
            allowed = "an environment that admits all links in one step, such as D2DCache-v0"
            raise checks.bad_value("env_id", env_id, allowed)
        return cast(D2DCacheEnv, record.make("single", render_mode, **keywords))

    def _view_space(self) -> spaces.Box:
        shape = (NUM_OWN_FEATURES + self._neighbours * NUM_NEIGHBOUR_FEATURES,)
        return spaces.Box(-BOUND, BOUND, shape, np.float32)

    def _count_agents(self, options: Info, info: Info) -> int:
        # PettingZoo lets no agent rejoin, so an episode of several phases keeps every slot.
        has_one_phase = options or self._env.scenario.phases_per_episode == 1
        only_used = has_one_phase and not self._fixed_agents
        return int(info["num_links"]) if only_used else self._env.max_links

    def _split(self, observation: Observation) -> Floats32:
        return local_views(observation, len(self.problem), self._neighbours)

    def _own_rewards(self, problem: LinkProblem, info: Info) -> Floats:
        if self._env.episode_scenario.objective == "links":  # which allows no weights
            return np.asarray(info["served"], np.float64)
        return super()._own_rewards(problem, info)


parallel_env = D2DCacheParallelEnv
