"""Kernels that draw or observe many rows of a batch in one call.

`draw_rows` takes the gains from the users' distances, and `draw_node_rows` from a table of nodes.
"""

import math

import numpy as np

from ..support.arrays import Floats, Ints
from .candidates import choose_links, fill_slots, find_links
from .channel import finish_gains
from .compiler import in_place_kernel, inner_kernel, kernel
from .helpers import PossibleLinks, list_helpers
from .observe import clear_row, copy_row, observe_links, observe_users
from .types import (
    Cell,
    Fields,
    FileTable,
    GainTable,
    Observations,
    Phases,
    TwoSlopeLoss,
    Users,
    links_in,
    phases_in,
)
from .users import Sizes, blank_users, draw_users

find_links_of = kernel(find_links)


@kernel
def draw_rows(rows: Ints, stored: Fields, model: Fields, loss_fields: Fields) -> None:
    """Draw into each of `rows` the phase that belongs to the row's key and phase number.

    Args:
        rows: The rows to fill.
        stored: The phases of the batch; see `phases_in`.
        model: The fields of the `Cell`, of the `FileTable` for caches and of the one for requests,
            and the users' `Sizes`.
        loss_fields: The fields of the `TwoSlopeLoss`.
    """
    phases = phases_in(stored)
    cell = Cell(*model[0])
    loss = TwoSlopeLoss(*loss_fields)
    caching = FileTable(*model[1])
    requests = FileTable(*model[2])
    users = blank_users(model[3])
    for row in rows:
        draw_users(users, cell.side_m, caching, requests, phases.key[row], phases.number[row])
        find_links(cell, loss, users, phases, row)


@kernel
def users_of(
    sizes: Sizes, side_m: float, caching: FileTable, requests: FileTable, key: int, phase: int
) -> tuple[Floats, Ints, Ints, Floats, Floats]:
    """The fields of the `Users` that `draw_rows` draws for this key and phase."""
    users = blank_users(sizes)
    draw_users(users, side_m, caching, requests, key, phase)
    return users.position_m, users.cached, users.requested, users.max_power_w, users.min_sinr


@inner_kernel
def find_node_links(cell: Cell, table: GainTable, users: Users, phases: Phases, row: int) -> None:
    """Fill one row of `phases` with the candidate links of `users`. User i is node i."""
    everywhere = Cell(cell.side_m, math.inf, False, *cell[3:])
    holders, self_hits, num_requests = list_helpers(everywhere, users, phases.cache_hits[row])
    phases.self_hits[row] = self_hits
    phases.num_requests[row] = num_requests
    count = _keep_in_reach(table, holders)
    possible = holders[0][:count], holders[1][:count], holders[2][:count]
    ends = choose_links(cell, phases.key[row], phases.number[row], users.max_power_w, possible)
    n = fill_slots(cell, users, ends, phases, row, np.empty(ends.shape))
    gain = phases.gain[row]
    for i in range(n):
        for j in range(n):
            is_one_node = ends[0, i] == ends[1, j]
            gain[i * n + j] = table.own_gain if is_one_node else table.gain[ends[0, i], ends[1, j]]
    finish_gains(cell, phases, row, True)


find_node_links_of = kernel(find_node_links)


@in_place_kernel
def _keep_in_reach(table: GainTable, holders: PossibleLinks) -> int:
    """Move the pairs that are in reach to the front, with their gains, and count them."""
    helper, receiver, gain = holders
    count = 0
    for pair in range(len(helper)):
        gain[count] = table.gain[helper[pair], receiver[pair]]
        helper[count] = helper[pair]
        receiver[count] = receiver[pair]
        count += int(gain[count] >= table.help_gain)
    return count


@kernel
def draw_node_rows(rows: Ints, stored: Fields, model: Fields, table_fields: Fields) -> None:
    """`draw_rows`, with the fields of a `GainTable` in place of the path loss.

    A seed gives the same caches and requests as it does to as many users under a path loss.
    """
    phases = phases_in(stored)
    cell = Cell(*model[0])
    caching = FileTable(*model[1])
    requests = FileTable(*model[2])
    table = GainTable(*table_fields)
    drawn = blank_users(model[3])
    users = Users(table.position_m, *drawn[1:])
    for row in rows:
        draw_users(drawn, cell.side_m, caching, requests, phases.key[row], phases.number[row])
        find_node_links(cell, table, users, phases, row)


@kernel
def estimate_rows(rows: Ints, stored: Fields, cell_fields: Fields) -> None:
    """Add the estimation error to the gains of `rows`, which the caller has written."""
    for row in rows:
        finish_gains(Cell(*cell_fields), phases_in(stored), row, False)


@kernel
def observe_rows(rows: Ints, stored: Fields, observation_fields: Fields) -> None:
    """Write the observation of each of `rows`.

    Args:
        rows: The rows to observe.
        stored: The phases of a batch of size B; see `phases_in`.
        observation_fields: The fields of `Observations`, which need not be initialised, and
            may be flat. If they have 2 B rows, each observation is copied to the second half
            while it is still in the processor's cache.
    """
    phases = phases_in(stored)
    size, num_users = phases.cache_hits.shape
    cache_hits, conflicts, csi, links = observation_fields
    count = cache_hits.size // num_users
    observations = Observations(
        cache_hits.reshape(count, -1),
        conflicts.reshape(count, -1),
        csi.reshape(count, -1),
        links.reshape(count, -1),
    )
    for row in rows:
        clear_row(observations, row)
        observe_links(links_in(stored, row, True), observations, row)
        observe_users(phases, row, observations)
        if count > size:
            copy_row(observations, row, size + row)
