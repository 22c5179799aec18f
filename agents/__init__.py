"""Learned agents, with one folder per task, and the code that loads and trains them."""

import importlib
from typing import TYPE_CHECKING

from d2denv.support.importing import require_extra

from .agent import Agent, ScoreWarning
from .loading import load_agent
from .local_policy import LocalPolicyAgent
from .policy_agent import PolicyAgent

if TYPE_CHECKING:
    from .adapters.vec_env import D2DCacheVecEnv
    from .scheduling.policies import LinkGraphPolicy, MaskableLinkGraphPolicy
    from .training.optimiser import MuonWithAdam

__all__ = [
    "Agent",
    "D2DCacheVecEnv",
    "LinkGraphPolicy",
    "LocalPolicyAgent",
    "MaskableLinkGraphPolicy",
    "MuonWithAdam",
    "PolicyAgent",
    "ScoreWarning",
    "load_agent",
]

_NEED_TORCH = {
    "LinkGraphPolicy": ".policies",
    "MaskableLinkGraphPolicy": ".policies",
    "MuonWithAdam": ".training.optimiser",
    "D2DCacheVecEnv": ".adapters.vec_env",
}


def __getattr__(name: str) -> object:
    """Import torch on first use only, so that everything else works without it."""
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("agents", f"{__name__}.{name}")
    return getattr(importlib.import_module(_NEED_TORCH[name], __name__), name)
