"""The keywords of `D2DCachePlacement-v0`."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, get_args

from numpy.typing import ArrayLike

from ...model.problem import LinkProblem
from ...model.scenario import CellScenario, Scenario
from ...model.traces import ColumnNames, PositionTrace, RequestTrace
from ...support import checks

SchedulerOrName = str | Callable[[LinkProblem], ArrayLike]
PlacementObjective = Literal["requests", "throughput"]
Stretch = Literal["training", "tuning", "evaluation", "all"]
RequestsOrPath = str | os.PathLike[str] | RequestTrace | ArrayLike
PositionsOrPath = str | os.PathLike[str] | PositionTrace | tuple[ArrayLike, ArrayLike, ArrayLike]

# Every observation has a count for each file.
MOST_FILES = 1_000_000

_TRACES = ("requests", "positions")
# Each of these keywords has an effect only beside one of the keywords after it.
_DEPENDENT_KEYWORDS = {
    "columns": _TRACES,
    "stretch": _TRACES,
    "stretch_shares": _TRACES,
    "position_columns": ("positions",),
    "seconds_per_phase": ("positions",),
    "longest_gap_s": ("positions",),
    "file_lifetime_phases": ("new_files_per_phase",),
    "lasting_share": ("new_files_per_phase",),
    "lasting_files": ("new_files_per_phase",),
}


@dataclass(frozen=True, kw_only=True)
class PlacementScenario(CellScenario):
    """The keywords of `D2DCachePlacement-v0`, in which users decide after each phase what to cache.

    It has the cell, file and channel keywords of `Scenario`, and the fields below.

    Raises:
        ValueError: A value is not allowed.
    """

    env_id: ClassVar[str] = "D2DCachePlacement-v0"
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
    requests: RequestsOrPath | None = None
    """A file of recorded requests, to replay in place of Zipf's law. From Python, also an array of
    file ids in the order of time, or a tuple of times and file ids."""
    positions: PositionsOrPath | None = None
    """A file of recorded movement: SUMO's floating-car data, an ns-2 movement file, or a table of
    time, id and position. From Python, also a tuple of times, ids and positions in metres."""
    seconds_per_phase: float = 1.0
    """The time of the recorded movement that passes in one phase."""
    longest_gap_s: float | None = None
    """A recorded user is absent between two samples that are further apart than this."""
    columns: ColumnNames | None = None
    """What the columns of a trace hold, such as time,file,size or frame,id,x_cm,y_cm, if that is in
    doubt. With two traces, this is for the requests."""
    position_columns: ColumnNames | None = None
    """The same for the positions, when requests are replayed too."""
    stretch: Stretch | None = None
    """The part of a trace that is replayed. The default is training, but evaluate.py scores on
    evaluation. Tuning and validation use the tuning stretch, unless this is all."""
    stretch_shares: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """The relative lengths of a trace's stretches for training, tuning and evaluation."""
    new_files_per_phase: float = 0.0
    """If positive, requests are for files that are released at this mean rate, and that rise and
    fade: a shot-noise model, in place of the fixed library."""
    file_lifetime_phases: float = 30.0
    """The median time in which the demand for such a file fades by a factor of e."""
    lasting_share: float = 0.0
    """Beside new files, the share of the requests that is for a library of fixed popularity."""
    lasting_files: int = 1000
    """The number of files in that library."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("objective", self.objective, get_args(PlacementObjective))
        self._check_count("num_files", MOST_FILES)
        self._check_number("popularity_drift", 0.0, 1.0)
        self._check_number("speed_m_per_phase", 0.0, self.cell_side_m)
        self._check_number("phases_per_leg", 1.0, 1e9)
        if not (callable(self.scheduler) or isinstance(self.scheduler, str)):
            raise checks.bad_value("scheduler", self.scheduler, "a function or its name")
        self._check_new_files()
        self._check_traces()

    def _check_new_files(self) -> None:
        self._check_number("new_files_per_phase", 0.0, 1e4)
        self._check_number("file_lifetime_phases", 0.1, 1e6)
        self._check_number("lasting_share", 0.0, 1.0)
        self._check_count("lasting_files", MOST_FILES)
        # With fewer files there might be none to request, and more would take too long to draw.
        live_files = self.new_files_per_phase * self.file_lifetime_phases
        if self.new_files_per_phase:
            checks.number("new_files_per_phase x file_lifetime_phases", live_files, 1.0, 1e4)

    def _check_traces(self) -> None:
        """No file is opened here, so that a saved result can be loaded without its trace."""
        object.__setattr__(self, "requests", _path_or_requests(self.requests))
        object.__setattr__(self, "positions", _path_or_positions(self.positions))
        for name in ("columns", "position_columns"):
            object.__setattr__(self, name, _joined(name, getattr(self, name)))
        self._check_number("seconds_per_phase", 1e-6, 1e9)
        if self.longest_gap_s is not None:
            self._check_number("longest_gap_s", 0.0, 1e12)
        checks.one_of("stretch", self.stretch, (None, *get_args(Stretch)))
        shares = checks.real_array("stretch_shares", self.stretch_shares)
        if shares.shape != (3,) or not (shares.min() >= 0.0 and 0.0 < shares.sum() < 1e300):
            allowed = "three numbers from 0 that are not all 0"
            raise checks.bad_value("stretch_shares", self.stretch_shares, allowed)
        object.__setattr__(self, "stretch_shares", tuple(shares.tolist()))
        for name, owners in _DEPENDENT_KEYWORDS.items():
            if not self.is_default(name) and all(map(self.is_default, owners)):
                raise ValueError(
                    f"{checks.flag_of(name)} is for {' or '.join(map(checks.flag_of, owners))}"
                )

    @property
    def has_trace(self) -> bool:
        """Whether requests or positions are replayed."""
        return not all(map(self.is_default, _TRACES))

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
        """The rules of each delivery phase, as a scenario of `D2DCache-v0`."""
        shared = {f.name: getattr(self, f.name) for f in dataclasses.fields(CellScenario)}
        return Scenario(
            **shared, objective="links" if self.objective == "requests" else "throughput"
        )

    @property
    def reward_unit(self) -> str:
        """The unit of the reward, for tables and plots."""
        return "requests" if self.objective == "requests" else "bit/s/Hz"


def _path_or_requests(given: RequestsOrPath | None) -> str | RequestTrace | None:
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    if given is None or isinstance(given, RequestTrace):
        return given
    try:
        if isinstance(given, tuple) and len(given) == 2:
            return RequestTrace.from_arrays(*given)
        return RequestTrace.from_arrays(None, given)
    except ValueError as error:
        forms = "a path, an array of file ids, or a tuple (times, files)"
        raise ValueError(f"requests must be {forms}: {error}") from None


def _path_or_positions(given: PositionsOrPath | None) -> str | PositionTrace | None:
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    if given is None or isinstance(given, PositionTrace):
        return given
    if not (isinstance(given, tuple) and len(given) == 3):
        raise checks.bad_value("positions", given, "a path, or a tuple (times, ids, position_m)")
    return PositionTrace.from_arrays(*given)


def _joined(name: str, columns: ColumnNames | None) -> str | None:
    if columns is None or isinstance(columns, str):
        return columns
    if not (isinstance(columns, Sequence) and all(isinstance(one, str) for one in columns)):
        raise checks.bad_value(name, columns, "names such as 'time,file'")
    return ",".join(columns)
