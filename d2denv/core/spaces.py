"""The observation: its space, and its arrays for a batch, for a `LinkProblem` or for one link."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ..kernels.observe import BOUND, IN_USE, LINK_FEATURES, MIN_SINR, SNR, observe_links
from ..kernels.types import Observations
from ..model.problem import LinkProblem, kernel_links
from ..support.arrays import Bools, Floats32

Observation = dict[str, NDArray[Any]]
Info = dict[str, Any]
_Allocate = Callable[[int, type[np.generic]], NDArray[np.generic]]


# What one link observes when each link decides for itself; see `local_views`.
_OWN_FEATURES = [IN_USE, SNR, MIN_SINR]
NUM_OWN_FEATURES = len(_OWN_FEATURES)
NUM_NEIGHBOUR_FEATURES = 5


def observation_space(num_users: int, slots: int, *, sequential: bool = False) -> spaces.Space[Any]:
    """The space of `D2DCache-v0`, or of `D2DCacheSequential-v0`."""
    entries: dict[str, spaces.Space[object]] = {
        "cache_hits": spaces.Box(0.0, 1.0, (num_users,), np.float32),
        "conflicts": spaces.MultiBinary(slots * slots),
        "csi": spaces.Box(-BOUND, BOUND, (slots * slots,), np.float32),
        "links": spaces.Box(-BOUND, BOUND, (slots * LINK_FEATURES,), np.float32),
    }
    if sequential:
        entries["admitted"] = spaces.MultiBinary(slots)
        entries["allowed"] = spaces.MultiBinary(slots)
        entries["levels"] = spaces.Box(-BOUND, BOUND, (slots,), np.float32)
    return spaces.Dict(entries)


def blank_observations(size: int, num_users: int, slots: int) -> Observations:
    """Uninitialised arrays for `size` environments."""
    return Observations(
        np.empty((size, num_users), np.float32),
        np.empty((size, slots * slots), np.int8),
        np.empty((size, slots * slots), np.float32),
        np.empty((size, slots * LINK_FEATURES), np.float32),
    )


def blank_observation(num_users: int, slots: int, allocate: _Allocate) -> Observation:
    """The arrays of one environment, from `np.zeros` or `np.empty`."""
    return {
        "cache_hits": allocate(num_users, np.float32),
        "conflicts": allocate(slots * slots, np.int8),
        "csi": allocate(slots * slots, np.float32),
        "links": allocate(slots * LINK_FEATURES, np.float32),
    }


def split_observations(observations: Observations) -> list[Observation]:
    """Each environment's observation, as views."""
    return [
        {"cache_hits": cache_hits, "conflicts": conflicts, "csi": csi, "links": links}
        for cache_hits, conflicts, csi, links in zip(*observations, strict=False)
    ]


def observations_by_row(batched: Observation) -> list[Observation]:
    """`split_observations` for any entries. It is slower, since it looks their names up."""
    return [dict(zip(batched, row, strict=True)) for row in zip(*batched.values(), strict=True)]


def observe_problem(problem: LinkProblem, slots: int, num_users: int = 1) -> Observation:
    """The observation of a problem without its users, so positions and cache hits are 0.

    Args:
        problem: The links, which take the first slots.
        slots: The number of link slots, `max_links`.
        num_users: The length of `cache_hits`.

    Returns:
        The entries of an observation of `D2DCache-v0`.

    Raises:
        ValueError: The problem has more links than there are slots.
    """
    if len(problem) > slots:
        raise ValueError(f"the problem has {len(problem)} links, more than max_links={slots}")
    observation = blank_observation(num_users, slots, np.zeros)
    rows = Observations._make([array[None] for array in observation.values()])
    observe_links(kernel_links(problem), rows, 0)
    return observation


def observe_progress(problem: LinkProblem, admitted: Bools) -> Observation:
    """The entries that the sequential environment adds, for `admitted`, (slots,) bools."""
    allowed = np.zeros(len(admitted), np.bool_)
    common_sinrs = np.zeros(len(admitted))
    problem.power_rule.observe_common_sinrs(kernel_links(problem), admitted, allowed, common_sinrs)
    return {
        "admitted": admitted.astype(np.int8),
        "allowed": allowed.astype(np.int8),
        "levels": common_sinrs.astype(np.float32),
    }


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
