"""Comparing baselines and agents on the same seeded episodes."""

from ..cache.task import SCHEDULING
from ..pairs.task import PAIRS
from .comparison import EvaluationInterrupted, evaluate
from .loading import load_evaluation, load_sweep
from .methods import Method
from .results import Bound, Evaluation, Failure, Row, SweepResult
from .statistics import Comparison
from .sweeping import sweep
from .task import Task
from .tasks import register_task

__all__ = [
    "PAIRS",
    "SCHEDULING",
    "Bound",
    "Comparison",
    "Evaluation",
    "EvaluationInterrupted",
    "Failure",
    "Method",
    "Row",
    "SweepResult",
    "Task",
    "evaluate",
    "load_evaluation",
    "load_sweep",
    "register_task",
    "sweep",
]
