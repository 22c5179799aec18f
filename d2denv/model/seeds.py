"""Ranges of seeds, so that evaluation, tuning, validation and training share no episode."""

from ..support import checks

MAX_SEED = 2**32 - 1
MAX_EPISODES = 10_000_000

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
