"""Seeds, and the keys of episodes that follow from them.

Evaluation, tuning, validation and training each have a range of seeds, so they share no episode.
An episode's key is one random integer, from which all its other random numbers are computed.
"""

from collections.abc import Mapping

import numpy as np
from gymnasium.utils import seeding

from ..support import checks
from ..support.arrays import Ints

MAX_SEED = 2**32 - 1
MAX_EPISODES = 10_000_000

_KEYS_PER_DRAW = 128

_TUNING = 1 << 60
_VALIDATION = 2 << 60
_TRAINING = 3 << 60


def evaluation_seeds(seed: int, episodes: int) -> range:
    """The episodes of evaluation run `seed`. Run 0 is 0, 1, 2, ...; no two runs overlap."""
    first = checks.whole_number("seed", seed, 0, MAX_SEED) * MAX_EPISODES
    return range(first, first + checks.whole_number("episodes", episodes, 1, MAX_EPISODES))


def tuning_seeds(episodes: int) -> range:
    """The episodes on which the baselines' settings are chosen."""
    return range(_TUNING, _TUNING + episodes)


def validation_seeds(episodes: int) -> range:
    """The episodes on which training measures its progress."""
    return range(_VALIDATION, _VALIDATION + episodes)


def training_seed(seed: int, start: int = 0) -> int:
    """Return a seed for `reset` whose episodes are never used for evaluation, tuning or validation.

    Args:
        seed: The number of the training run, from 0 to 2**32 - 1.
        start: The step from which the run resumes, so that a resumed run sees new episodes.

    Returns:
        The first of 10,000,000 consecutive seeds that belong to this run alone.

    Raises:
        ValueError: `seed` is out of range.
    """
    return (start << 62) + _TRAINING + checks.whole_number("seed", seed, 0, MAX_SEED) * MAX_EPISODES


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
