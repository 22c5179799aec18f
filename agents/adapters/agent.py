"""A Stable-Baselines3 policy as an agent, in an environment that has the policy's spaces."""

import contextlib
import functools
import inspect
import itertools
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecNormalize

from d2denv.core.slots import count_slots
from d2denv.core.spaces import Observation
from d2denv.model.problem import LinkProblem
from d2denv.model.registry import env_record
from d2denv.model.scenario import BaseScenario
from d2denv.support import checks
from d2denv.support.arrays import Bools
from d2denv.wrappers import (
    FlatObservation,
    LinkByLink,
    MultiDiscreteAction,
    PaddedGraphObservation,
    WeightsObservation,
)

from ..agent import Wrapper
from ..local_policy import AgentsAsBatch
from ..policy_agent import Policy, PolicyAgent, PolicyRunner
from ..task import NAME_THE_WRAPPER, AgentTask, Caveats, Sizes
from ..tasks import TASKS, agent_task
from ..wrapped_env import Env, WrappedEnv


class SB3Agent(PolicyAgent):
    """Any SB3 policy. It is tied to the sizes that its spaces show, such as `num_users`.

    Args:
        policy: The model's policy.
        wrapper: Turns an environment into the environment that the model was trained on.
        normaliser: The statistics with which training normalised the observations.
    """

    policy: BasePolicy
    trained_scale: str | None = None
    """The argument of `load_agent`, if the user has given it."""

    def __init__(
        self,
        policy: BasePolicy,
        wrapper: Wrapper | None = None,
        normaliser: VecNormalize | None = None,
    ) -> None:
        task, self._sizes = task_of_central_policy(policy)
        self._normaliser = normaliser
        scenario = task.scenario_type.from_keywords(**self._sizes)
        self._fits_any_size = LinkByLink.label_of(policy.observation_space) is not None
        picks_a_slot = isinstance(policy.action_space, spaces.Discrete) and not self._fits_any_size
        sequential_id = env_record(scenario).sequential_id if picks_a_slot else None
        super().__init__(policy, wrapper, sequential_id or scenario.env_id, scenario)
        if task is not TASKS[0]:
            self.decides = (scenario.decides,)

    def __call__(self, problem: LinkProblem) -> NDArray[Any]:
        for task in TASKS:
            if own := task.scenario_of_problem(problem):
                if own not in self._runners:
                    self._runners[own] = self.player(own)
                return self._runners[own].decide(problem)
        checks.instance_of("problem", problem, LinkProblem)
        if self._fits_any_size and len(problem) > count_slots(self.scenario.delivery):
            self.scenario = self.scenario.with_keywords(max_links=len(problem))
            self._runners.clear()
        return super().__call__(problem)

    def begin_episode(self, env: Env) -> Policy:
        state = None  # of a recurrent policy
        is_first = True
        masks = _masks_of(env) if _is_maskable(self.policy) else None

        def act(observation: Observation) -> object:
            nonlocal state, is_first
            normaliser = self._normaliser
            inputs = observation if normaliser is None else normaliser.normalize_obs(observation)
            options = {} if masks is None else {"action_masks": masks()}
            starts = np.full(len(inputs) if isinstance(env, AgentsAsBatch) else 1, is_first)
            action, state = self.policy.predict(
                inputs, state, starts, deterministic=True, **options
            )
            is_first = False
            return action

        return act

    def player(self, scenario: BaseScenario) -> PolicyRunner:
        """As in `PolicyAgent`, but the model's actions keep the meaning of its training."""
        caveats: Caveats = ()
        for task in TASKS:
            scenario, doubts = task.as_trained(scenario, self.policy, self.trained_scale)
            caveats += doubts
        runner = super().player(scenario)
        runner.caveats += caveats
        return runner

    def wraps_in_vec_normalize(self) -> bool:
        """Whether the agent's wrapper applies a `VecNormalize` itself."""
        try:
            return self._make_env(self.scenario).has_vec_normalize
        except Exception:  # the scenario is a guess here; the evaluation reports a real mismatch
            return False

    def _make_env(self, scenario: BaseScenario) -> WrappedEnv:
        """Search for an environment that has the phases of `scenario` and the model's spaces."""
        scenarios = [scenario]
        slots = self._sizes.get("max_links", 0)
        may_add_slots = scenario.keywords().get("max_links", 0) is None
        if may_add_slots and slots > count_slots(scenario.delivery):  # spare slots do no harm
            scenarios.append(scenario.with_keywords(max_links=slots))
        # The model's actions only suggest whether it is sequential: a wrapper may change them.
        forms = (self._is_sequential, not self._is_sequential)
        errors = []
        for sequential, candidate in itertools.product(forms, scenarios):
            try:
                return self._fit(WrappedEnv(candidate, self.wrapper, sequential), candidate)
            except Exception as error:  # a user's wrapper can fail in any way on the wrong form
                errors.append(error)
        if self.wrapper:  # it may be a PettingZoo wrapper that changes the agents' spaces
            with contextlib.suppress(Exception):
                return SharedPolicyAgent(self.policy, self.wrapper)._make_env(scenario)
        raise errors[0]

    def _fit(self, env: WrappedEnv, scenario: BaseScenario) -> WrappedEnv:
        """Add the common wrappers that the model's spaces show, and check that the spaces match."""
        observations = self.policy.observation_space
        actions = self.policy.action_space
        for task in TASKS:
            task.check_actions(env.outer, self.policy, scenario.env_id)
        given = env.outer.observation_space
        label = LinkByLink.label_of(observations)
        if isinstance(given, spaces.Dict):
            keys = list(observations) if isinstance(observations, spaces.Dict) else []
            added = set(keys) - set(given)
            if label:
                env.wrap(LinkByLink)
            elif isinstance(observations, spaces.Box):
                env.wrap(FlatObservation)
            elif keys and set(keys) < set(given):
                env.wrap(lambda inner: gym.wrappers.FilterObservation(inner, keys))
            elif added == {"weights"}:
                env.wrap(WeightsObservation)
            elif added == {"nodes", "edges", "mask"}:
                env.wrap(PaddedGraphObservation)
        here = LinkByLink.label_of(env.outer.observation_space)
        if label and here and label != here:
            raise ValueError(f"this model chooses {label}, but here it would have to choose {here}")
        takes_bits = type(env.outer.action_space) is spaces.MultiBinary
        if takes_bits and isinstance(actions, spaces.MultiDiscrete):
            env.wrap(MultiDiscreteAction)
        if env.outer.observation_space != observations or env.outer.action_space != actions:
            raise ValueError(self._explain_mismatch(env.outer, scenario))
        if _is_maskable(self.policy):
            _masks_of(env.outer)  # it raises if the environment has none
        if env.has_vec_normalize:  # loading may have missed it, as it has to guess the scenario
            self._normaliser = None
        return env

    def _explain_mismatch(self, env: Env, scenario: BaseScenario) -> str:
        actions = self.policy.action_space
        if isinstance(actions, spaces.Box) and not isinstance(env.action_space, spaces.Box):
            return (
                f"this model's actions are a Box, which only its wrapper can turn into links; "
                f"{NAME_THE_WRAPPER}. Ours is d2denv.wrappers:BoxAction"
            )
        sizes = scenario.keywords() | scenario.delivery.keywords()
        sizes["max_links"] = count_slots(scenario.delivery)
        is_same_task = scenario.decides == self.scenario.decides
        if is_same_task and any(sizes[name] != size for name, size in self._sizes.items()):
            needs = " and ".join(f"{name}={size}" for name, size in self._sizes.items())
            got = " and ".join(str(sizes[name]) for name in self._sizes)
            is_flat = isinstance(self.policy.observation_space, spaces.Box)
            hint = f". If a wrapper of your own changed its spaces, {NAME_THE_WRAPPER}" * is_flat
            return f"this model needs {needs}, as in its training; got {got}{hint}"
        same_observations = self.policy.observation_space == env.observation_space
        kind = "action" if same_observations else "observation"
        wanted, given = (_describe(getattr(one, f"{kind}_space")) for one in (self.policy, env))
        return (
            f"this model's {kind}s are {wanted}, and the environment's {given}. "
            f"For stacked frames, a normalisation or any other change, {NAME_THE_WRAPPER}"
        )


class SharedPolicyAgent(SB3Agent):
    """An SB3 policy that each link or each user runs for itself, so it fits any number of them.

    The arguments are those of `SB3Agent`, except that `wrapper` takes a PettingZoo `ParallelEnv`.
    """

    def __init__(
        self,
        policy: BasePolicy,
        wrapper: Wrapper | None = None,
        normaliser: VecNormalize | None = None,
    ) -> None:
        scenario = scenario_of_shared_policy(policy)
        PolicyAgent.__init__(self, policy, wrapper, scenario=scenario)
        self._fits_any_size = True
        self._normaliser = normaliser
        if scenario is not None:
            self.decides = (scenario.decides,)

    def _make_env(self, scenario: BaseScenario) -> WrappedEnv:
        observations = self.policy.observation_space
        actions = self.policy.action_space
        keywords = agent_task(scenario.decides).parallel_keywords(observations, scenario)
        as_batch = functools.partial(AgentsAsBatch, keywords=keywords, wrapper=self.wrapper)
        env = WrappedEnv(scenario, as_batch)
        for task in TASKS:
            task.check_actions(env.outer, self.policy, scenario.env_id)
        if env.outer.observation_space != observations or env.outer.action_space != actions:
            raise ValueError(
                f"this shared policy sees {_describe(observations)} and chooses {actions}, but "
                f"here each agent sees {_describe(env.outer.observation_space)} and chooses "
                f"{env.outer.action_space}. Give the sizes of its training, or "
                f"{NAME_THE_WRAPPER}"
            )
        return env


def task_of_central_policy(policy: BasePolicy) -> tuple[AgentTask, Sizes]:
    """Return the task that recognises a central policy's spaces, and the sizes that they show."""
    if LinkByLink.label_of(policy.observation_space):  # these spaces show no task and no size
        return TASKS[0], {}
    for task in reversed(TASKS):  # the first task accepts any spaces, so it is asked last
        sizes = task.central_sizes(policy.observation_space, policy.action_space)
        if sizes is not None:
            break
    return task, sizes or {}


def scenario_of_shared_policy(policy: BasePolicy) -> BaseScenario | None:
    """Return a scenario whose PettingZoo agents have the policy's spaces, if there is one."""
    for task in TASKS:
        sizes = task.shared_sizes(policy.observation_space, policy.action_space)
        if sizes is not None:
            return task.scenario_type.from_keywords(**sizes)
    return None


def _is_maskable(policy: BasePolicy) -> bool:
    return "action_masks" in inspect.signature(policy.predict).parameters


def _masks_of(env: Env) -> Callable[[], Bools]:
    try:
        masks: Callable[[], Bools] = env.get_wrapper_attr("action_masks")
    except AttributeError:
        raise ValueError(f"this model needs action masks; {NAME_THE_WRAPPER}") from None
    return masks


def _describe(space: gym.Space[object]) -> str:
    if isinstance(space, spaces.Dict):
        return "{" + ", ".join(f"{name}: {part.shape}" for name, part in space.items()) + "}"
    if isinstance(space, spaces.Box):
        return f"a Box of shape {space.shape} from {space.low.min():g} to {space.high.max():g}"
    return f"a {type(space).__name__} of {spaces.flatdim(space)} values"
