"""The single environments in which a `PhaseGenerator` gives problems, and actions answer them."""

import warnings
from collections.abc import Callable
from typing import Any, Generic

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..kernels.rules import Choices
from ..model.power import Allocation
from ..model.scenario import BaseScenario
from ..model.seeds import next_key
from ..support import checks
from ..support.arrays import Floats
from .actions import ActionRule
from .base_batch import BaseBatch, ProblemT
from .base_env import BaseEnv, RenderModeOrConfig
from .drawn import generator_for_new_scenario, make_generator
from .generators import PhaseGenerator, generator_for_options
from .spaces import Info, Observation


class ProblemEnv(BaseEnv, Generic[ProblemT]):
    """An environment with one problem in each phase. Subclasses name the batch, and score."""

    make_source: Callable[..., PhaseGenerator] = staticmethod(make_generator)
    """Makes the `PhaseGenerator` from the environment's keywords. A subclass may replace it."""
    _batch_type: Callable[[PhaseGenerator, int], BaseBatch[ProblemT]]
    _batch: BaseBatch[ProblemT]
    _problem: ProblemT | None

    def __init__(self, render_mode: RenderModeOrConfig = None, **keywords: object) -> None:
        generator = self.make_source(**self._take_render_mode(render_mode, keywords))
        self._attach(self._batch_type(generator, 1), 0)
        self.observation_space = self._batch.observation_space()
        self.action_space = self._batch.action_space()
        self._phases_left = 0
        self._warned_of_the_end = False
        self._observation: Observation | None = None

    @property
    def max_links(self) -> int:
        """The number of link slots."""
        return self._batch.slots

    @property
    def action_rule(self) -> ActionRule:
        """How an action is read and scored."""
        return self._batch.action_rule

    @property
    def scenario(self) -> Any:
        """The keywords. A new scenario applies from the next `reset`, and must keep the spaces."""
        return self._batch.next_generators[self._row].settings

    @scenario.setter
    def scenario(self, scenario: BaseScenario) -> None:
        generators = self._batch.next_generators
        generators[self._row] = generator_for_new_scenario(generators[self._row], scenario)

    @property
    def problem(self) -> ProblemT:
        """The phase as schedulers see it; link i is slot i."""
        if self._problem is None:
            self._require_reset()
            self._problem = self._batch.problem(self._row)
        return self._problem

    @property
    def true_problem(self) -> ProblemT:
        """`problem` without the error of `csi_error_db`. Use it to evaluate, not to decide."""
        self._require_reset()
        return self._batch.true_problem(self._row)

    @property
    def problem_index(self) -> int | None:
        """The index of this phase in the environment's `problems`, or None if it is not there."""
        self._require_reset()
        generator, key, number = self._batch.phase_id(self._row)
        return generator.index_of(key, number)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Start an episode.

        Args:
            seed: Seeds this episode and the later ones.
            options: By default, a new network is drawn. `{"problem": problem}` starts an episode of
                one phase on your own gains, and `{"network": Network}` on your own caching users.

        Returns:
            The observation and an `info`. Where the number of links can vary, the `info` has
                `num_links`, `links_overflowed` and `self_hits`.

        Raises:
            ValueError: The seed or an option is not valid, or does not fit the spaces.
        """
        generator = generator_for_options(self._batch.next_generators[0], options)
        if seed is not None:
            super().reset(seed=checks.whole_number("seed", seed, 0))
        self._batch.start(next_key(self.np_random), generator)
        self._phases_left = generator.phases_per_episode
        self._played = None
        self._begin_phase()
        self._show()
        return self._observe(), self._phase_info()

    def blank_step_info(self) -> Info:
        """The `info` of a step, with every value 0."""
        self._require_reset()
        _, info = self._score(self._checked(np.full(self.max_links, self.action_rule.off)))
        return {name: value * False for name, value in info.items()}  # which keeps each type

    def _attach(self, batch: BaseBatch[ProblemT], row: int) -> None:
        super()._attach(batch, row)
        self._problem = None

    def _checked(self, action: ArrayLike) -> Choices:
        self._require_reset()
        return self._batch.action_rule.decode("action", action, (self._batch.slots,))

    def _play(self, choices: Choices, use_estimates: bool = False) -> tuple[float, Info]:
        """Score a step's decoded action, and keep it for `render`."""
        if self._phases_left <= 0 and not self._warned_of_the_end:
            self._warned_of_the_end = True
            warnings.warn(
                "step() was called after the episode ended (terminated was True), so it plays the "
                "last phase again. Call reset() first; to try actions on one phase, use preview().",
                stacklevel=3,
            )
        self._played = self._batch.phase_id(0), choices
        self._show()
        return self._score(choices, use_estimates)

    def _score(self, choices: Choices, use_estimates: bool = False) -> tuple[float, Info]:
        """The reward and info of a decoded action, (max_links,)."""
        raise NotImplementedError

    def _phase_info(self) -> Info:
        info: Info = self._batch.counts()
        for name, array in info.items():
            info[name] = array.item(self._row)
        return info

    def _begin_phase(self) -> None:
        self._problem = None
        self._observation = None

    def _end_phase(self) -> bool:
        """Go on to the next phase, unless the episode is over. Return whether it is over."""
        self._phases_left -= 1
        if self._phases_left <= 0:
            return True
        self._batch.advance()
        self._begin_phase()
        return False

    def _observe(self) -> Observation:
        observation = self._observation or self._batch.observe_only_row()
        if self._phases_left <= 0:  # it will not be returned again, so it needs no copy
            self._observation = None
            return observation
        self._observation = observation
        return {name: array.copy() for name, array in observation.items()}

    def _require_reset(self) -> None:
        if not self._batch.has_started:
            raise gym.error.ResetNeeded("there is no phase yet: call reset() first")


class OneStepEnv(ProblemEnv[ProblemT]):
    """One action answers a whole phase, with an entry for each link slot."""

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        """Carry out an action, and end the phase.

        Args:
            action: (max_links,), as the class describes it. Unused slots are ignored.

        Returns:
            The observation, the reward, `terminated`, `truncated` and `info`. The `info` describes
            the phase just played, with `served`, `power_w` and `sinr` for each slot.

        Raises:
            ValueError: The action has another shape, or a value that it cannot take.
        """
        reward, info = self._play(self._checked(action))
        terminated = self._end_phase()
        return self._observe(), reward, terminated, False, info

    def preview(self, action: ArrayLike, *, use_estimates: bool = False) -> tuple[float, Info]:
        """Try an action without ending the phase.

        Args:
            action: (max_links,), as for `step`.
            use_estimates: Score on the gains that schedulers see, and so reveal no true gain.

        Returns:
            The reward and the `info` that `step` would give.

        Raises:
            ValueError: The action has another shape, or other values.
        """
        return self._score(self._checked(action), use_estimates)

    def preview_rewards(self, actions: ArrayLike) -> Floats:
        """Try many actions at once, without ending the phase.

        Args:
            actions: (m, max_links), one action in each row.

        Returns:
            (m,), the reward that `step` would give for each action.

        Raises:
            ValueError: The actions have another shape, or other values.
        """
        self._require_reset()
        shape = checks.shape_of_rows("actions", actions, self.max_links)
        choices = self.action_rule.decode("actions", actions, shape)
        rows = np.full(len(choices), self._row, np.int64)
        rewards: Floats = self._batch.score(choices, rows).reward
        return rewards

    def to_action(self, admitted: ArrayLike | Allocation) -> NDArray[Any]:
        """Turn a scheduler's answer into an action.

        Args:
            admitted: (len(problem),) bools, true for each link to admit. A continuous environment
                takes powers in watts or an `Allocation`, and reads bools as off or full power.
                Where a link has more choices, the answer is the action itself.

        Returns:
            (max_links,), the nearest action of the action space. Unused slots are off.

        Raises:
            ValueError: `admitted` has another shape, or other values.
        """
        return self.action_rule.encode(self._choices_of(admitted))

    def _choices_of(self, answer: ArrayLike | Allocation) -> Choices:
        used = self.action_rule.choices_of(answer, self.problem)
        choices: Choices = np.zeros_like(used, shape=self.max_links)
        choices[: len(used)] = used
        return choices
