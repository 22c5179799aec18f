"""Whole batches in one call: drawing phases, and observing them."""

from ..support.arrays import Floats, Ints
from .candidates import find_links
from .channel import finish_gains
from .compiler import kernel
from .observe import links_of, observe_links, observe_users
from .storage import phases_in
from .types import Cell, Fields, FileTable, Observations, TwoSlopeLoss
from .users import Sizes, blank_users, draw_users

find_links_of = kernel(find_links)


@kernel
def draw_rows(rows: Ints, stored: Fields, model: Fields) -> None:
    """Draw the phase that each row's key and number name.

    `model` is the cell, the path loss, the caching and request tables, and the users' `Sizes`.
    """
    phases, cell, loss = phases_in(stored), Cell(*model[0]), TwoSlopeLoss(*model[1])
    caching, requests = FileTable(*model[2]), FileTable(*model[3])
    users = blank_users(model[4])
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


@kernel
def estimate_rows(rows: Ints, stored: Fields, cell_fields: Fields) -> None:
    """Store the estimates of gains that were given."""
    for row in rows:
        finish_gains(Cell(*cell_fields), phases_in(stored), row, False)


@kernel
def observe_rows(rows: Ints, stored: Fields, observation_fields: Fields) -> None:
    """Write each row's observation into zeroed arrays."""
    phases, observations = phases_in(stored), Observations(*observation_fields)
    for row in rows:
        observe_links(links_of(phases, row, True), observations, row)
        observe_users(phases, row, observations)
