"""One row of a batch, as the attributes and methods of an environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..kernels.power import POWER_LIMIT
from ..kernels.types import Outcomes
from ..network import Network
from ..problem import LinkProblem
from ..scenario import BaseScenario, Scenario
from ..support import checks
from ..support.arrays import Bools, Floats
from .batch import PhaseBatch
from .drawn import generator_for_new_scenario

Info = dict[str, Any]


class PhaseView:
    """The present phase of one row."""

    def __init__(self, batch: PhaseBatch, row: int) -> None:
        self._batch, self._row = batch, row
        self._rows = None if len(batch.rows) == 1 else np.array([row], np.int64)
        self._problem: LinkProblem | None = None

    @property
    def max_links(self) -> int:
        """The number of link slots."""
        return self._batch.slots

    @property
    def scenario(self) -> Any:
        """The settings. A new one holds from the next `reset`; it may not change the spaces."""
        return self._batch.next_generators[self._row].settings

    @scenario.setter
    def scenario(self, scenario: BaseScenario) -> None:
        source = generator_for_new_scenario(self._batch.next_generators[self._row], scenario)
        self._batch.next_generators[self._row] = source

    @property
    def episode_scenario(self) -> Scenario:
        """The rules of the present episode."""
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
        """`problem` without the error of `csi_error_db`. For evaluation, not for deciding."""
        self._require_reset()
        return self._batch.true_problem(self._row)

    @property
    def network(self) -> Network | None:
        """The users of this phase; None if `reset` was given a problem."""
        self._require_reset()
        return self._batch.network(self._row)

    @property
    def num_requests(self) -> int:
        """The users who want a file in this phase; of a given problem, its receivers."""
        self._require_reset()
        return int(self._batch.phases.num_requests[self._row])

    @property
    def problem_index(self) -> int | None:
        """Which of the environment's `problems` this phase is; None if it is not one of them."""
        self._require_reset()
        source, key, number = self._batch.phase_id(self._row)
        return source.index_of(key, number)

    def blank_step_info(self) -> Info:
        """The info of a step, with every value 0."""
        self._require_reset()
        _, info = self._score(np.zeros(self.max_links, np.bool_))
        return {name: 0 * value if np.ndim(value) == 0 else value for name, value in info.items()}

    def _require_reset(self) -> None:
        if not self._batch.has_started:
            raise gym.error.ResetNeeded("there is no phase yet: call reset() first")

    def _phase_info(self) -> Info:
        return {name: array.item(self._row) for name, array in self._batch.counts().items()}

    def _score(self, admitted: Bools, use_estimates: bool = False) -> tuple[float, Info]:
        """The reward and info of admitting (max_links,) bools."""
        return self._reward_and_info(self._batch.score(admitted[None], self._rows, use_estimates))

    def _reward_and_info(self, outcomes: Outcomes) -> tuple[float, Info]:
        info = self._phase_info()
        info["throughput"] = outcomes.throughput.item()
        info["download_time_s"] = outcomes.download_time_s.item()
        info["links_served"] = outcomes.links_served.item()
        info["links_removed"] = outcomes.links_removed.item()
        info["served"] = outcomes.served[0]
        info["power_w"] = outcomes.power_w[0]
        info["sinr"] = outcomes.sinr[0]
        return outcomes.reward.item(), info


class OneStepView(PhaseView):
    """A phase whose action is a whole set of links."""

    def preview(self, action: ArrayLike) -> tuple[float, Info]:
        """The reward and info that `step` would give, with the phase left as it is."""
        return self._score(self._checked(action))

    def preview_rewards(self, actions: ArrayLike) -> Floats:
        """The reward that each of `actions`, (m, max_links), would earn in this phase; (m,)."""
        self._require_reset()
        admitted = checks.bits("actions", actions, (*np.shape(actions)[:1], self.max_links))
        return self._batch.score(admitted, np.full(len(admitted), self._row, np.int64)).reward

    def preview_powers(self, power_w: ArrayLike) -> tuple[float, Info]:
        """The reward and info of your own powers, (len(problem),) in watts, and 0 for off.

        Links that share a user or miss their floors are dealt with as at full power.
        """
        given_w, limits_w = checks.real_array("power_w", power_w), self.problem.max_power_w
        if given_w.shape != limits_w.shape:
            raise ValueError(f"power_w must have shape {limits_w.shape}, got {given_w.shape}")
        allowed = (given_w >= 0.0) & (given_w <= limits_w * POWER_LIMIT)
        checks.all_entries("power_w", given_w, allowed, "from 0 to the link's max_power_w")
        padded_w = np.pad(given_w, (0, self.max_links - len(given_w)))
        return self._reward_and_info(self._batch.score_powers(padded_w, self._row))

    def to_action(self, admitted: ArrayLike) -> NDArray[np.int8]:
        """Pad a scheduler's answer, (len(problem),) bools, to an action."""
        n = len(self.problem)
        action = np.zeros(self.max_links, np.int8)
        action[:n] = checks.bits("admitted", admitted, (n,))
        return action

    def _checked(self, action: ArrayLike) -> Bools:
        self._require_reset()
        return checks.bits("action", action, (self._batch.slots,))
