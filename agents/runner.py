"""Rolling out a policy in its wrapped environment."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import gymnasium as gym

from d2denv.problem import LinkProblem, refuse_weights
from d2denv.support.arrays import Bools

from . import memory
from .wrapped_env import Decision, WrappedEnv

Policy = Callable[[Any], Any]

# A wrapper may split a phase into many steps, but not into more than this for each slot.
_MOST_STEPS_PER_SLOT = 100


class PolicyRunner:
    """Plays an agent's episodes in its wrapped environment."""

    def __init__(
        self, begin_episode: Callable[[gym.Env[Any, Any]], Policy], env: WrappedEnv
    ) -> None:
        self._begin_episode = begin_episode
        self._env = env
        self.caveats = env.caveats
        self.observes_weights = any(hasattr(type(one), "observes_weights") for one in env.layers)

    def episode(self, seed: int, options: dict[str, Any] | None = None) -> Iterator[Decision]:
        """The decision in each phase of the episode that `reset` starts for these arguments."""
        recorder, outer = self._env.recorder, self._env.outer
        recorder.expect(seed, options, self._env.scenario)
        observation, _ = outer.reset(seed=seed)
        policy = memory.fresh_copy(self._begin_episode(outer), seed)
        recorder.start_clock()
        idle_steps = 0
        reported = 0.0
        while not recorder.has_ended:
            observation, reward, terminated, truncated, _ = outer.step(policy(observation))
            reported += self._env.unscaled(cast(float, reward))
            idle_steps = 0 if recorder.decisions else idle_steps + 1
            while recorder.decisions:
                yield recorder.decisions.pop(0)._replace(wrapper_reward=reported)
                reported = 0.0
            if (terminated or truncated) and not recorder.has_ended:
                raise ValueError("the wrapper ended the episode before its last phase")
            if idle_steps > _MOST_STEPS_PER_SLOT * recorder.slots:
                raise ValueError(f"{idle_steps:,} steps of the wrapper ended no phase")
        yield from recorder.decisions

    def decide(self, problem: LinkProblem) -> Bools:
        """The links admitted in an episode of just this problem, (n,) bools."""
        if not self.observes_weights:
            refuse_weights(problem, "a policy without the wrapper WeightsObservation")
        [decision] = self.episode(0, {"problem": problem})
        return decision.admitted[: len(problem)]
