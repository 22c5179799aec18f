"""Optional dependencies, and how to get them."""

import importlib.util

_MODULES = {
    "agents": ("torch", "stable_baselines3", "sb3_contrib", "tensorboard"),
    "multiagent": ("pettingzoo",),
    "cluster": ("distributed",),
}


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def has_extra(extra: str) -> bool:
    """Whether the extra's packages are installed. Imports none of them."""
    return all(importlib.util.find_spec(module) is not None for module in _MODULES[extra])


def install_hint(extra: str) -> str:
    """Tell the user how to install an extra."""
    return f'in the d2denv checkout, run: pip install -e ".[{extra}]"'


def require_extra(extra: str, purpose: str) -> None:
    """Raise `MissingExtraError` unless the extra is installed."""
    if not has_extra(extra):
        raise MissingExtraError(f"{purpose} needs the '{extra}' extra; {install_hint(extra)}")
