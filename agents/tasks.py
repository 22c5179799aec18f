"""The list of the tasks that have agents. Each has a folder, whose `task.py` holds its record."""

import importlib
from pathlib import Path

from d2denv.support import checks

from .task import AgentTask

_FOLDERS = (
    "scheduling",  # it comes first, as the task of every SB3 model that no other task recognises
    "power",
    "fair",
    "placement",
    "underlay",
)

TASKS: tuple[AgentTask, ...] = tuple(
    importlib.import_module(f"{__package__}.{folder}.task").TASK for folder in _FOLDERS
)
TASKS_BY_ACTION = {task.scenario_type.decides: task for task in TASKS}
SHIPPED_AGENTS = tuple(name for task in TASKS for name in task.shipped)
WEIGHTS_FOLDER = Path(__file__).parent / "weights"


def agent_task(decides: str) -> AgentTask:
    """Return the record of a kind of action, or raise a ValueError if it has none."""
    checks.known_names("kind of action", [decides], TASKS_BY_ACTION)
    return TASKS_BY_ACTION[decides]
