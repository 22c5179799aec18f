"""From users to candidate links: who can help whom, and the gains between those links."""

import math

import numpy as np

from .channel import PathGain, estimate, fade, path_gain
from .compiler import kernel
from .ranking import descending
from .types import BASE_STATION, HELPER, NO_FILE, OWN_CACHE, Cell, Floats, Ints, Phases, Users


@kernel
def find_links(cell: Cell, loss: PathGain, users: Users, phases: Phases, row: int) -> None:
    """Fill one row of `phases` with the candidate links of `users`, strongest first.

    With a path loss written in Python this function runs uncompiled, around compiled steps.
    """
    key, phase = phases.key[row], phases.number[row]
    helper, receiver, squared_m2 = _list_offers(cell, users, phases, row)
    gain = path_gain(loss, squared_m2)
    fade(cell, key, phase, helper, receiver, gain)
    seen = np.empty(len(gain))
    estimate(cell, key, phase, helper, receiver, gain, seen)
    _fill_slots(cell, users, helper, receiver, gain, seen, phases, row)
    tx, rx, squared_m2 = list_paths(users.position_m, phases, row)
    gain = path_gain(loss, squared_m2)
    fade(cell, key, phase, tx, rx, gain)
    store_gains(cell, tx, rx, gain, phases, row)


@kernel
def cluster_of(x_m: float, y_m: float, cluster_side_m: float) -> tuple[int, int]:
    """The column and row of the square cluster that holds a point."""
    return math.floor(x_m / cluster_side_m), math.floor(y_m / cluster_side_m)


@kernel
def _list_offers(cell: Cell, users: Users, phases: Phases, row: int) -> tuple[Ints, Ints, Floats]:
    """(helper, receiver, squared distance) of every possible transfer, grouped by receiver.

    Also records the self hits, which get no offer.
    """
    capacity = len(users.requested)
    while True:
        helper, receiver = np.empty(capacity, np.int64), np.empty(capacity, np.int64)
        squared_m2 = np.empty(capacity)
        count = _scan_caches(cell, users, phases, row, helper, receiver, squared_m2)
        if count <= capacity:
            return helper[:count], receiver[:count], squared_m2[:count]
        capacity = count


@kernel
def _index_holders(cached: Ints) -> tuple[Ints, Ints, Ints]:
    """Cache entries sorted into buckets by file: (bucket starts, owner, file)."""
    buckets = 1
    while buckets < 2 * cached.size:
        buckets *= 2
    start = np.zeros(buckets + 1, np.int64)
    for user in range(cached.shape[0]):
        for place in range(cached.shape[1]):
            start[cached[user, place] & (buckets - 1)] += 1
    total = 0
    for bucket in range(buckets + 1):
        total += start[bucket]
        start[bucket] = total
    owner, file = np.empty(cached.size, np.int64), np.empty(cached.size, np.int64)
    for user in range(cached.shape[0] - 1, -1, -1):
        for place in range(cached.shape[1]):
            bucket = cached[user, place] & (buckets - 1)
            entry = start[bucket] - 1
            start[bucket], owner[entry], file[entry] = entry, user, cached[user, place]
    return start, owner, file


@kernel
def _scan_caches(
    cell: Cell,
    users: Users,
    phases: Phases,
    row: int,
    helper: Ints,
    receiver: Ints,
    squared_m2: Floats,
) -> int:
    """Write as many offers as fit, and return how many there are."""
    position_m, cached, requested = users.position_m, users.cached, users.requested
    source, reach_m = phases.source[row], cell.help_distance_m
    start, owner, file = _index_holders(cached)
    for user in range(len(source)):
        source[user] = BASE_STATION
    # Most requests are for files that nobody holds. Sifting them out first needs no branch.
    hopeful, num_hopeful, num_requests = np.empty(len(requested), np.int64), 0, 0
    for user in range(len(requested)):
        bucket = np.uint64(requested[user] & (len(start) - 2))
        asks = requested[user] != NO_FILE
        hopeful[num_hopeful] = user
        num_hopeful += asks & (start[bucket] != start[bucket + np.uint64(1)])
        num_requests += asks
    count = self_hits = 0
    for index in range(num_hopeful):
        user = hopeful[index]
        wanted = requested[user]
        holds_it = False
        for place in range(cached.shape[1]):
            holds_it |= cached[user, place] == wanted
        if holds_it:
            source[user] = OWN_CACHE
            self_hits += 1
            continue
        x_m, y_m = position_m[user, 0], position_m[user, 1]
        bucket = np.uint64(wanted & (len(start) - 2))
        for entry in range(np.uint64(start[bucket]), np.uint64(start[bucket + np.uint64(1)])):
            other = np.uint64(owner[entry])
            other_x_m, other_y_m = position_m[other, 0], position_m[other, 1]
            squared = (other_x_m - x_m) ** 2 + (other_y_m - y_m) ** 2
            if cell.clustered:
                near = cluster_of(x_m, y_m, reach_m) == cluster_of(other_x_m, other_y_m, reach_m)
            else:
                near = squared <= reach_m**2
            if near and file[entry] == wanted:
                if count < len(helper):
                    helper[count], receiver[count], squared_m2[count] = other, user, squared
                count += 1
    phases.self_hits[row], phases.num_requests[row] = self_hits, num_requests
    return count


@kernel
def _fill_slots(
    cell: Cell,
    users: Users,
    helper: Ints,
    receiver: Ints,
    gain: Floats,
    seen: Floats,
    phases: Phases,
    row: int,
) -> None:
    """Give each receiver its strongest helper, and the strongest of those links a slot."""
    power_w = users.max_power_w
    best = np.empty(len(users.requested), np.int64)
    count = 0
    for offer in range(len(helper)):
        if offer == 0 or receiver[offer] != receiver[offer - 1]:
            best[count] = offer
            count += 1
        rival = best[count - 1]
        if gain[offer] * power_w[helper[offer]] > gain[rival] * power_w[helper[rival]]:
            best[count - 1] = offer
    # Slots follow the estimates, or their order would give the true gains away.
    seen_w = np.empty(count)
    for link in range(count):
        seen_w[link] = seen[best[link]] * power_w[helper[best[link]]]
    order = descending(seen_w)
    num_links = min(count, phases.tx.shape[1])
    phases.num_links[row], phases.overflow[row] = num_links, count - num_links
    for slot in range(num_links):
        tx, rx = helper[best[order[slot]]], receiver[best[order[slot]]]
        phases.tx[row, slot], phases.rx[row, slot] = tx, rx
        phases.noise_w[row, slot] = cell.noise_w
        phases.max_power_w[row, slot] = power_w[tx]
        phases.min_sinr[row, slot] = users.min_sinr[rx]
        phases.source[row, rx] = HELPER
        for axis in range(2):
            phases.ends[row, slot, axis] = users.position_m[tx, axis] / cell.side_m
            phases.ends[row, slot, 2 + axis] = users.position_m[rx, axis] / cell.side_m


@kernel
def list_paths(position_m: Floats, phases: Phases, row: int) -> tuple[Ints, Ints, Floats]:
    """(transmitter, receiver, squared distance) of each entry of the flat gain matrix."""
    n = phases.num_links[row]
    tx, rx, squared_m2 = np.empty(n * n, np.int64), np.empty(n * n, np.int64), np.empty(n * n)
    senders, listeners = phases.tx[row], phases.rx[row]
    heard_at_m = np.empty((2, n))
    for j in range(n):
        heard_at_m[0, j], heard_at_m[1, j] = (
            position_m[listeners[j], 0],
            position_m[listeners[j], 1],
        )
    for i in range(n):
        sender = senders[i]
        x_m, y_m = position_m[sender, 0], position_m[sender, 1]
        for j in range(n):
            path = np.uint64(i * n + j)
            tx[path], rx[path] = sender, listeners[j]
            squared_m2[path] = (heard_at_m[0, j] - x_m) ** 2 + (heard_at_m[1, j] - y_m) ** 2
    return tx, rx, squared_m2


@kernel
def store_gains(cell: Cell, tx: Ints, rx: Ints, gain: Floats, phases: Phases, row: int) -> None:
    """Store the flat gain matrix of a row, and its estimate."""
    estimate(cell, phases.key[row], phases.number[row], tx, rx, gain, phases.seen_gain[row])
    stored = phases.gain[row]
    for path in range(len(gain)):
        stored[path] = gain[path]
