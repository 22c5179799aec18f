"""The observation: its space, and its arrays for a batch or for a single `LinkProblem`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ..kernels.observe import BOUND, LINK_FEATURES, observe_links
from ..kernels.types import Observations
from ..model.problem import LinkProblem, kernel_links
from ..support.arrays import Bools

Observation = dict[str, NDArray[Any]]
_Allocate = Callable[[int, type[np.generic]], NDArray[np.generic]]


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
