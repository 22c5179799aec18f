"""An episode's key: the one draw that it takes from its environment's generator."""

from collections.abc import Mapping

import numpy as np
from gymnasium.utils import seeding

from ..support.arrays import Ints

_KEYS_PER_DRAW = 32


def next_key(generator: np.random.Generator) -> int:
    """The key of the generator's next episode."""
    return int(generator.bit_generator.random_raw()) >> 1


class EpisodeKeys:
    """What `next_key` would give in each of `size` environments, drawn many at a time."""

    def __init__(self, size: int) -> None:
        self._generators: dict[int, np.random.Generator] = {}
        self._drawn = np.zeros((size, _KEYS_PER_DRAW), np.int64)
        self._used = np.full(size, _KEYS_PER_DRAW)

    def seed(self, seeds: Mapping[int, int | None]) -> None:
        """Seed these rows. None goes on, or takes a first seed from the system."""
        for row, seed in seeds.items():
            if seed is not None or row not in self._generators:
                self._generators[row], self._used[row] = seeding.np_random(seed)[0], _KEYS_PER_DRAW

    def take(self, rows: Ints) -> Ints:
        """The next key of each of `rows`."""
        for row in rows[self._used[rows] == _KEYS_PER_DRAW].tolist():
            raw = self._generators[row].bit_generator.random_raw(_KEYS_PER_DRAW)
            self._drawn[row], self._used[row] = raw >> 1, 0
        self._used[rows] += 1
        return np.asarray(self._drawn[rows, self._used[rows] - 1])
