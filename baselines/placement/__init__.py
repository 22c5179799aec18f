"""Rules for `D2DCachePlacement-v0`. Each goes from an observation to an action.

The functions have no memory. The classes whose names end in `Rule` estimate the popularity
themselves, and need a `reset()` before each episode.
"""

from .coverage import CoverageRule, coverage
from .estimators import BayesFilter, DecayingCounts, PopularityEstimator, RestartingCounts
from .offline import OfflinePlacer
from .proximity import ProximityRule
from .rules import LfuRule, SpacingRule, keep_first, lfu, lru, never, random_files, spacing
from .scoring import ScoringRule

__all__ = [
    "BayesFilter",
    "CoverageRule",
    "DecayingCounts",
    "LfuRule",
    "OfflinePlacer",
    "PopularityEstimator",
    "ProximityRule",
    "RestartingCounts",
    "ScoringRule",
    "SpacingRule",
    "coverage",
    "keep_first",
    "lfu",
    "lru",
    "never",
    "random_files",
    "spacing",
]
