"""The record of the agents of `D2DCachePlacement-v0`."""

from typing import Any

import numpy as np
from gymnasium import Space, spaces

from d2denv.model.registry import load
from d2denv.tasks.placement.observation import FEATURE_BOUND, FILE_FEATURES
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.simulator import MOST_REQUESTS

from ..task import AgentTask, Sizes
from .agent import agent_from_weights

PLACEMENT_AGENTS = ("ppo-placement", "ppo-placement-v2")
"""The policies for `D2DCachePlacement-v0`."""


def central_sizes(observations: Space[object], actions: Space[object]) -> Sizes | None:
    """Return `num_users`, `cache_size` and `num_files`, or None for the spaces of another task."""
    if not isinstance(actions, spaces.MultiDiscrete):
        return None
    parts = dict(observations) if isinstance(observations, spaces.Dict) else {"": observations}
    # Only the request counts have this upper bound, so they are found in a flattened space too.
    files = sum(np.sum(getattr(part, "high", 0) == MOST_REQUESTS) for part in parts.values())
    if not (files or parts.keys() & {"features", "received", "cached"}):
        return None
    sizes = {"num_users": actions.nvec.size, "cache_size": actions.nvec.max() - 1}
    return {name: int(size) for name, size in (sizes | {"num_files": files}).items() if size}


def shared_sizes(observations: Space[object], actions: Space[object]) -> Sizes | None:
    """Return `cache_size` if these are the spaces of one user, and otherwise None."""
    choices = int(actions.n) if isinstance(actions, spaces.Discrete) else 0
    if choices < 2:
        return None
    expected = spaces.Box(-FEATURE_BOUND, FEATURE_BOUND, (choices * FILE_FEATURES,))
    return {"cache_size": choices - 1} if observations == expected else None


def _make_trainer(settings: Any, saved: object) -> object:
    """Return the trainer of an agent with or without memory, as --memory says."""
    name = "memory_trainer:MemoryTrainer" if settings.memory else "trainer:PlacementTrainer"
    return load(f"{__package__}.{name}")(settings, saved)


TASK = AgentTask(
    PlacementScenario,
    shipped=PLACEMENT_AGENTS,
    from_weights=agent_from_weights,
    settings_type="d2denv.agents.placement.settings:PlacementSettings",
    trainer=_make_trainer,
    central_sizes=central_sizes,
    shared_sizes=shared_sizes,
)
