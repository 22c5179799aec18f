"""One row of a batch, as the attributes and methods of an environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..kernels.power import POWER_LIMIT
from ..kernels.rules import Choices, PerLink, Totals
from ..model.network import Network
from ..model.power import Allocation
from ..model.problem import LinkProblem
from ..model.scenario import BaseScenario, Scenario
from ..support import checks
from ..support.arrays import Floats
from .actions import ActionRule
from .batch import PhaseBatch
from .drawn import generator_for_new_scenario
from .spaces import Info


class PhaseView:
    """The present phase of one row of a batch, as read-only attributes."""

    def __init__(self, batch: PhaseBatch, row: int) -> None:
        self._batch = batch
        self._row = row
        self._problem: LinkProblem | None = None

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
        """The settings. A new scenario applies from the next `reset`, and must keep the spaces."""
        return self._batch.next_generators[self._row].settings

    @scenario.setter
    def scenario(self, scenario: BaseScenario) -> None:
        generators = self._batch.next_generators
        generators[self._row] = generator_for_new_scenario(generators[self._row], scenario)

    @property
    def episode_scenario(self) -> Scenario:
        """The scenario by whose rules the present episode is scored."""
        return self._batch.generator_of(self._row).scenario

    @property
    def problem(self) -> LinkProblem:
        """The candidate links as schedulers see them; link i is slot i."""
        if self._problem is None:
            self._require_reset()
            self._problem = self._batch.problem(self._row)
        return self._problem

    @property
    def true_problem(self) -> LinkProblem:
        """`problem` without the error of `csi_error_db`. Use it to evaluate, not to decide."""
        self._require_reset()
        return self._batch.true_problem(self._row)

    @property
    def network(self) -> Network | None:
        """The users of this phase; None if `reset` was given a problem."""
        self._require_reset()
        return self._batch.network(self._row)

    @property
    def num_requests(self) -> int:
        """The number of users who want a file. For a given problem, these are its receivers."""
        self._require_reset()
        return int(self._batch.phases.num_requests[self._row])

    @property
    def problem_index(self) -> int | None:
        """The index of this phase in the environment's `problems`, or None if it is not there."""
        self._require_reset()
        generator, key, number = self._batch.phase_id(self._row)
        return generator.index_of(key, number)

    def blank_step_info(self) -> Info:
        """The `info` of a step, with every value 0."""
        self._require_reset()
        _, info = self._score(self._checked(np.full(self.max_links, self.action_rule.off)))
        return {name: 0 * value if np.ndim(value) == 0 else value for name, value in info.items()}

    def _require_reset(self) -> None:
        if not self._batch.has_started:
            raise gym.error.ResetNeeded("there is no phase yet: call reset() first")

    def _phase_info(self) -> Info:
        info: Info = self._batch.counts()
        for name, array in info.items():
            info[name] = array.item(self._row)
        return info

    def _checked(self, action: ArrayLike) -> Choices:
        self._require_reset()
        return self._batch.action_rule.decode("action", action, (self._batch.slots,))

    def _score(self, choices: Choices, use_estimates: bool = False) -> tuple[float, Info]:
        """The reward and info of a decoded action, (max_links,)."""
        return self._reward_and_info(self._batch.score_one(choices, self._row, use_estimates))

    def _reward_and_info(self, outcome: tuple[Totals, PerLink]) -> tuple[float, Info]:
        (reward, throughput, time_s, links_served, links_removed), (served, power_w, sinr) = outcome
        return reward, self._phase_info() | {
            "throughput": throughput,
            "download_time_s": time_s,
            "links_served": links_served,
            "links_removed": links_removed,
            "served": served,
            "power_w": power_w,
            "sinr": sinr,
            **self._batch.action_rule.link_info(sinr),
        }


class OneStepView(PhaseView):
    """A phase whose action decides about all links at once."""

    def preview(self, action: ArrayLike) -> tuple[float, Info]:
        """Try an action without ending the phase.

        Args:
            action: (max_links,), as for `step`.

        Returns:
            The reward and the `info` that `step` would give.

        Raises:
            ValueError: The action has another shape, or other values.
        """
        return self._score(self._checked(action))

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
        shape = (*np.shape(actions)[:1], self.max_links)
        choices = self.action_rule.decode("actions", actions, shape)
        return self._batch.score(choices, np.full(len(choices), self._row, np.int64)).reward

    def preview_powers(self, power_w: ArrayLike) -> tuple[float, Info]:
        """Try your own powers, without ending the phase.

        Links that share a user, or miss their minimum SINRs, are removed as they are at full power.
        The powers are scored as they are given, without the rounding of `to_action`.

        Args:
            power_w: (len(problem),), each link's power in watts, and 0 for off.

        Returns:
            The reward and the `info` of a step with these powers.

        Raises:
            ValueError: The shape is wrong, or a power is negative or above its link's limit.
        """
        if self.action_rule.sets_powers:
            return self._score(self._choices_of(power_w))
        given_w = checks.real_array("power_w", power_w)
        limits_w = self.problem.max_power_w
        if given_w.shape != limits_w.shape:
            raise ValueError(f"power_w must have shape {limits_w.shape}, got {given_w.shape}")
        allowed = (given_w >= 0.0) & (given_w <= limits_w * POWER_LIMIT)
        checks.all_entries("power_w", given_w, allowed, "from 0 to the link's max_power_w")
        padded_w = np.pad(given_w, (0, self.max_links - len(given_w)))
        return self._reward_and_info(self._batch.score_powers(padded_w, self._row))

    def to_action(self, admitted: ArrayLike | Allocation) -> NDArray[Any]:
        """Turn a scheduler's answer into an action.

        Args:
            admitted: (len(problem),) bools, true for each link to admit. A continuous environment
                takes powers in watts or an `Allocation`, and reads bools as off or full power.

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
