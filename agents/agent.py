"""The base class of all agents."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from d2denv.problem import LinkProblem
from d2denv.scenario import BaseScenario, Scenario
from d2denv.support.arrays import Bools

from .mix import mix_in

Wrapper = Callable[[Any], Any]


class ScoreWarning(UserWarning):
    """There is a reason to doubt that a score is the one that the agent would earn by itself."""


class Agent(ABC):
    """A scheduler: `agent(problem)` gives the admitted links, (n,) bools. Deterministic.

    One for `D2DCachePlacement-v0` goes from an observation to an action instead.
    """

    description: dict[str, Any]
    caveats: tuple[str, ...] = ()
    """Reasons to doubt its score. The evaluation marks its row with them."""
    made_from: tuple[Any, ...] = ()
    """The files and functions that fix its decisions, if they are known."""
    decides: tuple[str, ...] = (Scenario.decides,)
    """The kinds of action that it can give."""

    @abstractmethod
    def __call__(self, problem: LinkProblem) -> Bools: ...

    def settings_for(self, scenario: Scenario) -> dict[str, Any]:
        """The keywords by which a call tells the agent what it may know of this scenario."""
        return {}

    def outside_training(self, scenario: BaseScenario, is_matrix: bool = False) -> list[str]:
        """The keywords that are unlike its training's, as far as its description says."""
        description = getattr(self, "description", {})
        return (
            mix_in(description).outside(scenario, is_matrix) if "trained_on" in description else []
        )
