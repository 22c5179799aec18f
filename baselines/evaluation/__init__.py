"""Comparing schedulers on the same seeded phases."""

from .comparison import evaluate
from .results import Evaluation, Row

__all__ = ["Evaluation", "Row", "evaluate"]
