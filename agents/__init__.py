"""Learned schedulers, their policies and their training. Needs the `agents` extra."""

import importlib
from typing import TYPE_CHECKING, Any

from d2denv.support.extras import require_extra

if TYPE_CHECKING:
    from .agent import Agent, load_agent
    from .policies import LinkGraphPolicy, MaskableLinkGraphPolicy
    from .vec_env import D2DCacheVecEnv

__all__ = ["Agent", "D2DCacheVecEnv", "LinkGraphPolicy", "MaskableLinkGraphPolicy", "load_agent"]

_HOMES = {
    "Agent": ".agent",
    "load_agent": ".agent",
    "LinkGraphPolicy": ".policies",
    "MaskableLinkGraphPolicy": ".policies",
    "D2DCacheVecEnv": ".vec_env",
}


def __getattr__(name: str) -> Any:
    """Import torch on first use only, so that the commands can say when it is missing."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("agents", f"{__name__}.{name}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)
