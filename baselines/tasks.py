"""The list of the built-in tasks, and the task of each environment by its id."""

import importlib
from pathlib import Path
from typing import cast

from d2denv.model.registry import env_record
from d2denv.model.scenario import BaseScenario
from d2denv.support import checks

from .core.rollout import ScenarioT
from .core.task import Task

_FOLDERS = (
    "cache",
    "pairs",
    "fair",
    "placement",
    "power",
    "underlay",
)
"""The built-in tasks. In each folder, task.py lists one `Task` per environment in `RECORDS`."""

TASKS: dict[str, Task[BaseScenario]] = {}


def register_task(task: Task[ScenarioT]) -> None:
    """Let `evaluate`, `sweep`, `load_evaluation` and the commands work with an environment.

    Args:
        task: Its record. It replaces an earlier record for the same class of scenario.

    Raises:
        ValueError: The id belongs to another class of scenario.

    Examples:
        With `MyScenario` as the keywords of a registered scheduling environment:

            register_task(SCHEDULING.adapted_to(MyScenario, [Method("mine", my_scheduler)]))
    """
    checks.instance_of("task", task, Task)
    name = task.scenario_type.__name__
    owner = TASKS.get(task.env_id, task).scenario_type.__name__
    if owner != name:  # by name, because a notebook may define the same class again
        raise ValueError(f"{task.env_id} belongs to {owner}; give {name} an env_id of its own")
    TASKS[task.env_id] = cast(Task[BaseScenario], task)


def task_of(env_id: str) -> Task[BaseScenario]:
    """Return the task of an id or of "module:Id", or raise a ValueError that lists the ids."""
    if ":" in str(env_id):
        env_id = env_record(env_id).id
    if env_id not in TASKS:
        allowed = f"one of {', '.join(TASKS)}, or an id that register_task was called for"
        raise checks.bad_value("env_id", env_id, allowed)
    return TASKS[env_id]


def built_in_folder(task: Task[BaseScenario]) -> Path | None:
    """Return the folder of a built-in task, or None if a user has made or changed the record."""
    folders = (Path(__file__).with_name(name) for name, one in _BUILT_IN if one is task)
    return next(folders, None)


_BUILT_IN = [
    (name, task)
    for name in _FOLDERS
    for task in importlib.import_module(f"d2denv.baselines.{name}.task").RECORDS
]
for _, _task in _BUILT_IN:
    register_task(_task)
