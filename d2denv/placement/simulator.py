"""`PlacementBatch`: the simulator behind every form of `D2DCachePlacement-v0`."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ..kernels.types import NO_FILE, OWN_CACHE, Outcomes, Users
from ..network import Network, kernel_users
from ..placement_scenario import PlacementScenario
from ..popularity import file_table, request_probabilities
from ..simulator.generators import RandomCell
from ..support import checks
from ..support.arrays import Floats, Floats32, Ints
from .delivery import Deliveries
from .dynamics import Dynamics, PlacementStates, advance_states, begin_state, give_credit
from .observation import (
    FEATURE_BOUND,
    FILE_FEATURES,
    PlacementObservations,
    Surroundings,
    observe_states,
    observe_surroundings,
)

# Gains in the deliveries that `marginal_credit` plays at once.
_ENTRIES_AT_ONCE = 2**20
MOST_REQUESTS = 2.0**24
"""The bound of a request count: the last whole number that a float32 can count to."""


class PlacementBatch:
    """The caches, users and popularity of `size` environments, one to a row."""

    def __init__(self, scenario: PlacementScenario, size: int, num_threads: int = 1) -> None:
        self.scenario, self.states = scenario, _blank_states(scenario, size)
        self.deliveries = Deliveries(scenario, self.states, size, num_threads)
        self.phases = self.deliveries.batch
        self.last_outcomes: dict[int, tuple[Outcomes, int]] = {}
        """Of each row that has stepped in this episode: where its last delivery's outcome is."""
        users = scenario.num_users
        self._surroundings = Surroundings(
            np.zeros((size, users), np.int64), np.zeros((size, 2, users))
        )
        self._first_users = RandomCell(scenario, self.phases.slots).users
        self._by_rank = request_probabilities(scenario.delivery)
        self._change = Dynamics(
            scenario.cell_side_m,
            scenario.popularity_drift,
            scenario.speed_m_per_phase,
            1.0 / scenario.phases_per_leg,
        )
        self._model = tuple(self._change), tuple(file_table(self._by_rank))

    def observation_space(self) -> spaces.Space[Any]:
        """Of one environment. File numbers are whole, and -1 is no file."""
        files, blank = self.scenario.num_files, self._blank_sights(1)
        bounds = PlacementObservations(
            *((NO_FILE, files - 1), (-FEATURE_BOUND, FEATURE_BOUND), (0, 1)),  # type: ignore[arg-type]
            *((NO_FILE, files - 1), (0, MOST_REQUESTS)),  # type: ignore[arg-type]
        )
        return spaces.Dict(
            {
                name: spaces.Box(low, high, array.shape[1:], np.float32)
                for name, (low, high), array in zip(
                    PlacementObservations._fields, bounds, blank, strict=True
                )
            }
        )

    def action_space(self) -> spaces.Space[Any]:
        """Of one environment."""
        return spaces.MultiDiscrete(np.full(self.scenario.num_users, self.scenario.cache_size + 1))

    def users_for(self, options: Any) -> Users | None:
        """The first users of an episode that `reset` starts with these options, if they say."""
        if options is None or options == {}:
            return None
        if not isinstance(options, dict):
            raise checks.bad_value("options", options, "a dict with a 'network'")
        checks.known_names("option", options, ["network"])
        network, scenario = options["network"], self.scenario
        checks.instance_of("network", network, Network)
        if len(network) != scenario.num_users:
            raise ValueError(
                f"the network has {len(network)} users, not num_users={scenario.num_users}"
            )
        inside = (network.position_m >= 0.0) & (network.position_m <= scenario.cell_side_m)
        checks.all_entries("position_m", network.position_m, inside, "from 0 to cell_side_m")
        is_file = network.requested < scenario.num_files
        checks.all_entries("requested", network.requested, is_file, "under num_files")
        users = kernel_users(network, scenario.delivery)
        spare = max(0, scenario.cache_size - users.cached.shape[1])
        padded = np.pad(users.cached, ((0, 0), (0, spare)), constant_values=NO_FILE)
        return users._replace(cached=self.checked_caches(padded))

    def checked_caches(self, cached: ArrayLike) -> Ints:
        """(K, C) file numbers, with no file twice in a cache."""
        shape = self.states.cached.shape[1:]
        files = checks.whole_array("cached", cached, shape, NO_FILE, self.scenario.num_files - 1)
        ordered = np.sort(files, axis=1)
        twice = ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != NO_FILE)).any(axis=1)
        if twice.any():
            raise ValueError(f"the cache of user {np.argmax(twice)} holds a file twice")
        return files

    def start(
        self, keys: Sequence[int], rows: Ints, given: Sequence[Users | None] | None = None
    ) -> None:
        """Begin an episode in each of `rows`, among the given users or among drawn ones."""
        for key, row, users in zip(keys, rows.tolist(), given or [None] * len(rows), strict=True):
            users = users or self._first_users(int(key), 0)
            begin_state(users, int(key), row, tuple(self.states), self._change)
            self._surroundings.by_y[row] = np.argsort(users.position_m[:, 1], kind="stable")
            self.last_outcomes.pop(row, None)
        self._survey(rows)
        self.phases.start(keys, None, rows)

    def step(self, actions: Ints, rows: Ints) -> tuple[Floats, dict[str, Any]]:
        """Store as `actions`, (size, K), says, and deliver. The rewards and info of `rows`."""
        batch, phases, states = self.phases, self.phases.phases, tuple(self.states)
        batch.run(advance_states, rows, actions, phases.key, phases.number, states, self._model)
        if self._change.speed_m > 0.0:
            self._survey(rows)
        batch.advance(rows)
        outcomes, counts = self.deliveries.score(rows), self.scenario.objective == "requests"
        self.last_outcomes.update((row, (outcomes, at)) for at, row in enumerate(rows.tolist()))
        info: dict[str, Any] = {name: array[rows] for name, array in batch.counts().items()}
        info["requests_served"] = info["self_hits"] + outcomes.links_served
        for name in ("links_served", "links_removed", "throughput", "download_time_s"):
            info[name] = getattr(outcomes, name)
        info["credit"] = give_credit(rows, batch.stored, tuple(outcomes), states, counts)
        return self._rewards(info["self_hits"], outcomes), info

    def observe(self) -> PlacementObservations:
        """Every row's observation, in new arrays."""
        batch, sights = self.phases, self._blank_sights(len(self.phases.rows))
        scales = self._change.side_m, self.scenario.help_distance_m, MOST_REQUESTS
        records = tuple(self.states), tuple(self._surroundings), tuple(sights), scales
        batch.run(observe_states, batch.rows, batch.phases.number, *records)
        return sights

    def popularity(self, row: int) -> Floats:
        """(F,) the chance that a request was for each file number, in the last phase."""
        popularity = np.empty(len(self._by_rank))
        popularity[self.states.file_of_rank[row]] = self._by_rank
        return popularity

    def users_who_matter(self, row: int) -> Ints:
        """Those without whose cache the last delivery of `row` could have gone otherwise."""
        phases = self.phases.phases
        matters = phases.cache_hits[row] == OWN_CACHE
        matters[phases.tx[row, : phases.num_links[row]]] = True
        return np.arange(len(matters)) if phases.overflow[row] else np.flatnonzero(matters)

    def marginal_credit(self, row: int, users: Ints) -> Floats:
        """(len(users),): the last reward of `row`, less what it had been with each cache empty."""
        spare, (outcomes, at) = self._spare_deliveries, self.last_outcomes[row]
        _, key, number = self.phases.phase_id(row)
        reward, size = (
            self._rewards(self.phases.phases.self_hits[row], outcomes)[at],
            len(spare.origins),
        )
        otherwise = [np.zeros(0)]
        for first in range(0, len(users), size):
            emptied = users[first : first + size]
            rows = spare.batch.rows[: len(emptied)]
            spare.origins[rows, 0], spare.origins[rows, 1] = row, emptied
            spare.batch.go_to(key, number, rows)
            otherwise.append(self._rewards(spare.batch.phases.self_hits[rows], spare.score(rows)))
        return np.asarray(reward - np.concatenate(otherwise))

    @functools.cached_property
    def _spare_deliveries(self) -> Deliveries:
        size = min(64, max(1, _ENTRIES_AT_ONCE // self.phases.slots**2))
        return Deliveries(self.scenario, self.states, size)

    def _rewards(self, self_hits: Any, outcomes: Outcomes) -> Floats:
        counts = self.scenario.objective == "requests"
        return np.asarray(outcomes.reward + self_hits) if counts else outcomes.reward.copy()

    def _survey(self, rows: Ints) -> None:
        records = self.states.position_m, tuple(self._surroundings), self.scenario.help_distance_m
        self.phases.run(observe_surroundings, rows, *records)

    def _blank_sights(self, size: int) -> PlacementObservations:
        _, users, places = self.states.cached.shape
        features = users * (1 + places) * FILE_FEATURES
        widths = users * places, features, 2 * users, users, self.scenario.num_files
        return PlacementObservations._make(np.zeros((size, width), np.float32) for width in widths)


def features_in(observation: Any) -> Floats32:
    """The `features` of one environment's observation, as (users, 1 + C, FILE_FEATURES)."""
    is_ours = isinstance(observation, Mapping) and {"features", "received"} <= observation.keys()
    if not is_ours or np.ndim(observation["received"]) != 1:
        raise checks.bad_value("observation", observation, f"one of {PlacementScenario.env_id}")
    return np.reshape(observation["features"], (len(observation["received"]), -1, FILE_FEATURES))


def _blank_states(scenario: PlacementScenario, size: int) -> PlacementStates:
    users, files = (size, scenario.num_users), scenario.num_files
    caches = (*users, scenario.cache_size)
    return PlacementStates(
        position_m=np.zeros((*users, 2)),
        step_m=np.zeros((*users, 2)),
        cached=np.zeros(caches, np.int64),
        used_in=np.zeros(caches, np.int64),
        requested=np.zeros(users, np.int64),
        max_power_w=np.zeros(users),
        min_sinr=np.zeros(users),
        file_of_rank=np.zeros((size, files), np.int64),
        requests=np.zeros((size, 2, files)),
    )
