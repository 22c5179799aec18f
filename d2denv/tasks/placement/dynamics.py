"""The state of an episode, and how storing, requesting and delivering files change it.

Kernels take each record as a plain tuple of its fields, which numba reads faster.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.candidates import find_links
from ...kernels.compiler import in_place_kernel, inner_kernel, kernel
from ...kernels.types import (
    NO_FILE,
    OWN_CACHE,
    Cell,
    Fields,
    Outcomes,
    TwoSlopeLoss,
    Users,
    phases_in,
)
from ...support.arrays import Floats, Ints


class PlacementStates(NamedTuple):
    """The state of B episodes, with K users, C slots in a cache and F files."""

    position_m: Floats  # (B, K, 2)
    cached: Ints  # (B, K, C), file numbers
    last_used: Ints  # (B, K, C), the last phase in which each file was stored, hit or sent
    requested: Ints  # (B, K), file numbers
    max_power_w: Floats  # (B, K)
    min_sinr: Floats  # (B, K)
    known_files: Ints  # (B,), the files that users know to exist have the numbers below this
    request_counts: Floats  # (B, 2, F), all requests so far; and the same with old ones discounted


@kernel
def count_requests(rows: Ints, state_fields: Fields, drift: float) -> None:
    """Add the present requests of `rows` to their counts."""
    states = PlacementStates(*state_fields)
    for row in rows:
        counts = states.request_counts[row, 0]
        recent = states.request_counts[row, 1]
        known_files = states.known_files[row]
        if drift > 0.0:  # weight an old request by the probability that its file has kept its rank
            for file in range(len(recent)):
                recent[file] *= 1.0 - drift
        for file in states.requested[row]:
            if file != NO_FILE:
                counts[file] += 1.0
                recent[file] += 1.0
                known_files = max(known_files, file + 1)
        states.known_files[row] = known_files


@kernel
def store_files(rows: Ints, actions: Ints, numbers: Ints, state_fields: Fields) -> None:
    """Put each user's received file in the slot that it chose, unless it has the file already."""
    states = PlacementStates(*state_fields)
    for row in rows:
        cached = states.cached[row]
        requested = states.requested[row]
        action = actions[row]
        for user in range(len(requested)):
            if action[user] > 0:
                is_new = requested[user] != NO_FILE
                for slot in range(cached.shape[1]):
                    is_new &= cached[user, slot] != requested[user]
                if is_new:
                    cached[user, action[user] - 1] = requested[user]
                    states.last_used[row, user, action[user] - 1] = numbers[row]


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
