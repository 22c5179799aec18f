"""`PhaseBatch`: the simulator behind the environments that deliver files or schedule links."""

import functools
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from ..kernels.phases import observe_rows
from ..kernels.rules import FULL, ActionScorer, Choices, PerLink, Totals
from ..kernels.types import Observations, Outcomes, blank_storage, links_in, phases_in
from ..model.network import Network
from ..model.power import weighted_rates
from ..model.problem import LinkProblem, problem_from
from ..support.arrays import Floats, Ints
from .base_batch import BaseBatch, PhaseId
from .generators import PhaseGenerator
from .spaces import Observation, blank_observation, blank_observations, observation_space


class PhaseBatch(BaseBatch[LinkProblem]):
    """The current delivery phase of several environments, with one row for each environment.

    Args:
        generator: Sets the number of users and of link slots. It also fills the rows, unless an
            episode is started with another generator.
        size: The number of rows.
        num_threads: The number of threads that share the rows.

    Raises:
        ValueError: The batch would not fit in memory, or `num_threads` is out of range.
    """

    def __init__(self, generator: PhaseGenerator, size: int, num_threads: int = 1) -> None:
        self.num_users = generator.scenario.num_users
        super().__init__(generator, size, num_threads, generator.slots**2 + self.num_users)
        self.stored = blank_storage(size, self.num_users, self.slots)
        self._name_views()
        self._weights = np.ones((size, self.slots))  # updated only by weighted generators
        self._warned_of_overflow = False

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "phases": None}  # copied views would no longer share `stored`

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self._name_views()

    def observation_space(self) -> spaces.Space[Any]:
        space = observation_space(self.num_users, self.slots)
        self.action_rule.label(space)
        return space

    @classmethod
    def of_phase(cls, phase_id: PhaseId) -> "PhaseBatch":
        """A batch of one row, which holds this phase."""
        generator, key, number = phase_id
        batch = cls(generator, 1)
        batch.go_to(key, number, batch.rows)
        return batch

    def go_to(self, key: int, number: int, rows: Ints) -> None:
        """Fill each of `rows` with the same phase of the batch's own generator."""
        generator = self.next_generators[0]
        self.phases.key[rows] = key
        self.phases.number[rows] = number
        generator.fill(rows, self.stored)
        if generator.is_weighted:
            self._fill_weights(generator, rows)

    def observe(self, copies: int = 1) -> Observations:
        """Every row's observation, in new arrays. With `copies=2`, the rows follow once more."""
        observations = blank_observations(copies * len(self.rows), self.num_users, self.slots)
        self.run(observe_rows, self.rows, self.stored, tuple(observations))
        return observations

    def observe_only_row(self) -> Observation:
        observation = blank_observation(self.num_users, self.slots, np.empty)
        observe_rows(self.rows, self.stored, tuple(observation.values()))
        return observation

    def score(
        self,
        choices: Choices,
        rows: Ints | None = None,
        use_estimates: bool = False,
        rule: ActionScorer | None = None,
    ) -> Outcomes:
        """Score m actions, without changing any phase.

        Args:
            choices: (m, slots), the actions as the action rule has decoded them.
            rows: (m,), the row on whose phase each action is scored. By default, every row in turn.
            use_estimates: Score on the estimated gains instead of the true ones.
            rule: Replaces the action rule's scorer, which is usually the scenario's power rule.

        Returns:
            One row for each action. The reward of a weighted phase is its weighted sum rate.
        """
        count = len(choices)
        rows = self.rows if rows is None else rows
        outcomes = Outcomes(
            np.zeros(count),
            np.zeros(count),
            np.zeros(count),
            np.zeros(count, np.int64),
            np.zeros(count, np.int64),
            np.zeros((count, self.slots), np.bool_),
            np.zeros((count, self.slots)),
            np.zeros((count, self.slots)),
        )
        for generator, indices in self._by_generator(rows):
            records = self.stored, use_estimates, tuple(generator.cell), tuple(outcomes)
            score_actions = (rule or self.action_rule.scorer(generator.scenario)).score_actions
            self.run(score_actions, indices, rows, choices, *records)
            if generator.is_weighted:
                outcomes.reward[indices] = self._weighted_reward(
                    rows[indices], outcomes.sinr[indices], outcomes.reward[indices]
                )
        return outcomes

    def score_one(
        self,
        choices: Choices,
        row: int,
        use_estimates: bool = False,
        rule: ActionScorer | None = None,
    ) -> tuple[Totals, PerLink]:
        """`score` for a single action, (slots,). It is faster, because it makes fewer arrays."""
        generator = self._generators[row]
        per_link = np.zeros(self.slots, np.bool_), np.zeros(self.slots), np.zeros(self.slots)
        totals = (rule or self.action_rule.scorer(generator.scenario)).score_action(
            self.stored, row, choices, use_estimates, tuple(generator.cell), per_link
        )
        if generator.is_weighted:
            totals = float(self._weighted_reward(row, per_link[2], totals[0])), *totals[1:]
        return totals, per_link

    def score_powers(self, power_w: Floats, row: int) -> tuple[Totals, PerLink]:
        """Score a row whose links send at exactly these powers, (slots,), where 0 means off.

        The power rule "full" sends at each link's limit, so the powers replace the limits for
        the duration of this call.
        """
        limits_w = self.phases.max_power_w[row]
        saved_w = limits_w.copy()
        is_on = power_w > 0.0
        try:
            limits_w[is_on] = power_w[is_on]
            return self.score_one(is_on, row, rule=FULL)
        finally:
            limits_w[:] = saved_w

    def counts(self) -> dict[str, Ints]:
        phases = self.phases
        return {
            "num_links": phases.num_links,
            "links_overflowed": phases.overflow,
            "self_hits": phases.self_hits,
        }

    def network(self, row: int) -> Network | None:
        """The users of `row`, or None if its generator gives only links."""
        generator, key, number = self.phase_id(row)
        return generator.network(key, number)

    def problem(self, row: int, use_estimates: bool = True) -> LinkProblem:
        links = links_in(self.stored, row, use_estimates)
        generator, key, number = self.phase_id(row)
        ends = links.tx.copy(), links.rx.copy()
        mean_gain = functools.partial(generator.mean_gain, key, number, *ends)
        weights = self._weights[row, : len(links.tx)] if generator.is_weighted else None
        rule = generator.scenario.power_control
        return problem_from(links, mean_gain, rule, weights, generator.weights_from_file)

    def _name_views(self) -> None:
        self.phases = phases_in(self.stored)
        self.keys, self.numbers = self.phases.key, self.phases.number

    def _fill_weights(self, generator: PhaseGenerator, rows: Ints) -> None:
        self._weights[rows] = 1.0
        for row in rows.tolist():
            weights = generator.weights(self.phases.key.item(row), self.phases.number.item(row))
            if weights is not None:
                self._weights[row, : len(weights)] = weights

    def _weighted_reward(self, rows: int | Ints, sinr: Floats, reward: float | Floats) -> Floats:
        """The weighted sum rate of each row, or its `reward` as it is if all its weights are 1."""
        weights = self._weights[rows]
        is_weighted = (weights != 1.0).any(axis=-1)
        return np.where(is_weighted, weighted_rates(weights, sinr).sum(axis=-1), reward)

    def _fill(self, generator: PhaseGenerator, rows: Ints) -> None:
        if generator.is_thread_safe and self._num_threads > 1:
            self.run(generator.fill, rows, self.stored)
        else:
            generator.fill(rows, self.stored)
        if generator.is_weighted:
            self._fill_weights(generator, rows)
        if not self._warned_of_overflow and any(self.phases.overflow.tolist()):
            self._warned_of_overflow = True
            warnings.warn(
                f"a phase has {self.slots + self.phases.overflow.max()} candidate links and "
                f"max_links={self.slots}: the weakest go to the base station. "
                "info['links_overflowed'] counts them; this is the only warning.",
                RuntimeWarning,
                stacklevel=2,
            )
