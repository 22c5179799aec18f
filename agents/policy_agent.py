"""Any policy with any wrapper, played through an environment of its own."""

import functools
from typing import Any

import gymnasium as gym

from d2denv.problem import LinkProblem
from d2denv.registration import ONE_STEP_ID, SEQUENTIAL_ID
from d2denv.scenario import BaseScenario, Scenario
from d2denv.simulator.drawn import SCENARIO_TYPES
from d2denv.support import checks
from d2denv.support.arrays import Bools

from . import memory
from .agent import Agent, Wrapper
from .runner import Policy, PolicyRunner
from .wrapped_env import WrappedEnv


class PolicyAgent(Agent):
    """A policy from any library, which sees and acts through its own wrapper.

    Its score is what its links earn. The evaluation marks its row if the wrapper changes the
    reward by more than a scale.

    Args:
        policy: From an observation to an action. If it has a method `reset`, that is called
            before each episode. Any other object plays each episode as a fresh copy.
        wrapper: Turns an environment into the one that the policy was trained on. It may return
            an SB3 `VecEnv` of that one environment.
        env_id: "D2DCacheSequential-v0" if the policy admits one link a step. Any other policy
            plays the environment that is being evaluated.
        scenario: Sizes the observation when the agent is called on a bare `LinkProblem`, in
            which positions and cache hits are 0. The evaluation uses its own scenario.
    """

    decides = tuple({kind.decides: None for kind in SCENARIO_TYPES.values()})

    def __init__(
        self,
        policy: Policy,
        wrapper: Wrapper | None = None,
        env_id: str = ONE_STEP_ID,
        scenario: BaseScenario | None = None,
    ) -> None:
        if not callable(policy):
            raise checks.bad_value("policy", policy, "a function from an observation to an action")
        if not (wrapper is None or callable(wrapper)):
            raise checks.bad_value("wrapper", wrapper, "a function that wraps an environment")
        checks.one_of("env_id", env_id, [*SCENARIO_TYPES, SEQUENTIAL_ID])
        self.policy: Any = policy
        self.wrapper, self.env_id = wrapper, env_id
        self.scenario = scenario or SCENARIO_TYPES.get(env_id, Scenario)()
        self.description = {"env_id": env_id}

    def __call__(self, problem: LinkProblem) -> Bools:
        checks.instance_of("problem", problem, LinkProblem)
        rule, scenario = problem.power_control, self.scenario
        if rule not in self._own_players:
            if rule not in ("max_min", scenario.delivery.power_control):
                scenario = scenario.with_keywords(power_control=rule)
            self._own_players[rule] = self.player(scenario)
        return self._own_players[rule].decide(problem)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_own_players"}

    @functools.cached_property
    def _own_players(self) -> dict[str, PolicyRunner]:
        return {}

    def player(self, scenario: BaseScenario) -> PolicyRunner:
        """The agent in a new environment of `scenario`. A ValueError says if it does not fit."""
        return PolicyRunner(self.begin_episode, WrappedEnv(self.env_id, scenario, self.wrapper))

    def begin_episode(self, env: gym.Env[Any, Any]) -> Policy:
        """The policy for one episode of `env`."""
        memory.reset(self.policy)
        policy: Policy = self.policy
        return policy
