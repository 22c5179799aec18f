"""Whole batches in one call: draw phases, observe them, score actions.

Records arrive here as plain tuples, which numba takes from Python in half the time.
"""

import math
from typing import Any

import numpy as np

from .candidates import find_links
from .compiler import kernel
from .observe import links_of, observe_row
from .power import allocate
from .repair import drop_conflicts, members_of, remove_until_feasible
from .types import (
    Bools,
    Cell,
    FileTable,
    Floats,
    Ints,
    Observations,
    Outcomes,
    Phases,
    TwoSlopeLoss,
    Users,
)
from .users import draw_users

FILE_BITS = 30e6 * 8
BASE_STATION_BIT_PER_S = 120e3

Fields = tuple[Any, ...]


@kernel
def draw_rows(rows: Ints, phase_fields: Fields, model: Fields) -> None:
    """Draw the phase that each row's key and number name.

    `model` is the cell, the path loss, the caching and request tables, and a template of users.
    """
    phases, cell, loss = Phases(*phase_fields), Cell(*model[0]), TwoSlopeLoss(*model[1])
    caching, requests, template = FileTable(*model[2]), FileTable(*model[3]), Users(*model[4])
    users = Users(
        np.empty_like(template.position_m),
        np.empty_like(template.cached),
        np.empty_like(template.requested),
        template.max_power_w,
        template.min_sinr,
    )
    for row in rows:
        draw_users(users, cell.side_m, caching, requests, phases.key[row], phases.number[row])
        find_links(cell, loss, users, phases, row)


@kernel
def observe_rows(rows: Ints, phase_fields: Fields, observation_fields: Fields) -> None:
    """Write each row's observation into zeroed arrays."""
    phases, observations = Phases(*phase_fields), Observations(*observation_fields)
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
    actions: Ints,
    rows: Ints,
    admitted: Bools,
    phase_fields: Fields,
    cell_fields: Fields,
    outcome_fields: Fields,
) -> None:
    """For each of `actions`, play admitted[action] on phase rows[action], into zeroed outcomes."""
    phases, cell, outcomes = Phases(*phase_fields), Cell(*cell_fields), Outcomes(*outcome_fields)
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
