"""Choosing the settings of the `_tuned` rows, on episodes that are not scored."""

import dataclasses
import functools
import math
import sys
from collections.abc import Sequence

import numpy as np

from d2denv.kernels.compiler import compiled_clock_s

from .job import Job
from .methods import Method, Options
from .rollout import Score
from .settings_search import Play, search_settings, usual_episodes
from .stored_settings import StoredSettings
from .workers import Workers

_REWARD = Score._fields.index("reward")
_TIMED_TRIALS = 4
# An episode with fewer users is cheaper and noisier, so each setting plays up to three.
_USERS_PER_COMPARISON = 300


def tune(whole: Job, workers: Workers, title: str) -> list[Method]:
    """Fix the settings of each method that has a grid.

    Args:
        whole: The methods, with the scenario and the seeds on which they are tuned.
        workers: The processes that play.
        title: The title of the progress bar.

    Returns:
        The methods in their order, each with its best settings.
    """
    tunable = {one.name: one for one in whole.methods if one.grid}.values()
    best = _best_of_grids(whole, [one for one in tunable if not one.search_space], workers, title)
    best |= _searched(whole, [one for one in tunable if one.search_space], workers, title)
    return [one.with_options(best[one.name]) if one.grid else one for one in whole.methods]


def _best_of_grids(
    whole: Job, methods: list[Method], workers: Workers, title: str
) -> dict[str, Options]:
    """Play every grid on every episode. Of equal settings, the first wins."""
    if not methods:
        return {}
    trials = [one.with_options(settings) for one in methods for settings in one.grid]
    parts = workers.gather(dataclasses.replace(whole, methods=trials).split(), title)
    scores = np.concatenate([episode for part in parts for episode in part.scores.values()])
    rewards = scores[:, :, _REWARD].mean(axis=0)
    names = np.array([trial.name for trial in trials])
    return {one.name: one.grid[rewards[names == one.name].argmax()] for one in methods}


def _searched(
    whole: Job, methods: list[Method], workers: Workers, title: str
) -> dict[str, Options]:
    """Take each method's stored settings, or search for them in a job of its own."""
    if not methods:
        return {}
    assert whole.task.play_trials is not None
    play = functools.partial(whole.task.play_trials, whole.scenario)
    store = StoredSettings(whole.scenario, whole.seeds)
    best = {one.name: settings for one in methods if (settings := store.find(one))}
    missing = [one for one in methods if one.name not in best]
    least_episodes = min(math.ceil(_USERS_PER_COMPARISON / whole.scenario.delivery.num_users), 3)
    if missing and workers.progress:
        time_s = sum(
            _episode_time_s(one, whole.seeds, play)
            * usual_episodes(one, len(whole.seeds), least_episodes)
            for one in missing
        )
        duration = f"{time_s / 60:.0f} minutes" if time_s > 100 else f"{max(time_s, 1):.0f} s"
        kept = f" Later runs take the settings from {store.folder}." if store.folder else ""
        print(f"{title} takes about {duration} on one core.{kept}", file=sys.stderr)
    jobs = [
        functools.partial(search_settings, one, whole.seeds, play, least_episodes)
        for one in missing
    ]
    for index, settings in workers.finish(jobs, title):
        best[missing[index].name] = settings
        store.keep(missing[index], settings)
    return best


def _episode_time_s(method: Method, seeds: Sequence[int], play: Play) -> float:
    """Time a few episodes of the method's grid, and return the mean."""
    trials = [method.with_options(settings) for settings in method.grid[:_TIMED_TRIALS]]
    play(trials[:1], seeds[:1])  # the first episode also imports and loads code
    start_s = compiled_clock_s()
    play(trials, seeds[:1])
    return (compiled_clock_s() - start_s) / len(trials)
