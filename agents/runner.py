"""Rolling out a policy in its wrapped environment."""

from collections.abc import Callable, Iterator
from typing import Any

from d2denv.core.actions import ActionRule
from d2denv.core.spaces import Info
from d2denv.kernels.rules import Choices
from d2denv.model.problem import LinkProblem, refuse_weights
from d2denv.support import memory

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
        if not self.observes_weights:
            problem = refuse_weights(problem, "a policy without the wrapper WeightsObservation")
        decision, *later = self.episode(0, {"problem": problem})
        if later:
            raise ValueError(
                "this policy plays whole episodes in its own environment, so it cannot decide on "
                "one problem; score it with evaluate, or give the model the observations"
            )
        rule: ActionRule = self._env.recorder.get_wrapper_attr("action_rule")
        return rule.answer_of(decision.admitted, problem)
