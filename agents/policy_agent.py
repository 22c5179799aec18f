"""An agent made of any policy and any wrapper, which runs in an environment of its own."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from numpy.typing import NDArray

from d2denv.core.actions import ActionRule
from d2denv.core.spaces import Info
from d2denv.kernels.rules import Choices
from d2denv.model.problem import LinkProblem, refuse_weights
from d2denv.model.registry import env_ids, env_record, env_records
from d2denv.model.scenario import BaseScenario, Scenario
from d2denv.support import checks, memory

from .agent import Agent, Wrapper
from .wrapped_env import Decision, Env, WrappedEnv

Policy = Callable[[Any], object]
"""A function from whatever the wrapper observes to whatever the wrapper takes as an action."""

# A wrapper may split a phase into many steps. Beyond this many, it is taken to be stuck.
_MAX_STEPS_PER_SLOT = 100


class PolicyRunner:
    """Runs a policy's episodes, and reports the decisions that reach our environment.

    Args:
        begin_episode: Takes the wrapped environment, and returns the policy for one episode.
        env: The environment, inside the policy's wrappers.

    Attributes:
        caveats: Reasons to doubt the policy's score.
        observes_weights: Whether a wrapper shows the links' weights to the policy.
    """

    def __init__(self, begin_episode: Callable[[Env], Policy], env: WrappedEnv) -> None:
        self._begin_episode = begin_episode
        self._env = env
        self.caveats = env.caveats
        self.observes_weights = any(hasattr(type(one), "observes_weights") for one in env.layers)

    def episode(self, seed: int, options: Info | None = None) -> Iterator[Decision]:
        """Run one episode.

        Args:
            seed: The seed of the environment's `reset`.
            options: The options of the environment's `reset`.

        Yields:
            The decision in each phase.

        Raises:
            ValueError: If the wrapper changes which phases are run, or never ends a phase.
        """
        recorder = self._env.recorder
        outer = self._env.outer
        recorder.expect(seed, options)
        observation, _ = outer.reset(seed=seed)
        policy = memory.fresh_copy(self._begin_episode(outer), seed)
        recorder.start_clock()
        idle_steps = 0
        wrapper_reward = 0.0
        while not recorder.has_ended:
            observation, reward, terminated, truncated, _ = outer.step(policy(observation))
            wrapper_reward += self._env.unscaled(float(reward))
            idle_steps = 0 if recorder.decisions else idle_steps + 1
            while recorder.decisions:
                yield recorder.decisions.pop(0)._replace(wrapper_reward=wrapper_reward)
                wrapper_reward = 0.0
            if (terminated or truncated) and not recorder.has_ended:
                raise ValueError("the wrapper ended the episode before its last phase")
            if idle_steps > _MAX_STEPS_PER_SLOT * recorder.slots:
                raise ValueError(f"{idle_steps:,} steps of the wrapper ended no phase")
        yield from recorder.decisions

    def decide(self, problem: LinkProblem) -> Choices:
        """Run an episode of this problem alone. Return the admitted links or their watts, (n,)."""
        if problem.is_weighted and not self.observes_weights:
            problem = refuse_weights(problem, "a policy without the wrapper WeightsObservation")
        decision, *later = self.episode(0, {"problem": problem})
        if later:
            raise ValueError(
                "this policy plays whole episodes in its own environment, so it cannot decide on "
                "one problem; score it with evaluate, or give the model the observations"
            )
        rule: ActionRule = self._env.recorder.get_wrapper_attr("action_rule")
        return rule.answer_of(decision.admitted, problem)


class _EveryKindOfAction:
    """Reads as the `decides` of all environments registered so far. An instance may override it."""

    def __get__(self, agent: object, owner: type | None = None) -> tuple[str, ...]:
        return tuple({record.scenario_type.decides: None for record in env_records()})


class PolicyAgent(Agent):
    """A policy from any library, which observes and acts through its own wrapper.

    The agent's score is the environment's own reward for its actions. The evaluation marks its
    results if the wrapper changes that reward by more than a constant factor.

    Args:
        policy: A function from an observation to an action. If it has a method `reset`, that
            method is called before each episode. Otherwise each episode gets a fresh copy of it.
        wrapper: Turns an environment into the environment that the policy was trained on. It may
            return an SB3 `VecEnv` of that single environment.
        env_id: "D2DCacheSequential-v0" if the policy admits one link per step. Any other policy
            runs in the environment that is being evaluated.
        scenario: Sets the observation's sizes when the agent is called on a bare `LinkProblem`.
            Positions and cache hits are then 0. The evaluation uses its own scenario instead.

    Raises:
        ValueError: If `policy` or `wrapper` is not callable, or `env_id` is not registered.
    """

    decides = _EveryKindOfAction()

    def __init__(
        self,
        policy: Policy,
        wrapper: Wrapper | None = None,
        env_id: str = Scenario.env_id,
        scenario: BaseScenario | None = None,
    ) -> None:
        if not callable(policy):
            raise checks.bad_value("policy", policy, "a function from an observation to an action")
        if not (wrapper is None or callable(wrapper)):
            raise checks.bad_value("wrapper", wrapper, "a function that wraps an environment")
        checks.one_of("env_id", env_id, env_ids())
        record = env_record(env_id)
        self.policy = policy
        self.wrapper = wrapper
        self.env_id = env_id
        self.scenario = scenario or record.scenario_type()
        self.description = {"env_id": env_id}

    def __call__(self, problem: LinkProblem) -> NDArray[Any]:
        checks.instance_of("problem", problem, LinkProblem)
        rule = problem.power_control
        if rule not in self._runners:
            scenario = self.scenario
            # A problem's default is "max_min", which leaves the scenario's own rule in place.
            if rule not in ("max_min", scenario.delivery.power_control):
                scenario = scenario.with_keywords(power_control=rule)
            self._runners[rule] = self.player(scenario)
        return self._runners[rule].decide(problem)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_runners"}

    @functools.cached_property
    def _runners(self) -> dict[str | BaseScenario, PolicyRunner]:
        """The runners for bare problems, by a `LinkProblem`'s `power_control` or by scenario."""
        return {}

    @property
    def _is_sequential(self) -> bool:
        return self.env_id == env_record(self.env_id).sequential_id

    def player(self, scenario: BaseScenario) -> PolicyRunner:
        """Put the policy into a new environment.

        Args:
            scenario: The scenario of that environment.

        Returns:
            An object that runs the policy's episodes there.

        Raises:
            ValueError: If the policy or its wrapper does not fit that environment.
        """
        return PolicyRunner(self.begin_episode, self._make_env(scenario))

    def begin_episode(self, env: Env) -> Policy:
        """Prepare the policy for one episode.

        Args:
            env: The wrapped environment, which has just been reset.

        Returns:
            The function that chooses this episode's actions.
        """
        memory.reset(self.policy)
        return self.policy

    def _make_env(self, scenario: BaseScenario) -> WrappedEnv:
        return WrappedEnv(scenario, self.wrapper, self._is_sequential)
