"""Candidate links: each receiver's strongest helper, and the gains between all those links."""

from collections.abc import Callable

import numpy as np

from ..support.arrays import Floats, Floats32, Ints
from .channel import apply_two_slope_loss, estimated, faded, finish_gains
from .compiler import in_place_kernel, inner_kernel, kernel
from .helpers import PossibleLinks, list_helpers, squared_m2
from .ranking import descending
from .types import HELPER, Cell, Phases, TwoSlopeLoss, Users

# A path loss in Python is a function that turns squared distances into gains, in place.
Loss = TwoSlopeLoss | Callable[[Floats], None]


def _link_finder(
    apply_loss: Callable[..., None],
    list_helpers: Callable[[Cell, Users, Floats32], tuple[PossibleLinks, int, int]],
    choose_links: Callable[[Cell, int, int, Floats, PossibleLinks], Ints],
    fill_slots: Callable[[Cell, Users, Ints, Phases, int, Floats], int],
    finish_gains: Callable[[Cell, Phases, int, bool], None],
) -> Callable[[Cell, Loss, Users, Phases, int], None]:
    """Chain the steps. They are arguments so that a path loss in Python can run between them."""

    def find_links(cell: Cell, loss: Loss, users: Users, phases: Phases, row: int) -> None:
        """Fill one row of `phases` with the candidate links of `users`, strongest first."""
        possible, self_hits, num_requests = list_helpers(cell, users, phases.cache_hits[row])
        phases.self_hits[row] = self_hits
        phases.num_requests[row] = num_requests
        apply_loss(loss, possible[2])
        ends = choose_links(cell, phases.key[row], phases.number[row], users.max_power_w, possible)
        n = fill_slots(cell, users, ends, phases, row, np.empty(ends.shape))
        apply_loss(loss, phases.gain[row][: n * n])
        finish_gains(cell, phases, row, True)

    return find_links


@inner_kernel
def choose_links(
    cell: Cell, key: int, phase: int, power_w: Floats, possible: PossibleLinks
) -> Ints:
    """(2, n): the strongest helper of each receiver, and that receiver; strongest link first.

    By now the squared distances in `possible` have been replaced by path gains.
    """
    helper, receiver, gain = possible
    if cell.rayleigh or cell.shadowing_db > 0.0:
        for i in range(len(helper)):
            gain[i] = faded(cell, key, phase, helper[i], receiver[i], gain[i])
    best = np.empty(len(helper), np.uint64)
    count = 0
    last_receiver = -1
    strongest = 0
    strongest_w = 0.0
    for i in range(len(helper)):  # without branches, which would be hard to predict
        signal_w = gain[i] * power_w[np.uint64(helper[i])]
        is_first = receiver[i] != last_receiver
        is_strongest = is_first | (signal_w > strongest_w)
        strongest = i if is_strongest else strongest
        strongest_w = signal_w if is_strongest else strongest_w
        count += is_first
        last_receiver = receiver[i]
        best[np.uint64(count - 1)] = strongest
    # Links are sorted by their estimates, or the order of the slots would reveal the true gains.
    estimate_w = np.empty(count)
    for link in range(count):
        i = best[link]
        estimate = estimated(cell, key, phase, helper[i], receiver[i], gain[i])
        estimate_w[link] = estimate * power_w[helper[i]]
    ends = np.empty((2, count), np.int64)
    for slot, link in enumerate(descending(estimate_w)):
        ends[0, slot] = helper[best[link]]
        ends[1, slot] = receiver[best[link]]
    return ends


@in_place_kernel
def fill_slots(
    cell: Cell, users: Users, ends: Ints, phases: Phases, row: int, rx_position_m: Floats
) -> int:
    """Give the first links a slot each, and count them. `rx_position_m` is scratch space, (2, n).

    The gain matrix is filled with squared distances, to which the caller applies the path loss.
    """
    position_m = users.position_m
    n = min(ends.shape[1], phases.tx.shape[1])
    phases.num_links[row] = n
    phases.overflow[row] = ends.shape[1] - n
    for slot in range(n):
        tx = np.uint64(ends[0, slot])
        rx = np.uint64(ends[1, slot])
        phases.tx[row, slot] = tx
        phases.rx[row, slot] = rx
        phases.noise_w[row, slot] = cell.noise_w
        phases.max_power_w[row, slot] = users.max_power_w[tx]
        phases.min_sinr[row, slot] = users.min_sinr[rx]
        phases.cache_hits[row, rx] = HELPER
        for axis in range(2):
            rx_position_m[axis, slot] = position_m[rx, axis]
            phases.endpoints[row, slot, axis] = position_m[tx, axis] / cell.side_m
            phases.endpoints[row, slot, 2 + axis] = position_m[rx, axis] / cell.side_m
    paths = phases.gain[row]
    for i in range(n):
        x_m = position_m[ends[0, i], 0]
        y_m = position_m[ends[0, i], 1]
        first = np.uint64(i * n)
        for j in range(np.uint64(n)):
            paths[first + j] = squared_m2(x_m, y_m, rx_position_m[0, j], rx_position_m[1, j])
    return int(n)


find_links = inner_kernel(
    _link_finder(apply_two_slope_loss, list_helpers, choose_links, fill_slots, finish_gains)
)


def _apply_python_loss(apply: Callable[[Floats], None], paths: Floats) -> None:
    apply(paths)


find_links_in_steps = _link_finder(
    _apply_python_loss,
    kernel(list_helpers),
    kernel(choose_links),
    kernel(fill_slots),
    kernel(finish_gains),
)
"""`find_links` for a path loss in Python, which runs between the compiled steps."""
