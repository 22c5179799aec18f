"""Users who move as a trace has recorded.

The recorded people or vehicles have to fit into the K users of an environment. A visit is one
unbroken stay of one recorded id. A user plays one visit after another, so a long trace needs only
as many users as are ever present together.
"""

import functools
import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.batch import PhaseBatch
from ...kernels.compiler import kernel
from ...kernels.types import NO_FILE, Fields, Users
from ...model.traces import PositionTrace, TraceRecord
from ...readers.traces.positions import read_positions
from ...support import checks
from ...support.arrays import Bools, Floats, Ints
from .dynamics import PlacementStates
from .movement import ABSENT, Movement
from .scenario import PlacementScenario
from .stretches import Episode, Windows, read_once, stretch_bounds

# The origin moves by a multiple of this, so that files of the same map agree.
_GRID_M = 100.0
TOLERANCE = 1e-4
"""A sample that is within this share of a phase from the phase's time counts as at that time."""


class Visits(NamedTuple):
    """The V visits of a trace, in the order of its samples. Times are in phases."""

    first_sample: Ints  # (V + 1,)
    arrival: Floats  # (V,)
    release: Floats  # (V,), from when its user may play another visit
    most_together: int


class Tracks(NamedTuple):
    """All N samples, sorted by the user who plays them and then by time."""

    start: Ints  # (K + 1,), each user's first sample
    phase: Floats  # (N,), the time in phases
    position_m: Floats  # (N, 2)
    continues: Bools  # (N,), whether the next sample is of the same visit
    recorded_user: Ints  # (N,), the index into the trace's names


def _in_phases(trace: PositionTrace, seconds_per_phase: float) -> Floats:
    return np.asarray((trace.times - trace.times.min()) / seconds_per_phase)


@functools.lru_cache(maxsize=4)
def visits_of(trace: PositionTrace, seconds_per_phase: float, gap_s: float | None) -> Visits:
    """Cut the samples into visits, at each new id and at each gap of more than `gap_s`."""
    is_new = np.diff(trace.users) != 0
    if gap_s is not None:
        is_new |= np.diff(trace.times) > gap_s + TOLERANCE * seconds_per_phase
    first_sample = np.flatnonzero(np.concatenate(([True], is_new, [True])))
    phase = _in_phases(trace, seconds_per_phase)
    arrival = phase[first_sample[:-1]]
    # Between two visits a user is absent for a phase at least, so that agents see the change.
    release = phase[first_sample[1:] - 1] + 1.0 + 4.0 * TOLERANCE
    released = np.searchsorted(np.sort(release), np.sort(arrival), side="right")
    most_together = int((np.arange(1, len(arrival) + 1) - released).max())
    return Visits(first_sample, arrival, release, most_together)


@functools.lru_cache(maxsize=4)
def tracks_of(
    trace: PositionTrace, seconds_per_phase: float, gap_s: float | None, num_users: int
) -> Tracks:
    """Give each arriving visit the user who has been free the longest. This uses only the past."""
    visits = visits_of(trace, seconds_per_phase, gap_s)
    free_from = [(-np.inf, user) for user in range(num_users)]
    user_of_visit = np.empty(len(visits.arrival), np.int64)
    for visit in np.argsort(visits.arrival, kind="stable").tolist():
        user = free_from[0][1]
        user_of_visit[visit] = user
        heapq.heapreplace(free_from, (visits.release.item(visit), user))
    users = user_of_visit.repeat(np.diff(visits.first_sample))
    phase = _in_phases(trace, seconds_per_phase)
    continues = np.ones(len(trace), np.bool_)
    continues[visits.first_sample[1:] - 1] = False
    order = np.lexsort((phase, users))
    start = np.searchsorted(users[order], np.arange(num_users + 1))
    recorded_user = trace.users[order].astype(np.int64)
    return Tracks(start, phase[order], trace.position_m[order], continues[order], recorded_user)


@kernel
def locate(track_fields: Fields, phase: int, position_m: Floats) -> Ints:
    """Interpolate each present user's position linearly, into `position_m`, (K, 2).

    Returns:
        Each user's index into the trace's names, (K,), or -1 if the user is absent.
    """
    tracks = Tracks(*track_fields)
    recorded_users = np.full(len(position_m), -1)
    for user in range(len(position_m)):
        low = tracks.start[user]
        high = tracks.start[user + 1]
        while low < high:  # finds the first sample after this phase
            middle = (low + high) // 2
            if tracks.phase[middle] <= phase + TOLERANCE:
                low = middle + 1
            else:
                high = middle
        if low == tracks.start[user]:
            continue
        last = low - 1
        elapsed = phase - tracks.phase[last]
        if elapsed > TOLERANCE and not tracks.continues[last]:
            continue
        recorded_users[user] = tracks.recorded_user[last]
        for axis in range(2):
            at_m = tracks.position_m[last, axis]
            if elapsed > TOLERANCE:
                share = elapsed / (tracks.phase[low] - tracks.phase[last])
                at_m += share * (tracks.position_m[low, axis] - at_m)
            position_m[user, axis] = at_m
    return recorded_users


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
