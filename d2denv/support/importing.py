"""Imports that may fail: of optional dependencies, and of a user's code by its name."""

import functools
import importlib
import importlib.util
import inspect
import os
import re
import sys
import traceback
from collections.abc import Callable
from typing import Any

from . import checks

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


def import_name(name: str, role: str) -> object:
    """Return what "module" or "module:attribute" names, looking in the working folder too.

    Raises:
        ValueError: The import failed. The message calls the name a `role`.
    """
    module, _, attribute = name.partition(":")
    if os.getcwd() not in sys.path:  # console scripts do not look in the working folder
        sys.path.append(os.getcwd())
    try:
        parts = attribute.split(".") if attribute else []
        return functools.reduce(getattr, parts, importlib.import_module(module))
    except Exception as error:  # a module may raise anything
        frame = traceback.extract_tb(error.__traceback__)[-1]
        is_users = frame.filename != __file__ and not frame.filename.startswith("<")
        where = f" ({frame.filename}, line {frame.lineno})" if is_users else ""
        cause = f"{type(error).__name__}: {error}{where}"
        raise ValueError(f"{role} {name!r} cannot be imported: {cause}") from error


def import_function(name: str, role: str, argument: str) -> Callable[..., Any]:
    """Return the function of one `argument` that "module:function" names, or raise a ValueError."""
    if not re.fullmatch(r"\w[\w.]*:[\w.]+", name):
        raise checks.bad_value(role, name, "module:function")
    return checked_function(import_name(name, role), f"{role} {name}", argument)


def checked_function(function: object, role: str, argument: str) -> Callable[..., Any]:
    """Return `function` if it can be called with one `argument`, or raise a ValueError."""
    if callable(function):
        try:
            inspect.signature(function).bind(argument)
        except (TypeError, ValueError):
            pass
        else:
            return function
    raise checks.bad_value(role, function, f"a function of one {argument}")
