"""The paper's two cluster baselines, rebuilt from its description of them.

Both divide the cell into square clusters, and serve one link in each. Each algorithm is a scenario
together with the scheduler `one_per_cluster`.
"""

import dataclasses

import numpy as np

from d2denv.kernels.helpers import cluster_of
from d2denv.model.network import Network
from d2denv.model.problem import LinkProblem, refuse_weights
from d2denv.model.scenario import Scenario
from d2denv.support import checks
from d2denv.support.arrays import Bools


def algorithm_a_scenario(scenario: Scenario) -> Scenario:
    """Make the scenario of algorithm A: Zipf caching, and helpers from the user's own cluster.

    A cluster is a square whose side is the help distance. Source: N. Golrezaei, P. Mansourifard,
    A. F. Molisch and A. G. Dimakis, "Base-Station Assisted Device-to-Device Communications for
    High-Throughput Wireless Video Networks", IEEE Trans. Wireless Commun. 13(7), 2014.

    Args:
        scenario: The scenario to start from.

    Returns:
        A copy with that `helper_rule` and `caching`.
    """
    return dataclasses.replace(scenario, helper_rule="cluster", caching="zipf")


def algorithm_b_scenario(scenario: Scenario) -> Scenario:
    """Make the scenario of algorithm B: A's clusters, with a caching distribution tuned to them.

    The distribution maximises the probability of finding a helper in the cluster. Source: M. Ji,
    G. Caire and A. F. Molisch, "Wireless Device-to-Device Caching Networks: Basic Principles and
    System Performance", arXiv:1305.5216.

    Args:
        scenario: The scenario to start from.

    Returns:
        A copy with that `helper_rule` and `caching`.
    """
    return dataclasses.replace(scenario, helper_rule="cluster", caching="cluster_optimal")


def one_per_cluster(problem: LinkProblem, network: Network, cluster_side_m: float) -> Bools:
    """Admit the link with the highest SNR in each cluster, as algorithms A and B do.

    Args:
        problem: The n candidate links.
        network: The users of `problem`. A link belongs to the cluster of its receiver.
        cluster_side_m: The side of the square clusters.

    Returns:
        The admitted links, (n,) bools. The set may be infeasible; the environment repairs it.

    Raises:
        UnsupportedWeightsError: The problem has weights.
        ValueError: An argument is out of its range, or the users have no positions.
    """
    refuse_weights(problem, "one_per_cluster")
    side_m = checks.number("cluster_side_m", cluster_side_m, 1e-3, 1e8)
    receivers_m = network.positions_for("one_per_cluster")[problem.rx].tolist()
    strongest: dict[tuple[int, int], int] = {}
    for link in np.argsort(-problem.snr, kind="stable").tolist():
        x_m, y_m = receivers_m[link]
        strongest.setdefault(cluster_of(x_m, y_m, side_m), link)
    admitted = np.zeros(len(problem), np.bool_)
    admitted[list(strongest.values())] = True
    return admitted
