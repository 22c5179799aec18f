"""Decentralised scheduling as a PettingZoo environment. Needs the `multiagent` extra."""

import copy
import warnings
from typing import Any, Literal, get_args

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from .env import D2DCacheEnv
from .kernels.observe import BOUND, IN_USE, LINK_FEATURES, MIN_SINR, SNR
from .problem import LinkProblem
from .registration import ONE_STEP_ID
from .registry import SCHEDULING_FORMS, env_record
from .scenario import Scenario
from .simulator.spaces import Observation
from .simulator.views import Info
from .support import checks
from .support.arrays import Bools, Floats, Floats32
from .support.extras import require_extra
from .wrappers import FlatObservation

require_extra("multiagent", __name__)

from pettingzoo import ParallelEnv  # type: ignore[import-untyped]  # noqa: E402

Reward = Literal["team", "own", "marginal"]

_OWN_FEATURES = [IN_USE, SNR, MIN_SINR]
_NEIGHBOUR_FEATURES = 5


class TeamEnv(ParallelEnv):  # type: ignore[misc]
    """A central environment, whose action is made of one `Discrete` choice for each agent."""

    metadata: dict[str, Any] = {"is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        env: gym.Env[Any, Any],
        reward: Reward,
        names: list[str],
        view: spaces.Box,
        choices: int,
    ) -> None:
        checks.one_of("reward", reward, get_args(Reward))
        self._env = self._played_env = env
        self._reward = reward
        self.render_mode = env.render_mode
        self.possible_agents, self._has_ended = names, False
        self.agents: list[str] = []
        self.state_space = FlatObservation.space_for(env.observation_space)
        self._observation: Observation | None = None
        self.observation_spaces = {agent: copy.deepcopy(view) for agent in names}
        self.action_spaces: dict[str, spaces.Space[Any]] = {
            agent: spaces.Discrete(choices) for agent in names
        }

    def play_through(self, env: gym.Env[Any, Any]) -> None:
        """From now on play `env`, a wrapped central environment with the same keywords."""
        self._env = env.unwrapped
        self._played_env = env

    def state(self) -> Floats32:
        """For a central critic: the central observation, flat, in `state_space`."""
        if self._observation is None:
            raise gym.error.ResetNeeded("there is no phase yet: call reset() first")
        return FlatObservation.to_observation(self._env.observation_space, self._observation)

    def observation_space(self, agent: str) -> spaces.Box:
        """What one agent sees."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """A `Discrete`."""
        return self.action_spaces[agent]

    def render(self) -> Any:
        """As the central environment does."""
        return self._env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._env.close()

    def _without_the_tests(self, options: dict[str, Any] | None) -> dict[str, Any]:
        """PettingZoo's own test passes options={"options": 1}, which has to be accepted."""
        return {name: value for name, value in (options or {}).items() if name != "options"}

    def _in_order(self, actions: dict[str, Any]) -> list[Any]:
        if self._has_ended:
            warnings.warn("step() was called after the episode ended: call reset()", stacklevel=3)
        if not isinstance(actions, dict) or actions.keys() != set(self.agents):
            allowed = f"a dict with a key for each of the {len(self.agents)} agents"
            raise checks.bad_value("actions", actions, allowed)
        return [actions[agent] for agent in self.agents]


class D2DCacheParallelEnv(TeamEnv):
    """`D2DCache-v0` where each candidate link decides for itself: 1 transmits, 0 keeps quiet.

    An agent sees in use, SNR and floor; of each neighbour, present, SNR, INR in and out, conflict.

    Args:
        neighbours: How many other links an agent sees.
        reward: "team" gives every agent the environment's reward; "own", its link's weighted rate;
            "marginal", the team's reward less what it would be had this agent chosen otherwise.
        render_mode: As for `D2DCache-v0`.
        fixed_agents: Every slot is an agent in every phase; an unused one sees zeros.
        env_id: "D2DCache-v0" or "D2DPairs-v0".
        keywords: The keywords of that environment.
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
        env_id: str = ONE_STEP_ID,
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
        shape = (len(_OWN_FEATURES) + self._neighbours * _NEIGHBOUR_FEATURES,)
        names = [f"link_{slot}" for slot in range(env.max_links)]
        super().__init__(env, reward, names, spaces.Box(-BOUND, BOUND, shape, np.float32), 2)

    @property
    def problem(self) -> LinkProblem:
        """The whole phase, for central schedulers to compare with; `link_i` is link i."""
        return self._env.problem

    @property
    def scenario(self) -> Scenario:
        """The settings. A new one holds from the next `reset`; it may not change the spaces."""
        scenario: Scenario = self._env.scenario
        return scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        self._env.scenario = scenario

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats32], dict[str, Info]]:
        """Start an episode. Without `fixed_agents`, a phase without candidates has no agents."""
        given = self._without_the_tests(options)
        observation, info = self._played_env.reset(seed=seed, options=given)
        # Agents may not come back to life, so over several phases every slot stays one.
        one_phase = given or self._env.scenario.phases_per_episode == 1
        only_used = one_phase and not self._fixed_agents
        self.agents = self.possible_agents[: info["num_links"] if only_used else None]
        self._has_ended = False
        return self._local_views(observation), {agent: {} for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        """Play one phase, with one action for each of `agents`."""
        agents, given = self.agents, self._in_order(actions)
        if not agents:
            return {}, {}, {}, {}, {}
        action = np.zeros(self._env.max_links, np.bool_)
        action[: len(agents)] = checks.bits("actions", given, (len(agents),))
        otherwise = self._rewards_if_flipped(action) if self._reward == "marginal" else 0.0
        weights = self.problem.weights  # the step may go on to the next phase
        observation, team, ended, _, info = self._played_env.step(action)
        rewards = np.full(len(action), team) - otherwise
        if self._reward == "own":
            counts_links = self._env.episode_scenario.objective == "links"
            rewards = info["served"] * 1.0 if counts_links else np.log2(1.0 + info["sinr"])
            rewards[: len(weights)] *= weights
        views = self._local_views(observation)
        self.agents, self._has_ended = [] if ended else agents, ended
        infos = {
            agent: {name: info[name][slot].item() for name in ("served", "power_w", "sinr")}
            | {"team_reward": team}
            for slot, agent in enumerate(agents)
        }
        by_agent = dict(zip(agents, rewards.tolist(), strict=False))
        return views, by_agent, dict.fromkeys(agents, ended), dict.fromkeys(agents, False), infos

    def _rewards_if_flipped(self, action: Bools) -> Floats:
        flipped = action ^ np.eye(len(self.agents), len(action), dtype=np.bool_)
        return np.pad(self._env.preview_rewards(flipped), (0, len(action) - len(flipped)))

    def _local_views(self, observation: Observation) -> dict[str, Floats32]:
        self._observation = observation
        slots, n = self._env.max_links, len(self.problem)
        links = observation["links"].reshape(slots, LINK_FEATURES)
        caused = observation["csi"].reshape(slots, slots)[:n, :n]
        conflicts = observation["conflicts"].reshape(slots, slots)[:n, :n]
        # The strongest neighbours share a user, or have the highest product of INR in and out.
        loudness = caused + caused.T + 4 * BOUND * conflicts
        np.fill_diagonal(loudness, -np.inf)
        nearest = np.argsort(-loudness, kind="stable")[:, : min(self._neighbours, max(n - 1, 0))]
        own = np.arange(n)[:, None]
        around = np.zeros((slots, self._neighbours, _NEIGHBOUR_FEATURES), np.float32)
        features = (
            links[nearest, IN_USE],
            links[nearest, SNR],
            caused[nearest, own],
            caused[own, nearest],
            conflicts[own, nearest],
        )
        around[:n, : nearest.shape[1]] = np.stack(features, axis=2)
        views = np.hstack((links[:, _OWN_FEATURES], around.reshape(slots, -1)))
        return dict(zip(self.agents, views, strict=False))


parallel_env = D2DCacheParallelEnv
