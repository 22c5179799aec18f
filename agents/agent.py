"""The base class of all agents."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import BaseScenario, Scenario

from .mix import mix_in

Description = dict[str, Any]
"""How an agent was trained, as a JSON object."""
Wrapper = Callable[..., object]
"""A function from an environment to a Gymnasium wrapper, SB3 `VecEnv` or PettingZoo wrapper."""


class ScoreWarning(UserWarning):
    """An agent's score may differ from what the agent would earn in its own environment."""


class Agent(ABC):
    """A deterministic scheduler: `agent(problem)` returns the admitted links.

    An agent for a continuous environment returns each link's power in watts instead. One for
    `D2DCachePlacement-v0` takes an observation and returns an action.

    Attributes:
        description: How the agent was trained.
        caveats: Reasons to doubt its score. The evaluation marks its results with them.
        made_from: The files and functions that determine its decisions, if they are known.
        decides: The kinds of action that it can choose, as a scenario's `decides` names them.
        needs_positions: Whether it cannot decide without the users' positions, which the nodes of
            `node_gains` may lack.
    """

    description: Description
    caveats: tuple[str, ...] = ()
    made_from: tuple[object, ...] = ()
    decides: tuple[str, ...] = (Scenario.decides,)
    needs_positions: bool = False

    @abstractmethod
    def __call__(self, problem: LinkProblem) -> NDArray[Any]:
        """Return which of the problem's n links to admit, as (n,) bools, or their watts."""

    def settings_for(self, scenario: Scenario) -> dict[str, object]:
        """Return the keywords that tell the agent what it may know about a scenario.

        Args:
            scenario: The scenario that the problems come from.

        Returns:
            The `settings` for `agent(problem, **settings)`. Most agents take none.
        """
        return {}

    def outside_training(self, scenario: BaseScenario, is_matrix: bool = False) -> list[str]:
        """Say how a scenario differs from the scenarios that the agent was trained on.

        Args:
            scenario: The scenario to compare.
            is_matrix: Whether the problems are stored gain matrices, with `max_links` links each.

        Returns:
            One phrase for each keyword that differs. The list is empty if the description does not
            record the training.
        """
        description = getattr(self, "description", {})
        if "trained_on" not in description:
            return []
        return mix_in(description).outside(scenario, is_matrix)
