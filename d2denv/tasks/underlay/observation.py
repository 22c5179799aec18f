"""What a central scheduler observes, and what one pair observes."""

import numpy as np
from gymnasium import spaces

from ...core.spaces import Observation
from ...kernels.compiler import kernel
from ...kernels.observe import BOUND, DB_PER_UNIT, to_scaled_db
from ...support import checks
from ...support.arrays import Floats, Floats32
from .problem import UnderlayProblem
from .rules import CELLULAR_POWER_W, FIRST_LEVEL_W, MIN_CELLULAR_SINR, NOISE_W

NUM_OWN_FEATURES = 6
NUM_NEIGHBOUR_FEATURES = 5


def observation_space(num_pairs: int, num_bands: int, num_levels: int) -> spaces.Dict:
    """The space that `D2DUnderlayEnv` describes."""
    sizes = {"budget": 2 + num_levels, "csi": num_bands * (num_pairs + 1) ** 2}
    return spaces.Dict(
        {name: spaces.Box(-BOUND, BOUND, (size,), np.float32) for name, size in sizes.items()}
    )


@kernel
def observe_cells(gains: Floats, budgets: Floats) -> tuple[Floats32, Floats32]:
    """Return `budget` and `csi`, with a row for each cell."""
    size, num_bands, num_links, _ = gains.shape
    ratios = np.empty(budgets.shape[1] - MIN_CELLULAR_SINR + gains[0].size)
    first_path = len(ratios) - gains[0].size
    scaled_budgets = np.empty((size, first_path), np.float32)
    csi = np.empty((size, gains[0].size), np.float32)
    for row in range(size):
        budget = budgets[row]
        for entry in range(MIN_CELLULAR_SINR, len(budget)):
            unit = budget[-1] if entry >= FIRST_LEVEL_W else 1.0
            ratios[entry - MIN_CELLULAR_SINR] = budget[entry] / unit
        received = ratios[first_path:].reshape(num_bands, num_links, num_links)
        for band in range(num_bands):
            for i in range(num_links):
                power_w = budget[-1] if i < num_links - 1 else budget[CELLULAR_POWER_W]
                scale = power_w / budget[NOISE_W]
                for j in range(num_links):
                    received[band, i, j] = scale * gains[row, band, i, j]
        to_scaled_db(ratios)
        for entry in range(first_path):
            scaled_budgets[row, entry] = ratios[entry]
        paths = ratios[first_path:]
        for path in range(len(paths)):
            csi[row, path] = paths[path]
    return scaled_budgets, csi


def observe_problem(problem: UnderlayProblem) -> Observation:
    """Return the observation that the environment gives for this problem."""
    checks.instance_of("problem", problem, UnderlayProblem)
    budget, csi = observe_cells(problem.all_gains[None].copy(), problem.budget[None].copy())
    return {"budget": budget[0], "csi": csi[0]}


def local_view_size(num_bands: int, num_levels: int, neighbours: int) -> int:
    """The length of a row of `local_views`."""
    return 2 + num_levels + num_bands * (NUM_OWN_FEATURES + neighbours * NUM_NEIGHBOUR_FEATURES)


def local_views(observation: Observation, num_pairs: int, neighbours: int) -> Floats32:
    """Split a central observation into one row for each pair; see `D2DUnderlayParallelEnv`.

    Args:
        observation: That of one environment, or of a batch.
        num_pairs: The number of pairs.
        neighbours: How many other pairs a pair hears from.

    Returns:
        (pairs, `local_view_size`), with the batch's axis in front if there is one.
    """
    n = num_pairs
    budget = np.atleast_2d(observation["budget"])
    csi = observation["csi"].reshape(len(budget), -1, n + 1, n + 1)
    csi = csi.transpose(0, 2, 3, 1)  # cell, transmitter, receiver, band
    pairs = np.arange(n)
    # What a pair measures of itself, and so can tell its neighbours.
    told = csi[:, pairs, pairs], csi[:, n, :n], csi[:, :n, n]
    # The sums leave out each pair's own term, since subtracting it would lose the others.
    others = 1.0 - np.eye(n)
    linear = 10.0 ** (csi[:, :n].astype(np.float64) * (DB_PER_UNIT / 10.0))
    totals = np.einsum("cijb,ij->cjb", linear[:, :, :n], others), others @ linear[:, :, n]
    with np.errstate(divide="ignore"):
        scaled = np.clip(np.log10(totals) * (10.0 / DB_PER_UNIT), -BOUND, BOUND)
    uplink = np.broadcast_to(csi[:, n, n, None], told[0].shape)
    own = np.stack((*told, uplink, *scaled), axis=-1, dtype=np.float32)

    # The INRs are logarithms, so this ranks by the product of the INRs in both directions.
    coupling = csi[:, :n, :n].sum(axis=-1)
    coupling = coupling + coupling.transpose(0, 2, 1)
    coupling[:, pairs, pairs] = -np.inf
    present = min(neighbours, n - 1)
    nearest = np.argsort(-coupling, kind="stable")[:, :, :present]
    cells = np.arange(len(budget))[:, None, None]
    crossed = csi[cells, nearest, pairs[:, None]], csi[cells, pairs[:, None], nearest]
    features = np.stack((*(one[cells, nearest] for one in told), *crossed), axis=-1)
    heard = np.full((*own.shape[:3], neighbours, NUM_NEIGHBOUR_FEATURES), -BOUND, np.float32)
    heard[:, :, :, :present] = features.swapaxes(2, 3)

    by_band = np.concatenate((own, heard.reshape(*own.shape[:3], -1)), axis=-1)
    shared = np.repeat(budget[:, None], n, axis=1)
    views = np.concatenate((shared, by_band.reshape(len(budget), n, -1)), axis=-1)
    return views if observation["budget"].ndim > 1 else views[0]
