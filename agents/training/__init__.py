"""The parts of `train.py`: a run with its checkpoints, and one folder per training task.

Importing this package needs no torch, so that the command can list its flags without it.
"""

from ..scheduling.training.settings import SchedulingSettings
from .settings import Settings
from .tasks import TrainingTask, register_training_task

__all__ = ["SchedulingSettings", "Settings", "TrainingTask", "register_training_task"]
