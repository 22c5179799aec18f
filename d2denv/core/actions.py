"""Action rules: what an action looks like, and how it is scored. An `EnvRecord` names its rule.

Three forms of one decision occur. An *answer* is what a method returns for a `LinkProblem`. An
*action* is what `step` takes. The *choices* are what the kernels score, one for each slot.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from ..kernels.rules import ActionScorer, Choices
from ..model.problem import LinkProblem
from ..model.registry import env_record, load
from ..model.scenario import BaseScenario, Scenario
from ..support import checks
from ..support.arrays import Bools, Floats


class ActionRule(ABC):
    """One kind of action. The single, batched and PettingZoo forms all work through it.

    Two rules must be equal if they give every action the same meaning.
    """

    off: ClassVar[bool | float]
    """The action of a slot that does not send."""
    sets_powers: ClassVar[bool] = False
    """Whether the choices are powers. Otherwise the scenario's power rule sets the powers."""

    @abstractmethod
    def space(self, slots: int) -> spaces.Space[Any]:
        """Return the action space of an environment with this many link slots."""

    @abstractmethod
    def link_space(self) -> spaces.Space[Any]:
        """Return the action space of one link that is a PettingZoo agent."""

    @abstractmethod
    def join(self, link_actions: Sequence[ArrayLike]) -> Choices:
        """Put the actions of n PettingZoo agents into one array, (n,)."""

    @abstractmethod
    def alternatives(self, action: Choices) -> Choices:
        """For each slot, the action to compare with when a link's marginal reward is computed."""

    @abstractmethod
    def decode(self, name: str, action: ArrayLike, shape: tuple[int, ...]) -> Choices:
        """Check the argument `name`, and return its choices in a new array of `shape`."""

    @abstractmethod
    def encode(self, choices: Choices) -> NDArray[Any]:
        """Return the action of the space that comes closest to these choices."""

    @abstractmethod
    def choices_of(self, answer: Any, problem: Any) -> Choices:
        """Check a method's answer to a problem of n links, and return its choices, (n,)."""

    def answer_of(self, choices: Choices, problem: LinkProblem) -> Choices:
        """Turn the choices of all slots into an answer to the problem, (n,)."""
        return choices[: len(problem)]

    def scorer(self, scenario: Scenario) -> ActionScorer:
        """Return the kernels by which a `PhaseBatch` scores choices."""
        return scenario.power_rule

    def label(self, space: spaces.Space[Any]) -> None:  # noqa: B027
        """Note on a space what the actions mean. A saved model keeps the note with the space."""

    def link_info(self, sinr: Floats) -> dict[str, Floats]:
        """Return further entries of a step's `info`, each with the shape of `sinr`."""
        return {}


@dataclass(frozen=True)
class OnOffActions(ActionRule):
    """An action admits a set of links, with a 1 or a 0 for each slot."""

    off: ClassVar[bool] = False

    def space(self, slots: int) -> spaces.MultiBinary:
        return spaces.MultiBinary(slots)

    def link_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(2)

    def join(self, link_actions: Sequence[ArrayLike]) -> Bools:
        return checks.bits("actions", link_actions, (len(link_actions),))

    def alternatives(self, action: Choices) -> Bools:
        return np.logical_not(action)

    def decode(self, name: str, action: ArrayLike, shape: tuple[int, ...]) -> Bools:
        return checks.bits(name, action, shape)

    def encode(self, choices: Choices) -> NDArray[np.int8]:
        return choices.astype(np.int8)

    def choices_of(self, answer: ArrayLike, problem: LinkProblem) -> Bools:
        return checks.bits("admitted", answer, (len(problem),))


def action_rule_of(scenario: BaseScenario) -> ActionRule:
    """Return the action rule of the scenario's environment."""
    entry_point = env_record(scenario).action_rule
    rule: ActionRule = OnOffActions() if entry_point is None else load(entry_point)(scenario)
    return rule
