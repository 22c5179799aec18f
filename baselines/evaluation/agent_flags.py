"""The flags by which evaluate.py takes a user's agents, their wrappers, and stored answers."""

import ast
import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from d2denv.agents import LocalPolicyAgent, PolicyAgent
from d2denv.agents.loading import find_agent, is_weights_file, load_agent
from d2denv.console.cli import Words, flat
from d2denv.model.scenario import Scenario
from d2denv.support import checks
from d2denv.support.importing import import_function

from .own_agents import load_function, names_a_file
from .training_seeds import Seeds, distinct_seeds, seed_locations


@dataclass(frozen=True)
class Chain:
    """Wrappers applied one after the other."""

    wrappers: tuple[Callable[[object], object], ...]

    def __call__(self, env: object) -> object:
        for wrapper in self.wrappers:
            env = wrapper(env)
        return env


class _Given(NamedTuple):
    """One agent on the command line, or one seed in a folder."""

    label: str
    location: str
    kind: str
    """Its flag, or "an SB3 zip"."""


_ZIP, _POLICY, _LOCAL = "an SB3 zip", "a --policy", "a --local-policy"


@dataclass(frozen=True)
class AgentFlags:
    """Your own agents. Agents with the same LABEL are training seeds, and get one row."""

    agent: Words = field(default_factory=list)
    """As AGENT or LABEL=AGENT. AGENT is a run's folder, a weights file, an SB3 zip (loading it runs
    its code), a folder of several of those, or a scheduler as module:function."""
    policy: Words = field(default_factory=list)
    """Functions from an observation to an action, as [LABEL=]module:function."""
    local_policy: Words = field(default_factory=list)
    """Functions from the observation of one PettingZoo agent to that agent's action, as
    [LABEL=]module:function."""
    wrapper: Words = field(default_factory=list)
    """The wrappers that zips and policies were trained with, innermost first, as module:function.
    LABEL=module:function is for that agent alone."""
    vec_normalize: Words = field(default_factory=list)
    """The saved VecNormalize of a zip, as PATH, LABEL=PATH or ZIP=PATH, if it is not beside it."""
    policy_env: Words = field(default_factory=list)
    """The environment of a --policy, as ID or LABEL=ID, if it is D2DCacheSequential-v0."""
    local_keyword: Words = field(default_factory=list)
    """Keywords of the PettingZoo form for a --local-policy, as [LABEL=]NAME=VALUE, such as
    neighbours=4."""
    trained_scale: Words = field(default_factory=list)
    """The scale of a zip's powers, if it does not record it: [LABEL=]linear, db or db:RANGE."""
    answers: Words = field(default_factory=list)
    """Files of answers that were made elsewhere, as [LABEL=]FILE[:VARIABLE]. Each has a row for
    each instance, and a column for each link."""

    def answer_files(self) -> dict[str, list[str]]:
        """Return the words of --answers by their labels."""
        by_label: dict[str, list[str]] = {}
        for label, location in map(_split_label, flat(self.answers)):
            by_label.setdefault(label or location, []).append(location)
        return by_label

    def load(self) -> dict[str, Seeds]:
        """Load the agents, and return them by label.

        Raises:
            ValueError: A word fits no agent, or an agent cannot be loaded.
        """
        given = list(self._given())
        wrappers = _assign("--wrapper", self.wrapper, given, _POLICY, _LOCAL, _ZIP)
        keywords = _assign("--local-keyword", self.local_keyword, given, _LOCAL)
        statistics = _assign_one("--vec-normalize", self.vec_normalize, given, _ZIP)
        env_ids = _assign_one("--policy-env", self.policy_env, given, _POLICY)
        scales = _assign_one("--trained-scale", self.trained_scale, given, _ZIP)
        if len(statistics) > len(flat(self.vec_normalize)):
            raise ValueError(
                "with several zips, write --vec-normalize LABEL=PATH to say whose it is, or "
                "ZIP=PATH for each of a label's seeds"
            )

        def load_one(one: _Given) -> Callable[..., object]:
            chain = [import_function(name, "wrapper", "environment") for name in wrappers[one]]
            wrapper = Chain(tuple(chain)) if chain else None
            if one.kind == _ZIP:
                options = {"vec_normalize": statistics.get(one), "trained_scale": scales.get(one)}
                return load_agent(one.location, wrapper=wrapper, **options)
            if one.kind not in (_POLICY, _LOCAL):
                return load_function(one.location)
            policy = import_function(one.location, "policy", "observation")
            if one.kind == _LOCAL:
                return LocalPolicyAgent(policy, wrapper, **dict(map(_keyword, keywords[one])))
            return PolicyAgent(policy, wrapper, env_ids.get(one, Scenario.env_id))

        by_label: dict[str, list[tuple[str, Callable[..., object]]]] = {}
        for one in given:
            by_label.setdefault(one.label, []).append((one.location, load_one(one)))
        return {label: distinct_seeds(label, seeds) for label, seeds in by_label.items()}

    def _given(self) -> Iterator[_Given]:
        for label, location in map(_split_label, flat(self.agent)):
            for seed in seed_locations(location):
                yield _Given(label or location, seed, _ZIP if _is_zip(seed) else "an --agent")
        for kind, words in ((_POLICY, self.policy), (_LOCAL, self.local_policy)):
            for label, location in map(_split_label, flat(words)):
                yield _Given(label or location, location, kind)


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


def _keyword(word: str) -> tuple[str, Any]:
    name, equals, text = word.partition("=")
    if not (equals and name.isidentifier()) or "=" in text:
        raise checks.bad_value("--local-keyword", word, "NAME=VALUE, after any agent's LABEL=")
    with contextlib.suppress(ValueError, SyntaxError):
        return name, ast.literal_eval(text)
    return name, text


def _assign(flag: str, words: Words, given: list[_Given], *kinds: str) -> dict[_Given, list[str]]:
    """Give each word of a flag to the agents that its `LABEL=` names, or to all of these kinds."""
    assigned: dict[_Given, list[str]] = {one: [] for one in given}
    able = [one for one in assigned if one.kind in kinds]
    names = [name for one in able for name in (one.label, one.location)]
    for word in flat(words):
        # A location names its agent too, and may itself hold a "=".
        name = max((one for one in names if word.startswith(f"{one}=")), key=len, default=None)
        # The value of --local-keyword has a "=" of its own.
        unknown = None if name or kinds == (_LOCAL,) else _split_label(word)[0]
        if unknown or not able:
            whom = f"{unknown} is not the label of one" if unknown else "there is none"
            raise ValueError(f"{flag} is for {' or '.join(kinds)}, and {whom}")
        for one in able:
            if name in (None, one.label, one.location):
                assigned[one].append(word.removeprefix(f"{name}=") if name else word)
    return assigned


def _assign_one(flag: str, words: Words, given: list[_Given], kind: str) -> dict[_Given, str]:
    """Like `_assign`, for a flag that an agent takes at most once."""
    assigned = _assign(flag, words, given, kind)
    if any(len(values) > 1 for values in assigned.values()):
        raise ValueError(
            f"an agent takes one {flag}; write its label or its path, then =VALUE, to say whose "
            "each is"
        )
    return {one: values[0] for one, values in assigned.items() if values}
