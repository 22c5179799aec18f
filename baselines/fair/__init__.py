"""Policies for `D2DPairsFair-v0`, and a proven bound on all of them.

Each policy takes a `FairProblem` of n links and returns the links that send, (n,) bools. Any
weighted scheduler of `d2denv.baselines` is such a policy too.
"""

from .bound import UpperBound, upper_bound
from .rules import GreedyFlips, SumRate, highest_weight, round_robin, weighted_itlinq
from .time_sharing import TimeSharing
from .tracking import GainTracker
from .weighted_policy import WeightedPolicy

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
