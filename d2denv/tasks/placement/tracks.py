"""Fits recorded people and vehicles into the K users of an environment.

A visit is one unbroken stay of one recorded id. A user plays one visit after another, so a long
trace needs only as many users as are ever present together.
"""

import functools
import heapq
from typing import NamedTuple

import numpy as np

from ...kernels.compiler import kernel
from ...kernels.types import Fields
from ...model.traces import PositionTrace
from ...support.arrays import Bools, Floats, Ints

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
