"""What the training of every task shares: the flags, the run with its checkpoints, and the loop.

Importing this package needs no torch, so that the command can list its flags without it.
"""

from .settings import SchedulingSettings, Settings
from .tasks import TrainingTask, register_training_task

__all__ = ["SchedulingSettings", "Settings", "TrainingTask", "register_training_task"]
