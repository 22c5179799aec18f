"""Where requests come from: Zipf's law, a recorded trace, or a shot-noise model.

To add a model of demand, subclass `RequestProcess`, and enter it in the table of `parts.py`.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.batch import PhaseBatch
from ...kernels.compiler import in_place_kernel, kernel
from ...kernels.randomness import RANKS, REQUESTS, open_stream, uniform
from ...kernels.types import NO_FILE, Fields, FileTable, Users
from ...kernels.users import draw_requests
from ...model.popularity import file_table, request_probabilities, zipf
from ...model.traces import RequestTrace, TraceRecord, number_by_first_appearance
from ...readers.traces.requests import read_requests
from ...support import checks
from ...support.arrays import Floats, Ints
from .dynamics import PlacementStates
from .part import Part
from .scenario import MOST_FILES, PlacementScenario
from .stretches import Episode, Windows, read_once, stretch_bounds

ORACLE_PHASES = 5
"""Where no true popularity exists, oracle policies see the requests of this many coming phases."""

# In the shot-noise model a file's lifetime is log-uniform, from this many times shorter to this
# many times longer than `file_lifetime_phases`.
_LIFETIME_SPREAD = 4.0
# The range of the time constant with which a file's demand rises, as a share of its lifetime.
_RISE_SHARES = (0.02, 0.5)
# A file is dropped after this many of the longest lifetimes, when exp(-age / lifetime) <= e^-6.
_LIFETIMES_KEPT = 6.0


class RequestProcess(Part):
    """Numbers the files, fills the initial caches, and makes each phase's requests."""

    follows_zipf: ClassVar[bool] = False
    """Whether the requests and the initial caches follow the scenario's Zipf laws and drift."""
    looks_ahead: ClassVar[bool] = True
    """Whether `popularity` is taken from future requests."""

    @abstractmethod
    def popularity(self, row: int, phase: int) -> Floats:
        """Return each file's share of the demand, (num_files,), for oracle policies."""


class ZipfRequests(RequestProcess):
    """Independent requests by Zipf's law, in a fixed library whose files may swap their ranks."""

    follows_zipf = True
    looks_ahead = False

    def __init__(self, scenario: PlacementScenario, states: PlacementStates) -> None:
        super().__init__(scenario, states)
        self._popularity_by_rank = request_probabilities(scenario.delivery)
        self._table = tuple(file_table(self._popularity_by_rank))
        self._file_of_rank = np.zeros((len(states.requested), scenario.num_files), np.int64)

    @classmethod
    def changes(cls, scenario: PlacementScenario) -> bool:
        return scenario.popularity_drift > 0.0

    def start(self, row: int, episode: Episode, users: Users) -> None:
        _shuffle_files(users, episode.key, row, self._file_of_rank[row], tuple(self.states))

    def advance(self, batch: PhaseBatch, rows: Ints) -> None:
        phases = batch.phases
        model = self._file_of_rank, self._table, self.scenario.popularity_drift
        batch.run(_draw_next, rows, phases.key, phases.number, self.states.requested, *model)

    def popularity(self, row: int, phase: int) -> Floats:
        popularity = np.empty(len(self._popularity_by_rank))
        popularity[self._file_of_rank[row]] = self._popularity_by_rank
        return popularity


@kernel
def _shuffle_files(users: Users, key: int, row: int, file_of_rank: Ints, fields: Fields) -> None:
    """Give the files shuffled numbers (Fisher-Yates), so that a number does not reveal the rank."""
    states = PlacementStates(*fields)
    stream = open_stream(key, RANKS, 0)
    for rank in range(len(file_of_rank)):
        other = int(uniform(stream, rank) * (rank + 1))
        file_of_rank[rank] = file_of_rank[other]
        file_of_rank[other] = rank
    states.known_files[row] = len(file_of_rank)
    for user in range(len(users.requested)):
        rank = users.requested[user]
        states.requested[row, user] = NO_FILE if rank == NO_FILE else file_of_rank[rank]
        for slot in range(users.cached.shape[1]):
            rank = users.cached[user, slot]
            states.cached[row, user, slot] = NO_FILE if rank == NO_FILE else file_of_rank[rank]
            states.last_used[row, user, slot] = 0 if rank == users.requested[user] else -1


@in_place_kernel
def _swap_ranks(file_of_rank: Ints, drift: float, key: int, phase: int) -> None:
    """Swap random pairs of ranks, so that each file moves with a probability of about `drift`.

    A swap moves two files, so each rank starts a swap with probability drift / 2. The gaps between
    such ranks are geometric, and drawing the gaps avoids drawing a random number for each rank.
    """
    stream = open_stream(key, RANKS, phase)
    log_no_swap = math.log1p(-drift / 2.0)
    at = -1.0
    draw = 0
    while True:
        at += 1.0 + np.floor(math.log(uniform(stream, draw)) / log_no_swap)
        if at >= len(file_of_rank):
            return
        rank = int(at)
        other = int(uniform(stream, draw + 1) * len(file_of_rank))
        file_of_rank[rank], file_of_rank[other] = file_of_rank[other], file_of_rank[rank]
        draw += 2


@kernel
def _draw_next(
    rows: Ints,
    keys: Ints,
    numbers: Ints,
    requested: Ints,
    file_of_rank: Ints,
    table_fields: Fields,
    drift: float,
) -> None:
    """Let the ranks drift, and draw the requests of the phase after `numbers[row]`."""
    table = FileTable(*table_fields)
    scratch = np.empty(requested.shape[1])
    for row in rows:
        phase = numbers[row] + 1
        if drift > 0.0:
            _swap_ranks(file_of_rank[row], drift, keys[row], phase)
        draw_requests(table, keys[row], phase, requested[row], scratch)
        for user in range(requested.shape[1]):
            requested[row, user] = file_of_rank[row, requested[row, user]]


class RequestSequence(RequestProcess):
    """Replays requests that `draw` lists for a whole episode, and hides their future.

    Caches start empty, and files are numbered in the order of their first request in the episode.
    By default the library has room for one file per request of the episode, so neither a file's
    number nor the library's size reveals future requests.
    """

    replaced_keywords: ClassVar[tuple[str, ...]] = ("caching", "caching_exponent")

    def __init__(self, scenario: PlacementScenario, states: PlacementStates) -> None:
        super().__init__(scenario, states)
        self._requests: dict[int, NDArray[np.int32]] = {}

    @abstractmethod
    def draw(self, episode: Episode) -> NDArray[np.integer]:
        """Return the requested files, (phases_per_episode + 1, num_users), as any integer ids."""

    @classmethod
    def fit(cls, scenario: PlacementScenario) -> PlacementScenario:
        requests = scenario.num_users * (scenario.phases_per_episode + 1)
        num_files = min(max(requests, scenario.cache_size), MOST_FILES)
        return scenario.with_keywords(
            num_files=num_files if scenario.is_default("num_files") else scenario.num_files,
            # When one file takes all requests, every user may find a helper.
            max_links=scenario.max_links or min(scenario.num_users, checks.MAX_LINKS),
        )

    def start(self, row: int, episode: Episode, users: Users) -> None:
        ids = self.draw(episode)
        requests = number_by_first_appearance(ids.ravel()).reshape(ids.shape)
        if requests.max() >= self.scenario.num_files:
            raise ValueError(
                f"this episode requests {requests.max() + 1:,} different files, more than "
                f"num_files={self.scenario.num_files:,}; raise that, or shorten the episodes"
            )
        self._requests[row] = requests
        self.states.requested[row] = requests[0]
        self.states.cached[row] = NO_FILE
        self.states.last_used[row] = 0
        self.states.known_files[row] = 0

    def advance(self, batch: PhaseBatch, rows: Ints) -> None:
        for row in rows.tolist():
            phase = batch.phases.number.item(row) + 1
            requests = self._requests[row]
            self.states.requested[row] = requests[phase] if phase < len(requests) else NO_FILE

    def popularity(self, row: int, phase: int) -> Floats:
        requests = self._requests[row]
        first = min(phase + 1, len(requests) - 1)  # after the last phase, nothing is to come
        coming = requests[first : first + ORACLE_PHASES].ravel()
        return np.bincount(coming, minlength=self.scenario.num_files) / len(coming)


class RecordedRequests(RequestSequence):
    """Each phase takes the trace's next K requests, and deals them to the K users at random.

    So each file is popular at the same times as in the trace, but who asked for it is ignored.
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


class NewFiles(NamedTuple):
    """The files of one episode, in the order of their release. Times are in phases."""

    release: Floats
    volume: Floats
    lifetime: Floats
    rise: Floats

    def demand(self, files: slice, phase: float) -> Floats:
        """Return numbers in proportion to the request rates of `files`, which are all released.

        At the age a, the rate is volume x (exp(-a / lifetime) - exp(-a / rise)), divided by
        lifetime - rise. So its integral over all ages is the volume.
        """
        release, volume, lifetime, rise = (field[files] for field in self)
        age = phase - release
        return np.asarray(
            volume * (np.exp(-age / lifetime) - np.exp(-age / rise)) / (lifetime - rise)
        )


class ShotNoiseRequests(RequestSequence):
    """Requests for new files whose popularity rises and then decays: a shot-noise model.

    The model is from Traverso, Ahmed, Garetto, Giaccone, Leonardi and Niccolini, "Temporal locality
    in today's content caching: why it matters and how to model it" (arXiv:1305.7114). Files are
    released as a Poisson process, and each has a random volume of requests, which it spreads over
    its lifetime. Here every user makes one request per phase, so the volumes only decide the files'
    shares. With `lasting_share`, some requests are for a library of constant popularity instead.
    """

    replaced_keywords = (*RequestSequence.replaced_keywords, "popularity_drift")

    def draw(self, episode: Episode) -> Ints:
        scenario = self.scenario
        rng = np.random.default_rng(episode.key)
        files = draw_new_files(scenario, rng)
        draws = rng.random((scenario.phases_per_episode + 1, scenario.num_users))
        requests = np.empty(draws.shape, np.int64)
        for phase, uniforms in enumerate(draws):
            first, last = np.searchsorted(files.release, (phase - _oldest_age(scenario), phase))
            requests[phase] = first + _choose(files.demand(slice(first, last), phase), uniforms)
        is_lasting = rng.random(draws.shape) < scenario.lasting_share
        lasting = zipf(scenario.lasting_files, scenario.request_exponent)
        requests[is_lasting] = len(files.release) + _choose(lasting, draws[is_lasting])
        return requests


def draw_new_files(scenario: PlacementScenario, rng: np.random.Generator) -> NewFiles:
    """Draw an episode's files. Releases begin long before it, so it starts in the steady state."""
    earliest = -_oldest_age(scenario)
    count = rng.poisson(scenario.new_files_per_phase * (scenario.phases_per_episode - earliest))
    release = np.sort(rng.uniform(earliest, scenario.phases_per_episode, count))
    # Pareto volumes, sorted, follow Zipf's law with this exponent. Only their ratios matter.
    log_volume = scenario.request_exponent * rng.exponential(size=count)
    lifetime = scenario.file_lifetime_phases * _LIFETIME_SPREAD ** rng.uniform(-1.0, 1.0, count)
    rise = lifetime * rng.uniform(*_RISE_SHARES, count)
    return NewFiles(release, np.exp(log_volume - log_volume.max()), lifetime, rise)


def _oldest_age(scenario: PlacementScenario) -> float:
    return _LIFETIMES_KEPT * _LIFETIME_SPREAD * scenario.file_lifetime_phases


def _choose(weights: Floats, uniforms: Floats) -> Ints:
    """Turn uniform draws into indices, each with a probability in proportion to its weight."""
    cumulative = np.cumsum(weights)
    return np.asarray(np.searchsorted(cumulative[:-1], uniforms * cumulative[-1], side="right"))
