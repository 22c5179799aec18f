"""The keywords of `D2DCacheContinuous-v0` and `D2DPairsContinuous-v0`."""

from dataclasses import dataclass
from typing import ClassVar, Literal, get_args

from ...model.scenario import BaseScenario, Scenario
from ...support import checks
from ...support.units import MAX_DB
from ..pairs.scenario import PairsScenario

PowerScale = Literal["linear", "db"]


@dataclass(frozen=True, kw_only=True)
class PowerActionScenario(BaseScenario):
    """The keywords that say which power an action from -1 to 1 stands for."""

    decides: ClassVar[str] = "powers"
    also_takes: ClassVar[tuple[str, ...]] = ("links",)

    power_scale: PowerScale = "linear"
    """An action a gives (a + 1) / 2 of the link's limit, or is linear in dB. -1 is always off."""
    power_range_db: float = 40.0
    """On the dB scale, an action just above -1 gives a power this far below the link's limit."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("power_scale", self.power_scale, get_args(PowerScale))
        self._check_number("power_range_db", 1.0, MAX_DB)
        if self.power_scale != "db" and self.power_range_db != PowerActionScenario.power_range_db:
            allowed = "left out unless power_scale is 'db'"
            raise checks.bad_value("power_range_db", self.power_range_db, allowed)


@dataclass(frozen=True, kw_only=True)
class ContinuousScenario(PowerActionScenario, Scenario):
    """The keywords of `D2DCacheContinuous-v0`: those of `Scenario`, and the scale of the action.

    The action sets the powers, so `power_control` changes no reward. It only sets the power rule
    that an on/off scheduler assumes when it is given the environment's `problem`.

    Raises:
        ValueError: A value is not allowed. The message names the keyword and its range.
    """

    env_id: ClassVar[str] = "D2DCacheContinuous-v0"


@dataclass(frozen=True, kw_only=True)
class ContinuousPairsScenario(PowerActionScenario, PairsScenario):
    """The keywords of `D2DPairsContinuous-v0`: those of `PairsScenario`, and the action's scale.

    Here `max_power_dbm` is each link's power limit.

    Raises:
        ValueError: A value is not allowed. The message names the keyword and its range.
    """

    env_id: ClassVar[str] = "D2DPairsContinuous-v0"
