"""From the flags that name a user's agents to the agents."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from d2denv.agents import PolicyAgent, load_agent
from d2denv.agents.loading import find_agent, is_weights_file
from d2denv.registration import ONE_STEP_ID

from .methods import import_function, load_function


@dataclass(frozen=True)
class Chain:
    """Wrappers applied one after the other."""

    wrappers: tuple[Callable[[Any], Any], ...]

    def __call__(self, env: Any) -> Any:
        for wrapper in self.wrappers:
            env = wrapper(env)
        return env


def agents_from_flags(
    agents: Sequence[str],
    policies: Sequence[str],
    wrappers: Sequence[str],
    statistics: Sequence[str],
    policy_envs: Sequence[str],
) -> dict[str, Any]:
    """The agents by label. Each word may start with `LABEL=`.

    In the last three, a label says whom the word is for; without one it is for all that take it.
    """
    sources: dict[str, tuple[str, bool]] = {}
    for word, is_policy in [
        *((word, False) for word in agents),
        *((word, True) for word in policies),
    ]:
        label, source = _split_label(word)
        if sources.setdefault(label or source, (source, is_policy)) != (source, is_policy):
            raise ValueError(f"the label {label or source!r} is given to two agents")
    of_policies = [label for label, (_, is_policy) in sources.items() if is_policy]
    of_zips = [
        label for label in sources if label not in of_policies and _is_zip(sources[label][0])
    ]
    wrappers_of = _assign("--wrapper", wrappers, of_policies + of_zips, "a --policy or an SB3 zip")
    statistics_of = _assign("--vec-normalize", statistics, of_zips, "an SB3 zip", only_one=True)
    if len([label for label in of_zips if statistics_of[label]]) > len(statistics):
        raise ValueError("with several zips, write --vec-normalize LABEL=PATH to say whose it is")
    env_of = _assign("--policy-env", policy_envs, of_policies, "a --policy", only_one=True)
    loaded: dict[str, Any] = {}
    for label, (source, is_policy) in sources.items():
        chain = [
            import_function(name, "wrapper", "environment") for name in wrappers_of.get(label, ())
        ]
        wrapper = Chain(tuple(chain)) if chain else None
        if is_policy:
            policy = import_function(source, "policy", "observation")
            loaded[label] = PolicyAgent(policy, wrapper, next(iter(env_of[label]), ONE_STEP_ID))
        elif label in of_zips:
            path = next(iter(statistics_of[label]), None)
            loaded[label] = load_agent(source, wrapper=wrapper, vec_normalize=path)
        else:
            loaded[label] = load_function(source)
    return loaded


def _is_zip(source: str) -> bool:
    try:
        return not is_weights_file(find_agent(source))
    except ValueError:  # a function, or a mistake that loading it will name
        return False


def _split_label(word: str) -> tuple[str | None, str]:
    label, equals, rest = word.partition("=")
    if not (equals and label) or Path(word).exists() or Path(f"{word}.zip").exists():
        return None, word  # a folder such as runs/lr=0.1
    return label, rest


def _assign(
    flag: str, words: Sequence[str], takers: Sequence[str], kind: str, only_one: bool = False
) -> dict[str, list[str]]:
    assigned: dict[str, list[str]] = {label: [] for label in takers}
    for word in words:
        # The label of an agent without one is its source, which may hold a "=" itself.
        own = max((one for one in takers if word.startswith(f"{one}=")), key=len, default=None)
        label, value = _split_label(word) if own is None else (own, word[len(own) + 1 :])
        if not takers or label not in (None, *takers):
            whom = "there is none" if label is None else f"{label} is not the label of one"
            raise ValueError(f"{flag} is for {kind}, and {whom}")
        for taker in takers if label is None else [label]:
            assigned[taker].append(value)
    if only_one and any(len(values) > 1 for values in assigned.values()):
        raise ValueError(f"an agent takes one {flag}; write LABEL=VALUE to say whose each is")
    return assigned
