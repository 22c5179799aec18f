"""The action rule of the continuous environments: a number from -1 to 1 sets each link's power."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ...core.actions import ActionRule
from ...kernels.chosen_powers import CHOSEN_POWERS, RELATIVE_ROUNDING, to_fractions, write_rates
from ...kernels.rules import ActionScorer, Choices
from ...model.power import Allocation
from ...model.problem import LinkProblem
from ...model.scenario import Scenario
from ...support import checks
from ...support.arrays import Floats, Floats32
from .scenario import PowerActionScenario, PowerScale

_KEYWORDS_ATTRIBUTE = "d2denv_keywords"
_LOWEST_ON_ACTION = np.nextafter(np.float32(-1.0), np.float32(0.0))


@dataclass(frozen=True)
class PowerActions(ActionRule):
    """An action sets each link's power, from off at -1 to the link's limit at 1.

    In the terms of `ActionRule`, choices are fractions of the limits, and answers are in watts.

    Args:
        power_scale: With "linear", an action a gives (a + 1) / 2 of the limit. With "db", it gives
            a power that is (1 - a) / 2 * `power_range_db` below the limit.
        power_range_db: The range of the dB scale.
    """

    off: ClassVar[float] = -1.0
    sets_powers: ClassVar[bool] = True

    power_scale: PowerScale
    power_range_db: float

    @classmethod
    def of(cls, scenario: PowerActionScenario) -> "PowerActions":
        """Return the rule that the scenario's keywords describe."""
        return cls(scenario.power_scale, scenario.power_range_db)

    def space(self, slots: int) -> spaces.Box:
        box = spaces.Box(-1.0, 1.0, (slots,), np.float32)
        self.label(box)
        return box

    def label(self, space: spaces.Space[Any]) -> None:
        # A saved model keeps its spaces, and with them the scale that it was trained on. A wrapper
        # may replace either space, so both carry it.
        setattr(space, _KEYWORDS_ATTRIBUTE, dict(vars(self)))

    def link_space(self) -> spaces.Box:
        return self.space(1)

    def join(self, link_actions: Sequence[ArrayLike]) -> Floats:
        arrays = [checks.real_array("actions", action) for action in link_actions]
        for array in arrays:
            if array.size != 1:
                raise checks.bad_value("actions", array, "one number for each agent")
        return np.array([array.item() for array in arrays])

    def alternatives(self, action: Choices) -> Floats:
        return np.full(action.shape, self.off)

    def decode(self, name: str, action: ArrayLike, shape: tuple[int, ...]) -> Floats:
        is_usual = type(action) is np.ndarray and action.dtype == np.float32  # it needs no check
        values = (
            np.asarray(action, np.float64, "C") if is_usual else checks.real_array(name, action)
        )
        if values.shape != shape:
            raise ValueError(
                f"{name} must have shape {shape}, one number from -1 (off) to 1 per link slot, "
                f"got {values.shape}"
            )
        range_db = self.power_range_db if self.power_scale == "db" else 0.0
        if not to_fractions(values, range_db):
            checks.all_entries(name, values, ~np.isnan(values), "a number")
        return values

    def encode(self, choices: Choices) -> Floats32:
        if self.power_scale == "linear":
            return (2.0 * choices - 1.0).astype(np.float32)
        with np.errstate(divide="ignore"):
            fractions_db = 10.0 * np.log10(choices)
        action = np.maximum(1.0 + 2.0 * fractions_db / self.power_range_db, _LOWEST_ON_ACTION)
        is_nearer_to_off = 2.0 * choices < 10.0 ** (-self.power_range_db / 10.0)
        return np.where(is_nearer_to_off, self.off, action).astype(np.float32)

    def choices_of(self, answer: ArrayLike | Allocation, problem: LinkProblem) -> Floats:
        fractions = _watts_in(answer, problem) / problem.max_power_w
        return np.asarray(np.clip(fractions, 0.0, 1.0))

    def answer_of(self, choices: Choices, problem: LinkProblem) -> Floats:
        return choices[: len(problem)] * problem.max_power_w

    def scorer(self, scenario: Scenario) -> ActionScorer:
        return CHOSEN_POWERS

    def link_info(self, sinr: Floats) -> dict[str, Floats]:
        rate = np.zeros(sinr.shape)
        write_rates(sinr, rate)
        return {"rate": rate}


def scale_keywords(space: spaces.Space[object]) -> dict[str, Any]:
    """Return `power_scale` and `power_range_db` of a continuous environment's space, or else {}."""
    return dict(getattr(space, _KEYWORDS_ATTRIBUTE, {}))


def _watts_in(answer: ArrayLike | Allocation, problem: LinkProblem) -> Floats:
    """Read an answer as (n,) powers in watts, refusing ambiguous or out-of-range values."""
    given = answer.power_w if isinstance(answer, Allocation) else answer
    limits_w = problem.max_power_w
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):
        raise checks.bad_value("power_w", given, "one power in watts for each link") from None
    is_on_off = array.dtype.kind == "b"
    power_w = checks.real_array("power_w", array * 1.0 if is_on_off else given)
    if power_w.shape != limits_w.shape:
        raise ValueError(
            f"power_w must have shape {limits_w.shape}, one power for each link of the problem, "
            f"got {power_w.shape}"
        )
    if is_on_off:
        return power_w * limits_w
    is_one = power_w == 1.0
    only_bits = array.dtype.kind in "iu" and (is_one | (power_w == 0.0)).all()
    if only_bits and (limits_w[is_one] != 1.0).any():
        raise ValueError(
            "the integers 0 and 1 could mean watts, or off and on; give floats for watts, or bools"
        )
    slack_w = RELATIVE_ROUNDING * limits_w
    is_allowed = (power_w >= -slack_w) & (power_w <= limits_w + slack_w)
    if not is_allowed.all():
        limit_w = limits_w[np.argmin(is_allowed)]
        allowed = f"in watts (not an action, a fraction or dBm), from 0 to its limit of {limit_w:g}"
        checks.all_entries("power_w", power_w, is_allowed, allowed)
    return power_w
