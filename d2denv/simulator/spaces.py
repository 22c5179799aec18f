"""The observation: its space, and its arrays for a batch or for a lone `LinkProblem`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ..kernels.observe import BOUND, LINK_FEATURES, observe_links
from ..kernels.types import Observations
from ..problem import LinkProblem, kernel_links
from ..support.arrays import Bools

Observation = dict[str, NDArray[Any]]


def observation_space(num_users: int, slots: int, *, sequential: bool = False) -> spaces.Space[Any]:
    """The space of `D2DCache-v0`, or of `D2DCacheSequential-v0`."""
    entries: dict[str, spaces.Space[Any]] = {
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


def blank_observations(
    size: int, num_users: int, slots: int, allocate: Callable[..., Any] = np.zeros
) -> Observations:
    """Arrays for `size` environments, zeroed unless `allocate` says otherwise."""
    return Observations(
        allocate((size, num_users), np.float32),
        allocate((size, slots * slots), np.int8),
        allocate((size, slots * slots), np.float32),
        allocate((size, slots * LINK_FEATURES), np.float32),
    )


def split_observations(observations: Observations) -> list[Observation]:
    """Each environment's observation, as views."""
    return [
        {"cache_hits": cache_hits, "conflicts": conflicts, "csi": csi, "links": links}
        for cache_hits, conflicts, csi, links in zip(*observations, strict=True)
    ]


def observation_at(observations: Observations, row: int) -> Observation:
    """One environment's observation, as views."""
    cache_hits, conflicts, csi, links = observations
    return {
        "cache_hits": cache_hits[row],
        "conflicts": conflicts[row],
        "csi": csi[row],
        "links": links[row],
    }


def observe_problem(problem: LinkProblem, slots: int, num_users: int = 1) -> Observation:
    """The observation of a problem alone: positions and cache hits are 0."""
    if len(problem) > slots:
        raise ValueError(f"the problem has {len(problem)} links, more than max_links={slots}")
    observations = blank_observations(1, num_users, slots)
    observe_links(kernel_links(problem), observations, 0)
    return observation_at(observations, 0)


def observe_progress(problem: LinkProblem, admitted: Bools) -> Observation:
    """The entries that the sequential environment adds, for `admitted`, (slots,) bools."""
    allowed, levels = np.zeros(len(admitted), np.bool_), np.zeros(len(admitted))
    problem.power_rule.observe_common_sinrs(kernel_links(problem), admitted, allowed, levels)
    return {
        "admitted": admitted.astype(np.int8),
        "allowed": allowed.astype(np.int8),
        "levels": levels.astype(np.float32),
    }
