"""What the simulators share: which episode each row plays, and which generator fills it."""

import functools
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence, Sized
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import numpy as np
from gymnasium import spaces

from ..kernels.rules import Choices
from ..support import checks
from ..support.arrays import Ints
from .actions import action_rule_of
from .generators import PhaseGenerator
from .spaces import Observation

ProblemT = TypeVar("ProblemT", bound=Sized)

# About 40 GB of gains and observations.
_MOST_ENTRIES = 2**31

PhaseId = tuple[PhaseGenerator, int, int]
"""What identifies a phase: its generator, its episode's key, and its number in the episode."""


class BaseBatch(ABC, Generic[ProblemT]):
    """The present phase of several environments. A subclass holds, observes and scores the rows.

    Args:
        generator: Sets the sizes. It also fills the rows, unless an episode is started with another
            generator.
        size: The number of rows.
        num_threads: The number of threads that share the rows.
        entries_per_row: About how many gains a row holds.

    Raises:
        ValueError: The batch would not fit in memory, or `num_threads` is out of range.
    """

    def __init__(
        self, generator: PhaseGenerator, size: int, num_threads: int, entries_per_row: int
    ) -> None:
        self.slots = generator.slots
        self.action_rule = action_rule_of(generator.settings)
        most = _MOST_ENTRIES // entries_per_row
        if size > most:
            allowed = f"at most {most:,} with {self.slots} link slots"
            raise checks.bad_value("num_envs", size, allowed)
        self.rows = np.arange(size, dtype=np.int64)
        self.keys = np.zeros(size, np.int64)  # each fixes everything random in a row's episode
        self.numbers = np.zeros(size, np.int64)  # of each row's phase within its episode
        self.next_generators = [generator] * size  # for each row's later episodes
        self.has_started = False
        self._generators = [generator] * size  # for each row's present episode
        self._has_one_generator = True
        self._num_threads = checks.whole_number("num_threads", num_threads, 1, 1024)

    @abstractmethod
    def observation_space(self) -> spaces.Space[Any]:
        """The observation space of one environment."""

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
            self.keys[:] = keys
            self.numbers.fill(0)
            self._generators = [generator] * len(rows)
            self._has_one_generator = True
        else:
            self.keys[rows] = keys
            self.numbers[rows] = 0
            for row in rows.tolist():
                self._generators[row] = generator
            self._has_one_generator = all(other is generator for other in self._generators)
        self._fill(generator, rows)
        self.has_started = True

    def advance(self, rows: Ints | None = None) -> None:
        """Go to the next phase in each of `rows`, or in all rows."""
        rows = self.rows if rows is None else rows
        self.numbers[rows] += 1
        for generator, indices in self._by_generator(rows):
            self._fill(generator, rows[indices])

    def generator_of(self, row: int) -> PhaseGenerator:
        """The generator of the present episode of `row`."""
        return self._generators[row]

    def phase_id(self, row: int) -> PhaseId:
        """What is needed to draw the phase of `row` again."""
        return self._generators[row], self.keys.item(row), self.numbers.item(row)

    @abstractmethod
    def observe_only_row(self) -> Observation:
        """The observation of a batch of one row, in new arrays without the batch's axis."""

    @abstractmethod
    def score(self, choices: Choices, rows: Ints) -> Any:
        """Score m decoded actions, each in its row. Return a named tuple of `reward` and info."""

    def counts(self) -> dict[str, Ints]:
        """The entries of `info` that are known before the action, as (size,) views."""
        return {}

    @abstractmethod
    def problem(self, row: int, use_estimates: bool = True) -> ProblemT:
        """The phase of `row` as schedulers see it, or else with its true gains."""

    def true_problem(self, row: int) -> ProblemT:
        """The phase of `row` without estimation error."""
        return self.problem(row, use_estimates=False)

    def run(self, batch_kernel: Callable[..., None], items: Ints, *arguments: object) -> None:
        """Call `batch_kernel(share, *arguments)`, with `items` shared among the batch's threads."""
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

    @abstractmethod
    def _fill(self, generator: PhaseGenerator, rows: Ints) -> None:
        """Write into each of `rows` the generator's phase of that row's key and number."""

    def _by_generator(self, rows: Ints) -> Iterable[tuple[PhaseGenerator, Ints]]:
        """Each generator of `rows`, with the indices into `rows` that belong to it."""
        if self._has_one_generator:
            return ((self._generators[0], rows if rows is self.rows else np.arange(len(rows))),)
        indices: dict[PhaseGenerator, list[int]] = {}
        for index, row in enumerate(rows.tolist()):
            indices.setdefault(self._generators[row], []).append(index)
        return ((generator, np.array(found)) for generator, found in indices.items())


@functools.cache
def _thread_pool(threads: int, process_id: int) -> ThreadPoolExecutor:
    """One pool for each process, because a forked child inherits no threads."""
    return ThreadPoolExecutor(threads)
