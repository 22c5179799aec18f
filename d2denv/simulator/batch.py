"""`PhaseBatch`: the simulator behind every environment."""

import functools
import os
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.observe import links_of
from ..kernels.phases import observe_rows
from ..kernels.rules import FULL, PowerRule
from ..kernels.storage import blank_storage, phases_in
from ..kernels.types import Observations, Outcomes
from ..network import Network
from ..power import weighted_rates
from ..problem import LinkProblem, problem_from
from ..support import checks
from ..support.arrays import Bools, Floats, Ints
from .generators import PhaseGenerator
from .spaces import blank_observations

# About 40 GB of gains and observations.
_MOST_ENTRIES = 2**31


PhaseId = tuple[PhaseGenerator, int, int]
"""All that fixes a phase: its source, its episode's key, and its number in the episode."""


class PhaseBatch:
    """The current delivery phase of `size` environments, one to a row.

    `source` sizes the rows, and fills them unless an episode is started with another one.
    """

    def __init__(self, source: PhaseGenerator, size: int, num_threads: int = 1) -> None:
        self.slots, self.num_users = source.slots, source.scenario.num_users
        if size * (self.slots**2 + self.num_users) > _MOST_ENTRIES:
            most = _MOST_ENTRIES // (self.slots**2 + self.num_users)
            raise checks.bad_value(
                "num_envs", size, f"at most {most:,} with {self.slots} link slots"
            )
        self.rows = np.arange(size, dtype=np.int64)
        self.stored = blank_storage(size, self.num_users, self.slots)
        self.phases = phases_in(self.stored)
        self._weights = np.ones((size, self.slots))  # kept up only for weighted sources
        self._num_threads = checks.whole_number("num_threads", num_threads, 1, 1024)
        self.next_generators = [source] * size  # of each row's coming episodes
        self.has_started = False
        self._sources = [source] * size  # of each row's present episode
        self._one_source = True
        self._warned_of_overflow = False

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "phases": None}  # copies of views would be views no more

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, phases=phases_in(state["stored"]))

    def start(
        self, keys: ArrayLike, source: PhaseGenerator | None = None, rows: Ints | None = None
    ) -> None:
        """Begin an episode in each of `rows`, or in all, with a key from `next_key` for each."""
        source = source or self.next_generators[0]
        if rows is None or len(rows) == len(self.rows):
            self.phases.key[:] = keys
            self.phases.number.fill(0)
            self._sources, self._one_source, rows = [source] * len(self.rows), True, self.rows
        else:
            self.phases.key[rows], self.phases.number[rows] = keys, 0
            for row in rows.tolist():
                self._sources[row] = source
            self._one_source = all(other is source for other in self._sources)
        self._fill(source, rows)
        self.has_started = True

    def advance(self, rows: Ints | None = None) -> None:
        """Go to the next phase of the episodes of `rows`, or of all."""
        rows = self.rows if rows is None else rows
        self.phases.number[rows] += 1
        for source, places in self._by_source(rows):
            self._fill(source, rows[places])

    def generator_of(self, row: int) -> PhaseGenerator:
        """Where the present episode of `row` comes from."""
        return self._sources[row]

    def phase_id(self, row: int) -> PhaseId:
        """What `PhaseBatch.of_phase` needs to draw the phase of `row` again."""
        return self._sources[row], self.phases.key.item(row), self.phases.number.item(row)

    @classmethod
    def of_phase(cls, name: PhaseId) -> "PhaseBatch":
        """A batch of just this phase."""
        source, key, number = name
        batch = cls(source, 1)
        batch.go_to(key, number, batch.rows)
        return batch

    def go_to(self, key: int, number: int, rows: Ints) -> None:
        """Fill `rows` with one phase of the batch's own source."""
        self.phases.key[rows], self.phases.number[rows] = key, number
        self.next_generators[0].fill(rows, self.stored)
        if self.next_generators[0].is_weighted:
            self._fill_weights(self.next_generators[0], rows)

    def observe(self, observations: Observations | None = None) -> Observations:
        """Every row's observation, in new arrays or in the zeroed ones given."""
        if observations is None:
            observations = blank_observations(len(self.rows), self.num_users, self.slots)
        self.run(observe_rows, self.rows, self.stored, tuple(observations))
        return observations

    def score(
        self,
        admitted: Bools,
        rows: Ints | None = None,
        use_estimates: bool = False,
        rule: PowerRule | None = None,
    ) -> Outcomes:
        """Play admitted[i], (slots,) bools, on the phase of rows[i]. No phase changes.

        `use_estimates` scores on the estimated gains, not the true ones, and `rule` takes the
        place of the scenario's. The reward of a weighted phase is its weighted sum rate.
        """
        count, rows = len(admitted), self.rows if rows is None else rows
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
        for source, actions in self._by_source(rows):
            records = self.stored, use_estimates, tuple(source.cell), tuple(outcomes)
            score_actions = (rule or source.scenario.power_rule).score_actions
            self.run(score_actions, actions, rows, admitted, *records)
            if source.is_weighted:
                self._weigh_rewards(outcomes, actions, self._weights[rows[actions]])
        return outcomes

    def score_powers(self, power_w: Floats, row: int) -> Outcomes:
        """Play these powers, (slots,) and 0 for off: the rule "full", with them as the limits."""
        limits_w, is_on = self.phases.max_power_w[row], power_w > 0.0
        own_w = limits_w.copy()
        try:
            limits_w[is_on] = power_w[is_on]
            return self.score(is_on[None], np.array([row]), rule=FULL)
        finally:
            limits_w[:] = own_w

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
        """The users of `row`, if its source has any."""
        source, key, number = self.phase_id(row)
        return source.network(key, number)

    def _problem(self, row: int, use_estimates: bool) -> LinkProblem:
        links, (source, key, number) = links_of(self.phases, row, use_estimates), self.phase_id(row)
        ends = links.tx.copy(), links.rx.copy()
        mean_gain = functools.partial(source.mean_gain, key, number, *ends)
        weights = self._weights[row, : len(links.tx)] if source.is_weighted else None
        return problem_from(links, mean_gain, source.scenario.power_control, weights)

    def _fill_weights(self, source: PhaseGenerator, rows: Ints) -> None:
        self._weights[rows] = 1.0
        for row in rows.tolist():
            weights = source.weights(self.phases.key.item(row), self.phases.number.item(row))
            if weights is not None:
                self._weights[row, : len(weights)] = weights

    @staticmethod
    def _weigh_rewards(outcomes: Outcomes, actions: Ints, weights: Floats) -> None:
        """Give each of `actions` its weighted sum rate, unless its row of `weights` is all 1."""
        weighted = (weights != 1.0).any(axis=1)
        rates = weighted_rates(weights[weighted], outcomes.sinr[actions[weighted]])
        outcomes.reward[actions[weighted]] = rates.sum(axis=1)

    def _by_source(self, rows: Ints) -> Iterable[tuple[PhaseGenerator, Ints]]:
        """Each source of `rows`, with the places in `rows` that it fills."""
        if self._one_source:
            return ((self._sources[0], rows if rows is self.rows else np.arange(len(rows))),)
        places: dict[PhaseGenerator, list[int]] = {}
        for place, row in enumerate(rows.tolist()):
            places.setdefault(self._sources[row], []).append(place)
        return ((source, np.array(found)) for source, found in places.items())

    def _fill(self, source: PhaseGenerator, rows: Ints) -> None:
        if source.is_thread_safe:
            self.run(source.fill, rows, self.stored)
        else:
            source.fill(rows, self.stored)
        if source.is_weighted:
            self._fill_weights(source, rows)
        if not self._warned_of_overflow and np.count_nonzero(self.phases.overflow):
            self._warned_of_overflow = True
            warnings.warn(
                f"a phase has {self.slots + self.phases.overflow.max()} candidate links and "
                f"max_links={self.slots}: the weakest go to the base station. "
                "info['links_overflowed'] counts them; this is the only warning.",
                RuntimeWarning,
                stacklevel=2,
            )

    def run(self, batch_kernel: Callable[..., None], items: Ints, *arguments: Any) -> None:
        """Call a kernel on `items`, shared among the batch's threads."""
        if self._num_threads == 1:
            batch_kernel(items, *arguments)
            return
        own_share, *shares = np.array_split(items, self._num_threads)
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
