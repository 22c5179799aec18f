"""The action of the underlay: for each pair, silence or a band and a power level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ...core.actions import ActionRule
from ...support import checks
from ...support.arrays import Ints
from .rules import SILENT
from .scenario import UnderlayScenario


@dataclass(frozen=True)
class BandActions(ActionRule):
    """Each pair has one of `num_choices` whole numbers. A method's answer is the action itself."""

    off: ClassVar[int] = SILENT
    num_choices: int

    @classmethod
    def of(cls, scenario: UnderlayScenario) -> "BandActions":
        """The rule of this scenario."""
        return cls(scenario.num_choices)

    def space(self, slots: int) -> spaces.MultiDiscrete:
        return spaces.MultiDiscrete(np.full(slots, self.num_choices))

    def link_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(self.num_choices)

    def join(self, link_actions: Sequence[ArrayLike]) -> Ints:
        return self.decode("actions", link_actions, (len(link_actions),))

    def alternatives(self, action: Ints) -> Ints:
        return np.full_like(action, SILENT)

    def decode(self, name: str, action: object, shape: tuple[int, ...]) -> Ints:
        choices = checks.whole_array(name, action, shape, 0, self.num_choices - 1)
        # A set of admitted links would otherwise be scored as the first band's lowest level.
        if np.asarray(action).dtype == np.bool_:
            allowed = "0 or 1 + band * levels + level for each pair, as true names no band"
            raise checks.bad_value(name, action, allowed)
        return choices

    def encode(self, choices: Ints) -> Ints:
        return choices.astype(np.int64)

    def choices_of(self, answer: ArrayLike, problem: Any) -> Ints:
        return self.decode("action", answer, (len(problem),))
