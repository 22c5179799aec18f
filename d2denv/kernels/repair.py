"""Making a set of links feasible: shared users first, then the removals of eqs. 17 to 19."""

import numpy as np

from .compiler import kernel
from .power import build_system, reaches
from .ranking import descending, full_power_snr
from .types import Bools, Floats, Ints, Links

# Scores this close are a tie. The last two links always tie: alpha of one is beta of the other.
_TIE = 1e-9
# A running sum that has shrunk this much has lost too many digits, and is summed afresh.
_CANCELLATION = 1e-3


@kernel
def share_user(tx: int, rx: int, other_tx: int, other_rx: int) -> bool:
    """Whether two different links conflict (half duplex and unicast, section II)."""
    return (tx == other_tx) | (rx == other_rx) | (tx == other_rx) | (rx == other_tx)


@kernel
def conflicts_with(tx: Ints, rx: Ints, link: int, members: Ints) -> bool:
    """Whether `link` shares a user with one of `members`, or is one of them."""
    found = False
    for other in members:
        found |= share_user(tx[link], rx[link], tx[other], rx[other])
    return found


@kernel
def conflict_matrix(tx: Ints, rx: Ints) -> Bools:
    """(n, n), true where two different links share a user."""
    matrix = np.empty((len(tx), len(tx)), np.bool_)
    for link in range(len(tx)):
        sender, receiver = tx[link], rx[link]
        for other in range(len(tx)):
            matrix[link, other] = share_user(sender, receiver, tx[other], rx[other])
        matrix[link, link] = False
    return matrix


@kernel
def members_of(chosen: Bools) -> Ints:
    """The indices where `chosen` is true, ascending."""
    members = np.empty(len(chosen), np.int64)
    count = 0
    for link in range(len(chosen)):
        members[count] = link
        count += chosen[link]
    return members[:count]


@kernel
def drop_conflicts(links: Links, admitted: Bools) -> Bools:
    """Going down by SNR, keep each admitted link that shares no user with one already kept."""
    tx, rx = links.tx, links.rx
    kept, members = np.zeros(len(tx), np.bool_), np.empty(len(tx), np.int64)
    count = 0
    for link in descending(full_power_snr(links)):
        if admitted[link] and not conflicts_with(tx, rx, link, members[:count]):
            kept[link], members[count] = True, link
            count += 1
    return kept


@kernel
def _relative_interference(links: Links, members: Ints) -> Floats:
    """I_r of section IV-C, (k, k), from the row's link to the column's."""
    gain, noise_w, max_power_w, min_sinr, _, _ = links
    relative = np.empty((len(members), len(members)))
    for i, link in enumerate(members):
        least_power_w = noise_w[link] * min_sinr[link] / gain[link, link]
        for j, other in enumerate(members):
            sensitivity = min_sinr[other] / max_power_w[other]
            relative[i, j] = least_power_w * gain[link, other] * sensitivity
        relative[i, i] = 0.0
    return relative


@kernel
def _removal_order(links: Links, members: Ints) -> Ints:
    """`members` in the order that eq. 19 removes them; of tied links the weakest goes first."""
    k = len(members)
    relative, snr = _relative_interference(links, members), full_power_snr(links)
    present, order = np.ones(k, np.bool_), np.empty(k, np.int64)
    alpha, beta, fresh_score = np.zeros(k), np.zeros(k), np.full(k, np.inf)
    for step in range(k):
        top = 0.0
        for i in range(k):
            if present[i]:
                if max(alpha[i], beta[i]) < _CANCELLATION * fresh_score[i]:
                    caused = received = 0.0
                    for j in range(k):
                        if present[j]:
                            caused += relative[i, j]
                            received += relative[j, i]
                    alpha[i], beta[i], fresh_score[i] = caused, received, max(caused, received)
                top = max(top, alpha[i], beta[i])
        worst = -1
        for i in range(k):
            tied = present[i] and not max(alpha[i], beta[i]) < top * (1.0 - _TIE)
            if tied and (worst < 0 or snr[members[i]] <= snr[members[worst]]):
                worst = i
        present[worst], order[step] = False, members[worst]
        for i in range(k):
            alpha[i] -= relative[i, worst]
            beta[i] -= relative[worst, i]
    return order


@kernel
def remove_until_feasible(links: Links, kept: Bools) -> None:
    """Lines 4 to 10 of Algorithm 2, in place, on a set without conflicts.

    The order of removal needs no solve, and subsets of a feasible set are feasible.
    So bisection finds how many links have to go.
    """
    members = members_of(kept)
    if reaches(build_system(links, members), 0.0):
        return
    order = _removal_order(links, members)
    too_few, enough = 0, len(order)
    while True:
        removed = (too_few + enough + 1) // 2
        for step, link in enumerate(order):
            kept[link] = step >= removed
        if enough - too_few == 1:
            return
        if reaches(build_system(links, members_of(kept)), 0.0):
            enough = removed
        else:
            too_few = removed
