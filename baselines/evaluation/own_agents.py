"""Turning the agents that a user gives, as names, files or objects, into methods."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from d2denv.agents.loading import find_agent, load_agent
from d2denv.agents.tasks import SHIPPED_AGENTS
from d2denv.support import checks
from d2denv.support.importing import import_function

from ..core.methods import Method
from .training_seeds import Seeds, distinct_seeds, seed_locations

AgentLocation = str | os.PathLike[str]
OneAgent = AgentLocation | Callable[..., object]
Agents = (
    Sequence[AgentLocation] | Mapping[str, OneAgent | Sequence[OneAgent] | Mapping[str, OneAgent]]
)

FUNCTION_NAME = re.compile(r"\w[\w.]*:[\w.]+")


def find_methods(
    baselines: Mapping[str, Method],
    names: Sequence[str],
    agents: Agents,
    answers: Mapping[str, Seeds],
) -> list[Method]:
    """Return the baselines and shipped agents of these names, and then each seed of own agents."""
    chosen = {name: find_method(name, baselines) for name in names}
    loaded = load_agents(agents)
    for label in answers.keys() & {*chosen, *loaded}:
        raise ValueError(f"the label {label!r} of the answers is also the name of another method")
    for label, seeds in {**loaded, **answers}.items():
        for origin, function in seeds.items():
            name = label if len(seeds) == 1 else f"{label} ({origin})"
            origins = getattr(function, "made_from", ())
            is_the_shipped_agent = name in SHIPPED_AGENTS and find_agent(name) in origins
            if {label, name} & chosen.keys() and not is_the_shipped_agent:
                allowed = "a function with a name of its own"
                raise checks.bad_value(f"agents[{label!r}]", function, allowed)
            chosen[name] = Method(name, function, seeded=label in answers, label=label)
    if not chosen:
        raise checks.bad_value("schedulers", names, "at least one name, unless there is an agent")
    return list(chosen.values())


def find_method(name: str, baselines: Mapping[str, Method]) -> Method:
    """Return the baseline of this name, or else the agent that `load_function` finds for it."""
    return baselines.get(name) or Method(name, load_function(name), label=name)


def load_agents(agents: Agents) -> dict[str, Seeds]:
    """Return the `agents` of `evaluate` by label, and load those given by name or path."""
    if isinstance(agents, str | os.PathLike):
        raise checks.bad_value("agents", agents, "a list")
    labelled = agents if isinstance(agents, Mapping) else {_label_of(one): one for one in agents}
    named = {str(label): one for label, one in labelled.items()}
    return {label: distinct_seeds(label, _seeds(label, one)) for label, one in named.items()}


def _seeds(label: str, given: object) -> Iterator[tuple[str, Callable[..., object]]]:
    """Yield the origin and the agent of each seed that one label was given."""
    listed = given if isinstance(given, list | tuple) else [given]
    named = given if isinstance(given, Mapping) else dict(enumerate(listed))
    for key, one in named.items() or [(0, given)]:  # an empty list is refused below
        if callable(one):
            yield str(key), one
        elif isinstance(one, str | os.PathLike):
            locations = seed_locations(os.fspath(one))
            is_named = named is given and len(locations) == 1
            yield from ((str(key) if is_named else at, load_function(at)) for at in locations)
        else:
            allowed = "a function, a name or a path, or a list of one or more of those"
            raise checks.bad_value(f"agents[{label!r}]", one, allowed)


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
