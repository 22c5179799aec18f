"""Choosing the request process and the movement that a scenario asks for."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from ...model.traces import TraceRecord
from ...support.checks import flag_of
from .movement import FixedNodes, Movement, RandomWalk
from .part import Part
from .recorded_movement import RecordedMovement
from .requests import RecordedRequests, RequestProcess, ShotNoiseRequests, ZipfRequests
from .scenario import PlacementScenario

PartT = TypeVar("PartT", bound=Part)

# A keyword that is not at its default selects its part.
REQUEST_PROCESSES: dict[str, type[RequestProcess]] = {
    "requests": RecordedRequests,
    "new_files_per_phase": ShotNoiseRequests,
}
MOVEMENTS: dict[str, type[Movement]] = {"positions": RecordedMovement, "node_gains": FixedNodes}


def request_process_of(scenario: PlacementScenario) -> type[RequestProcess]:
    """Return the class that makes the scenario's requests. This opens no file."""
    return _selected(REQUEST_PROCESSES, scenario) or ZipfRequests


def movement_of(scenario: PlacementScenario) -> type[Movement]:
    """Return the class that moves the scenario's users. This opens no file."""
    return _selected(MOVEMENTS, scenario) or RandomWalk


def fitted(scenario: PlacementScenario) -> PlacementScenario:
    """Return the scenario as it is played: with its files read, and with sizes that fit them.

    Raises:
        ValueError: A file cannot be read or is too short, or a keyword has no effect.
    """
    # The movement may change the number of users, on which the requests depend.
    for part in (movement_of(scenario), request_process_of(scenario)):
        scenario = part.fit(scenario)
    return scenario


def trace_records(
    scenario: PlacementScenario, seeds: Sequence[int] | None = None
) -> dict[str, TraceRecord]:
    """Return what the episodes of `seeds` replay from each trace, keyed by the trace's keyword.

    `scenario` must come from `fitted`. If `seeds` is None, the records cover any episode.
    """
    parts: dict[str, type[Part]] = {**REQUEST_PROCESSES, **MOVEMENTS}
    return {
        keyword: record
        for keyword, part in parts.items()
        if not scenario.is_default(keyword) and (record := part.record(scenario, seeds))
    }


def _selected(parts: Mapping[str, type[PartT]], scenario: PlacementScenario) -> type[PartT] | None:
    keyword = next((keyword for keyword in parts if not scenario.is_default(keyword)), None)
    if keyword is None:
        return None
    for other in (*parts, *parts[keyword].replaced_keywords):
        if other != keyword and not scenario.is_default(other):
            raise ValueError(f"{flag_of(other)} has no effect with {flag_of(keyword)} ({other}=)")
    return parts[keyword]
