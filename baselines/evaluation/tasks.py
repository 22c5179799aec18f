"""The task of each environment, by the environment's id."""

from typing import cast

from d2denv.model.registry import env_record
from d2denv.model.scenario import BaseScenario
from d2denv.support import checks

from ..cache.task import SCHEDULING
from ..fair.task import FAIRNESS
from ..pairs.task import PAIRS
from ..placement.task import PLACEMENT
from ..power.task import CACHE_CONTINUOUS, PAIRS_CONTINUOUS
from .task import ScenarioT, Task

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


def is_built_in(task: Task[BaseScenario]) -> bool:
    """Whether this is one of d2denv's own records, so that its baselines run no user's code."""
    return any(task is one for one in _BUILT_IN)


for _task in (SCHEDULING, PAIRS, FAIRNESS, PLACEMENT, CACHE_CONTINUOUS, PAIRS_CONTINUOUS):
    register_task(cast(Task[BaseScenario], _task))
_BUILT_IN = tuple(TASKS.values())
