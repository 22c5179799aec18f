"""Users who move as a trace has recorded."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ...core.batch import PhaseBatch
from ...kernels.types import NO_FILE, Users
from ...model.traces import PositionTrace
from ...readers.traces.positions import read_positions
from ...support import checks
from ...support.arrays import Floats, Ints
from .dynamics import PlacementStates
from .movement import ABSENT, Movement
from .scenario import PlacementScenario
from .stretches import Episode, TraceRecord, Windows, stretch_bounds
from .trace_files import read_once
from .tracks import TOLERANCE, locate, tracks_of, visits_of

# The origin moves by a multiple of this, so that files of the same map agree.
_GRID_M = 100.0


class RecordedMovement(Movement):
    """Phase p shows the users at p x `seconds_per_phase` after the trace's first sample.

    An absent user has no request and an empty cache. A user who arrives brings the cache that the
    request process gave it at the start of the episode.
    """

    has_absent_users = True
    replaced_keywords = ("generator", "speed_m_per_phase", "phases_per_leg")

    def __init__(self, scenario: PlacementScenario, states: PlacementStates) -> None:
        super().__init__(scenario, states)
        trace = _trace(scenario)
        timing = scenario.seconds_per_phase, scenario.longest_gap_s
        self._tracks = tuple(tracks_of(trace, *timing, scenario.num_users))
        self._origin_m = _origin_m(trace, scenario.cell_side_m)
        self._windows = _windows(scenario)
        self._first_phase = np.zeros(len(states.requested), np.int64)
        self._first_caches = np.zeros_like(states.cached)
        self._recorded_users = np.zeros_like(states.requested)

    @classmethod
    def fit(cls, scenario: PlacementScenario) -> PlacementScenario:
        if isinstance(scenario.positions, str):
            columns = scenario.position_columns or (None if scenario.requests else scenario.columns)
            flag = "--position-columns" if scenario.requests else "--columns"
            trace = read_once(read_positions, scenario.positions, columns=columns, flag=flag)
            scenario = scenario.with_keywords(positions=trace)
        _windows(scenario)  # refuses a trace that is too short
        num_users = _num_users(scenario)
        return scenario.with_keywords(
            num_users=num_users,
            cell_side_m=_cell_side_m(scenario),
            # In a crowd, every user may find a helper.
            max_links=scenario.max_links or min(num_users, checks.MAX_LINKS),
        )

    @classmethod
    def record(cls, scenario: PlacementScenario, seeds: Sequence[int] | None) -> TraceRecord:
        windows = _windows(scenario)
        phases = windows.covered_by(seeds)
        span = [scenario.seconds_per_phase * phase for phase in (phases[0], phases[-1])]
        first_s, _ = _time_range_s(_trace(scenario))
        return windows.record(span, "seconds", [first_s + seconds for seconds in span])

    def start(self, row: int, episode: Episode, users: Users) -> None:
        self._first_phase[row] = self._windows.of(episode).start
        self._first_caches[row] = self.states.cached[row]
        self._recorded_users[row] = 0  # those who are present at the start have not just arrived
        self._move(row, 0)

    def advance(self, batch: PhaseBatch, rows: Ints) -> None:
        for row in rows.tolist():
            self._move(row, batch.phases.number.item(row) + 1)

    def user_names(self, row: int) -> tuple[str, ...]:
        names = _trace(self.scenario).names
        return tuple(names[user] if user >= 0 else "" for user in self._recorded_users[row])

    def _move(self, row: int, phase: int) -> None:
        states = self.states
        side_m = self.scenario.cell_side_m
        position_m = states.position_m[row]
        # Steps after the end of an episode must not show the next stretch.
        in_trace = self._first_phase.item(row) + min(phase, self.scenario.phases_per_episode)
        recorded_users = locate(self._tracks, in_trace, position_m)
        is_absent = recorded_users < 0
        has_arrived = ~is_absent & (self._recorded_users[row] < 0)
        self._recorded_users[row] = recorded_users
        position_m[:] = (position_m - self._origin_m).clip(0.0, side_m)  # against rounding
        position_m[is_absent] = ABSENT * side_m
        states.requested[row, is_absent] = NO_FILE
        states.cached[row, is_absent] = NO_FILE
        states.cached[row, has_arrived] = self._first_caches[row, has_arrived]
        states.last_used[row, has_arrived] = phase


def _trace(scenario: PlacementScenario) -> PositionTrace:
    assert isinstance(scenario.positions, PositionTrace)
    return scenario.positions


@functools.lru_cache(maxsize=4)
def _time_range_s(trace: PositionTrace) -> tuple[float, float]:
    return float(trace.times.min()), float(trace.times.max())


@functools.lru_cache(maxsize=4)
def _corners_m(trace: PositionTrace) -> tuple[Floats, Floats]:
    return trace.position_m.min(axis=0), trace.position_m.max(axis=0)


def _windows(scenario: PlacementScenario) -> Windows:
    trace = _trace(scenario)
    first_s, last_s = _time_range_s(trace)
    duration = (last_s - first_s) / scenario.seconds_per_phase
    if duration > 1e15:
        allowed = f"at least {(last_s - first_s) / 1e15:g} for {trace.name}"
        raise checks.bad_value("seconds_per_phase", scenario.seconds_per_phase, allowed)
    # The last stretch includes its end, and no other does.
    start, stop = map(math.ceil, stretch_bounds(scenario, duration + TOLERANCE))
    size = f"{last_s - first_s:,g} s, and a phase takes seconds_per_phase="
    return Windows(scenario, trace, range(start, stop), f"{size}{scenario.seconds_per_phase:g}")


def _num_users(scenario: PlacementScenario) -> int:
    """By default each visit has a user of its own, unless that takes more than the usual number."""
    trace = _trace(scenario)
    visits = visits_of(trace, scenario.seconds_per_phase, scenario.longest_gap_s)
    is_given = not scenario.is_default("num_users")
    if visits.most_together > (scenario.num_users if is_given else checks.MAX_USERS):
        limit = f"num_users={scenario.num_users:,}" if is_given else f"{checks.MAX_USERS:,}"
        raise ValueError(
            f"{trace.name} has {visits.most_together:,} users at one time, more than {limit}"
            + "; leave num_users out, and it fits the file" * is_given
        )
    if is_given:
        return scenario.num_users
    count = len(visits.arrival)
    return count if count <= scenario.num_users else visits.most_together


def _cell_side_m(scenario: PlacementScenario) -> float:
    """The default cell grows to hold the trace. A cell of the user's own size has to hold it."""
    trace = _trace(scenario)
    low_m, high_m = _corners_m(trace)
    extent_m = float((high_m - low_m).max())
    if extent_m <= scenario.cell_side_m:
        return scenario.cell_side_m
    if not scenario.is_default("cell_side_m"):
        allowed = f"at least {math.ceil(extent_m):,} to hold the positions of {trace.name}"
        raise checks.bad_value("cell_side_m", scenario.cell_side_m, allowed)
    return _GRID_M * float((np.ceil(high_m / _GRID_M) - np.floor(low_m / _GRID_M)).max())


def _origin_m(trace: PositionTrace, side_m: float) -> Floats:
    """The trace's x and y of the cell's corner: 0 if possible, and otherwise a round number."""
    low_m, high_m = _corners_m(trace)
    for origin_m in (np.zeros(2), _GRID_M * np.floor(low_m / _GRID_M)):
        if (origin_m <= low_m).all() and (high_m - origin_m <= side_m).all():
            return np.asarray(origin_m)
    return low_m
