"""Loading what a user names: a shipped agent, a saved model, or a function as `module:function`."""

import os
import re
from collections.abc import Callable, Mapping, Sequence

from d2denv.agents.loading import load_agent
from d2denv.agents.shipped import SHIPPED_AGENTS
from d2denv.support import checks
from d2denv.support.importing import import_function

AgentLocation = str | os.PathLike[str]
Agents = Sequence[AgentLocation] | Mapping[str, AgentLocation | Callable[..., object]]

FUNCTION_NAME = re.compile(r"\w[\w.]*:[\w.]+")


def load_agents(agents: Agents) -> dict[str, Callable[..., object]]:
    """Return the `agents` of `evaluate` by label, and load those given by name or path."""
    if isinstance(agents, str | os.PathLike):
        raise checks.bad_value("agents", agents, "a list")
    labelled = agents if isinstance(agents, Mapping) else {_label_of(one): one for one in agents}
    loaded = {}
    for label, given in labelled.items():
        if not (callable(given) or isinstance(given, str | os.PathLike)):
            raise checks.bad_value(f"agents[{label!r}]", given, "a function, a name or a path")
        loaded[label] = given if callable(given) else load_function(os.fspath(given))
    return loaded


def load_function(location: str) -> Callable[..., object]:
    """Load a shipped agent by name, a saved model by path, or a scheduler as `module:function`.

    Raises:
        ValueError: `location` is none of these, or cannot be loaded.
    """
    if names_a_file(location) or location in SHIPPED_AGENTS:
        return load_agent(location)
    if FUNCTION_NAME.fullmatch(location):
        return import_function(location, "agent", "LinkProblem")
    allowed = f"one of {', '.join(SHIPPED_AGENTS)}, a saved model's path, or module:function"
    raise ValueError(f"agent must be {allowed}, got {location!r}")


def names_a_file(location: str) -> bool:
    """Whether this is an existing path. As in SB3, the suffix .zip may be left out."""
    return os.path.exists(location) or os.path.exists(f"{location}.zip")


def _label_of(location: object) -> str:
    if not isinstance(location, str | os.PathLike):
        allowed = "names and paths, or a dict from labels to agents"
        raise checks.bad_value("agents", location, allowed)
    return str(os.fspath(location))
