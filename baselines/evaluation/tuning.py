"""Choosing the settings of the `_tuned` baselines, on episodes that are not scored."""

import dataclasses
import functools
import math
import sys
from collections.abc import Iterator, Sequence

import numpy as np

from d2denv.kernels.compiler import compiled_clock_s
from d2denv.support.arrays import Floats

from .job import Job, JobResult
from .methods import Method, Options
from .rollout import Score
from .settings_search import RunTrials, search_settings, usual_episodes
from .stored_settings import StoredSettings
from .workers import Workers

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
