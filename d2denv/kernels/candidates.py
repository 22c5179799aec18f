"""From offers to candidate links: each user's strongest helper, and the gains between links."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..support.arrays import Floats, Ints
from .channel import apply_two_slope_loss, estimated, faded, finish_gains
from .compiler import in_place_kernel, inner_kernel, kernel
from .helpers import Offers, list_helpers, squared_m2
from .ranking import descending
from .types import HELPER, Cell, Phases, Users


def _link_finder(
    apply_loss: Callable[[Any, Floats], None], offer: Any, choose: Any, fill: Any, finish: Any
) -> Callable[[Cell, Any, Users, Phases, int], None]:
    """The steps in their order. A path loss written in Python runs between compiled ones."""

    def find_links(cell: Cell, loss: Any, users: Users, phases: Phases, row: int) -> None:
        """Fill one row of `phases` with the candidate links of `users`, strongest first."""
        offers, self_hits, num_requests = offer(cell, users, phases.cache_hits[row])
        phases.self_hits[row], phases.num_requests[row] = self_hits, num_requests
        apply_loss(loss, offers[2])
        tx, rx = choose(cell, phases.key[row], phases.number[row], users.max_power_w, offers)
        n = fill(cell, users, tx, rx, phases, row, np.empty((2, len(tx))))
        apply_loss(loss, phases.gain[row][: n * n])
        finish(cell, phases, row, True)

    return find_links


@inner_kernel
def _choose_links(
    cell: Cell, key: int, phase: int, power_w: Floats, offers: Offers
) -> tuple[Ints, Ints]:
    """(tx, rx) of each receiver's strongest offer, strongest first. Offers hold path gains here."""
    helper, receiver, gain = offers
    if cell.rayleigh or cell.shadowing_db > 0.0:
        for offer in range(len(helper)):
            gain[offer] = faded(cell, key, phase, helper[offer], receiver[offer], gain[offer])
    best, count = np.empty(len(helper), np.int64), 0
    last_receiver, strongest, strongest_w = -1, 0, 0.0
    for offer in range(len(helper)):  # without branches, which would be hard to predict
        heard_w, is_first = gain[offer] * power_w[helper[offer]], receiver[offer] != last_receiver
        leads = is_first | (heard_w > strongest_w)
        strongest, strongest_w = offer if leads else strongest, heard_w if leads else strongest_w
        count, last_receiver = count + is_first, receiver[offer]
        best[count - 1] = strongest
    # Slots follow the estimates, or their order would give the true gains away.
    seen_w = np.empty(count)
    for link in range(count):
        sender, user = helper[best[link]], receiver[best[link]]
        seen_w[link] = estimated(cell, key, phase, sender, user, gain[best[link]]) * power_w[sender]
    order, ends = descending(seen_w), np.empty((2, count), np.int64)
    for slot in range(count):
        ends[0, slot], ends[1, slot] = helper[best[order[slot]]], receiver[best[order[slot]]]
    return ends[0], ends[1]


@in_place_kernel
def _fill_slots(
    cell: Cell, users: Users, tx: Ints, rx: Ints, phases: Phases, row: int, heard_at_m: Floats
) -> int:
    """Give the first links a slot, and count them. Their gain matrix gets squared distances."""
    position_m, n = users.position_m, min(len(tx), phases.tx.shape[1])
    phases.num_links[row], phases.overflow[row] = n, len(tx) - n
    for slot in range(n):
        sender, user = np.uint64(tx[slot]), np.uint64(rx[slot])
        phases.tx[row, slot], phases.rx[row, slot] = sender, user
        phases.noise_w[row, slot] = cell.noise_w
        phases.max_power_w[row, slot] = users.max_power_w[sender]
        phases.min_sinr[row, slot] = users.min_sinr[user]
        phases.cache_hits[row, user] = HELPER
        for axis in range(2):
            heard_at_m[axis, slot] = position_m[user, axis]
            phases.endpoints[row, slot, axis] = position_m[sender, axis] / cell.side_m
            phases.endpoints[row, slot, 2 + axis] = position_m[user, axis] / cell.side_m
    paths = phases.gain[row]
    for i in range(n):
        x_m, y_m, first = position_m[tx[i], 0], position_m[tx[i], 1], np.uint64(i * n)
        for j in range(np.uint64(n)):
            paths[first + j] = squared_m2(x_m, y_m, heard_at_m[0, j], heard_at_m[1, j])
    return int(n)


_STEPS: tuple[Any, ...] = (list_helpers, _choose_links, _fill_slots, finish_gains)

find_links = inner_kernel(_link_finder(apply_two_slope_loss, *_STEPS))
find_links_in_steps = _link_finder(lambda apply, paths: apply(paths), *map(kernel, _STEPS))
"""`find_links` for Python. Its loss is a function that does what `apply_two_slope_loss` does."""
