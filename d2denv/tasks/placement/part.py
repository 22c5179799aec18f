"""The base class of the simulator's replaceable parts: the request process and the movement."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from ...core.batch import PhaseBatch
from ...kernels.types import Users
from ...model.traces import TraceRecord
from ...support.arrays import Ints
from .dynamics import PlacementStates
from .scenario import PlacementScenario
from .stretches import Episode


class Part(ABC):
    """Updates either the requests or the positions in the states of all rows of a batch.

    Args:
        scenario: The scenario, as `fit` has returned it.
        states: The states, which the part changes in place.
    """

    replaced_keywords: ClassVar[tuple[str, ...]] = ()
    """The scenario's keywords that have no effect with this part, and so are refused."""

    def __init__(self, scenario: PlacementScenario, states: PlacementStates) -> None:
        self.scenario = scenario
        self.states = states

    @classmethod
    def fit(cls, scenario: PlacementScenario) -> PlacementScenario:
        """Open the part's file, and set the keywords that follow from it, unless that is done."""
        return scenario

    @classmethod
    def record(cls, scenario: PlacementScenario, seeds: Sequence[int] | None) -> TraceRecord | None:
        """Return what the episodes of `seeds` replay, or None if the part replays no trace.

        If `seeds` is None, the record covers any episode.
        """
        return None

    @classmethod
    def changes(cls, scenario: PlacementScenario) -> bool:
        """Whether the popularity, or the layout, changes during an episode."""
        return True

    @abstractmethod
    def start(self, row: int, episode: Episode, users: Users) -> None:
        """Write phase 0 of `row`. The drawn or given `users` name files by popularity rank."""

    @abstractmethod
    def advance(self, batch: PhaseBatch, rows: Ints) -> None:
        """Write for each of `rows` the phase after `batch.phases.number[row]`."""
