"""The cluster algorithms A ([26] in the paper) and B ([25]), rebuilt from its description."""

import dataclasses

import numpy as np

from d2denv.kernels.helpers import cluster_of
from d2denv.network import Network
from d2denv.problem import LinkProblem, refuse_weights
from d2denv.scenario import Scenario
from d2denv.support import checks
from d2denv.support.arrays import Bools


def algorithm_a_scenario(scenario: Scenario) -> Scenario:
    """Helpers come from the user's own square cluster of side r; Zipf caching."""
    return dataclasses.replace(scenario, helper_rule="cluster", caching="zipf")


def algorithm_b_scenario(scenario: Scenario) -> Scenario:
    """The same clusters, with the caching that maximises the chance of a helper in them."""
    return dataclasses.replace(scenario, helper_rule="cluster", caching="cluster_optimal")


def one_per_cluster(problem: LinkProblem, network: Network, cluster_side_m: float) -> Bools:
    """The scheduler of both algorithms: the strongest link of each cluster, (n,) bools."""
    refuse_weights(problem, "one_per_cluster")
    side_m = checks.number("cluster_side_m", cluster_side_m, 1e-3, 1e8)
    receivers_m = network.position_m[problem.rx].tolist()
    strongest: dict[tuple[int, int], int] = {}
    for link in np.argsort(-problem.snr, kind="stable").tolist():
        x_m, y_m = receivers_m[link]
        strongest.setdefault(cluster_of(x_m, y_m, side_m), link)
    admitted = np.zeros(len(problem), np.bool_)
    admitted[list(strongest.values())] = True
    return admitted
