"""The sources of each kind of scenario: the one that draws phases, and the one for stored ones."""

from collections.abc import Callable
from typing import Any

from ..pairs.generators import RandomPairs
from ..pairs.stored import StoredLayouts
from ..pairs_scenario import PairsScenario
from ..placement_scenario import PlacementScenario
from ..readers.layouts import check_takes_data_sets
from ..scenario import BaseScenario, Scenario
from .generators import PhaseGenerator, RandomCell
from .stored import Problems, StoredGenerator, StoredProblems

_SOURCES: dict[type[BaseScenario], Callable[[Any], PhaseGenerator]] = {
    Scenario: RandomCell,
    PairsScenario: RandomPairs,
    PlacementScenario: RandomCell,  # its phases, for as long as no cache changes
}
_STORED_SOURCES: dict[str, Callable[[Any, Problems], StoredGenerator]] = {
    Scenario.env_id: StoredProblems,
    PairsScenario.env_id: StoredLayouts,
}
SCENARIO_TYPES = {kind.env_id: kind for kind in _SOURCES}
"""By the id of each environment but the sequential one."""


def drawn_generator(scenario: BaseScenario) -> PhaseGenerator:
    """The source of the environment that this scenario makes."""
    return _SOURCES[SCENARIO_TYPES[scenario.env_id]](scenario)


def stored_generator(scenario: BaseScenario, problems: Problems) -> StoredGenerator:
    """The source of the environment that this scenario makes with `problems=`."""
    check_takes_data_sets(scenario)
    return _STORED_SOURCES[scenario.env_id](scenario, problems)
