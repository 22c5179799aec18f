"""An episode's key is one random integer, from which all its other random numbers are computed."""

from collections.abc import Mapping

import numpy as np
from gymnasium.utils import seeding

from ..support.arrays import Ints

_KEYS_PER_DRAW = 128


def next_key(rng: np.random.Generator) -> int:
    """Draw the key of an episode, which has 63 bits."""
    return int(rng.bit_generator.random_raw()) >> 1


class EpisodeKeys:
    """The keys that `next_key` would give in each of `size` environments, drawn many at a time."""

    def __init__(self, size: int) -> None:
        self._rngs: dict[int, np.random.Generator] = {}
        self._drawn = np.zeros((size, _KEYS_PER_DRAW), np.int64)
        self._used = np.full(size, _KEYS_PER_DRAW)

    def seed(self, seeds: Mapping[int, int | None]) -> None:
        """Seed these rows. With None, a row continues, or gets its first seed from the system."""
        for row, seed in seeds.items():
            if seed is not None or row not in self._rngs:
                self._rngs[row] = seeding.np_random(seed)[0]
                self._used[row] = _KEYS_PER_DRAW

    def take(self, rows: Ints) -> Ints:
        """The next key of each of `rows`."""
        for row in rows[self._used[rows] == _KEYS_PER_DRAW].tolist():
            raw = self._rngs[row].bit_generator.random_raw(_KEYS_PER_DRAW)
            self._drawn[row] = raw >> 1
            self._used[row] = 0
        used = self._used[rows]
        self._used[rows] = used + 1
        return np.asarray(self._drawn[rows, used])
