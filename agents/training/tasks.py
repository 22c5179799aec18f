"""Choosing the flags and the trainer for an environment, from its task or from a user's choice."""

import pkgutil
from dataclasses import dataclass
from typing import TYPE_CHECKING

from d2denv.console.cli import with_scenario_flags
from d2denv.model.registry import EntryPoint, env_record, env_records, load

from ..tasks import TASKS_BY_ACTION
from .settings import SchedulingSettings, Settings

if TYPE_CHECKING:
    from .trainer import Provenance, Trainer


@dataclass(frozen=True)
class TrainingTask:
    """How `train.py` trains on an environment. The defaults suit any that schedules links.

    Args:
        settings_type: The flags and their defaults. The scenario's flags are added to them.
        trainer: A class or function that makes the `Trainer`, which holds the algorithm, the
            training data and the validation. It takes the settings and, if the run is resumed,
            the saved `Provenance` (otherwise None). Give "module:name" to load torch only later.
    """

    settings_type: type[Settings] = SchedulingSettings
    trainer: EntryPoint = "d2denv.agents.scheduling.trainer:make_trainer"


# An environment that is not here gets the flags and the trainer of its kind of action.
_TASKS: dict[str, TrainingTask] = {}


def register_training_task(env_id: str, task: TrainingTask) -> None:
    """Set how `train.py` trains on an environment. An environment that schedules links needs none.

    To change the flags or their defaults, pass `TrainingTask` a subclass of `SchedulingSettings`.
    Another kind of action also needs its own `Trainer`, which trains any on-policy algorithm of
    Stable-Baselines3 that it sets as its `model`.

    Args:
        env_id: The environment's id.
        task: Its training task, which replaces any earlier one.
    """
    _TASKS[env_id] = task


def settings_types() -> dict[str, type[Settings]]:
    """Return the flags of each environment that has a training task, its scenario's included."""
    return {
        env_id: with_scenario_flags(task.settings_type, env_record(env_id).scenario_type)
        for env_id, task in _tasks().items()
    }


def training_task(env_id: str) -> TrainingTask:
    """Return how `train.py` trains on an environment."""
    return _tasks()[env_id]


def make_trainer(settings: Settings, saved: "Provenance | None") -> "Trainer":
    """Return the untrained `Trainer` of the task. `saved` is given when a run is resumed."""
    trainer: Trainer = load(training_task(settings.scenario.env_id).trainer)(settings, saved)
    return trainer


def _tasks() -> dict[str, TrainingTask]:
    tasks = {}
    for record in env_records():
        if record.id in _TASKS:
            tasks[record.id] = _TASKS[record.id]
        elif task := TASKS_BY_ACTION.get(record.scenario_type.decides):
            tasks[record.id] = TrainingTask(pkgutil.resolve_name(task.settings_type), task.trainer)
    return tasks
