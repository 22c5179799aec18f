"""The sizes that a model's spaces show."""

from typing import Any

import numpy as np
from gymnasium import spaces

from d2denv.kernels.observe import LINK_FEATURES
from d2denv.placement.simulator import MOST_REQUESTS
from d2denv.simulator.spaces import observation_space
from d2denv.support import checks
from d2denv.wrappers import FlatObservation


def sizes_of(observations: Any, actions: Any) -> dict[str, Any]:
    """`num_users` and `max_links`, as far as a model's spaces show them."""
    sequential = isinstance(actions, spaces.Discrete)
    slots = int(actions.n) - 1 if sequential else int(np.prod(actions.shape))
    sizes = {"num_users": 0, "max_links": slots}
    if isinstance(observations, spaces.Dict):
        shapes: dict[str, Any] = {name: part.shape for name, part in observations.items()}
        sizes["num_users"] = shapes.get("cache_hits", (0,))[-1]
        if "links" in shapes:
            sizes["max_links"] = shapes["links"][-1] // LINK_FEATURES
    elif 1 <= slots <= checks.MAX_LINKS and len(observations.shape or ()) == 1:
        users = observations.shape[0] + 1
        users -= spaces.flatdim(observation_space(1, slots, sequential=sequential))
        if 1 <= users <= checks.MAX_USERS:
            ours = observation_space(users, slots, sequential=sequential)
            sizes["num_users"] = users * (FlatObservation.space_for(ours) == observations)
    limits = {"num_users": checks.MAX_USERS, "max_links": checks.MAX_LINKS}
    return {name: int(size) for name, size in sizes.items() if 1 <= size <= limits[name]}


def placement_sizes_of(observations: Any, actions: Any) -> dict[str, Any]:
    """The sizes of a `PlacementScenario`, if a model's spaces show that it was trained on one."""
    if not isinstance(actions, spaces.MultiDiscrete):
        return {}
    parts = dict(observations) if isinstance(observations, spaces.Dict) else {"": observations}
    files = sum(np.sum(getattr(part, "high", 0) == MOST_REQUESTS) for part in parts.values())
    if not (files or parts.keys() & {"features", "received", "cached"}):
        return {}
    sizes = {"num_users": actions.nvec.size, "cache_size": actions.nvec.max() - 1}
    return {name: int(size) for name, size in (sizes | {"num_files": files}).items() if size}
