"""How likely each file is to be requested or cached. File 0 is the most requested."""

import numpy as np

from ..kernels.types import FileTable
from ..support.arrays import Floats
from .scenario import Scenario

# Keeps every file drawable where a steep distribution would underflow.
_LEAST_WEIGHT = 1e-290
_GUIDE_BUCKETS = 4096


def zipf(num_files: int, exponent: float) -> Floats:
    """Return (num_files,) probabilities in proportion to rank^-exponent (the paper's eq. 1)."""
    weights = np.maximum(np.arange(1.0, num_files + 1.0) ** -exponent, _LEAST_WEIGHT)
    return np.asarray(weights / weights.sum())


def cluster_optimal(requests: Floats, draws: float) -> Floats:
    """Return the caching probabilities P_c under which a neighbour most often holds a request.

    This is the caching of Ji, Caire and Molisch (arXiv:1305.5216), the paper's algorithm B. It
    maximises sum_f P_r(f) (1 - (1 - P_c(f))^draws). `requests` is P_r in descending order, and
    `draws` is the number of files that a user's neighbours hold.
    The solution is water-filling, P_c(f) = max(0, 1 - water_level / P_r(f)^(1 / (draws - 1))).
    """
    caching = np.zeros(len(requests))
    if draws <= 1.0:  # the objective is not concave here, and peaks at a corner
        caching[0] = 1.0
        return caching
    depth = np.exp(np.minimum(np.log(requests[0] / requests) / (draws - 1.0), 100.0))
    water_levels = np.arange(len(requests)) / np.cumsum(depth)
    used = np.count_nonzero(water_levels * depth < 1.0)
    caching[:used] = np.maximum(1.0 - water_levels[used - 1] * depth[:used], 0.0)
    return np.asarray(caching / caching.sum())


def request_probabilities(scenario: Scenario) -> Floats:
    """Return P_r, (num_files,): the probability that a request is for each file."""
    return zipf(scenario.num_files, scenario.request_exponent)


def caching_probabilities(scenario: Scenario) -> Floats:
    """Return P_c, (num_files,): the distribution from which caches draw, without replacement."""
    size = scenario.cache_size
    if not isinstance(scenario.caching, str):
        weights = np.array(scenario.caching)
        weights = np.where(weights > 0, np.maximum(weights / weights.max(), _LEAST_WEIGHT), 0.0)
    elif scenario.caching == "zipf":
        return zipf(scenario.num_files, scenario.caching_exponent)
    elif scenario.caching == "uniform":
        return zipf(scenario.num_files, 0.0)
    elif scenario.caching == "most_popular":
        weights = (np.arange(scenario.num_files) < size).astype(np.float64)
    else:
        share = min(1.0, scenario.help_distance_m / scenario.cell_side_m) ** 2
        draws = size * (scenario.num_users * share - 1.0)
        weights = cluster_optimal(request_probabilities(scenario), draws)
        weights[:size] = np.maximum(weights[:size], _LEAST_WEIGHT)  # enough to fill a cache
    return np.asarray(weights / weights.sum())


def file_table(probabilities: Floats) -> FileTable:
    """Return the tables with which `kernels.users` samples files from this distribution."""
    files = np.argsort(-probabilities, kind="stable")[: np.count_nonzero(probabilities)]
    # Summing from the rare end keeps small probabilities exact.
    rising = np.cumsum(probabilities[files][::-1])
    rising /= rising[-1]
    guide = len(files) - 1 - np.searchsorted(rising, np.linspace(0.0, 1.0, _GUIDE_BUCKETS + 1))
    return FileTable(files, np.append(rising[::-1], 0.0), guide.astype(np.int32))
