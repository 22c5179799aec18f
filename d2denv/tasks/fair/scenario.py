"""The keywords of `D2DPairsFair-v0`."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar

from ...support import checks
from ..pairs.scenario import PairsScenario

MAX_ALPHA = 20.0
# The delay is limited because each slot of delay stores another matrix of fading powers.
_MOST_DELAY_SLOTS = 1000


@dataclass(frozen=True, kw_only=True)
class FairScenario(PairsScenario):
    """The keywords of `D2DPairsFair-v0`: those of `PairsScenario`, the fairness and the fading.

    Each attribute is a keyword argument, and a flag of the commands.

    Raises:
        ValueError: A value is not allowed, or has no effect without another keyword.
    """

    env_id: ClassVar[str] = "D2DPairsFair-v0"
    decides: ClassVar[str] = "links over time"

    phases_per_episode: int = 200
    """The number of time slots for which one layout is played."""
    alpha: float = 1.0
    """The fairness: 0 is the sum rate, 1 is proportional, and higher values approach max-min."""
    doppler_hz: float | None = None
    """The Doppler frequency of the Rayleigh fading. Without it, each slot fades independently."""
    slot_duration_s: float = 0.02
    """The length of a time slot. With the Doppler frequency, it sets the fading's correlation."""
    csi_delay_slots: int = 0
    """How many slots old the faded gains are that a policy sees."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("alpha", 0.0, MAX_ALPHA)
        self._check_number("slot_duration_s", 1e-9, 1e3)
        delay = checks.whole_number("csi_delay_slots", self.csi_delay_slots, 0, _MOST_DELAY_SLOTS)
        object.__setattr__(self, "csi_delay_slots", delay)
        if self.doppler_hz is not None:
            self._check_number("doppler_hz", 0.0, 1e6)
        elif self.slot_duration_s != FairScenario.slot_duration_s:
            raise ValueError("slot_duration_s has no effect without doppler_hz")
        if self.fading is None and self.keywords_of_fading:
            raise ValueError(
                f"{self.keywords_of_fading[0]} has no effect without fading='rayleigh'"
            )

    @property
    def keywords_of_fading(self) -> list[str]:
        """The names of the keywords that are set, and that act only on gains that fade."""
        names = ("doppler_hz", "csi_delay_slots")
        return [name for name in names if getattr(self, name) != getattr(FairScenario, name)]

    @functools.cached_property
    def fading_correlation(self) -> float:
        """The correlation rho of a path's complex fading in consecutive slots; 1 without fading.

        In Clarke's model of scattering it is J0(2 pi x Doppler frequency x slot duration).
        Over d slots the correlation here is rho^d, so it matches that model only for d = 1.
        """
        if self.fading is None:
            return 1.0
        if self.doppler_hz is None:
            return 0.0
        from scipy.special import j0  # slow to import

        return float(j0(2.0 * math.pi * self.doppler_hz * self.slot_duration_s))
