"""A mix of scenarios: what an agent is trained on, and whether a scenario lies within it."""

import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from d2denv.readers.text import TextFile
from d2denv.scenario import BaseScenario, Scenario
from d2denv.simulator.drawn import SCENARIO_TYPES, drawn_generator
from d2denv.simulator.generators import PhaseGenerator
from d2denv.simulator.stored import IN_EFFECT, refuse_idle_keywords
from d2denv.simulator.synthetic import RayleighMatrices, UnevenLinks
from d2denv.support import checks
from d2denv.support.units import MAX_DB

Part = Mapping[str, Any]
"""Each keyword's value, a list to choose from, or {"uniform" or "log_uniform": [low, high]}."""

# What a part may set besides the keywords of a scenario, with the defaults.
_OWN_KEYWORDS = {"matrix_links": None, "min_sinr_spread_db": 0.0, "max_power_spread_db": 0.0}
_WHOLE = ("num_users", "num_files", "cache_size", "max_links", "matrix_links", "num_links")
_RANGES = ("uniform", "log_uniform")
# An agent decides one phase at a time, on any number of slots.
_NO_MATTER = ("max_links", "phases_per_episode")
_OF_A_MATRIX = (
    "min_sinr_db",
    "csi_error_db",
    "on_infeasible",
    "objective",
    "power_control",
    "gap_db",
)
_TRIAL_DRAWS = 50


@dataclass(frozen=True)
class Mix:
    """Parts, drawn by their `weight`. What a part leaves out is as in `base`."""

    base: Mapping[str, Any]
    parts: Sequence[Part]
    scenario_type: type[BaseScenario] = Scenario

    def draw(self, generator: np.random.Generator) -> PhaseGenerator:
        """The source of one scenario."""
        weights = np.array([part.get("weight", 1.0) for part in self.parts])
        part = self.parts[generator.choice(len(weights), p=weights / weights.sum())]
        return generator_of(self._drawn(part, generator), self.scenario_type)

    def outside(self, scenario: BaseScenario, is_matrix: bool = False) -> list[str]:
        """How `scenario` differs from the nearest parts, in words; nothing if a part covers it.

        With `is_matrix`, its `max_links` is taken for the size of the matrix.
        """
        if scenario.env_id != self.scenario_type.env_id:
            return [f"{scenario.env_id} (trained on {self.scenario_type.env_id})"]
        given = {k: v for k, v in scenario.record().items() if k not in _NO_MATTER}
        if is_matrix:
            given = {name: given[name] for name in _OF_A_MATRIX if name in given}
            given["matrix_links"] = scenario.delivery.max_links
        differences = [
            {
                name: _words(allowed)
                for name, value in given.items()
                if not _covers(allowed := {**given, **self.base, **part}[name], value)
            }
            for part in self.parts
            if ("matrix_links" in part) == is_matrix
        ]
        if not differences:
            if is_matrix:
                return [f"a {scenario.stored_noun} (trained on {scenario.drawn_noun}s)"]
            return [f"a {scenario.drawn_noun} (trained on none)"]
        nearest = min(differences, key=len)
        alike = [one for one in differences if one.keys() == nearest.keys()]
        known = {name: " or ".join(dict.fromkeys(one[name] for one in alike)) for name in nearest}
        return [f"{name}={_words(given[name])} (trained on {known[name]})" for name in nearest]

    def _drawn(self, part: Part, generator: np.random.Generator) -> dict[str, Any]:
        is_cell = "matrix_links" not in part
        return {
            name: value for name, value in self.base.items() if is_cell or name in IN_EFFECT
        } | {
            name: _draw(name, allowed, generator)
            for name, allowed in part.items()
            if name not in ("name", "weight")
        }

    def check(self, part: Part) -> None:
        """Raise a ValueError now for what would otherwise stop a run midway."""
        checks.known_names("keyword", part, ["name", "weight", *_OWN_KEYWORDS, *self.base])
        checks.number("weight", part.get("weight", 1.0), 1e-9, 1e9)
        generator = np.random.default_rng(0)
        edges = {name: _edges(name, part[name]) for name in part if name not in ("name", "weight")}
        for name, values in edges.items():
            for value in values:
                generator_of(self._drawn({**part, name: value}, generator), self.scenario_type)
        for _ in range(_TRIAL_DRAWS):
            generator_of(self._drawn({**part, **edges}, generator), self.scenario_type)


def mix_in(description: Mapping[str, Any]) -> Mix:
    """What an agent was trained on, from its description."""
    kind = SCENARIO_TYPES.get(description["env_id"], Scenario)
    base = kind().keywords() | description["scenario"]  # an older one lacks the later keywords
    fixed = {name: tuple(one) if isinstance(one, list) else one for name, one in base.items()}
    return Mix(fixed, description["trained_on"], kind)


def read_mix(path: Path, base: BaseScenario) -> Mix:
    """The mix in a TOML file: `[[part]]` tables, and an optional `[common]` one for them all."""
    place = ""
    text = TextFile(path, None).text
    try:
        document = tomllib.loads(text)
        checks.known_names("table", document, ("part", "common"))
        tables, common = document.get("part", []), document.get("common", {})
        is_list = isinstance(tables, list) and len(tables) > 0
        if not (is_list and all(isinstance(table, dict) for table in [*tables, common])):
            raise ValueError("it needs one or more [[part]] tables, and at most one [common]")
        mix = Mix(base.keywords(), [common | table for table in tables], type(base))
        for number, part in enumerate(mix.parts, 1):
            place = f", part {part.get('name', number)!r}"
            mix.check(part)
    except ValueError as error:
        raise ValueError(f"{path}{place}: {error}") from error
    return mix


def generator_of(
    keywords: Mapping[str, Any], scenario_type: type[BaseScenario] = Scenario
) -> PhaseGenerator:
    """The source for one value of each keyword, among them a part's own."""
    own = _OWN_KEYWORDS | {name: keywords[name] for name in _OWN_KEYWORDS if name in keywords}
    scenario = scenario_type(**{name: one for name, one in keywords.items() if name not in own})
    for name in own.keys() & keywords.keys() if scenario_type is not Scenario else ():
        raise ValueError(f"{name} is for {Scenario.env_id}, not {scenario.env_id}")
    links = own.pop("matrix_links")
    source: PhaseGenerator
    if links is None:
        source = drawn_generator(scenario)
    else:
        slots = checks.whole_number("matrix_links", links, 1, checks.MAX_LINKS)
        refuse_idle_keywords(scenario.delivery)
        source = RayleighMatrices(scenario, slots)
    spreads_db = [checks.number(name, value, 0.0, MAX_DB / 4) for name, value in own.items()]
    return UnevenLinks(source, *spreads_db) if any(spreads_db) else source


def _draw(name: str, allowed: Any, generator: np.random.Generator) -> Any:
    if isinstance(allowed, list):
        return _draw(name, allowed[generator.integers(len(allowed))], generator)
    if not isinstance(allowed, dict):
        return _plain(allowed)
    [(kind, (low, high))] = allowed.items()
    high += name in _WHOLE  # which are rounded down
    if kind == "uniform":
        value = generator.uniform(low, high)
    else:
        value = min(high, max(low, math.exp(generator.uniform(math.log(low), math.log(high)))))
    return min(math.floor(value), high - 1) if name in _WHOLE else value


def _edges(name: str, allowed: Any) -> list[Any]:
    """Every choice, and both ends of every range."""
    if isinstance(allowed, list):
        if not allowed:
            raise checks.bad_value(name, allowed, "a list of at least one choice")
        return [edge for choice in allowed for edge in _edges(name, choice)]
    if not isinstance(allowed, dict):
        return [_plain(allowed)]
    kind, ends = next(iter(allowed.items()), ("", []))
    is_pair = isinstance(ends, list) and len(ends) == 2 and all(map(checks.is_number, ends))
    if len(allowed) != 1 or kind not in _RANGES or not is_pair or not ends[0] <= ends[1]:
        raise checks.bad_value(name, allowed, "{ uniform = [low, high] }, or so with log_uniform")
    if kind == "log_uniform" and ends[0] <= 0:
        raise checks.bad_value(name, allowed, "positive to be log_uniform")
    return list(ends)


def _plain(value: Any) -> Any:
    return None if value == "none" else value  # TOML has no null


def _covers(allowed: Any, value: Any) -> bool:
    """Numbers count as covered from the lowest to the highest that was drawn."""
    edges = _edges("", allowed)
    if checks.is_number(value) and all(map(checks.is_number, edges)):
        return bool(min(edges) <= value <= max(edges))
    return value in edges


def _words(allowed: Any) -> str:
    if isinstance(allowed, tuple):
        return "weights"
    edges = list(dict.fromkeys(_edges("", allowed)))
    if all(map(checks.is_number, edges)):
        return " to ".join(f"{end:.6g}" for end in sorted({min(edges), max(edges)}))
    return " or ".join(map(str, edges))
