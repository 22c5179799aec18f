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
from d2denv.kernels.compiler import compile_kernels, compiled_clock_s
from d2denv.placement_env import D2DCachePlacementEnv
from d2denv.placement_scenario import PlacementScenario
from d2denv.simulator.spaces import Observation

from .data_sets import DataSetSlice
from .methods import Method
from .placement_trials import PolicyMaker, Settings, split_settings
from .rollout import Score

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
        self._scenario = scenario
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
        for phase in range(self._scenario.phases_per_episode):
            action, time_s, env_reward, wrapper_reward = act(observation, phase)
            observation, reward, _, _, info = env.step(action)
            given = {name: info[name] for name in Score._fields if name in info}
            rest = {"repaired": info["links_removed"] > 0, "decision_time_s": time_s}
            rest |= {"env_reward": env_reward, "wrapper_reward": wrapper_reward}
            yield Score(reward=reward, proven=np.nan, **given, **rest)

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
