"""Whole batches in one call: draw phases, observe them, score actions."""

import math

import numpy as np

from .candidates import find_links
from .channel import PathGain
from .compiler import kernel
from .observe import links_of, observe_row
from .power import allocate
from .repair import drop_conflicts, members_of, remove_until_feasible
from .types import Bools, Cell, FileTable, Floats, Ints, Observations, Outcomes, Phases, Users
from .users import draw_users

FILE_BITS = 30e6 * 8
BASE_STATION_BIT_PER_S = 120e3


@kernel
def draw_rows(
    rows: Ints,
    phases: Phases,
    cell: Cell,
    loss: PathGain,
    caching: FileTable,
    requests: FileTable,
    template: Users,
) -> None:
    """Draw the phase that each row's key and index name. `template` is not written to."""
    users = Users(
        np.empty_like(template.position_m),
        np.empty_like(template.cached),
        np.empty_like(template.requested),
        template.max_power_w,
        template.min_sinr,
    )
    for row in rows:
        draw_users(users, cell.side_m, caching, requests, phases.key[row], phases.index[row])
        find_links(cell, loss, users, phases, row)


@kernel
def observe_rows(rows: Ints, phases: Phases, observations: Observations) -> None:
    """Write each row's observation into zeroed arrays."""
    for row in rows:
        observe_row(phases, row, observations)


@kernel
def download_time_s(base_station_users: int, sinr: Floats, bandwidth_hz: float) -> float:
    """Section VI's total over users, for those left to the base station and these D2D SINRs."""
    total_s = base_station_users * FILE_BITS / BASE_STATION_BIT_PER_S
    for value in sinr:
        if value > 0.0:
            total_s += FILE_BITS * math.log(2.0) / (bandwidth_hz * math.log1p(value))
    return total_s


@kernel
def score_actions(
    actions: Ints, rows: Ints, admitted: Bools, phases: Phases, cell: Cell, outcomes: Outcomes
) -> None:
    """For each of `actions`, play admitted[action] on phase rows[action], into zeroed outcomes."""
    for action in actions:
        row = rows[action]
        links = links_of(phases, phases.gain, row)
        asked = admitted[action][: len(links.tx)]
        num_asked = len(members_of(asked))
        kept = drop_conflicts(links, asked)
        remove_until_feasible(links, kept)
        members = members_of(kept)
        if len(members) < num_asked and not cell.repairs:
            members = members[:0]
        sinr = outcomes.sinr[action]
        throughput = allocate(links, members, outcomes.power_w[action], sinr)
        for link in members:
            outcomes.served[action, link] = True
        left = phases.num_requests[row] - phases.self_hits[row] - len(members)
        outcomes.reward[action] = len(members) if cell.rewards_links else throughput
        outcomes.throughput[action] = throughput
        outcomes.download_time_s[action] = download_time_s(left, sinr, cell.bandwidth_hz)
        outcomes.links_served[action] = len(members)
        outcomes.links_removed[action] = num_asked - len(members)
