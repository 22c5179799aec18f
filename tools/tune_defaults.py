"""Tune the baselines for each task's default scenario, and ship the settings with d2denv.

Run `python tools/tune_defaults.py` after a change to a rule, the simulator or the search.
tests/baselines/evaluation/test_tuning.py fails until then. Ids after the command limit it to those
tasks.
"""

import hashlib
import json
import sys
import zlib
from collections.abc import Sequence

import numpy as np

from d2denv import __version__
from d2denv.baselines.core.methods import Method, Options
from d2denv.baselines.core.task import Task
from d2denv.baselines.evaluation.job import Job
from d2denv.baselines.evaluation.tuning import (
    FORMAT_VERSION,
    find_settings,
    search_settings,
    shipped_file,
    shipped_settings,
    trial_returns,
)
from d2denv.baselines.tasks import TASKS
from d2denv.console.workers import Workers
from d2denv.model import seeds
from d2denv.model.scenario import BaseScenario
from d2denv.support.arrays import Floats
from d2denv.support.files import write_json

# No user waits for this search, so it can be more thorough than usual.
_LEAST_EPISODES = 4


def tuned_rows(task: Task[BaseScenario]) -> dict[str, Method]:
    """Return the task's baselines that have settings to tune."""
    baselines = task.baselines(task.scenario_type(), None)
    return {name: one for name, one in baselines.items() if one.grid}


def _tuning_job(task: Task[BaseScenario]) -> Job:
    episodes = seeds.tuning_seeds(int(np.clip(task.episodes, *task.tuning_episodes)))
    return Job(task, task.scenario_type(), episodes, [])


def behaviour(task: Task[BaseScenario], method: Method, settings: Options) -> dict[str, object]:
    """Return a fingerprint that changes when new tuning might find other `settings`.

    The returns of the settings and of the grid's first entry change with the rule, the simulator
    or the default scenario. The trials of a search on made-up returns change with the search
    algorithm or its space.
    """
    job = _tuning_job(task)
    trials = [method.with_options(one) for one in (settings, method.grid[0])]
    returns = trial_returns(job, trials, job.seeds[:1])
    trials_hash = hashlib.sha256(json.dumps(method.search_space or method.grid).encode())

    def play_made_up(trials: list[Method], seeds: Sequence[int]) -> Floats:
        asked = [[json.dumps([one.options, seed]).encode() for seed in seeds] for one in trials]
        trials_hash.update(b"".join(map(b"".join, asked)))
        return np.array([list(map(zlib.crc32, row)) for row in asked], float)

    if method.search_space:
        search_settings(method, job.seeds, play_made_up, _LEAST_EPISODES)
    return {"returns": returns[:, 0].tolist(), "search": trials_hash.hexdigest()[:16]}


def tune_task(task: Task[BaseScenario], workers: Workers) -> dict[str, object]:
    """Tune the task's baselines, and return its entry in the shipped file."""
    job = _tuning_job(task)
    methods = tuned_rows(task)
    found = find_settings(job, list(methods.values()), workers, task.env_id, _LEAST_EPISODES)
    rows = {
        method.name: {"settings": settings, "behaviour": behaviour(task, method, settings)}
        for method, settings in found
    }
    return {"tuning_episodes": len(job.seeds), "rows": {name: rows[name] for name in methods}}


if __name__ == "__main__":
    header = {"format_version": FORMAT_VERSION, "d2denv_version": __version__}
    with Workers(None, progress=True) as workers:
        for env_id in sys.argv[1:] or TASKS:
            path = shipped_file(TASKS[env_id])
            assert path is not None  # only the built-in tasks are registered here
            shipped_settings.cache_clear()  # two ids may share a file
            entries = shipped_settings(path) | {env_id: tune_task(TASKS[env_id], workers)}
            write_json(path, header | {"tasks": entries})
