"""Comparing schedulers on the same seeded phases."""

from .comparison import EvaluationInterrupted, evaluate
from .loading import load_evaluation, load_sweep
from .results import Evaluation, Failure, Row, SweepResult
from .statistics import Comparison
from .sweeping import sweep

__all__ = [
    "Comparison",
    "Evaluation",
    "EvaluationInterrupted",
    "Failure",
    "Row",
    "SweepResult",
    "evaluate",
    "load_evaluation",
    "load_sweep",
    "sweep",
]
