"""Comparing baselines and agents on the same seeded episodes."""

from d2denv._moved import keep_old_paths

from ..cache.task import SCHEDULING
from ..core.methods import Method
from ..core.task import Task
from ..pairs.task import PAIRS
from ..tasks import register_task
from .comparison import EvaluationInterrupted, evaluate
from .loading import load_evaluation, load_sweep
from .report import Report
from .results import Bound, Evaluation, Failure, Result, SweepResult
from .rows import Row
from .statistics import Comparison
from .sweeping import sweep

keep_old_paths(__name__)

__all__ = [
    "PAIRS",
    "SCHEDULING",
    "Bound",
    "Comparison",
    "Evaluation",
    "EvaluationInterrupted",
    "Failure",
    "Method",
    "Report",
    "Result",
    "Row",
    "SweepResult",
    "Task",
    "evaluate",
    "load_evaluation",
    "load_sweep",
    "register_task",
    "sweep",
]
