"""How the state changes: users store files and walk, and the popularity of files drifts.

Kernels take each record as a plain tuple of its fields, which numba reads faster.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.candidates import find_links
from ..kernels.compiler import in_place_kernel, inner_kernel, kernel
from ..kernels.randomness import MOTION, RANKS, open_stream, uniform
from ..kernels.storage import phases_in
from ..kernels.types import (
    NO_FILE,
    OWN_CACHE,
    Cell,
    Fields,
    FileTable,
    Outcomes,
    TwoSlopeLoss,
    Users,
)
from ..kernels.users import draw_requests
from ..support.arrays import Floats, Ints


class PlacementStates(NamedTuple):
    """The state of B episodes, with K users, C slots in a cache and F files."""

    position_m: Floats  # (B, K, 2)
    step_m: Floats  # (B, K, 2), how far each user walks in a phase
    cached: Ints  # (B, K, C), file numbers
    last_used: Ints  # (B, K, C), the last phase in which each file was stored, hit or sent
    requested: Ints  # (B, K), file numbers
    max_power_w: Floats  # (B, K)
    min_sinr: Floats  # (B, K)
    file_of_rank: Ints  # (B, F), file numbers, with the most popular first
    request_counts: Floats  # (B, 2, F), all requests so far; and the same with old ones discounted


class Dynamics(NamedTuple):
    """The numbers of a `PlacementScenario` that kernels read."""

    side_m: float
    drift: float
    speed_m: float
    turn_probability: float


@in_place_kernel
def _count_requests(states: PlacementStates, row: int, drift: float) -> None:
    counts = states.request_counts[row, 0]
    recent = states.request_counts[row, 1]
    if drift > 0.0:  # weight an old request by the probability that its file has kept its rank
        for file in range(len(recent)):
            recent[file] *= 1.0 - drift
    for file in states.requested[row]:
        if file != NO_FILE:
            counts[file] += 1.0
            recent[file] += 1.0


@in_place_kernel
def _turn(step_m: Floats, user: int, speed_m: float, draw: float) -> None:
    """Point a user in a new direction. `draw` is uniform from 0 to 1."""
    step_m[user, 0] = speed_m * math.cos(2.0 * math.pi * draw)
    step_m[user, 1] = speed_m * math.sin(2.0 * math.pi * draw)


@kernel
def begin_state(users: Users, key: int, row: int, state_fields: Fields, dynamics: Dynamics) -> None:
    """Start an episode among `users`, whose files are numbered by popularity rank.

    The files get shuffled numbers (Fisher-Yates), so that a number does not reveal the rank.
    """
    states = PlacementStates(*state_fields)
    file_of_rank = states.file_of_rank[row]
    stream = open_stream(key, RANKS, 0)
    for rank in range(len(file_of_rank)):
        other = int(uniform(stream, rank) * (rank + 1))
        file_of_rank[rank] = file_of_rank[other]
        file_of_rank[other] = rank
        states.request_counts[row, 0, rank] = states.request_counts[row, 1, rank] = 0.0
    stream = open_stream(key, MOTION, 0)
    for user in range(len(users.requested)):
        rank = users.requested[user]
        states.requested[row, user] = NO_FILE if rank == NO_FILE else file_of_rank[rank]
        for slot in range(users.cached.shape[1]):
            rank = users.cached[user, slot]
            states.cached[row, user, slot] = NO_FILE if rank == NO_FILE else file_of_rank[rank]
            states.last_used[row, user, slot] = 0 if rank == users.requested[user] else -1
        for axis in range(2):
            states.position_m[row, user, axis] = users.position_m[user, axis]
        states.max_power_w[row, user] = users.max_power_w[user]
        states.min_sinr[row, user] = users.min_sinr[user]
        _turn(states.step_m[row], user, dynamics.speed_m, uniform(stream, user))
    _count_requests(states, row, 0.0)


@in_place_kernel
def _store(states: PlacementStates, row: int, action: Ints, phase: int) -> None:
    """Put each user's received file in the slot that it chose, unless it has the file already."""
    cached = states.cached[row]
    requested = states.requested[row]
    for user in range(len(requested)):
        if action[user] > 0:
            is_new = requested[user] != NO_FILE
            for slot in range(cached.shape[1]):
                is_new &= cached[user, slot] != requested[user]
            if is_new:
                cached[user, action[user] - 1] = requested[user]
                states.last_used[row, user, action[user] - 1] = phase


@in_place_kernel
def _swap_ranks(file_of_rank: Ints, drift: float, key: int, phase: int) -> None:
    """Swap random pairs of ranks, so that each file moves with a probability of about `drift`.

    A swap moves two files, so each rank starts a swap with probability drift / 2. The gaps between
    such ranks are geometric, and drawing the gaps saves a random number for every other rank.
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


@in_place_kernel
def _walk(position_m: Floats, step_m: Floats, dynamics: Dynamics, key: int, phase: int) -> None:
    """Move users by the random direction model. Reflection at the walls keeps them uniform."""
    stream = open_stream(key, MOTION, phase)
    for user in range(len(position_m)):
        if uniform(stream, 2 * user) < dynamics.turn_probability:
            _turn(step_m, user, dynamics.speed_m, uniform(stream, 2 * user + 1))
        for axis in range(2):
            at_m = position_m[user, axis] + step_m[user, axis]
            if not 0.0 <= at_m <= dynamics.side_m:
                at_m = -at_m if at_m < 0.0 else 2.0 * dynamics.side_m - at_m
                step_m[user, axis] = -step_m[user, axis]
            position_m[user, axis] = min(max(at_m, 0.0), dynamics.side_m)


@kernel
def advance_states(
    rows: Ints, actions: Ints, keys: Ints, numbers: Ints, state_fields: Fields, model: Fields
) -> None:
    """Apply each row's action, and draw the requests of the phase after `numbers[row]`.

    `model` holds the fields of the `Dynamics`, and of the `FileTable` of requests.
    """
    states = PlacementStates(*state_fields)
    dynamics = Dynamics(*model[0])
    table = FileTable(*model[1])
    scratch = np.empty(states.requested.shape[1])
    for row in rows:
        key = keys[row]
        phase = numbers[row] + 1
        requested = states.requested[row]
        _store(states, row, actions[row], phase - 1)
        if dynamics.drift > 0.0:
            _swap_ranks(states.file_of_rank[row], dynamics.drift, key, phase)
        if dynamics.speed_m > 0.0:
            _walk(states.position_m[row], states.step_m[row], dynamics, key, phase)
        draw_requests(table, key, phase, requested, scratch)
        for user in range(len(requested)):
            requested[user] = states.file_of_rank[row, requested[user]]
        _count_requests(states, row, dynamics.drift)


@inner_kernel
def users_in(states: PlacementStates, row: int, emptied: int) -> Users:
    """Return the users of a row, with an empty cache for user `emptied`; -1 empties none."""
    cached = states.cached[row]
    if emptied >= 0:
        cached = cached.copy()
        for slot in range(cached.shape[1]):
            cached[emptied, slot] = NO_FILE
    max_power_w = states.max_power_w[row]
    min_sinr = states.min_sinr[row]
    return Users(states.position_m[row], cached, states.requested[row], max_power_w, min_sinr)


@kernel
def find_links_of_states(
    rows: Ints,
    stored: Fields,
    state_fields: Fields,
    environment: Ints,
    emptied: Ints,
    model: Fields,
) -> None:
    """Find the candidate links of each of `rows`, and write them to `stored`.

    A row has the users of `environment[row]`, with an empty cache for `emptied[row]`. `model`
    holds the fields of the `Cell` and of the `TwoSlopeLoss`.
    """
    phases = phases_in(stored)
    states = PlacementStates(*state_fields)
    cell = Cell(*model[0])
    loss = TwoSlopeLoss(*model[1])
    for row in rows:
        find_links(cell, loss, users_in(states, environment[row], emptied[row]), phases, row)


@kernel
def give_credit(
    rows: Ints, stored: Fields, outcome_fields: Fields, state_fields: Fields, counts_requests: bool
) -> Floats:
    """Return what each user's cache earned, (len(rows), K), and mark the files that were used.

    A link's reward goes to its transmitter. If the reward counts requests, a self hit earns 1.
    """
    phases = phases_in(stored)
    outcomes = Outcomes(*outcome_fields)
    states = PlacementStates(*state_fields)
    credit = np.zeros((len(rows), states.requested.shape[1]))
    for index, row in enumerate(rows):
        requested = states.requested[row]
        phase = phases.number[row]
        for user in range(len(requested)):
            if phases.cache_hits[row, user] == OWN_CACHE:
                credit[index, user] += counts_requests
                _mark_used(states, row, user, requested[user], phase)
        for link in range(phases.num_links[row]):
            if outcomes.served[index, link]:
                rate = math.log1p(outcomes.sinr[index, link]) / math.log(2.0)
                credit[index, phases.tx[row, link]] += 1.0 if counts_requests else rate
                file = requested[phases.rx[row, link]]
                _mark_used(states, row, phases.tx[row, link], file, phase)
    return credit


@in_place_kernel
def _mark_used(states: PlacementStates, row: int, user: int, file: int, phase: int) -> None:
    for slot in range(states.cached.shape[2]):
        if states.cached[row, user, slot] == file:
            states.last_used[row, user, slot] = phase
