"""Kernels that draw or observe many rows of a batch in one call."""

from ..support.arrays import Floats, Ints
from .candidates import find_links
from .channel import finish_gains
from .compiler import kernel
from .observe import clear_row, copy_row, observe_links, observe_users
from .storage import links_in, phases_in
from .types import Cell, Fields, FileTable, Observations, TwoSlopeLoss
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
