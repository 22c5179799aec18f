"""`PlacementBatch`: the simulator behind every form of `D2DCachePlacement-v0`."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ...core.drawn import with_own_layouts
from ...core.spaces import Info
from ...kernels.types import NO_FILE, OWN_CACHE, Outcomes, Users
from ...model.network import Network, kernel_users
from ...support import checks, memory
from ...support.arrays import Floats, Floats32, Ints
from ..cache.generators import RandomCell
from .delivery import Deliveries
from .dynamics import PlacementStates, count_requests, give_credit, store_files
from .movement import ABSENT
from .observation import (
    FEATURE_BOUND,
    FILE_FEATURES,
    PlacementObservations,
    Surroundings,
    observe_states,
    observe_surroundings,
)
from .parts import fitted, movement_of, request_process_of
from .scenario import PlacementScenario
from .stretches import Episode

# `marginal_credit` replays deliveries in batches that hold about this many channel gains.
_GAINS_PER_BATCH = 2**20
MOST_REQUESTS = 2.0**24
"""The bound of a request count: up to here a float32 holds every whole number."""


class PlacementBatch:
    """The caches, users and popularity of `size` environments, one to a row.

    In shapes, K is the number of users, C the size of a cache, and F the number of files.
    """

    def __init__(self, scenario: PlacementScenario, size: int, num_threads: int = 1) -> None:
        scenario = fitted(scenario)
        self.scenario = scenario
        self.states = _blank_states(scenario, size)
        self.deliveries = Deliveries(scenario, self.states, size, num_threads)
        self.phases = self.deliveries.batch
        self.last_outcomes: dict[int, tuple[Outcomes, int]] = {}
        """For each row that has stepped: the outcomes of its last step, and its index in them."""
        users = scenario.num_users
        self._surroundings = Surroundings(
            np.zeros((size, users), np.int64), np.zeros((size, 2, users))
        )
        self._cell = RandomCell(scenario, self.phases.slots)
        self._first_phases = with_own_layouts(self._cell)
        self._counts_requests = scenario.objective == "requests"
        self.requests = request_process_of(scenario)(scenario, self.states)
        self.movement = movement_of(scenario)(scenario, self.states)
        self._users_move = self.movement.changes(scenario)

    def observation_space(self) -> spaces.Space[Any]:
        """Return the observation space of one environment."""
        bounds = {
            "cached": (NO_FILE, self.scenario.num_files - 1),
            "features": (-FEATURE_BOUND, FEATURE_BOUND),
            "positions": (ABSENT if self.movement.has_absent_users else 0, 1),
            "received": (NO_FILE, self.scenario.num_files - 1),
            "request_counts": (0, MOST_REQUESTS),
        }
        blank = self._blank_observations(1)._asdict()
        return spaces.Dict(
            {name: spaces.Box(*bounds[name], blank[name].shape[1:], np.float32) for name in blank}
        )

    def action_space(self) -> spaces.MultiDiscrete:
        """Return the action space of one environment."""
        return spaces.MultiDiscrete(np.full(self.scenario.num_users, self.scenario.cache_size + 1))

    def users_for(self, options: object) -> Users | None:
        """Check the options of `reset`, and return the users of their network, if they have one."""
        if options is None or options == {}:
            return None
        if not isinstance(options, dict):
            raise checks.bad_value("options", options, "a dict with a 'network'")
        checks.known_names("option", options, ["network"])
        if self.movement.has_absent_users:
            raise ValueError("the users come from positions=, so reset cannot be given a network")
        return self._checked_users(options["network"])

    def _checked_users(self, network: Network) -> Users:
        scenario = self.scenario
        checks.instance_of("network", network, Network)
        if len(network) != scenario.num_users:
            raise ValueError(
                f"the network has {len(network)} users, not num_users={scenario.num_users}"
            )
        self.movement.check_network(network)
        is_file = network.requested < scenario.num_files
        checks.all_entries("requested", network.requested, is_file, "under num_files")
        users = kernel_users(network, scenario.delivery)
        spare = max(0, scenario.cache_size - users.cached.shape[1])
        padded = np.pad(users.cached, ((0, 0), (0, spare)), constant_values=NO_FILE)
        return users._replace(cached=self.checked_caches(padded))

    def checked_caches(self, cached: ArrayLike) -> Ints:
        """Return `cached` as (K, C) file numbers, or raise if a cache holds a file twice."""
        shape = self.states.cached.shape[1:]
        files = checks.whole_array("cached", cached, shape, NO_FILE, self.scenario.num_files - 1)
        ordered = np.sort(files, axis=1)
        twice = ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != NO_FILE)).any(axis=1)
        if twice.any():
            raise ValueError(f"the cache of user {np.argmax(twice)} holds a file twice")
        return files

    def start(
        self,
        keys: Sequence[int],
        rows: Ints,
        given: Sequence[Users | None] | None = None,
        seeds: Sequence[int | None] | None = None,
    ) -> None:
        """Begin an episode in each of `rows`, among the given users or among drawn ones.

        The `seeds` that the keys came from, if there are any, choose the windows of a trace.
        """
        states = self.states
        for index, row in enumerate(rows.tolist()):
            episode = Episode(int(keys[index]), seeds[index] if seeds else None)
            users = (given[index] if given else None) or self._first_users(episode.key)
            self.requests.start(row, episode, users)
            self.movement.start(row, episode, users)
            self.deliveries.start(row, episode.key)
            states.max_power_w[row] = users.max_power_w
            states.min_sinr[row] = users.min_sinr
            states.request_counts[row] = 0.0
            self._surroundings.by_y[row] = np.argsort(states.position_m[row, :, 1], kind="stable")
            self.last_outcomes.pop(row, None)
        count_requests(rows, tuple(states), 0.0)
        self._update_surroundings(rows)
        self.phases.start(keys, None, rows)

    def _first_users(self, key: int) -> Users:
        if self.scenario.generator is None:
            return self._cell.users(key, 0)
        network = self._first_phases.network(key, 0)
        if network is None:
            raise ValueError("for placement, generator must return positions or a Network")
        return self._checked_users(network)

    def step(self, actions: Ints, rows: Ints) -> tuple[Floats, Info]:
        """Apply `actions`, (size, K), deliver, and return the rewards and info of `rows`."""
        batch = self.phases
        states = tuple(self.states)
        batch.run(store_files, rows, actions, batch.phases.number, states)
        self.requests.advance(batch, rows)
        self.movement.advance(batch, rows)
        batch.run(count_requests, rows, states, self.scenario.popularity_drift)
        if self._users_move:
            self._update_surroundings(rows)
        batch.advance(rows)
        outcomes = self.deliveries.score(rows)
        self.last_outcomes.update((row, (outcomes, at)) for at, row in enumerate(rows.tolist()))
        info: Info = {name: array[rows] for name, array in batch.counts().items()}
        info["requests_served"] = info["self_hits"] + outcomes.links_served
        for name in ("links_served", "links_removed", "throughput", "download_time_s"):
            info[name] = getattr(outcomes, name)
        info["credit"] = give_credit(
            rows, batch.stored, tuple(outcomes), states, self._counts_requests
        )
        return self._rewards(info["self_hits"], outcomes), info

    def skip_through_requests(self) -> Ints:
        """Return all requests of the episodes that have just begun, (size, phases + 1, K).

        This delivers nothing, and so is fast. It uses the episodes up: call `start` afterwards.
        """
        batch = self.phases
        requests = [self.states.requested.copy()]
        for _ in range(self.scenario.phases_per_episode):
            self.requests.advance(batch, batch.rows)
            self.movement.advance(batch, batch.rows)  # absent users make no requests
            batch.phases.number[:] += 1
            requests.append(self.states.requested.copy())
        return np.stack(requests, axis=1)

    def observe(self) -> PlacementObservations:
        """Return every row's observation, in new arrays."""
        batch = self.phases
        observations = self._blank_observations(len(self.phases.rows))
        scales = self.scenario.cell_side_m, self.scenario.help_distance_m, MOST_REQUESTS
        records = tuple(self.states), tuple(self._surroundings), tuple(observations), scales
        batch.run(observe_states, batch.rows, batch.phases.number, *records)
        self.movement.correct_features(observations.features)
        return observations

    def popularity(self, row: int) -> Floats:
        """Return each file's share of the demand in the last phase, (F,)."""
        return self.requests.popularity(row, self.phases.phases.number.item(row))

    def users_who_matter(self, row: int) -> Ints:
        """Return the users whose caches may have affected the last delivery of `row`."""
        phases = self.phases.phases
        matters = phases.cache_hits[row] == OWN_CACHE
        matters[phases.tx[row, : phases.num_links[row]]] = True
        return np.arange(len(matters)) if phases.overflow[row] else np.flatnonzero(matters)

    def marginal_credit(self, row: int, users: Ints) -> Floats:
        """For each of `users`, return how far the last reward of `row` falls without its cache."""
        spare = self._spare_deliveries
        outcomes, at = self.last_outcomes[row]
        _, key, number = self.phases.phase_id(row)
        reward = self._rewards(self.phases.phases.self_hits[row], outcomes)[at]
        size = len(spare.environment)
        without_cache = [np.zeros(0)]
        for first in range(0, len(users), size):
            emptied = users[first : first + size]
            rows = spare.batch.rows[: len(emptied)]
            spare.environment[rows] = row
            spare.emptied_user[rows] = emptied
            spare.schedulers = [memory.snapshot(self.deliveries.schedulers[row]) for _ in rows]
            spare.batch.go_to(key, number, rows)
            without_cache.append(
                self._rewards(spare.batch.phases.self_hits[rows], spare.score(rows))
            )
        return np.asarray(reward - np.concatenate(without_cache))

    @functools.cached_property
    def _spare_deliveries(self) -> Deliveries:
        size = min(64, max(1, _GAINS_PER_BATCH // self.phases.slots**2))
        return Deliveries(self.scenario, self.states, size)

    def _rewards(self, self_hits: Ints, outcomes: Outcomes) -> Floats:
        return outcomes.reward + (self_hits if self._counts_requests else 0)

    def _update_surroundings(self, rows: Ints) -> None:
        records = self.states.position_m, tuple(self._surroundings), self.scenario.help_distance_m
        self.phases.run(observe_surroundings, rows, *records)

    def _blank_observations(self, size: int) -> PlacementObservations:
        _, users, slots = self.states.cached.shape
        features = users * (1 + slots) * FILE_FEATURES
        widths = users * slots, features, 2 * users, users, self.scenario.num_files
        return PlacementObservations._make(np.zeros((size, width), np.float32) for width in widths)


def features_in(observation: object) -> Floats32:
    """Check one environment's observation, and return its features as (K, 1 + C, FILE_FEATURES)."""
    if (
        not isinstance(observation, Mapping)
        or not {"features", "received"} <= observation.keys()
        or np.ndim(observation["received"]) != 1
    ):
        raise checks.bad_value("observation", observation, f"one of {PlacementScenario.env_id}")
    return np.reshape(observation["features"], (len(observation["received"]), -1, FILE_FEATURES))


def _blank_states(scenario: PlacementScenario, size: int) -> PlacementStates:
    users = (size, scenario.num_users)
    files = scenario.num_files
    caches = (*users, scenario.cache_size)
    return PlacementStates(
        position_m=np.zeros((*users, 2)),
        cached=np.zeros(caches, np.int64),
        last_used=np.zeros(caches, np.int64),
        requested=np.zeros(users, np.int64),
        max_power_w=np.zeros(users),
        min_sinr=np.zeros(users),
        known_files=np.zeros(size, np.int64),
        request_counts=np.zeros((size, 2, files)),
    )
