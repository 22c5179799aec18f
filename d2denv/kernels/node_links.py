"""Candidate links among nodes whose gains are given, instead of following from distances."""

import math

import numpy as np

from ..support.arrays import Ints
from .candidates import choose_links, fill_slots
from .channel import finish_gains
from .compiler import in_place_kernel, inner_kernel, kernel
from .helpers import PossibleLinks, list_helpers
from .storage import phases_in
from .types import Cell, Fields, FileTable, GainTable, Phases, Users
from .users import blank_users, draw_users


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
