"""Schedulers. Each takes a `LinkProblem` of n links and returns the admitted links, (n,) bools.

`free_power`, `wmmse` and `fplinq_powers` choose the powers too, and return an `Allocation`.
`full_power` and `random_powers` return powers in watts. `multi_channel` and
`channel_search` return each link's channel. The rules of other tasks are in their folders.

"The paper" is L. Zhang, M. Xiao, G. Wu and S. Li, "Efficient Scheduling and Power Allocation for
D2D-assisted Wireless Caching Networks", arXiv:1509.06932, 2015.
"""

from d2denv._moved import keep_old_paths

from .pairs.rules import fplinq_flips, one_pass_greedy, strongest_links, without_gap
from .power.rules import full_power, random_powers
from .scheduling.admit_all import admit_all
from .scheduling.channel_search import channel_search
from .scheduling.channels import multi_channel
from .scheduling.clusters import algorithm_a_scenario, algorithm_b_scenario, one_per_cluster
from .scheduling.cpc_removal import cpc_removal
from .scheduling.dcpc_removal import dcpc_removal
from .scheduling.exhaustive import exhaustive, exhaustive_search
from .scheduling.flashlinq import flashlinq
from .scheduling.fplinq import fplinq, fplinq_powers
from .scheduling.free_power import free_power
from .scheduling.frontier import throughput_frontier
from .scheduling.greedy import greedy
from .scheduling.itis import itis
from .scheduling.itlinq import itlinq
from .scheduling.local_search import local_search
from .scheduling.max_links import max_links, max_links_search
from .scheduling.posterior_sampling import posterior_sampling
from .scheduling.posterior_search import posterior_search
from .scheduling.random_links import random_links
from .scheduling.strongest_link import strongest_link
from .scheduling.wmmse import wmmse
from .search.exact import SearchResult, SearchTimeoutError

keep_old_paths(__name__)

__all__ = [
    "SearchResult",
    "SearchTimeoutError",
    "admit_all",
    "algorithm_a_scenario",
    "algorithm_b_scenario",
    "channel_search",
    "cpc_removal",
    "dcpc_removal",
    "exhaustive",
    "exhaustive_search",
    "flashlinq",
    "fplinq",
    "fplinq_flips",
    "fplinq_powers",
    "free_power",
    "full_power",
    "greedy",
    "itis",
    "itlinq",
    "local_search",
    "max_links",
    "max_links_search",
    "multi_channel",
    "one_pass_greedy",
    "one_per_cluster",
    "posterior_sampling",
    "posterior_search",
    "random_links",
    "random_powers",
    "strongest_link",
    "strongest_links",
    "throughput_frontier",
    "without_gap",
    "wmmse",
]
