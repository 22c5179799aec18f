"""Running methods in `D2DCachePlacement-v0`.

An action changes the caches of later phases, so each method plays episodes of its own.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np

from d2denv.agents.policy_agent import PolicyAgent
from d2denv.agents.runner import PolicyRunner
from d2denv.agents.wrapped_env import Decision
from d2denv.core.spaces import Observation
from d2denv.kernels.compiler import compile_kernels, compiled_clock_s
from d2denv.support import memory
from d2denv.tasks.placement.delivery import Isolated, with_isolated_scheduler
from d2denv.tasks.placement.env import D2DCachePlacementEnv
from d2denv.tasks.placement.scenario import PlacementScenario

from ..core.methods import Method
from ..core.rollout import DataSetSlice, Score
from .trials import PolicyMaker, Settings, split_settings

# Takes an observation and the number of its phase, and returns the action.
Act = Callable[[Observation, int], Decision]


class PlacementEvaluator:
    """The `Evaluator` for placement: it plays a method's episodes, and scores each phase.

    A method's settings may include keywords of the scenario. For example, the method `never_tuned`
    sets `caching_exponent`. Such a method runs in an environment with these keywords changed.

    Args:
        scenario: The settings of the environment.
        channels: Not used in placement.
        data_slice: Not used in placement.
    """

    def __init__(
        self, scenario: PlacementScenario, channels: int, data_slice: DataSetSlice | None
    ) -> None:
        compile_kernels()  # so that decisions are timed with compiled kernels
        self._scenario = with_isolated_scheduler(scenario)
        self._envs: dict[PlacementScenario, D2DCachePlacementEnv] = {}
        self._runners: dict[str, PolicyRunner] = {}

    def check(self, method: Method) -> tuple[str, ...]:
        if not isinstance(method.function, PolicyAgent):
            return ()
        return self._runner(method.name, method.function).caveats

    def rollout(self, seed: int, method: Method, knows_truth: bool = False) -> Iterator[Score]:
        scenario, own = split_settings(self._scenario, method.options)
        env = self._env(scenario)
        observation, _ = env.reset(seed=seed)
        act = self._actor(dataclasses.replace(method, options=own), env, seed)
        last_phase = self._scenario.phases_per_episode - 1
        for phase in range(last_phase + 1):
            decision = act(observation, phase)
            observation, reward, _, _, info = env.step(decision.admitted)
            if phase == 0:  # the first call may do something harmless, such as loading a model
                first_state = self._scheduler_state()
            yield Score(
                reward=reward,
                **{name: info[name] for name in Score._fields if name in info},
                repaired=info["links_removed"] > 0,
                decision_time_s=decision.time_s,
                proven=np.nan,
                env_reward=decision.env_reward,
                wrapper_reward=decision.wrapper_reward,
                scheduler_leaks=phase == last_phase and self._scheduler_state() != first_state,
            )

    def _scheduler_state(self) -> bytes | None:
        """Hash the user's scheduler. Only its copies play, so a change is beyond their reach."""
        given = self._scenario.scheduler
        return memory.state_digest(given.scheduler) if isinstance(given, Isolated) else None

    def _actor(self, method: Method, env: D2DCachePlacementEnv, seed: int) -> Act:
        if isinstance(method.function, PolicyAgent):
            decisions = self._runner(method.name, method.function).episode(seed)
            return lambda *_: next(decisions)
        if isinstance(method.function, PolicyMaker):
            method = Method(method.name, method.function(env, **cast(Settings, method.options)))

        def act(observation: Observation, phase: int) -> Decision:
            informed = method.with_options(
                {name: getattr(env, name) for name in method.env_attributes}
            )
            start_s = compiled_clock_s()
            action = informed.decide(observation, [seed, phase, 1])
            return Decision(np.asarray(action), compiled_clock_s() - start_s)

        return act

    def _env(self, scenario: PlacementScenario) -> D2DCachePlacementEnv:
        if scenario not in self._envs:
            self._envs[scenario] = D2DCachePlacementEnv(**scenario.keywords())
        return self._envs[scenario]

    def _runner(self, name: str, agent: PolicyAgent) -> PolicyRunner:
        if name not in self._runners:
            self._runners[name] = agent.player(self._scenario)
        return self._runners[name]
