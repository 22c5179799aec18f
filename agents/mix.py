"""A mix of scenarios, from which training draws, and whether a given scenario lies within it.

A mix is a list of parts. For each keyword, a part gives one value, a list of choices, or a range:
{"uniform": [low, high]} or {"log_uniform": [low, high]}. A part's `env` may name another
environment with the same kind of action.
"""

import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from d2denv.core.drawn import drawn_generator
from d2denv.core.generators import PhaseGenerator
from d2denv.core.stored import IN_EFFECT, refuse_idle_keywords
from d2denv.core.synthetic import RayleighMatrices, UnevenLinks
from d2denv.model.node_gains import NodeGains
from d2denv.model.registry import env_record, env_records
from d2denv.model.scenario import BaseScenario, Scenario
from d2denv.readers.formats.text import TextFile
from d2denv.support import checks
from d2denv.support.units import MAX_DB

Part = Mapping[str, Any]
"""The keywords of one part, as TOML or JSON gives them."""

# A part may set these besides the keywords of a scenario. The values are their defaults.
_EXTRA_KEYWORDS = {"matrix_links": None, "min_sinr_spread_db": 0.0, "max_power_spread_db": 0.0}
_INTEGERS = (
    *("num_users", "num_files", "cache_size", "max_links", "matrix_links", "num_links"),
    *("phases_per_episode", "csi_delay_slots", "lasting_files", "num_pairs", "num_bands"),
)
# These keys of a part are not drawn.
_PART_KEYS = ("name", "weight", "env")
_RANGES = ("uniform", "log_uniform")
# An agent decides one phase at a time, on any number of slots, so these cannot be new to it.
# Nor can the way in which a trace is read and cut, or the scale of an action that it never uses.
_IRRELEVANT = (
    *("max_links", "phases_per_episode"),
    *("stretch", "stretch_shares", "columns", "position_columns"),
    *("power_scale", "power_range_db"),
)
# Only these keywords describe a problem that is given as a gain matrix.
_MATRIX_KEYWORDS = (
    "min_sinr_db",
    "csi_error_db",
    "on_infeasible",
    "objective",
    "power_control",
    "gap_db",
)
_TRIAL_DRAWS = 50
_MOST_VALUES_SHOWN = 8


@dataclass(frozen=True)
class Mix:
    """A distribution of scenarios.

    Attributes:
        base: The value of each keyword that a part leaves out.
        parts: Each is drawn with a probability in proportion to its `weight`, which defaults to 1.
        scenario_type: The class of the scenarios.
    """

    base: Mapping[str, object]
    parts: Sequence[Part]
    scenario_type: type[BaseScenario] = Scenario

    def draw(self, rng: np.random.Generator) -> PhaseGenerator:
        """Draw one scenario, and return the generator of its phases."""
        odds = np.array([part.get("weight", 1.0) for part in self.parts])
        part = self.parts[rng.choice(len(odds), p=odds / odds.sum())]
        return self._for_env(part.get("env"))._draw_from(part, rng)

    def outside(self, scenario: BaseScenario, is_matrix: bool = False) -> list[str]:
        """Say how `scenario` differs from the nearest parts.

        Args:
            scenario: The scenario to compare.
            is_matrix: Whether the problems are stored gain matrices, with `max_links` links each.

        Returns:
            One phrase for each keyword that differs. The list is empty if a part covers them all.
        """
        env_ids = list(dict.fromkeys(map(self._env_of, self.parts)))
        if scenario.env_id not in env_ids:
            return [f"{scenario.env_id} (trained on {' and '.join(env_ids)})"]
        return self._for_env(scenario.env_id)._differences(scenario, is_matrix)

    def _env_of(self, part: Part) -> str:
        return str(part.get("env", self.scenario_type.env_id))

    def _for_env(self, env_id: str | None) -> "Mix":
        """Return the parts of one environment. Another than the mix's own has its own defaults."""
        own_id = self.scenario_type.env_id
        parts = [part for part in self.parts if self._env_of(part) == (env_id or own_id)]
        if env_id in (None, own_id):
            return Mix(self.base, parts, self.scenario_type)
        scenario_type = env_record(str(env_id)).scenario_type
        return Mix(scenario_type().keywords(), parts, scenario_type)

    def _draw_from(self, part: Part, rng: np.random.Generator) -> PhaseGenerator:
        return generator_of(self._draw_keywords(part, rng), self.scenario_type)

    def _differences(self, scenario: BaseScenario, is_matrix: bool) -> list[str]:
        record = _with_nodes(scenario.record())
        given = {name: value for name, value in record.items() if name not in _IRRELEVANT}
        if is_matrix:
            given = {name: given[name] for name in _MATRIX_KEYWORDS if name in given}
            given["matrix_links"] = scenario.delivery.max_links
        differences = [
            {
                name: _describe(allowed)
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
        return [f"{name}={_describe(given[name])} (trained on {known[name]})" for name in nearest]

    def _draw_keywords(self, part: Part, rng: np.random.Generator) -> dict[str, object]:
        is_cell = "matrix_links" not in part
        return {
            name: value for name, value in self.base.items() if is_cell or name in IN_EFFECT
        } | {
            name: _draw(name, allowed, rng)
            for name, allowed in part.items()
            if name not in _PART_KEYS
        }

    def check(self, part: Part) -> None:
        """Raise a ValueError if `part` can draw an invalid scenario, which would stop a run."""
        decides = self.scenario_type.decides
        alike = [one.id for one in env_records() if one.scenario_type.decides == decides]
        checks.one_of("env", self._env_of(part), alike)
        mix = self._for_env(part.get("env"))
        checks.known_names("keyword", part, [*_PART_KEYS, *_EXTRA_KEYWORDS, *mix.base])
        checks.number("weight", part.get("weight", 1.0), 1e-9, 1e9)
        rng = np.random.default_rng(0)
        extremes = {name: _extremes(name, part[name]) for name in part if name not in _PART_KEYS}
        for name, values in extremes.items():
            for value in values:
                mix._draw_from({**part, name: value}, rng)
        for _ in range(_TRIAL_DRAWS):
            mix._draw_from({**part, **extremes}, rng)


def mix_in(description: Mapping[str, Any]) -> Mix:
    """Return the mix that an agent was trained on, from the agent's description."""
    scenario_type = env_record(description["env_id"]).scenario_type
    # An older description lacks the keywords that were added later.
    stored = scenario_type().keywords() | _with_nodes(description["scenario"])
    # In a mix a list means choices, so a list of caching weights has to be a tuple.
    base = {name: tuple(one) if isinstance(one, list) else one for name, one in stored.items()}
    return Mix(base, description["trained_on"], scenario_type)


def _with_nodes(record: Mapping[str, Any]) -> dict[str, Any]:
    """In a mix a dict means a range, so the record of `node_gains` has to be a `NodeGains`."""
    saved = record.get("node_gains")
    return {**record, "node_gains": NodeGains.of(saved)} if saved else dict(record)


def read_mix(path: Path, base: BaseScenario) -> Mix:
    """Read a mix from a TOML file.

    Args:
        path: A file of `[[part]]` tables. An optional `[common]` table applies to every part.
        base: Gives the keywords that the file leaves out.

    Raises:
        ValueError: If the file is not such a mix, or a part can draw an invalid scenario.
    """
    location = ""
    text = TextFile(path, None).text
    try:
        document = tomllib.loads(text)
        checks.known_names("table", document, ("part", "common"))
        tables = document.get("part", [])
        common = document.get("common", {})
        is_list = isinstance(tables, list) and len(tables) > 0
        if not (is_list and all(isinstance(table, dict) for table in [*tables, common])):
            raise ValueError("it needs one or more [[part]] tables, and at most one [common]")
        mix = Mix(base.keywords(), [common | table for table in tables], type(base))
        for number, part in enumerate(mix.parts, 1):
            location = f", part {part.get('name', number)!r}"
            mix.check(part)
    except ValueError as error:
        raise ValueError(f"{path}{location}: {error}") from error
    return mix


def generator_of(
    keywords: Mapping[str, object], scenario_type: type[BaseScenario] = Scenario
) -> PhaseGenerator:
    """Return the generator of phases for one value of each keyword.

    Args:
        keywords: Those of the scenario, and optionally `matrix_links`, `min_sinr_spread_db` and
            `max_power_spread_db`.
        scenario_type: The class of the scenario.

    Raises:
        ValueError: If a value is invalid, or the scenario takes no such keyword.
    """
    given = {name: keywords[name] for name in _EXTRA_KEYWORDS if name in keywords}
    others = {name: value for name, value in keywords.items() if name not in given}
    scenario = scenario_type.from_keywords(**others)
    # The extra keywords replace or change the links, which would bypass a task's own rules.
    if given and scenario.delivery is not scenario:
        raise ValueError(f"{min(given)} is for {Scenario.env_id}, not {scenario.env_id}")
    extras = _EXTRA_KEYWORDS | given
    links = extras.pop("matrix_links")
    generator: PhaseGenerator
    if links is None:
        generator = drawn_generator(scenario)
    else:
        slots = checks.whole_number("matrix_links", links, 1, checks.MAX_LINKS)
        refuse_idle_keywords(scenario.delivery)
        generator = RayleighMatrices(scenario, slots)
    spreads_db = [checks.number(name, value, 0.0, MAX_DB / 4) for name, value in extras.items()]
    return UnevenLinks(generator, *spreads_db) if any(spreads_db) else generator


def _draw(name: str, allowed: object, rng: np.random.Generator) -> object:
    if isinstance(allowed, list):
        return _draw(name, allowed[rng.integers(len(allowed))], rng)
    if not isinstance(allowed, dict):
        return _from_toml(allowed)
    [(kind, (low, high))] = allowed.items()
    high += name in _INTEGERS  # an integer is rounded down, and `high` must stay possible
    if kind == "uniform":
        value = rng.uniform(low, high)
    else:
        value = min(high, max(low, math.exp(rng.uniform(math.log(low), math.log(high)))))
    return min(math.floor(value), high - 1) if name in _INTEGERS else value


def _extremes(name: str, allowed: object) -> list[object]:
    """Return every choice, and both ends of every range."""
    if isinstance(allowed, list):
        if not allowed:
            raise checks.bad_value(name, allowed, "a list of at least one choice")
        return [value for choice in allowed for value in _extremes(name, choice)]
    if not isinstance(allowed, dict):
        return [_from_toml(allowed)]
    kind, ends = next(iter(allowed.items()), ("", []))
    is_pair = isinstance(ends, list) and len(ends) == 2 and all(map(checks.is_number, ends))
    if len(allowed) != 1 or kind not in _RANGES or not is_pair or not ends[0] <= ends[1]:
        raise checks.bad_value(
            name, allowed, "{ uniform = [low, high] } or the same with log_uniform"
        )
    if kind == "log_uniform" and ends[0] <= 0:
        raise checks.bad_value(name, allowed, "positive to be log_uniform")
    return list(ends)


def _from_toml(value: object) -> object:
    return None if value == "none" else value  # TOML has no null


def _covers(allowed: object, value: object) -> bool:
    """Whether `value` is a choice, or a number between the lowest and highest that are drawn."""
    extremes = _extremes("", allowed)
    numbers = list(filter(checks.is_number, extremes))
    if checks.is_number(value) and numbers == extremes:
        return bool(min(numbers) <= value <= max(numbers))
    return value in extremes


def _describe(allowed: object) -> str:
    if isinstance(allowed, tuple):
        return str(allowed) if len(allowed) <= _MOST_VALUES_SHOWN else f"{len(allowed)} values"
    extremes = list(dict.fromkeys(_extremes("", allowed)))
    numbers = list(filter(checks.is_number, extremes))
    if numbers == extremes:
        return " to ".join(f"{end:.6g}" for end in sorted({min(numbers), max(numbers)}))
    return " or ".join(map(str, extremes))
