"""Policies for `D2DPairsFair-v0`, and a proven bound on all of them.

Each policy takes a `FairProblem` of n links and returns the links that send, (n,) bools. Any
weighted scheduler of `d2denv.baselines` is such a policy too.
"""

from d2denv._moved import keep_old_paths

from .bound import UpperBound, upper_bound
from .rules import (
    GreedyFlips,
    SumRate,
    WeightedPolicy,
    highest_weight,
    round_robin,
    weighted_itlinq,
)
from .time_sharing import TimeSharing
from .tracking import GainTracker

keep_old_paths(__name__)

__all__ = [
    "GainTracker",
    "GreedyFlips",
    "SumRate",
    "TimeSharing",
    "UpperBound",
    "WeightedPolicy",
    "highest_weight",
    "round_robin",
    "upper_bound",
    "weighted_itlinq",
]
