"""The keywords of `D2DPairs-v0`."""

import functools
from dataclasses import dataclass
from typing import ClassVar, Literal

from ...model.scenario import BaseScenario, Scenario
from ...support import checks
from ...support.units import MAX_DB

# No receiver may be within 1 m of a transmitter, so a field can hold only so many pairs.
_LEAST_M2_PER_LINK = 20.0
# These mean the same as in a `Scenario`.
_SHARED_KEYWORDS = (
    *("max_power_dbm", "noise_dbm_per_hz", "bandwidth_hz", "carrier_hz"),
    *("fading", "shadowing_db", "csi_error_db", "phases_per_episode"),
)


@dataclass(frozen=True, kw_only=True)
class PairsScenario(BaseScenario):
    """The keywords of `D2DPairs-v0`: pairs at full power, with no caches and no minimum SINR.

    The defaults are those of Cui, Shen and Yu, "Spatial Deep Learning for Wireless Scheduling"
    (IEEE JSAC, 2019). Each attribute is a keyword argument, and a flag of the commands.

    Raises:
        ValueError: A value is not allowed. The message names the keyword and its range.
    """

    env_id: ClassVar[str] = "D2DPairs-v0"
    drawn_noun: ClassVar[str] = "drawn layout"
    stored_noun: ClassVar[str] = "stored layout"

    num_links: int = 50
    """The number of pairs of a transmitter and a receiver."""
    field_side_m: float = 500.0
    """Side of the square in which transmitters are placed uniformly."""
    min_distance_m: float = 2.0
    """The least distance from a transmitter to its receiver."""
    max_distance_m: float = 65.0
    """The greatest such distance. Distances are uniform between the least and the greatest."""
    gap_db: float = 6.0
    """The gap to capacity: a link earns log2(1 + SINR / gap)."""
    antenna_gain_db: float = 2.5
    """The antenna gain. It is added once, and to direct links only."""
    max_power_dbm: float = 40.0
    """The power of every link that is on."""
    noise_dbm_per_hz: float = -169.0
    """The power spectral density of the noise."""
    bandwidth_hz: float = 5e6
    """Width of the channel."""
    carrier_hz: float = 2.4e9
    """Carrier frequency, for the path loss of ITU-R P.1411."""
    fading: Literal["rayleigh"] | None = None
    """Small-scale fading, drawn anew each phase."""
    shadowing_db: float = 0.0
    """Standard deviation of log-normal shadowing."""
    csi_error_db: float = 0.0
    """Standard deviation of the log-normal error in the gains that schedulers see."""
    phases_per_episode: int = 1
    """The number of phases in an episode. They share a layout."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_count("num_links", checks.MAX_LINKS)
        self._check_number("field_side_m", 10.0, 1e7)
        self._check_number("gap_db", 0.0, 40.0)
        self._check_number("antenna_gain_db", -40.0, 40.0)
        # Even a transmitter at the centre has to find room for its receiver.
        self._check_number("min_distance_m", 1.0, self.field_side_m / 2.0)
        self._check_number("max_distance_m", self.min_distance_m, self.field_side_m)
        most_links = int(self.field_side_m**2 / _LEAST_M2_PER_LINK)
        if self.num_links > most_links:
            allowed = f"at most {most_links:,} with field_side_m={self.field_side_m:g}"
            raise checks.bad_value("num_links", self.num_links, allowed)
        for name in _SHARED_KEYWORDS:  # `delivery` has checked and converted them
            object.__setattr__(self, name, getattr(self.delivery, name))

    @functools.cached_property
    def delivery(self) -> Scenario:
        return Scenario(
            num_users=2 * self.num_links,
            max_links=self.num_links,
            cell_side_m=self.field_side_m,
            path_loss="itu_1411",
            min_sinr_db=-MAX_DB,
            power_control="full",
            **{name: getattr(self, name) for name in _SHARED_KEYWORDS},
        )

    @property
    def headline(self) -> str:
        return self._describe_size(f"{self.num_links} pairs")
