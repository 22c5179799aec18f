"""A model that Stable-Baselines3 saved, played as it was trained."""

import contextlib
import functools
import inspect
import zipfile
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.save_util import load_from_zip_file

from d2denv.kernels.observe import LINK_FEATURES
from d2denv.placement.simulator import MOST_REQUESTS
from d2denv.placement_scenario import PlacementScenario
from d2denv.problem import LinkProblem
from d2denv.registration import ONE_STEP_ID, SEQUENTIAL_ID
from d2denv.scenario import BaseScenario, Scenario
from d2denv.simulator.slots import count_slots
from d2denv.simulator.spaces import observation_space
from d2denv.support import checks
from d2denv.support.arrays import Bools
from d2denv.wrappers import FlatObservation, MultiDiscreteAction

from ..agent import Agent, Wrapper
from ..gnn.agent import GraphAgent
from ..policies import LinkGraphPolicy, MaskableLinkGraphPolicy, network_of
from ..policy_agent import Player, Policy, PolicyAgent, WrappedEnv
from . import normalisation
from .shared_policy import AgentsAsBatch, scenario_of_shared_policy

_NAME_THE_WRAPPER = "name the wrapper of its training: --wrapper module:function, or wrapper="


class StockAgent(PolicyAgent):
    """Any SB3 policy. It is tied to the `num_users` and `max_links` of its training."""

    def __init__(self, policy: Any, wrapper: Wrapper | None = None, normaliser: Any = None) -> None:
        sequential = isinstance(policy.action_space, spaces.Discrete)
        own_spaces = policy.observation_space, policy.action_space
        placing = _placement_sizes_of(*own_spaces)
        self._sizes = placing or _sizes_of(*own_spaces)
        scenario = (PlacementScenario if placing else Scenario)(**self._sizes)
        super().__init__(
            policy, wrapper, SEQUENTIAL_ID if sequential else scenario.env_id, scenario
        )
        self.decides = (scenario.decides,) if placing else self.decides
        self._normaliser = normaliser

    def player(self, scenario: BaseScenario) -> Player:
        return Player(self, self.fitting_env(scenario))

    def fitting_env(self, scenario: BaseScenario) -> WrappedEnv:
        """An environment with the phases of `scenario` and the model's spaces."""
        scenarios, slots = [scenario], self._sizes.get("max_links", 0)
        has_own_slots = not isinstance(scenario, Scenario) or scenario.max_links is not None
        if not has_own_slots and slots > count_slots(scenario.delivery):  # spare ones do no harm
            scenarios.append(scenario.with_keywords(max_links=slots))
        # Behind a wrapper, the model's actions do not tell which environment it had.
        others = {ONE_STEP_ID, SEQUENTIAL_ID} - {self.env_id} if self.wrapper else set()
        attempts = [(env_id, one) for env_id in (self.env_id, *others) for one in scenarios]
        for attempt in attempts:
            with contextlib.suppress(Exception):
                return self._fit(*attempt)
        if self.wrapper:  # it may be a PettingZoo wrapper that changes the agents' spaces
            with contextlib.suppress(Exception):
                return SharedPolicyAgent(self.policy, self.wrapper).fitting_env(scenario)
        return self._fit(*attempts[0])  # for its error

    def begin_episode(self, env: gym.Env[Any, Any]) -> Policy:
        state, is_first = None, True
        masks = _masks_of(env) if _is_maskable(self.policy) else None

        def act(observation: Any) -> Any:
            nonlocal state, is_first
            if self._normaliser is not None:
                observation = self._normaliser.normalize_obs(observation)
            options = {} if masks is None else {"action_masks": masks()}
            starts = np.full(len(observation) if isinstance(env, AgentsAsBatch) else 1, is_first)
            action, state = self.policy.predict(
                observation, state, starts, deterministic=True, **options
            )
            is_first = False
            return action

        return act

    def _fit(self, env_id: str, scenario: BaseScenario) -> WrappedEnv:
        env = WrappedEnv(env_id, scenario, self.wrapper)
        wanted, actions = self.policy.observation_space, self.policy.action_space
        outer, own = env.outer, env.outer.observation_space
        if isinstance(own, spaces.Dict):
            if isinstance(wanted, spaces.Box):
                outer = FlatObservation(outer)
            elif isinstance(wanted, spaces.Dict) and set(wanted) < set(own):
                outer = gym.wrappers.FilterObservation(outer, list(wanted))
        if (
            isinstance(actions, spaces.MultiDiscrete)
            and type(outer.action_space) is spaces.MultiBinary
        ):
            outer = MultiDiscreteAction(outer)
        if outer.observation_space != wanted or outer.action_space != actions:
            raise ValueError(self._why_not(outer, scenario))
        if _is_maskable(self.policy):
            _masks_of(outer)
        env.outer = outer
        return env

    def _why_not(self, env: gym.Env[Any, Any], scenario: BaseScenario) -> str:
        wanted, actions = self.policy.observation_space, self.policy.action_space
        sizes = scenario.delivery.keywords() | {"max_links": count_slots(scenario.delivery)}
        if isinstance(actions, spaces.Box) and not isinstance(env.action_space, spaces.Box):
            return (
                f"this model's actions are a Box, which only its wrapper can turn into links; "
                f"{_NAME_THE_WRAPPER}. Ours is d2denv.wrappers:BoxAction"
            )
        is_alike = scenario.decides == self.scenario.decides
        if is_alike and any(sizes[name] != size for name, size in self._sizes.items()):
            needs = " and ".join(f"{name}={size}" for name, size in self._sizes.items())
            got = " and ".join(str(sizes[name]) for name in self._sizes)
            return f"this model needs {needs}, as in its training; got {got}"
        ours, its = (env.observation_space, wanted)
        kind = "observations"
        if ours == its:
            ours, its, kind = env.action_space, actions, "actions"
        return (
            f"this model's {kind} are {_described(its)}, and the environment's {_described(ours)}. "
            f"For stacked frames, a normalisation or any other change, {_NAME_THE_WRAPPER}"
        )


class SharedPolicyAgent(StockAgent):
    """An SB3 policy that each link or each user runs for itself. It fits any number of them."""

    def __init__(self, policy: Any, wrapper: Wrapper | None = None, normaliser: Any = None) -> None:
        scenario = scenario_of_shared_policy(policy.observation_space, policy.action_space)
        PolicyAgent.__init__(self, policy, wrapper, scenario=scenario)
        self.decides = self.decides if scenario is None else (scenario.decides,)
        self._normaliser = normaliser

    def __call__(self, problem: LinkProblem) -> Bools:
        checks.instance_of("problem", problem, LinkProblem)
        if len(problem) > count_slots(self.scenario.delivery):
            self.scenario = self.scenario.with_keywords(max_links=len(problem))
            self._own_players.clear()
        return super().__call__(problem)

    def fitting_env(self, scenario: BaseScenario) -> WrappedEnv:
        wanted = self.policy.observation_space, self.policy.action_space
        as_batch = functools.partial(AgentsAsBatch, observations=wanted[0], wrapper=self.wrapper)
        env = WrappedEnv(scenario.env_id, scenario, as_batch)
        given = env.outer.observation_space, env.outer.action_space
        if given != wanted:
            raise ValueError(
                f"this shared policy sees {_described(wanted[0])} and chooses {wanted[1]}, but "
                f"here each agent sees {_described(given[0])} and chooses {given[1]}. Give the "
                f"cache_size of its training, or {_NAME_THE_WRAPPER}"
            )
        return env


def load_zip(path: Path, wrapper: Wrapper | None, statistics_path: Path | None) -> Agent:
    """The agent in an SB3 zip, with its wrapper and the statistics of its `VecNormalize`."""
    policy, data = _read_policy(path)
    caveats: tuple[str, ...] = ()
    statistics = None
    brings_its_own = wrapper is not None and _wraps_in_vec_normalize(policy, wrapper)
    if statistics_path is not None:
        if brings_its_own:
            raise ValueError(f"the wrapper normalises already; leave {statistics_path} out")
        statistics = normalisation.load_statistics(statistics_path, policy.observation_space)
    elif normalisation.shows_normalisation(data) and not brings_its_own:
        found = normalisation.find_statistics(path)
        if found is None:
            caveats = (normalisation.MISSING,)
        else:
            statistics = normalisation.load_statistics(found, policy.observation_space)
            caveats = normalisation.doubts_about(statistics, data)
    elif wrapper is None and not _saw_our_observations(data):
        caveats = (f"its last observation in training was not one of ours; {_NAME_THE_WRAPPER}",)
    normaliser = statistics.normaliser if statistics and statistics.normaliser.norm_obs else None
    agent: Agent
    is_graph = isinstance(policy, LinkGraphPolicy | MaskableLinkGraphPolicy)
    if is_graph and wrapper is None and normaliser is None:
        agent = GraphAgent(network_of(policy).to_numpy(), {})
    else:
        is_shared = scenario_of_shared_policy(policy.observation_space, policy.action_space)
        agent = (SharedPolicyAgent if is_shared else StockAgent)(policy, wrapper, normaliser)
    agent.description = {"steps": data["num_timesteps"]}
    if data.get("d2denv_problems"):
        agent.description["problems"] = data["d2denv_problems"]
    if statistics is not None:
        agent.description["vec_normalize"] = statistics.path.name
    agent.caveats, agent.made_from = caveats, (path, wrapper, statistics and statistics.path)
    return agent


def _read_policy(path: Path) -> tuple[Any, dict[str, Any]]:
    """Rebuild just the policy: loading the algorithm would reseed the global generators."""
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path} is cut off, or is not a Stable-Baselines3 zip")
    try:
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        if not data or "policy_class" not in data:
            raise ValueError("it holds no policy, or the policy's class cannot be imported")
        options, takes = (
            dict(data["policy_kwargs"]),
            inspect.signature(data["policy_class"]).parameters,
        )
        if data.get("use_sde"):
            options["use_sde"] = True
        if "lr_schedule" in takes or any(one.kind is one.VAR_POSITIONAL for one in takes.values()):
            options["lr_schedule"] = lambda _: 0.0
        with torch.random.fork_rng(devices=[]):
            policy = data["policy_class"](
                data["observation_space"], data["action_space"], **options
            )
        policy.load_state_dict(parameters["policy"])
    except Exception as error:  # unpickling can fail in any way
        raise ValueError(f"{path} cannot be loaded: {error!r}") from error
    return policy, data


def _wraps_in_vec_normalize(policy: Any, wrapper: Wrapper) -> bool:
    agent = StockAgent(policy, wrapper)
    try:
        return agent.fitting_env(agent.scenario).has_vec_normalize
    except Exception:  # the sizes are a guess here; the evaluation reports a true misfit
        return False


def _saw_our_observations(data: dict[str, Any]) -> bool:
    last = data.get("_last_obs")
    return last is None or normalisation.is_within(data["observation_space"], last)


def _sizes_of(observations: Any, actions: Any) -> dict[str, Any]:
    """`num_users` and `max_links`, as far as a model's spaces show them."""
    sequential = isinstance(actions, spaces.Discrete)
    slots = int(actions.n) - 1 if sequential else int(np.prod(actions.shape))
    sizes = {"num_users": 0, "max_links": slots}
    if isinstance(observations, spaces.Dict):
        shapes: dict[str, Any] = {name: part.shape for name, part in observations.items()}
        sizes["num_users"] = shapes.get("cache_hits", (0,))[-1]
        if "links" in shapes:
            sizes["max_links"] = shapes["links"][-1] // LINK_FEATURES
    elif 1 <= slots <= checks.MAX_LINKS and len(observations.shape or ()) == 1:
        users = observations.shape[0] + 1
        users -= spaces.flatdim(observation_space(1, slots, sequential=sequential))
        if 1 <= users <= checks.MAX_USERS:
            ours = observation_space(users, slots, sequential=sequential)
            sizes["num_users"] = users * (FlatObservation.space_for(ours) == observations)
    limits = {"num_users": checks.MAX_USERS, "max_links": checks.MAX_LINKS}
    return {name: int(size) for name, size in sizes.items() if 1 <= size <= limits[name]}


def _placement_sizes_of(observations: Any, actions: Any) -> dict[str, Any]:
    """The sizes of a `PlacementScenario`, if a model's spaces show that it was trained on one."""
    if not isinstance(actions, spaces.MultiDiscrete):
        return {}
    parts = dict(observations) if isinstance(observations, spaces.Dict) else {"": observations}
    files = sum(np.sum(getattr(part, "high", 0) == MOST_REQUESTS) for part in parts.values())
    if not (files or parts.keys() & {"features", "received", "cached"}):
        return {}
    sizes = {"num_users": actions.nvec.size, "cache_size": actions.nvec.max() - 1}
    return {name: int(size) for name, size in (sizes | {"num_files": files}).items() if size}


def _is_maskable(policy: Any) -> bool:
    return "action_masks" in inspect.signature(policy.predict).parameters


def _masks_of(env: gym.Env[Any, Any]) -> Any:
    try:
        return env.get_wrapper_attr("action_masks")
    except AttributeError:
        raise ValueError(f"this model needs action masks; {_NAME_THE_WRAPPER}") from None


def _described(space: Any) -> str:
    if isinstance(space, spaces.Dict):
        return "{" + ", ".join(f"{name}: {part.shape}" for name, part in space.items()) + "}"
    if isinstance(space, spaces.Box):
        return f"a Box of shape {space.shape} from {space.low.min():g} to {space.high.max():g}"
    return f"a {type(space).__name__} of {spaces.flatdim(space)} values"
