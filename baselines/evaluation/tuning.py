"""Choosing the settings of the `_tuned` baselines, on episodes that are not scored."""

import dataclasses
import functools
import math
import sys
from collections.abc import Sequence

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
    tunable = {one.name: one for one in job.methods if one.grid}.values()
    best = _best_of_grids(job, [one for one in tunable if not one.search_space], workers, title)
    best |= _searched(job, [one for one in tunable if one.search_space], workers, title)
    return [one.with_options(best[one.name]) if one.grid else one for one in job.methods]


def _best_of_grids(
    job: Job, methods: list[Method], workers: Workers, title: str
) -> dict[str, Options]:
    """Run every setting of each grid on every episode. Of equally good settings, the first wins."""
    if not methods:
        return {}
    trials = [one.with_options(settings) for one in methods for settings in one.grid]
    parts = workers.gather(dataclasses.replace(job, methods=trials).split(), title)
    scores = np.concatenate([episode for part in parts for episode in part.scores.values()])
    rewards = scores[:, :, _REWARD].mean(axis=0)
    names = np.array([trial.name for trial in trials])
    return {one.name: one.grid[rewards[names == one.name].argmax()] for one in methods}


def _searched(job: Job, methods: list[Method], workers: Workers, title: str) -> dict[str, Options]:
    """Take each method's stored settings, or search for them in a job of its own."""
    if not methods:
        return {}
    assert job.task.trial_returns is not None
    run_trials: RunTrials = functools.partial(job.task.trial_returns, job.scenario)
    store = StoredSettings(job.scenario, job.seeds)
    if job.data_slice is not None:  # the scenario and the seeds do not determine these episodes
        run_trials = functools.partial(_returns_on_stored, job)
        store.folder = None
    best = {one.name: settings for one in methods if (settings := store.find(one))}
    missing = [one for one in methods if one.name not in best]
    least_episodes = min(math.ceil(_USERS_PER_COMPARISON / job.scenario.delivery.num_users), 3)
    if missing and workers.progress:
        time_s = sum(
            _episode_time_s(one, job.seeds, run_trials)
            * usual_episodes(one, len(job.seeds), least_episodes)
            for one in missing
        )
        duration = f"{time_s / 60:.0f} minutes" if time_s > 100 else f"{max(time_s, 1):.0f} s"
        kept = f" Later runs take the settings from {store.folder}." if store.folder else ""
        print(f"{title} takes about {duration} on one core.{kept}", file=sys.stderr)
    jobs = [
        functools.partial(search_settings, one, job.seeds, run_trials, least_episodes)
        for one in missing
    ]
    for index, settings in workers.finish(jobs, title):
        best[missing[index].name] = settings
        store.keep(missing[index], settings)
    return best


def _returns_on_stored(job: Job, trials: list[Method], seeds: Sequence[int]) -> Floats:
    """The (trials, seeds) returns on the job's stored problems."""
    scores = dataclasses.replace(job, methods=trials, seeds=seeds, result=JobResult())().scores
    returns = [scores[seed][:, :, _REWARD].sum(axis=0) for seed in seeds]
    return np.reshape(returns, (len(seeds), len(trials))).T


def _episode_time_s(method: Method, seeds: Sequence[int], run_trials: RunTrials) -> float:
    """Time a few episodes of the method's grid, and return the mean."""
    trials = [method.with_options(settings) for settings in method.grid[:_TIMED_TRIALS]]
    run_trials(trials[:1], seeds[:1])  # the first episode also imports and loads code
    start_s = compiled_clock_s()
    run_trials(trials, seeds[:1])
    return (compiled_clock_s() - start_s) / len(trials)
