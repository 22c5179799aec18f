"""Running methods in `D2DPairsFair-v0`, where each method needs episodes of its own.

The environment's return is a sum of logarithms, so a percentage of it would flatter weak methods.
The evaluation therefore ranks and compares by `fair_rate`, which orders the results of an episode
in the same way. A slot's reward here is T times its increase, so an episode's mean is the score.
"""

import functools
from collections.abc import Iterator
from typing import cast

import numpy as np

from d2denv.agents.policy_agent import PolicyAgent
from d2denv.agents.runner import PolicyRunner
from d2denv.agents.wrapped_env import Decision
from d2denv.baselines.fair import UpperBound, upper_bound
from d2denv.kernels.compiler import compile_kernels, compiled_clock_s
from d2denv.model.layout import Layout
from d2denv.model.problem import LinkProblem
from d2denv.support.arrays import Bools, Floats
from d2denv.tasks.fair.env import D2DPairsFairEnv
from d2denv.tasks.fair.scenario import FairScenario

from ..core.methods import Method, decide_with_weights_if_possible
from ..core.rollout import DataSetSlice, Score
from ..search.exact import SearchResult


class FairEvaluator:
    """The `Evaluator` for fair scheduling. No method gets the true gains, except the bound."""

    def __init__(
        self, scenario: FairScenario, channels: int = 1, data_slice: DataSetSlice | None = None
    ) -> None:
        compile_kernels()  # decisions are timed
        self._scenario = scenario
        self._data_slice = data_slice
        self._env = D2DPairsFairEnv(**scenario.keywords())
        self._runners: dict[str, PolicyRunner] = {}
        if data_slice is not None:  # keywords that do not suit the data set fail before the run
            self._env.reset(seed=0, options=self._options(data_slice.first_seed))

    def check(self, method: Method) -> tuple[str, ...]:
        return self._runner(method).caveats if isinstance(method.function, PolicyAgent) else ()

    def rollout(self, seed: int, method: Method, knows_truth: bool = False) -> Iterator[Score]:
        env = self._env
        slots = self._scenario.phases_per_episode
        env.reset(seed=seed, options=self._options(seed))
        if method.function is upper_bound:
            bound = cast(UpperBound, method.decide(env.true_problem, []))
            nothing = Score._make([0.0] * len(Score._fields))
            yield from [nothing._replace(reward=bound.fair_rate, proven=bound.is_finished)] * slots
            return
        before = 0.0
        for decision, ignored_weights in self._decisions(seed, method):
            info = env.step(decision.admitted)[-1]
            after = env.fair_rate
            yield Score(
                reward=slots * (after - before),
                **{name: info[name] for name in Score._fields if name in info},
                repaired=info["links_removed"] > 0,
                decision_time_s=decision.time_s,
                proven=np.nan,
                ignored_weights=ignored_weights,
                env_reward=decision.env_reward,
                wrapper_reward=decision.wrapper_reward,
            )
            before = after

    def link_rates(self) -> Floats:
        return self._env.problem.rate_sums / self._scenario.phases_per_episode

    def _decisions(self, seed: int, method: Method) -> Iterator[tuple[Decision, bool]]:
        """Each slot's decision, and whether the method had to ignore the weights for it."""
        if isinstance(method.function, PolicyAgent):
            decisions = self._runner(method).episode(seed, self._options(seed))
            yield from ((decision, False) for decision in decisions)
            return
        for slot in range(self._scenario.phases_per_episode):
            problem = self._env.problem
            decide = functools.partial(method.decide, seed=[seed, slot, 1])
            start_s = compiled_clock_s()
            answer, ignored_weights = decide_with_weights_if_possible(decide, problem)
            time_s = compiled_clock_s() - start_s
            admitted = answer.admitted if isinstance(answer, SearchResult) else answer
            action = self._env.to_action(cast(Bools, admitted)).astype(np.bool_)
            yield Decision(action, time_s), ignored_weights

    def _options(self, seed: int) -> dict[str, LinkProblem | Layout] | None:
        return None if self._data_slice is None else self._data_slice.reset_options(seed)

    def _runner(self, method: Method) -> PolicyRunner:
        if method.name not in self._runners:
            self._runners[method.name] = cast(PolicyAgent, method.function).player(self._scenario)
        return self._runners[method.name]
