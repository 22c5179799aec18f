"""What one link observes when each link decides for itself."""

from collections.abc import Sequence

import numpy as np

from ..kernels.observe import BOUND, IN_USE, LINK_FEATURES, MIN_SINR, SNR
from ..support.arrays import Floats32
from .spaces import Observation

_OWN_FEATURES = [IN_USE, SNR, MIN_SINR]
NUM_OWN_FEATURES = len(_OWN_FEATURES)
NUM_NEIGHBOUR_FEATURES = 5


def local_views(
    observation: Observation,
    num_links: int,
    num_neighbours: int,
    more_features: Sequence[Floats32] = (),
) -> Floats32:
    """Split a central observation into one row per slot; see `D2DCacheParallelEnv`.

    Each of `more_features`, (slots,), is added to a link's own features and to each neighbour's.
    """
    links = observation["links"].reshape(-1, LINK_FEATURES)
    slots = len(links)
    inr = observation["csi"].reshape(slots, slots)[:num_links, :num_links]
    conflicts = observation["conflicts"].reshape(slots, slots)[:num_links, :num_links]
    # Neighbours that share a user come first. The INRs are logarithms, so the others are ranked by
    # the product of the interference that they cause and the interference that they receive.
    coupling = inr + inr.T + 4 * BOUND * conflicts
    np.fill_diagonal(coupling, -np.inf)
    num_present = min(num_neighbours, max(num_links - 1, 0))
    strongest = np.argsort(-coupling, kind="stable")[:, :num_present]
    own = np.arange(num_links)[:, None]
    features = (
        links[strongest, IN_USE],
        links[strongest, SNR],
        inr[strongest, own],
        inr[own, strongest],
        conflicts[own, strongest],
        *(feature[strongest] for feature in more_features),
    )
    neighbours = np.zeros((slots, num_neighbours, len(features)), np.float32)
    neighbours[:num_links, :num_present] = np.stack(features, axis=2)
    return np.column_stack((links[:, _OWN_FEATURES], *more_features, neighbours.reshape(slots, -1)))
