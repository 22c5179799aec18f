"""Choosing the settings of the `_tuned` baselines, on episodes that are not scored.

Settings that are shipped with d2denv, or kept from an earlier run, need no tuning. Otherwise a
baseline tries its whole grid, or climbs through its search space if it has one. Each step of the
climb, and the final choice, is made by successive halving: all candidates run on a few episodes,
and only the better half runs on more.
"""

import contextlib
import dataclasses
import functools
import hashlib
import itertools
import json
import math
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from d2denv import __version__
from d2denv.console.workers import Workers
from d2denv.kernels.compiler import compiled_clock_s
from d2denv.model import seeds
from d2denv.model.scenario import BaseScenario
from d2denv.support.arrays import Floats
from d2denv.support.files import write_json
from d2denv.support.source import code_digest

from ..core.methods import Method, Options, SearchSpace
from ..core.rollout import Score
from ..core.task import Task
from ..tasks import built_in_folder
from .job import Job, JobResult
from .versions import fingerprint, scenario_fingerprints, versions

FORMAT_VERSION = 1


RunTrials = Callable[[list[Method], Sequence[int]], Floats]
"""Gives the (trials, seeds) returns of these trials on the episodes of these seeds."""

_SHARE_FOR_CLIMBING = 0.2
_FINALISTS = 6


_REWARD = Score._fields.index("reward")
_TIMED_TRIALS = 4
# An episode with fewer users is cheaper and noisier, so each setting gets up to three episodes.
_USERS_PER_COMPARISON = 300


def tune(job: Job, workers: Workers, title: str) -> list[Method]:
    """Fix the settings of each method that has a grid.

    Args:
        job: The methods, with the scenario and the seeds on which they are tuned.
        workers: The processes that run the trials.
        title: The title of the progress bar.

    Returns:
        The methods in their order, each with its best settings.
    """
    tunable = {one.name: one for one in job.methods if one.grid}
    store = StoredSettings(job)
    best = {name: settings for name, one in tunable.items() if (settings := store.find(one))}
    missing = [one for name, one in tunable.items() if name not in best]
    kept = f" Later runs take the settings from {store.folder}." if store.folder else ""
    for method, settings in find_settings(job, missing, workers, title, hint=kept):
        best[method.name] = settings
        store.keep(method, settings)
    return [one.with_options(best[one.name]) if one.grid else one for one in job.methods]


def find_settings(
    job: Job,
    methods: Sequence[Method],
    workers: Workers,
    title: str,
    least_episodes: int | None = None,
    hint: str = "",
) -> Iterator[tuple[Method, Options]]:
    """Yield each method with its best settings on the job's episodes, as soon as they are found.

    Args:
        job: Gives the scenario and the seeds.
        methods: Methods with a grid. Those with a `search_space` may leave it.
        workers: The processes that run the trials.
        title: The title of the progress bar.
        least_episodes: As in `search_settings`. By default it depends on the number of users.
        hint: Follows the line that announces how long the searches take.
    """
    yield from _best_of_grids(job, [one for one in methods if not one.search_space], workers, title)
    searched = [one for one in methods if one.search_space]
    run_trials = functools.partial(trial_returns, job)
    if least_episodes is None:
        least_episodes = min(math.ceil(_USERS_PER_COMPARISON / job.scenario.delivery.num_users), 3)
    if searched and workers.progress:
        time_s = sum(
            _episode_time_s(one, job.seeds, run_trials)
            * usual_episodes(one, len(job.seeds), least_episodes)
            for one in searched
        )
        duration = f"{time_s / 60:.0f} minutes" if time_s > 100 else f"{max(time_s, 1):.0f} s"
        print(f"{title} takes about {duration} on one core.{hint}", file=sys.stderr)
    searches = [
        functools.partial(search_settings, one, job.seeds, run_trials, least_episodes)
        for one in searched
    ]
    for index, settings in workers.finish(searches, title):
        yield searched[index], settings


def trial_returns(job: Job, trials: list[Method], seeds: Sequence[int]) -> Floats:
    """Return the (trials, seeds) returns in the job's scenario, or on its stored problems."""
    if job.task.trial_returns is not None and job.data_slice is None:
        return job.task.trial_returns(job.scenario, trials, seeds)
    scores = dataclasses.replace(job, methods=trials, seeds=seeds, result=JobResult())().scores
    returns = [scores[seed][:, :, _REWARD].sum(axis=0) for seed in seeds]
    return np.reshape(returns, (len(seeds), len(trials))).T


def _best_of_grids(
    job: Job, methods: list[Method], workers: Workers, title: str
) -> Iterator[tuple[Method, Options]]:
    """Run every setting of each grid on every episode. Of equally good settings, the first wins."""
    if not methods:
        return
    trials = [one.with_options(settings) for one in methods for settings in one.grid]
    parts = workers.gather(dataclasses.replace(job, methods=trials).split(), title)
    scores = np.concatenate([episode for part in parts for episode in part.scores.values()])
    rewards = scores[:, :, _REWARD].mean(axis=0)
    names = np.array([trial.name for trial in trials])
    for method in methods:
        yield method, method.grid[rewards[names == method.name].argmax()]


def _episode_time_s(method: Method, seeds: Sequence[int], run_trials: RunTrials) -> float:
    """Time a few episodes of the method's grid, and return the mean."""
    trials = [method.with_options(settings) for settings in method.grid[:_TIMED_TRIALS]]
    run_trials(trials[:1], seeds[:1])  # the first episode also imports and loads code
    start_s = compiled_clock_s()
    run_trials(trials, seeds[:1])
    return (compiled_clock_s() - start_s) / len(trials)


def cache_folder() -> Path | None:
    """Return where settings are kept between runs, or None if D2DENV_TUNING_CACHE is empty."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = os.environ.get("D2DENV_TUNING_CACHE", Path(user_cache, "d2denv", "tuning"))
    return Path(folder) if folder else None


class StoredSettings:
    """The settings that tuning has found for a job's task, scenario, episodes and channels."""

    def __init__(self, job: Job) -> None:
        self._job = job
        # The scenario and the seeds do not determine stored problems.
        self.folder = cache_folder() if job.data_slice is None else None

    def find(self, method: Method) -> Options | None:
        """Return the method's stored settings, or None if there are none."""
        return self._shipped(method) or self._kept(method)

    def keep(self, method: Method, settings: Options) -> None:
        """Store the result of tuning. If that fails, the next run tunes again."""
        if self.folder is not None:
            header = {"format_version": FORMAT_VERSION, "d2denv_version": __version__}
            with contextlib.suppress(OSError, TypeError, ValueError):  # JSON may refuse a value
                write_json(self._path(self.folder, method), header | {"settings": settings})

    def _shipped(self, method: Method) -> Options | None:
        job = self._job
        task = shipped_settings(shipped_file(job.task)).get(job.task.env_id)
        if task is None or job.data_slice is not None:
            return None
        usual = job.task.scenario_type(), seeds.tuning_seeds(task["tuning_episodes"]), 1
        if (job.scenario, job.seeds, job.channels) != usual:
            return None
        settings: Options | None = task["rows"].get(method.name, {}).get("settings")
        return settings

    def _kept(self, method: Method) -> Options | None:
        if self.folder is None:
            return None
        try:
            settings = json.loads(self._path(self.folder, method).read_bytes())["settings"]
            if not (space := method.search_space):
                return method.grid[method.grid.index(settings)]
            return {name: values[values.index(settings[name])] for name, values in space.items()}
        except (OSError, ValueError, KeyError, TypeError):  # never searched, or damaged
            return None

    def _path(self, folder: Path, method: Method) -> Path:
        """The file is named after all that the result of tuning depends on."""
        job = self._job
        episodes = job.task.env_id, job.scenario.record(), list(job.seeds), job.channels
        trials = method.name, method.options, method.grid, method.search_space
        key = json.dumps([episodes, trials, self._code], sort_keys=True, default=repr)
        return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"

    @functools.cached_property
    def _code(self) -> list[object]:
        """A user's function may change between two runs, while its name stays the same."""
        task = self._job.task
        own_task = None if built_in_folder(task) else fingerprint(task)
        return [code_digest(), versions(), scenario_fingerprints(self._job.scenario), own_task]


def shipped_file(task: Task[BaseScenario]) -> Path | None:
    """Return the file with a built-in task's default settings. tools/tune_defaults.py writes it."""
    folder = built_in_folder(task)
    return folder and folder / "default_settings.json"


@functools.cache
def shipped_settings(path: Path | None) -> dict[str, Any]:
    """Return the entries of a `shipped_file` by id. A new task has none until it is tuned."""
    return json.loads(path.read_bytes())["tasks"] if path and path.exists() else {}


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
