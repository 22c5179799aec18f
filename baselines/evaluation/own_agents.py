"""The way from what a user gives to a `Method`: a name, a file, an object, or the flags."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from d2denv.agents import PolicyAgent
from d2denv.agents.loading import find_agent, is_weights_file, load_agent
from d2denv.agents.tasks import SHIPPED_AGENTS
from d2denv.model.scenario import Scenario
from d2denv.support import checks
from d2denv.support.importing import import_function

from ..core.methods import Method

AgentLocation = str | os.PathLike[str]
Agents = Sequence[AgentLocation] | Mapping[str, AgentLocation | Callable[..., object]]

FUNCTION_NAME = re.compile(r"\w[\w.]*:[\w.]+")


def find_methods(
    baselines: Mapping[str, Method], names: Sequence[str], agents: Agents
) -> list[Method]:
    """Return the baselines and shipped agents of these names, and then the user's own agents."""
    chosen = {name: find_method(name, baselines) for name in names}
    for label, function in load_agents(agents).items():
        origins = getattr(function, "made_from", ())
        is_the_shipped_agent = label in SHIPPED_AGENTS and find_agent(label) in origins
        if label in chosen and not is_the_shipped_agent:
            allowed = "a function with a name of its own"
            raise checks.bad_value(f"agents[{label!r}]", function, allowed)
        chosen[label] = Method(label, function)
    if not chosen:
        raise checks.bad_value("schedulers", names, "at least one name, unless there is an agent")
    return list(chosen.values())


def find_method(name: str, baselines: Mapping[str, Method]) -> Method:
    """Return the baseline of this name, or else the agent that `_load_function` finds for it."""
    return baselines.get(name) or Method(name, _load_function(name))


def load_agents(agents: Agents) -> dict[str, Callable[..., object]]:
    """Return the `agents` of `evaluate` by label, and load those given by name or path."""
    if isinstance(agents, str | os.PathLike):
        raise checks.bad_value("agents", agents, "a list")
    labelled = agents if isinstance(agents, Mapping) else {_label_of(one): one for one in agents}
    loaded = {}
    for label, given in labelled.items():
        if not (callable(given) or isinstance(given, str | os.PathLike)):
            raise checks.bad_value(f"agents[{label!r}]", given, "a function, a name or a path")
        loaded[label] = given if callable(given) else _load_function(os.fspath(given))
    return loaded


def _load_function(location: str) -> Callable[..., object]:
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


@dataclass(frozen=True)
class Chain:
    """Wrappers applied one after the other."""

    wrappers: tuple[Callable[[object], object], ...]

    def __call__(self, env: object) -> object:
        for wrapper in self.wrappers:
            env = wrapper(env)
        return env


def agents_from_flags(
    agents: Sequence[str],
    policies: Sequence[str],
    wrappers: Sequence[str],
    statistics: Sequence[str],
    policy_envs: Sequence[str],
    scales: Sequence[str] = (),
) -> dict[str, Callable[..., object]]:
    """Load the agents that the flags of evaluate.py name.

    Each word may start with `LABEL=`. In the first two flags, that names the agent. In the
    others it says which agent the word is for, and a word without it is for all that can take it.

    Args:
        agents: The words of --agent.
        policies: The words of --policy.
        wrappers: The words of --wrapper.
        statistics: The words of --vec-normalize.
        policy_envs: The words of --policy-env.
        scales: The words of --trained-scale.

    Returns:
        The agents by label.

    Raises:
        ValueError: A label is used twice, a word fits no agent, or an agent cannot be loaded.
    """
    locations: dict[str, tuple[str, bool]] = {}
    for word, is_policy in [
        *((word, False) for word in agents),
        *((word, True) for word in policies),
    ]:
        label, location = _split_label(word)
        if locations.setdefault(label or location, (location, is_policy)) != (location, is_policy):
            raise ValueError(f"the label {label or location!r} is given to two agents")
    of_policies = [label for label, (_, is_policy) in locations.items() if is_policy]
    of_zips = [
        label for label in locations if label not in of_policies and _is_zip(locations[label][0])
    ]
    wrappers_of = _assign("--wrapper", wrappers, of_policies + of_zips, "a --policy or an SB3 zip")
    statistics_of = _assign("--vec-normalize", statistics, of_zips, "an SB3 zip", only_one=True)
    if len([label for label in of_zips if statistics_of[label]]) > len(statistics):
        raise ValueError("with several zips, write --vec-normalize LABEL=PATH to say whose it is")
    env_of = _assign("--policy-env", policy_envs, of_policies, "a --policy", only_one=True)
    scale_of = _assign("--trained-scale", scales, of_zips, "an SB3 zip", only_one=True)
    loaded: dict[str, Callable[..., object]] = {}
    for label, (location, is_policy) in locations.items():
        chain = [
            import_function(name, "wrapper", "environment") for name in wrappers_of.get(label, ())
        ]
        wrapper = Chain(tuple(chain)) if chain else None
        if is_policy:
            policy = import_function(location, "policy", "observation")
            loaded[label] = PolicyAgent(policy, wrapper, next(iter(env_of[label]), Scenario.env_id))
        elif label in of_zips:
            path = next(iter(statistics_of[label]), None)
            scale = next(iter(scale_of[label]), None)
            loaded[label] = load_agent(
                location, wrapper=wrapper, vec_normalize=path, trained_scale=scale
            )
        else:
            loaded[label] = _load_function(location)
    return loaded


def _is_zip(location: str) -> bool:
    try:
        return not is_weights_file(find_agent(location))
    except ValueError:  # a function, or a mistake that loading it will name
        return False


def _split_label(word: str) -> tuple[str | None, str]:
    label, equals, rest = word.partition("=")
    if not (equals and label) or names_a_file(word):
        return None, word  # a folder such as runs/lr=0.1
    return label, rest


def _assign(
    flag: str, words: Sequence[str], labels: Sequence[str], kind: str, only_one: bool = False
) -> dict[str, list[str]]:
    """Give each word of a flag to its agents. `labels` are the agents that can take the flag."""
    assigned: dict[str, list[str]] = {label: [] for label in labels}
    for word in words:
        # An agent without a label is labelled by its location, which may itself hold a "=".
        own = max((one for one in labels if word.startswith(f"{one}=")), key=len, default=None)
        label, value = _split_label(word) if own is None else (own, word[len(own) + 1 :])
        if not labels or label not in (None, *labels):
            whom = "there is none" if label is None else f"{label} is not the label of one"
            raise ValueError(f"{flag} is for {kind}, and {whom}")
        for recipient in labels if label is None else [label]:
            assigned[recipient].append(value)
    if only_one and any(len(values) > 1 for values in assigned.values()):
        raise ValueError(f"an agent takes one {flag}; write LABEL=VALUE to say whose each is")
    return assigned
