"""The episodes of a batch's environments, each with its own random numbers and its own end."""

from collections.abc import Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np

from ..model.seeds import EpisodeKeys
from ..support import checks
from ..support.arrays import Bools, Ints
from .batch import PhaseBatch
from .generators import PhaseGenerator, generator_for_options

Seeds = int | Sequence[int | None] | None
RowOptions = dict[str, Any] | None
Options = RowOptions | Sequence[RowOptions]


class Episodes:
    """Keeps the seeds of a batch's episodes, and notes which episodes have ended.

    Args:
        batch: Has one row for each environment.
        max_episode_steps: Truncates episodes after this many steps. None or -1 sets no limit.
    """

    def __init__(self, batch: PhaseBatch, max_episode_steps: int | None) -> None:
        size = len(batch.rows)
        self._batch = batch
        self.most_steps = np.iinfo(np.int64).max
        if max_episode_steps not in (None, -1):  # -1 is Gymnasium's way to say none
            self.most_steps = checks.whole_number("max_episode_steps", max_episode_steps, 1)
        self._keys = EpisodeKeys(size)
        self.ended = np.zeros(size, np.bool_)

    @property
    def has_started(self) -> bool:
        """Whether there has been a `reset`."""
        return self._batch.has_started

    def rows_and_options(self, options: Options) -> tuple[Ints, Sequence[RowOptions]]:
        """The rows that a vector environment's `reset` starts, and the options of every row."""
        rows = self._batch.rows
        size = len(rows)
        if isinstance(options, dict) and "reset_mask" in options:
            options = dict(options)
            rows = np.flatnonzero(checks.bits("reset_mask", options.pop("reset_mask"), rows.shape))
            if len(rows) < size and not self.has_started:
                raise gym.error.ResetNeeded("the first reset() must start every environment")
        is_list = isinstance(options, list | tuple)
        row_options = cast(Sequence[RowOptions], options if is_list else [options] * size)
        if len(row_options) != size:
            raise checks.bad_value("options", options, f"one dict, or {size} of them")
        return rows, row_options

    def seed(self, seed: Seeds, rows: Ints) -> list[int | None]:
        """Seed `rows` as a vector environment's `reset` does, and return the seed of each."""
        seeds = self._seed_of_each(seed)
        by_row = {row: seeds[row] for row in rows.tolist()}
        self._keys.seed(by_row)
        return list(by_row.values())

    def take_keys(self, rows: Ints) -> Ints:
        """The keys of new episodes in `rows`."""
        self.ended[rows] = False
        return self._keys.take(rows)

    def _seed_of_each(self, seed: Seeds) -> Sequence[int | None]:
        size = len(self.ended)
        if seed is None:
            return [None] * size
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != size:
                raise checks.bad_value("seed", seed, f"one seed, or {size} of them")
            return [None if one is None else checks.whole_number("seed", one, 0) for one in seed]
        first = checks.whole_number("seed", seed, 0)
        return range(first, first + size)


class PhaseEpisodes(Episodes):
    """Starts, advances and ends episodes whose phases come from a `PhaseGenerator`."""

    def __init__(self, batch: PhaseBatch, max_episode_steps: int | None) -> None:
        super().__init__(batch, max_episode_steps)
        self._lengths = np.zeros(len(batch.rows), np.int64)

    def reset(self, seed: Seeds, options: Options) -> Ints:
        """Start episodes as a vector environment's `reset` does, and return their rows."""
        rows, row_options = self.rows_and_options(options)
        made: dict[tuple[PhaseGenerator, int], PhaseGenerator] = {}
        generators = list(self._batch.next_generators)
        for row in rows.tolist():
            key = generators[row], id(row_options[row])
            if key not in made:  # rows with the same options share one generator
                made[key] = generator_for_options(generators[row], row_options[row])
            generators[row] = made[key]
        self.seed(seed, rows)
        self.start(rows, generators)
        return rows

    def start(self, rows: Ints, generators: list[PhaseGenerator] | None = None) -> None:
        """Begin the next episode of each of `rows`. `generators` has one entry for every row."""
        generators = generators or self._batch.next_generators
        distinct = set(generators)
        for generator in distinct:
            own = rows
            if len(distinct) > 1:
                own = rows[[generators[row] is generator for row in rows]]
            if len(own):
                self._batch.start(self.take_keys(own), generator, own)
                self._lengths[own] = generator.phases_per_episode

    def finish_phases(self, rows: Ints) -> tuple[Bools, Bools]:
        """Advance `rows` after a step. Return `terminated` and `truncated` for every row."""
        played = np.zeros(len(self.ended), np.int64)
        played[rows] = self._batch.phases.number[rows] + 1
        terminated = played >= self._lengths
        truncated = played >= self.most_steps
        going_on = rows[~terminated[rows]]
        if len(going_on):
            self._batch.advance(going_on)
        self.ended = terminated | truncated
        return terminated, truncated

    def all_in_last_phase(self) -> bool:
        """Whether the next step will end every episode, and so change no observation."""
        return bool(((self._batch.phases.number + 1 == self._lengths) & ~self.ended).all())
