"""Where requests come from. To add a model of demand, subclass `RequestProcess`."""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from ...core.batch import PhaseBatch
from ...kernels.compiler import in_place_kernel, kernel
from ...kernels.randomness import RANKS, open_stream, uniform
from ...kernels.types import NO_FILE, Fields, FileTable, Users
from ...kernels.users import draw_requests
from ...model.popularity import file_table, request_probabilities
from ...model.traces import number_by_first_appearance
from ...support import checks
from ...support.arrays import Floats, Ints
from .dynamics import PlacementStates
from .part import Part
from .scenario import MOST_FILES, PlacementScenario
from .stretches import Episode

ORACLE_PHASES = 5
"""Where no true popularity exists, oracle policies see the requests of this many coming phases."""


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
