"""The keywords of `D2DCachePlacement-v0`."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, get_args

from numpy.typing import ArrayLike

from .problem import LinkProblem
from .registration import PLACEMENT_ID
from .scenario import CellScenario, Scenario
from .support import checks

SchedulerOrName = str | Callable[[LinkProblem], ArrayLike]
PlacementObjective = Literal["requests", "throughput"]

# Every observation has a count for each file.
_MOST_FILES = 1_000_000


@dataclass(frozen=True, kw_only=True)
class PlacementScenario(CellScenario):
    """The settings of `D2DCachePlacement-v0`, in which users decide after each phase what to cache.

    It has the cell, file and channel settings of `Scenario`, and the fields below.

    Raises:
        ValueError: A value is not allowed.
    """

    env_id: ClassVar[str] = PLACEMENT_ID
    decides: ClassVar[str] = "files to cache"

    phases_per_episode: int = 200
    """The steps of an episode. Each step has one delivery phase."""
    objective: PlacementObjective = "requests"
    """The reward: requests served without the base station, or the sum of log2(1 + SINR)."""
    scheduler: SchedulerOrName = "admit_all"
    """The link scheduler: a baseline's name or module:function. From Python, also a function."""
    popularity_drift: float = 0.0
    """Roughly the probability per phase that a file swaps its popularity rank with another."""
    speed_m_per_phase: float = 0.0
    """How far each user walks in a phase, by the random direction model."""
    phases_per_leg: float = 20.0
    """The mean number of phases for which a walking user keeps its direction."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("objective", self.objective, get_args(PlacementObjective))
        self._check_count("num_files", _MOST_FILES)
        self._check_number("popularity_drift", 0.0, 1.0)
        self._check_number("speed_m_per_phase", 0.0, self.cell_side_m)
        self._check_number("phases_per_leg", 1.0, 1e9)
        if not (callable(self.scheduler) or isinstance(self.scheduler, str)):
            raise checks.bad_value("scheduler", self.scheduler, "a function or its name")

    def warn_of_longer_limit(self, max_episode_steps: int | None) -> None:
        """Warn if Gymnasium's time limit asks for longer episodes than this scenario has.

        Args:
            max_episode_steps: Gymnasium's time limit, or None if there is none.
        """
        if max_episode_steps is not None and max_episode_steps > self.phases_per_episode:
            warnings.warn(
                f"max_episode_steps={max_episode_steps} has no effect, because episodes end after "
                f"phases_per_episode={self.phases_per_episode} steps. For longer ones, pass "
                f"phases_per_episode={max_episode_steps}.",
                stacklevel=2,
            )

    @functools.cached_property
    def delivery(self) -> Scenario:
        """The settings of each delivery phase, as a scenario of `D2DCache-v0`."""
        shared = {f.name: getattr(self, f.name) for f in dataclasses.fields(CellScenario)}
        return Scenario(
            **shared, objective="links" if self.objective == "requests" else "throughput"
        )

    @property
    def reward_unit(self) -> str:
        """The unit of the reward, for tables and plots."""
        return "requests" if self.objective == "requests" else "bit/s/Hz"
