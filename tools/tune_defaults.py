"""Tune the baselines for each task's default scenario, and ship the settings with d2denv.

Run `python tools/tune_defaults.py` after a change to a rule, the simulator or the search.
tests/baselines/evaluation/test_tuning.py fails until then. Ids after the command limit it to those
tasks.
"""

import functools
import hashlib
import json
import sys
import zlib
from collections.abc import Sequence

import numpy as np

from d2denv import __version__, seeds
from d2denv.baselines.evaluation.methods import Method, Options
from d2denv.baselines.evaluation.settings_search import search_settings
from d2denv.baselines.evaluation.stored_settings import FORMAT_VERSION, SHIPPED
from d2denv.baselines.evaluation.task import Task
from d2denv.baselines.evaluation.tasks import TASKS
from d2denv.scenario import BaseScenario
from d2denv.support.arrays import Floats
from d2denv.support.files import write_json

# No user waits for this search, so it can be more thorough than usual.
_LEAST_EPISODES = 4


def searched_rows(task: Task[BaseScenario]) -> dict[str, Method]:
    """Return the task's baselines that have a search space."""
    baselines = task.baselines(task.scenario_type(), None)
    return {name: one for name, one in baselines.items() if one.search_space}


def behaviour(task: Task[BaseScenario], method: Method, settings: Options) -> dict[str, object]:
    """Return a fingerprint that changes when a new search might find other `settings`.

    The returns of the settings and of the search's first start change with the rule, the simulator
    or the default scenario. The trials of a search on made-up returns change with the search
    algorithm or its space.
    """
    assert task.trial_returns is not None
    episodes = seeds.tuning_seeds(task.tuning_episodes[1])
    trials = [method.with_options(one) for one in (settings, method.grid[0])]
    returns = task.trial_returns(task.scenario_type(), trials, episodes[:1])
    trials_hash = hashlib.sha256(json.dumps(method.search_space).encode())

    def play_made_up(trials: list[Method], seeds: Sequence[int]) -> Floats:
        asked = [[json.dumps([one.options, seed]).encode() for seed in seeds] for one in trials]
        trials_hash.update(b"".join(map(b"".join, asked)))
        return np.array([list(map(zlib.crc32, row)) for row in asked], float)

    search_settings(method, episodes, play_made_up, _LEAST_EPISODES)
    return {"returns": returns[:, 0].tolist(), "search": trials_hash.hexdigest()[:16]}


def tune_task(task: Task[BaseScenario]) -> dict[str, object]:
    """Tune the task's baselines, and return its entry in the shipped file."""
    assert task.trial_returns is not None
    episodes = seeds.tuning_seeds(task.tuning_episodes[1])
    play = functools.partial(task.trial_returns, task.scenario_type())
    rows = {}
    for name, method in searched_rows(task).items():
        settings = search_settings(method, episodes, play, _LEAST_EPISODES)
        rows[name] = {"settings": settings, "behaviour": behaviour(task, method, settings)}
        print(name, settings, flush=True)
    return {"tuning_episodes": len(episodes), "rows": rows}


if __name__ == "__main__":
    tasks = json.loads(SHIPPED.read_bytes())["tasks"]
    for env_id in sys.argv[1:] or [one for one, task in TASKS.items() if searched_rows(task)]:
        tasks[env_id] = tune_task(TASKS[env_id])
    header = {"format_version": FORMAT_VERSION, "d2denv_version": __version__}
    write_json(SHIPPED, header | {"tasks": tasks})
