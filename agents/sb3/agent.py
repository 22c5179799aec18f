"""A Stable-Baselines3 policy as an agent."""

import contextlib
import functools
import inspect
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from d2denv.placement_scenario import PlacementScenario
from d2denv.problem import LinkProblem
from d2denv.registration import ONE_STEP_ID, SEQUENTIAL_ID
from d2denv.scenario import BaseScenario, Scenario
from d2denv.simulator.slots import count_slots
from d2denv.support import checks
from d2denv.support.arrays import Bools
from d2denv.wrappers import FlatObservation, MultiDiscreteAction

from ..agent import Wrapper
from ..policy_agent import PolicyAgent
from ..runner import Policy, PolicyRunner
from ..wrapped_env import WrappedEnv
from .shared_policy import AgentsAsBatch, scenario_of_shared_policy
from .sizes import placement_sizes_of, sizes_of

NAME_THE_WRAPPER = "name the wrapper of its training: --wrapper module:function, or wrapper="


class SB3Agent(PolicyAgent):
    """Any SB3 policy. It is tied to the `num_users` and `max_links` of its training."""

    def __init__(self, policy: Any, wrapper: Wrapper | None = None, normaliser: Any = None) -> None:
        sequential = isinstance(policy.action_space, spaces.Discrete)
        own_spaces = policy.observation_space, policy.action_space
        placing = placement_sizes_of(*own_spaces)
        self._sizes = placing or sizes_of(*own_spaces)
        scenario = (PlacementScenario if placing else Scenario)(**self._sizes)
        super().__init__(
            policy, wrapper, SEQUENTIAL_ID if sequential else scenario.env_id, scenario
        )
        self.decides = (scenario.decides,) if placing else self.decides
        self._normaliser = normaliser

    def player(self, scenario: BaseScenario) -> PolicyRunner:
        return PolicyRunner(self.begin_episode, self.fitting_env(scenario))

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
                f"{NAME_THE_WRAPPER}. Ours is d2denv.wrappers:BoxAction"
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
            f"For stacked frames, a normalisation or any other change, {NAME_THE_WRAPPER}"
        )


class SharedPolicyAgent(SB3Agent):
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
                f"cache_size of its training, or {NAME_THE_WRAPPER}"
            )
        return env


def _is_maskable(policy: Any) -> bool:
    return "action_masks" in inspect.signature(policy.predict).parameters


def _masks_of(env: gym.Env[Any, Any]) -> Any:
    try:
        return env.get_wrapper_attr("action_masks")
    except AttributeError:
        raise ValueError(f"this model needs action masks; {NAME_THE_WRAPPER}") from None


def _described(space: Any) -> str:
    if isinstance(space, spaces.Dict):
        return "{" + ", ".join(f"{name}: {part.shape}" for name, part in space.items()) + "}"
    if isinstance(space, spaces.Box):
        return f"a Box of shape {space.shape} from {space.low.min():g} to {space.high.max():g}"
    return f"a {type(space).__name__} of {spaces.flatdim(space)} values"
