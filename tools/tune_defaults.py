"""Tune the baselines for each task's default scenario and benchmarks, and ship the settings.

Run `python tools/tune_defaults.py` after a change to a rule, the simulator or the search.
tests/baselines/evaluation/test_tuning.py fails until then. Ids or names of benchmarks after the
command limit it to those.
"""

import hashlib
import json
import sys
import zlib
from collections.abc import Sequence

import numpy as np

from d2denv import __version__
from d2denv.baselines.core.methods import Method, Options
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
from d2denv.core.benchmark import declarations
from d2denv.model import seeds
from d2denv.model.scenario import BaseScenario
from d2denv.support.arrays import Floats
from d2denv.support.files import write_json

# No user waits for this search, so for the default scenarios it is more thorough than usual.
_LEAST_EPISODES = 4


def scenarios() -> dict[str, BaseScenario]:
    """Return the scenarios to tune for, by the id or the benchmark under which they are shipped."""
    defaults = {env_id: task.scenario_type() for env_id, task in TASKS.items()}
    return defaults | {name: one.scenario for name, one in declarations().items() if one.keywords}


def tuned_rows(scenario: BaseScenario) -> dict[str, Method]:
    """Return the baselines that have settings to tune. A benchmark gets only the main ones."""
    task = TASKS[scenario.env_id]
    rows = {name: one for name, one in task.baselines(scenario, None).items() if one.grid}
    if scenario == task.scenario_type():
        return rows
    main = {*task.short_table, *task.short_table_candidates}
    return {
        name: one
        for name, one in rows.items()
        if one.by_default and name in main and not one.grid[0].keys() & scenario.keywords()
    }


def _tuning_job(scenario: BaseScenario) -> Job:
    task = TASKS[scenario.env_id]
    episodes = seeds.tuning_seeds(int(np.clip(task.episodes, *task.tuning_episodes)))
    return Job(task, scenario, episodes, [])


def behaviour(scenario: BaseScenario, method: Method, settings: Options) -> dict[str, object]:
    """Return a fingerprint that changes when new tuning might find other `settings`.

    The returns of the settings and of the grid's first entry change with the rule, the simulator
    or the scenario. The trials of a search on made-up returns change with the search
    algorithm or its space.
    """
    job = _tuning_job(scenario)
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


def tune_scenario(scenario: BaseScenario, workers: Workers) -> dict[str, object]:
    """Tune the baselines, and return the scenario's entry in the shipped file."""
    job = _tuning_job(scenario)
    methods = tuned_rows(scenario)
    least_episodes = _LEAST_EPISODES if scenario == job.task.scenario_type() else None
    found = find_settings(job, list(methods.values()), workers, scenario.env_id, least_episodes)
    rows = {
        method.name: {"settings": settings, "behaviour": behaviour(scenario, method, settings)}
        for method, settings in found
    }
    return {"tuning_episodes": len(job.seeds), "rows": {name: rows[name] for name in methods}}


if __name__ == "__main__":
    header = {"format_version": FORMAT_VERSION, "d2denv_version": __version__}
    known = scenarios()
    with Workers(None, progress=True) as workers:
        for name in sys.argv[1:] or known:
            path = shipped_file(TASKS[known[name].env_id])
            assert path is not None  # only the built-in tasks are registered here
            shipped_settings.cache_clear()  # several entries share a file
            entries = shipped_settings(path) | {name: tune_scenario(known[name], workers)}
            write_json(path, header | {"tasks": entries})
