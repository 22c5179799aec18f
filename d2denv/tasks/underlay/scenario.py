"""The keywords of `D2DUnderlay-v0`."""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from ...model.scenario import BaseScenario, Scenario
from ...support import checks
from ...support.units import MAX_DB, dbm_to_w, from_db

MAX_PAIRS = 1024
MAX_BANDS = 256
MAX_LEVELS = 64
MAX_WEIGHT = 1e6
# One cell's gains then take at most 256 MB.
_MOST_GAINS = 2**25

_RANGES = {
    "cell_radius_m": (1.0, 1e6),
    "min_distance_m": (0.0, 1e6),
    "min_device_distance_m": (0.1, 1e6),
    "station_loss_db": (0.0, 300.0),
    "station_loss_exponent": (0.0, 6.0),
    "device_loss_db": (0.0, 300.0),
    "device_loss_exponent": (0.0, 6.0),
    "noise_dbm": (-MAX_DB, MAX_DB),
    "cellular_power_dbm": (-MAX_DB, MAX_DB),
    "min_cellular_sinr_db": (-MAX_DB, MAX_DB),
    "cellular_weight": (0.0, MAX_WEIGHT),
}
# The keyword that sets each entry of `link_budget`.
KEYWORD_OF = {
    "noise_w": "noise_dbm",
    "cellular_power_w": "cellular_power_dbm",
    "min_cellular_sinr": "min_cellular_sinr_db",
    "cellular_weight": "cellular_weight",
    "power_levels_w": "power_levels_dbm",
}
# These mean the same as in a `Scenario`.
_SHARED_KEYWORDS = ("fading", "shadowing_db", "csi_error_db")


@dataclass(frozen=True, kw_only=True)
class UnderlayScenario(BaseScenario):
    """The keywords of `D2DUnderlay-v0`: pairs that reuse the uplink bands of cellular users.

    Each attribute is a keyword argument, and a flag of the commands.

    Raises:
        ValueError: A value is not allowed. The message names the keyword and its range.
    """

    env_id: ClassVar[str] = "D2DUnderlay-v0"
    decides: ClassVar[str] = "bands"
    stored_noun: ClassVar[str] = "stored cell"

    num_pairs: int = 12
    """The number of D2D pairs."""
    num_bands: int = 4
    """The number of bands. Each carries the uplink of one cellular user."""
    cell_radius_m: float = 500.0
    """Radius of the disc around the base station."""
    min_station_distance_m: float = 35.0
    """Cellular users and transmitters are uniform in the ring from here to the radius."""
    min_distance_m: float = 10.0
    """The least distance from a transmitter to its receiver."""
    max_distance_m: float = 50.0
    """The greatest such distance. Distances are uniform between the least and the greatest."""
    station_loss_db: float = 128.1
    """The path loss from a device to the base station at 1 km."""
    station_loss_exponent: float = 3.76
    """The exponent of that path loss."""
    device_loss_db: float = 148.0
    """The path loss between two devices at 1 km."""
    device_loss_exponent: float = 4.0
    """The exponent of that path loss."""
    min_device_distance_m: float = 3.0
    """Two devices that are closer than this have the path loss of this distance."""
    shadowing_db: float = 8.0
    """Standard deviation of log-normal shadowing. A path has the same shadowing on all bands."""
    fading: Literal["rayleigh"] | None = "rayleigh"
    """Small-scale fading, independent on each band."""
    csi_error_db: float = 0.0
    """Standard deviation of the log-normal error in the gains that schedulers see."""
    noise_dbm: float = -114.0
    """The noise power in one band, at every receiver and at the base station."""
    cellular_power_dbm: float = 23.0
    """The power of every cellular user."""
    power_levels_dbm: tuple[float, ...] = (5.0, 14.0, 23.0)
    """The powers among which a pair chooses, the lowest first."""
    min_cellular_sinr_db: float = 5.0
    """Pairs are silenced until their band's cellular user has this SINR."""
    cellular_weight: float = 1.0
    """What one bit/s/Hz of a cellular user adds to the reward. That of a pair adds 1."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_count("num_pairs", MAX_PAIRS)
        self._check_count("num_bands", min(MAX_BANDS, _MOST_GAINS // (self.num_pairs + 1) ** 2))
        for name, (low, high) in _RANGES.items():
            self._check_number(name, low, high)
        self._check_number("min_station_distance_m", 1.0, self.cell_radius_m)
        self._check_number("max_distance_m", self.min_distance_m, 1e6)
        levels = checked_levels("power_levels_dbm", self.power_levels_dbm, -MAX_DB, MAX_DB)
        object.__setattr__(self, "power_levels_dbm", levels)
        for name in _SHARED_KEYWORDS:  # `delivery` has checked and converted them
            object.__setattr__(self, name, getattr(self.delivery, name))

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of pairs, bands and power levels, which fix the spaces."""
        return self.num_pairs, self.num_bands, len(self.power_levels_dbm)

    @property
    def num_choices(self) -> int:
        """The number of actions of one pair: silence, and each level on each band."""
        return 1 + self.num_bands * len(self.power_levels_dbm)

    @property
    def link_budget(self) -> dict[str, Any]:
        """The arguments of an `UnderlayProblem` other than its gains, in linear units."""
        return {
            "noise_w": dbm_to_w(self.noise_dbm),
            "cellular_power_w": dbm_to_w(self.cellular_power_dbm),
            "min_cellular_sinr": from_db(self.min_cellular_sinr_db),
            "cellular_weight": self.cellular_weight,
            "power_levels_w": tuple(map(dbm_to_w, self.power_levels_dbm)),
        }

    @functools.cached_property
    def delivery(self) -> Scenario:
        """The law of the channel and the length of an episode. No cell is scored by this."""
        return Scenario(
            num_users=2 * self.num_pairs + self.num_bands,
            max_links=self.num_pairs,
            power_control="full",
            **{name: getattr(self, name) for name in _SHARED_KEYWORDS},
        )

    @property
    def headline(self) -> str:
        size = f"{self.num_pairs} pairs on {self.num_bands} bands"
        return size if self.generator is None else f"your generator's cells of {size}"


def checked_levels(name: str, value: object, low: float, high: float) -> tuple[float, ...]:
    """Return power levels as a tuple. Raises ValueError unless they rise from `low` to `high`."""
    levels = np.atleast_1d(checks.real_array(name, value))
    if levels.ndim > 1 or not 1 <= len(levels) <= MAX_LEVELS or (np.diff(levels) <= 0.0).any():
        raise checks.bad_value(name, value, f"1 to {MAX_LEVELS} different powers, the lowest first")
    in_range = (levels >= low) & (levels <= high)
    checks.all_entries(name, levels, in_range, f"a number from {low:g} to {high:g}")
    return tuple(levels.tolist())
