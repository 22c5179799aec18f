"""`PhaseBatch`: the simulator behind every environment."""

import functools
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from gymnasium import spaces

from ..kernels.phases import observe_rows
from ..kernels.rules import FULL, ActionScorer, Choices, PerLink, Totals
from ..kernels.types import Observations, Outcomes, blank_storage, links_in, phases_in
from ..model.network import Network
from ..model.power import weighted_rates
from ..model.problem import LinkProblem, problem_from
from ..support import checks
from ..support.arrays import Floats, Ints
from .actions import action_rule_of
from .generators import PhaseGenerator
from .spaces import Observation, blank_observation, blank_observations, observation_space

# About 40 GB of gains and observations.
_MOST_ENTRIES = 2**31

PhaseId = tuple[PhaseGenerator, int, int]
"""What identifies a phase: its generator, its episode's key, and its number in the episode."""


class PhaseBatch:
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
        self.slots = generator.slots
        self.action_rule = action_rule_of(generator.settings)
        self.num_users = generator.scenario.num_users
        most = _MOST_ENTRIES // (self.slots**2 + self.num_users)
        if size > most:
            allowed = f"at most {most:,} with {self.slots} link slots"
            raise checks.bad_value("num_envs", size, allowed)
        self.rows = np.arange(size, dtype=np.int64)
        self.stored = blank_storage(size, self.num_users, self.slots)
        self.phases = phases_in(self.stored)
        self.next_generators = [generator] * size  # for each row's later episodes
        self.has_started = False
        self._generators = [generator] * size  # for each row's present episode
        self._has_one_generator = True
        self._weights = np.ones((size, self.slots))  # updated only by weighted generators
        self._num_threads = checks.whole_number("num_threads", num_threads, 1, 1024)
        self._warned_of_overflow = False

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "phases": None}  # copied views would no longer share `stored`

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self.phases = phases_in(self.stored)

    def observation_space(self) -> spaces.Space[Any]:
        """The observation space of one environment."""
        space = observation_space(self.num_users, self.slots)
        self.action_rule.label(space)
        return space

    def action_space(self) -> spaces.Space[Any]:
        """The action space of one environment."""
        return self.action_rule.space(self.slots)

    def start(
        self,
        keys: int | Sequence[int] | Ints,
        generator: PhaseGenerator | None = None,
        rows: Ints | None = None,
    ) -> None:
        """Begin an episode in each of `rows`, or in all rows. Each needs a key from `next_key`."""
        generator = generator or self.next_generators[0]
        if rows is None or len(rows) == len(self.rows):
            rows = self.rows
            self.phases.key[:] = keys
            self.phases.number.fill(0)
            self._generators = [generator] * len(rows)
            self._has_one_generator = True
        else:
            self.phases.key[rows] = keys
            self.phases.number[rows] = 0
            for row in rows.tolist():
                self._generators[row] = generator
            self._has_one_generator = all(other is generator for other in self._generators)
        self._fill(generator, rows)
        self.has_started = True

    def advance(self, rows: Ints | None = None) -> None:
        """Go to the next phase in each of `rows`, or in all rows."""
        rows = self.rows if rows is None else rows
        self.phases.number[rows] += 1
        for generator, indices in self._by_generator(rows):
            self._fill(generator, rows[indices])

    def generator_of(self, row: int) -> PhaseGenerator:
        """The generator of the present episode of `row`."""
        return self._generators[row]

    def phase_id(self, row: int) -> PhaseId:
        """What `PhaseBatch.of_phase` needs to draw the phase of `row` again."""
        return self._generators[row], self.phases.key.item(row), self.phases.number.item(row)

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
        """The observation of a batch of one row, in new arrays without the batch's axis."""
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
        """The entries of `info` that are known before the action, as (size,) views."""
        phases = self.phases
        return {
            "num_links": phases.num_links,
            "links_overflowed": phases.overflow,
            "self_hits": phases.self_hits,
        }

    def problem(self, row: int) -> LinkProblem:
        """The links of `row` as schedulers see them."""
        return self._problem(row, use_estimates=True)

    def true_problem(self, row: int) -> LinkProblem:
        """The links of `row` without estimation error."""
        return self._problem(row, use_estimates=False)

    def network(self, row: int) -> Network | None:
        """The users of `row`, or None if its generator gives only links."""
        generator, key, number = self.phase_id(row)
        return generator.network(key, number)

    def run(self, batch_kernel: Callable[..., None], items: Ints, *arguments: object) -> None:
        """Call `batch_kernel(share, *arguments)`, with `items` shared among the batch's threads."""
        run_in_threads(self._num_threads, batch_kernel, items, *arguments)

    def _problem(self, row: int, use_estimates: bool) -> LinkProblem:
        links = links_in(self.stored, row, use_estimates)
        generator, key, number = self.phase_id(row)
        ends = links.tx.copy(), links.rx.copy()
        mean_gain = functools.partial(generator.mean_gain, key, number, *ends)
        weights = self._weights[row, : len(links.tx)] if generator.is_weighted else None
        rule = generator.scenario.power_control
        return problem_from(links, mean_gain, rule, weights, generator.weights_from_file)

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

    def _by_generator(self, rows: Ints) -> Iterable[tuple[PhaseGenerator, Ints]]:
        """Each generator of `rows`, with the indices into `rows` that belong to it."""
        if self._has_one_generator:
            return ((self._generators[0], rows if rows is self.rows else np.arange(len(rows))),)
        indices: dict[PhaseGenerator, list[int]] = {}
        for index, row in enumerate(rows.tolist()):
            indices.setdefault(self._generators[row], []).append(index)
        return ((generator, np.array(found)) for generator, found in indices.items())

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


def run_in_threads(
    num_threads: int, batch_kernel: Callable[..., None], items: Ints, *arguments: object
) -> None:
    """Call `batch_kernel(share, *arguments)` in each thread, with its share of `items`."""
    if num_threads == 1:
        batch_kernel(items, *arguments)
        return
    own_share, *shares = np.array_split(items, num_threads)
    pool = _thread_pool(len(shares), os.getpid())
    futures = [pool.submit(batch_kernel, share, *arguments) for share in shares]
    try:
        batch_kernel(own_share, *arguments)
    finally:
        for future in futures:
            future.result()


@functools.cache
def _thread_pool(threads: int, process_id: int) -> ThreadPoolExecutor:
    """One pool for each process, because a forked child inherits no threads."""
    return ThreadPoolExecutor(threads)
