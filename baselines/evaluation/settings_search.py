"""Searching for a baseline's best settings, with as few episodes as will do.

The search is a hill climb. Each of its steps, and the final choice, is made by successive halving:
all candidates run on a few episodes, and only the better half runs on more.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import cast

from d2denv.support.arrays import Floats

from .methods import Method, Options, SearchSpace

RunTrials = Callable[[list[Method], Sequence[int]], Floats]
"""Gives the (trials, seeds) returns of these trials on the episodes of these seeds."""

_SHARE_FOR_CLIMBING = 0.2
_FINALISTS = 6


def search_settings(
    method: Method, seeds: Sequence[int], run_trials: RunTrials, least_episodes: int = 1
) -> Options:
    """Find good settings in the method's search space, starting from the best of its grid.

    The climb uses a fifth of the episodes, times `least_episodes`. These rank the settings only
    roughly, so the best few settings of the climb go on to the other episodes.

    Args:
        method: A baseline with a `grid` and a `search_space`.
        seeds: The tuning episodes.
        run_trials: Runs trials. It is never asked for the same trial and seed twice.
        least_episodes: The episodes that a setting gets before it may be dropped.

    Returns:
        The best settings; of equal ones, those that were tried first.
    """
    trials = _Trials(method, seeds, run_trials)
    few = _climbing_episodes(least_episodes, len(seeds))
    best = trials.successive_halving(method.grid, least_episodes, few)
    while True:
        for steps in (_single_steps, _diagonal_steps):
            untried = [one for one in steps(best, method.search_space) if one not in trials]
            winner = trials.successive_halving([best, *untried], least_episodes, few)
            if winner != best:
                break
        else:
            return trials.successive_halving(trials.ranked(few)[:_FINALISTS], 2 * few, len(seeds))
        best = winner


def usual_episodes(method: Method, num_seeds: int, least_episodes: int) -> float:
    """Estimate how many episodes `search_settings` runs."""
    few = _climbing_episodes(least_episodes, num_seeds)
    first = min(least_episodes, few)
    per_candidate = first * (1.0 + math.log2(few / first) / 2.0)
    candidates = len(method.grid) + 0.5 * (2 + len(method.search_space)) ** 2
    return per_candidate * candidates + 3.0 * num_seeds


def _climbing_episodes(least_episodes: int, num_seeds: int) -> int:
    return min(least_episodes * math.ceil(_SHARE_FOR_CLIMBING * num_seeds), num_seeds)


class _Trials:
    """The returns of all settings that have been tried. Each setting takes the seeds in order."""

    def __init__(self, method: Method, seeds: Sequence[int], run_trials: RunTrials) -> None:
        self._method = method
        self._seeds = seeds
        self._run_trials = run_trials
        self._settings: list[Options] = []
        self._returns: list[list[float]] = []

    def __contains__(self, settings: Options) -> bool:
        return settings in self._settings

    def ranked(self, episodes: int) -> list[Options]:
        """Return the settings that have run on at least this many episodes, the best first."""
        tried = [one for one in self._settings if len(self._returns_of(one)) >= episodes]
        return self._best_first(tried, episodes)

    def successive_halving(
        self, candidates: Sequence[Options], episodes: int, most_episodes: int
    ) -> Options:
        """Halve the candidates and double the episodes, and return the best on `most_episodes`.

        The first candidate is never dropped, so the winner is at least as good.
        """
        running = list(candidates)
        while True:
            episodes = min(episodes, most_episodes)
            self._catch_up(running, episodes)
            ranked = self._best_first(running, episodes)
            if episodes == most_episodes:
                return ranked[0]
            better = ranked[: math.ceil(len(ranked) / 2)]
            running = [one for one in running if one in better or one == candidates[0]]
            episodes *= 2

    def _catch_up(self, candidates: list[Options], episodes: int) -> None:
        """Run each candidate on those of the first `episodes` episodes that it still lacks."""
        counts = [len(self._returns_of(one)) for one in candidates]
        for done in sorted({count for count in counts if count < episodes}):
            behind = [one for one, count in zip(candidates, counts, strict=True) if count == done]
            trials = [self._method.with_options(one) for one in behind]
            returns = self._run_trials(trials, self._seeds[done:episodes])
            for one, row in zip(behind, returns, strict=True):
                self._returns_of(one).extend(row)

    def _best_first(self, candidates: list[Options], episodes: int) -> list[Options]:
        return sorted(candidates, key=lambda one: -sum(self._returns_of(one)[:episodes]))

    def _returns_of(self, settings: Options) -> list[float]:
        if settings not in self._settings:
            self._settings.append(settings)
            self._returns.append([])
        return self._returns[self._settings.index(settings)]


def _single_steps(settings: Options, space: SearchSpace) -> Iterator[Options]:
    """Move one setting to its next value."""
    for name in space:
        for value in _next_values(settings, space, name):
            yield {**settings, name: value}


def _diagonal_steps(settings: Options, space: SearchSpace) -> Iterator[Options]:
    """Move two settings that follow each other in `space`: good values often lie on a ridge."""
    for names in itertools.pairwise(space):
        for values in itertools.product(*(_next_values(settings, space, name) for name in names)):
            yield {**settings, **dict(zip(names, values, strict=True))}


def _next_values(settings: Options, space: SearchSpace, name: str) -> list[float]:
    index = space[name].index(cast(float, settings[name]))
    return [value for at, value in enumerate(space[name]) if abs(at - index) == 1]
