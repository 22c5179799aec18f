"""Requests that are replayed from a trace."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...kernels.randomness import REQUESTS
from ...model.traces import RequestTrace
from ...readers.traces.requests import read_requests
from .requests import RequestSequence
from .scenario import PlacementScenario
from .stretches import Episode, TraceRecord, Windows, read_once, stretch_bounds


class RecordedRequests(RequestSequence):
    """Each phase takes the trace's next K requests, and deals them to the K users at random.

    This keeps what is popular when, and drops who asked.
    """

    replaced_keywords = (*RequestSequence.replaced_keywords, "request_exponent", "popularity_drift")

    @classmethod
    def fit(cls, scenario: PlacementScenario) -> PlacementScenario:
        if isinstance(scenario.requests, str):
            trace = read_once(read_requests, scenario.requests, columns=scenario.columns)
            scenario = scenario.with_keywords(requests=trace)
        _windows(scenario)  # refuses a trace that is too short
        return super().fit(scenario)

    @classmethod
    def record(cls, scenario: PlacementScenario, seeds: Sequence[int] | None) -> TraceRecord:
        windows = _windows(scenario)
        phases = windows.covered_by(seeds)
        start = phases.start * scenario.num_users
        stop = phases.stop * scenario.num_users
        times = _trace(scenario).times[[start, stop - 1]].tolist()
        return windows.record([start, stop], "requests", times)

    def draw(self, episode: Episode) -> NDArray[np.int32]:
        users = self.scenario.num_users
        phases = _windows(self.scenario).of(episode)
        files = _trace(self.scenario).files[phases.start * users : phases.stop * users]
        rng = np.random.default_rng([episode.key, REQUESTS])
        return rng.permuted(files.reshape(-1, users), axis=1)


def _trace(scenario: PlacementScenario) -> RequestTrace:
    assert isinstance(scenario.requests, RequestTrace)
    return scenario.requests


def _windows(scenario: PlacementScenario) -> Windows:
    trace = _trace(scenario)
    users = scenario.num_users
    start, stop = map(round, stretch_bounds(scenario, len(trace)))
    size = f"{len(trace):,} requests, and a phase takes num_users={users:,} of them"
    return Windows(scenario, trace, range(math.ceil(start / users), stop // users), size)
