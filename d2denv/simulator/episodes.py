"""The episodes of a batch's environments, each with its own generator and its own end."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ..support import checks
from ..support.arrays import Bools, Ints
from .batch import PhaseBatch
from .generators import PhaseGenerator, generator_for_options
from .keys import EpisodeKeys

Seeds = int | Sequence[int | None] | None
Options = dict[str, Any] | Sequence[dict[str, Any] | None] | None


class Episodes:
    """The seeds and the ends of the episodes in the rows of `batch`."""

    def __init__(self, batch: PhaseBatch, max_episode_steps: int | None) -> None:
        self._batch, size = batch, len(batch.rows)
        self.most_steps = np.iinfo(np.int64).max
        if max_episode_steps not in (None, -1):  # -1 is Gymnasium's way to say none
            self.most_steps = checks.whole_number("max_episode_steps", max_episode_steps, 1)
        self._keys = EpisodeKeys(size)
        self.ended = np.zeros(size, np.bool_)

    @property
    def has_started(self) -> bool:
        """Whether there has been a `reset`."""
        return self._batch.has_started

    def rows_and_options(self, options: Options) -> tuple[Ints, Sequence[Any]]:
        """The rows that a vector environment's `reset` starts, and the options of every row."""
        rows, size = self._batch.rows, len(self.ended)
        if isinstance(options, dict) and "reset_mask" in options:
            options = dict(options)
            rows = np.flatnonzero(checks.bits("reset_mask", options.pop("reset_mask"), rows.shape))
            if len(rows) < size and not self.has_started:
                raise gym.error.ResetNeeded("the first reset() must start every environment")
        each = options if isinstance(options, list | tuple) else [options] * size
        if len(each) != size:
            raise checks.bad_value("options", options, f"one dict, or {size} of them")
        return rows, each

    def seed(self, seed: Seeds, rows: Ints) -> None:
        """Seed `rows` as a vector environment's `reset` does."""
        seeds = self._seed_of_each(seed)
        self._keys.seed({row: seeds[row] for row in rows.tolist()})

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
    """Starts, advances and ends episodes whose phases come from sources."""

    def __init__(self, batch: PhaseBatch, max_episode_steps: int | None) -> None:
        super().__init__(batch, max_episode_steps)
        self._lengths = np.zeros(len(batch.rows), np.int64)

    def reset(self, seed: Seeds, options: Options) -> Ints:
        """Take the arguments of a vector environment's `reset`. Returns the rows that started."""
        rows, each = self.rows_and_options(options)
        made: dict[tuple[PhaseGenerator, int], PhaseGenerator] = {}
        sources = list(self._batch.next_generators)
        for row in rows.tolist():
            key = sources[row], id(each[row])
            own: Any = each[row]
            made[key] = sources[row] = made.get(key) or generator_for_options(sources[row], own)
        self.seed(seed, rows)
        self.start(rows, sources)
        return rows

    def start(self, rows: Ints, sources: list[PhaseGenerator] | None = None) -> None:
        """Begin the next episode of each of `rows`. `sources` has one entry for every row."""
        sources = sources or self._batch.next_generators
        distinct = set(sources)
        for source in distinct:
            own = rows if len(distinct) == 1 else rows[[sources[row] is source for row in rows]]
            if len(own):
                self._batch.start(self.take_keys(own), source, own)
                self._lengths[own] = source.phases_per_episode

    def finish_phases(self, rows: Ints) -> tuple[Bools, Bools]:
        """Move `rows` past the phase just played. Returns terminated and truncated, for all."""
        played = np.zeros(len(self.ended), np.int64)
        played[rows] = self._batch.phases.number[rows] + 1
        terminated, truncated = played >= self._lengths, played >= self.most_steps
        going_on = rows[~terminated[rows]]
        if len(going_on):
            self._batch.advance(going_on)
        self.ended = terminated | truncated
        return terminated, truncated

    def all_in_last_phase(self) -> bool:
        """Whether the next step will end every episode, and so change no observation."""
        return bool(((self._batch.phases.number + 1 == self._lengths) & ~self.ended).all())
