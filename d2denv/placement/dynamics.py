"""A cell whose caches change: storing files, drifting popularity, walking users, and credit."""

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
    """The state of B episodes, with K users, C places in a cache and F files."""

    position_m: Floats  # (B, K, 2)
    step_m: Floats  # (B, K, 2), how far each user walks in a phase
    cached: Ints  # (B, K, C)
    used_in: Ints  # (B, K, C), the phase in which each file was stored, hit or sent last
    requested: Ints  # (B, K)
    max_power_w: Floats  # (B, K)
    min_sinr: Floats  # (B, K)
    file_of_rank: Ints  # (B, F)
    requests: Floats  # (B, 2, F), counted so far; and the same, with old ones forgotten


class Dynamics(NamedTuple):
    """The numbers of a `PlacementScenario` that kernels read."""

    side_m: float
    drift: float
    speed_m: float
    turn_chance: float


@in_place_kernel
def _count_requests(states: PlacementStates, row: int, drift: float) -> None:
    counts, recent = states.requests[row, 0], states.requests[row, 1]
    if drift > 0.0:  # an old request counts by the chance that its file still has that rank
        for file in range(len(recent)):
            recent[file] *= 1.0 - drift
    for file in states.requested[row]:
        if file != NO_FILE:
            counts[file] += 1.0
            recent[file] += 1.0


@in_place_kernel
def _turn(step_m: Floats, user: int, speed_m: float, draw: float) -> None:
    step_m[user, 0] = speed_m * math.cos(2.0 * math.pi * draw)
    step_m[user, 1] = speed_m * math.sin(2.0 * math.pi * draw)


@kernel
def begin_state(users: Users, key: int, row: int, state_fields: Fields, change: Dynamics) -> None:
    """Start an episode among `users`, whose files are numbered by rank. It shuffles the numbers."""
    states = PlacementStates(*state_fields)
    file_of_rank, stream = states.file_of_rank[row], open_stream(key, RANKS, 0)
    for rank in range(len(file_of_rank)):
        other = int(uniform(stream, rank) * (rank + 1))
        file_of_rank[rank] = file_of_rank[other]
        file_of_rank[other] = rank
        states.requests[row, 0, rank] = states.requests[row, 1, rank] = 0.0
    stream = open_stream(key, MOTION, 0)
    for user in range(len(users.requested)):
        rank = users.requested[user]
        states.requested[row, user] = NO_FILE if rank == NO_FILE else file_of_rank[rank]
        for place in range(users.cached.shape[1]):
            rank = users.cached[user, place]
            states.cached[row, user, place] = NO_FILE if rank == NO_FILE else file_of_rank[rank]
            states.used_in[row, user, place] = 0 if rank == users.requested[user] else -1
        for axis in range(2):
            states.position_m[row, user, axis] = users.position_m[user, axis]
        states.max_power_w[row, user] = users.max_power_w[user]
        states.min_sinr[row, user] = users.min_sinr[user]
        _turn(states.step_m[row], user, change.speed_m, uniform(stream, user))
    _count_requests(states, row, 0.0)


@in_place_kernel
def _store(states: PlacementStates, row: int, action: Ints, phase: int) -> None:
    cached, requested = states.cached[row], states.requested[row]
    for user in range(len(requested)):
        if action[user] > 0:
            is_new = requested[user] != NO_FILE
            for place in range(cached.shape[1]):
                is_new &= cached[user, place] != requested[user]
            if is_new:
                cached[user, action[user] - 1] = requested[user]
                states.used_in[row, user, action[user] - 1] = phase


@in_place_kernel
def _swap_ranks(file_of_rank: Ints, drift: float, key: int, phase: int) -> None:
    """Random transpositions. A swap moves two files, so each rank starts one at half the rate."""
    stream, per_rank = open_stream(key, RANKS, phase), math.log1p(-drift / 2.0)
    at, draw = -1.0, 0
    while True:
        at += 1.0 + np.floor(math.log(uniform(stream, draw)) / per_rank)
        if at >= len(file_of_rank):
            return
        rank, other = int(at), int(uniform(stream, draw + 1) * len(file_of_rank))
        file_of_rank[rank], file_of_rank[other] = file_of_rank[other], file_of_rank[rank]
        draw += 2


@in_place_kernel
def _walk(position_m: Floats, step_m: Floats, change: Dynamics, key: int, phase: int) -> None:
    """The random direction model, with reflection at the walls, which keeps users uniform."""
    stream = open_stream(key, MOTION, phase)
    for user in range(len(position_m)):
        if uniform(stream, 2 * user) < change.turn_chance:
            _turn(step_m, user, change.speed_m, uniform(stream, 2 * user + 1))
        for axis in range(2):
            at_m = position_m[user, axis] + step_m[user, axis]
            if not 0.0 <= at_m <= change.side_m:
                at_m = -at_m if at_m < 0.0 else 2.0 * change.side_m - at_m
                step_m[user, axis] = -step_m[user, axis]
            position_m[user, axis] = min(max(at_m, 0.0), change.side_m)


@kernel
def advance_states(
    rows: Ints, actions: Ints, keys: Ints, numbers: Ints, state_fields: Fields, model: Fields
) -> None:
    """Store as actions[row] says, then draw the phase after numbers[row].

    `model` is the `Dynamics` and the table of requests.
    """
    states, change, table = (
        PlacementStates(*state_fields),
        Dynamics(*model[0]),
        FileTable(*model[1]),
    )
    scratch = np.empty(states.requested.shape[1])
    for row in rows:
        key, phase, requested = keys[row], numbers[row] + 1, states.requested[row]
        _store(states, row, actions[row], phase - 1)
        if change.drift > 0.0:
            _swap_ranks(states.file_of_rank[row], change.drift, key, phase)
        if change.speed_m > 0.0:
            _walk(states.position_m[row], states.step_m[row], change, key, phase)
        draw_requests(table, key, phase, requested, scratch)
        for user in range(len(requested)):
            requested[user] = states.file_of_rank[row, requested[user]]
        _count_requests(states, row, change.drift)


@inner_kernel
def users_in(states: PlacementStates, row: int, emptied: int) -> Users:
    """The users of a row. Unless it is -1, the cache of user `emptied` counts as empty."""
    cached = states.cached[row]
    if emptied >= 0:
        cached = cached.copy()
        for place in range(cached.shape[1]):
            cached[emptied, place] = NO_FILE
    limits_w, floors = states.max_power_w[row], states.min_sinr[row]
    return Users(states.position_m[row], cached, states.requested[row], limits_w, floors)


@kernel
def find_links_of_states(
    rows: Ints, stored: Fields, state_fields: Fields, origins: Ints, model: Fields
) -> None:
    """Fill each of `rows` from `users_in` of origins[row], a world's row and a user.

    `model` is the cell and the path loss.
    """
    phases, states = phases_in(stored), PlacementStates(*state_fields)
    cell, loss = Cell(*model[0]), TwoSlopeLoss(*model[1])
    for row in rows:
        find_links(cell, loss, users_in(states, origins[row, 0], origins[row, 1]), phases, row)


@kernel
def give_credit(
    rows: Ints, stored: Fields, outcome_fields: Fields, state_fields: Fields, counts: bool
) -> Floats:
    """(len(rows), K): what each user's cache earned. Also marks the files as used.

    A link's reward goes to its transmitter. If requests are what `counts`, a self hit earns 1.
    """
    phases, outcomes, states = (
        phases_in(stored),
        Outcomes(*outcome_fields),
        PlacementStates(*state_fields),
    )
    credit = np.zeros((len(rows), states.requested.shape[1]))
    for index, row in enumerate(rows):
        requested, phase = states.requested[row], phases.number[row]
        for user in range(len(requested)):
            if phases.cache_hits[row, user] == OWN_CACHE:
                credit[index, user] += counts
                _mark_used(states, row, user, requested[user], phase)
        for link in range(phases.num_links[row]):
            if outcomes.served[index, link]:
                rate = math.log1p(outcomes.sinr[index, link]) / math.log(2.0)
                credit[index, phases.tx[row, link]] += 1.0 if counts else rate
                file = requested[phases.rx[row, link]]
                _mark_used(states, row, phases.tx[row, link], file, phase)
    return credit


@in_place_kernel
def _mark_used(states: PlacementStates, row: int, user: int, file: int, phase: int) -> None:
    for place in range(states.cached.shape[2]):
        if states.cached[row, user, place] == file:
            states.used_in[row, user, place] = phase
