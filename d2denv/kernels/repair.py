"""Makes a set of links feasible: first it resolves shared users, and then it removes interferers.

The equations and algorithms are those of Zhang, Xiao, Wu and Li (2015); see `power`.
"""

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from .compiler import in_place_kernel, inner_kernel, kernel
from .power import count_feasible
from .ranking import descending, snr_of
from .types import Links

# Scores this close are a tie. The last two links always tie: one causes what the other gets.
TIE = 1e-9
# A running sum that has shrunk by this factor has lost too many digits, and is summed again.
CANCELLATION = 1e-3


@inner_kernel
def share_user(tx: int, rx: int, other_tx: int, other_rx: int) -> bool:
    """Whether two different links conflict (half duplex and unicast, section II)."""
    return (tx == other_tx) | (rx == other_rx) | (tx == other_rx) | (rx == other_tx)


@in_place_kernel
def conflicts_with(tx: Ints, rx: Ints, link: int, members: Ints) -> bool:
    """Whether `link` shares a user with one of `members`, or is one of them."""
    found = False
    for other in members:
        found |= share_user(tx[link], rx[link], tx[np.uint64(other)], rx[np.uint64(other)])
    return found


@kernel
def conflict_matrix(tx: Ints, rx: Ints) -> Bools:
    """(n, n), true where two different links share a user."""
    matrix = np.empty((len(tx), len(tx)), np.bool_)
    for link in range(len(tx)):
        sender = tx[link]
        receiver = rx[link]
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
        members[np.uint64(count)] = link
        count += chosen[link]
    return members[:count]


@kernel
def drop_conflicts(links: Links, admitted: Bools) -> Bools:
    """Going down by SNR, keep each admitted link that shares no user with one already kept.

    Args:
        links: The n links.
        admitted: (n,), the links asked for.

    Returns:
        (n,), the links that are kept.
    """
    members = members_of(admitted)
    kept = np.zeros(len(links.tx), np.bool_)
    if _has_rising_users(links.tx, links.rx, members):
        for link in members:
            kept[link] = True
        return kept
    snr = np.empty(len(members))
    for i in range(len(members)):
        snr[i] = snr_of(links, members[i])
    _keep_in_order(links.tx, links.rx, members, descending(snr), kept)
    return kept


@in_place_kernel
def _has_rising_users(tx: Ints, rx: Ints, members: Ints) -> bool:
    """Whether the users are numbered as separate pairs are. Then none of them is shared."""
    previous = -1
    for link in members:
        if not previous < tx[link] < rx[link]:
            return False
        previous = rx[link]
    return True


@in_place_kernel
def _keep_in_order(tx: Ints, rx: Ints, members: Ints, order: Ints, kept: Bools) -> None:
    count = 0  # the entries of `order` that have been read are reused to list the kept links
    for position in order:
        link = members[position]
        kept[link] = not conflicts_with(tx, rx, link, order[:count])
        order[count] = link
        count += kept[link]


@in_place_kernel
def _relative_interference(links: Links, members: Ints, relative: Floats) -> None:
    """Write I_r of section IV-C, from the row's link to the column's, into the first k rows."""
    gain, noise_w, max_power_w, min_sinr, _, _ = links
    k = len(members)
    sensitivity = relative[k]
    for j in range(k):
        sensitivity[j] = min_sinr[members[j]] / max_power_w[members[j]]
    for i in range(k):
        link = np.uint64(members[i])
        least_power_w = noise_w[link] * min_sinr[link] / gain[link, link]
        for j in range(k):
            relative[i, j] = least_power_w * gain[link, np.uint64(members[j])] * sensitivity[j]
        relative[i, i] = 0.0


@in_place_kernel
def _order_for_removal(links: Links, members: Ints, scratch: Floats, order: Ints) -> None:
    """Write the k `members` into `order` as eq. 19 removes them. `scratch` is (k + 4, k).

    A link's score is the larger of the relative interference that it causes (alpha, eq. 17) and
    that it receives (beta, eq. 18). The highest score goes first, and of tied links the weakest.
    """
    k = len(members)
    _relative_interference(links, members, scratch)
    relative = scratch[:k]
    caused = scratch[k]
    received = scratch[k + 1]
    last_summed_score = scratch[k + 2]
    snr = scratch[k + 3]
    for i in range(k):
        caused[i] = 0.0
        received[i] = 0.0
        last_summed_score[i] = np.inf
        snr[i] = snr_of(links, members[i])
        order[i] = i
    # The end of `order`, from `step` on, lists the remaining positions in `members`, ascending.
    for step in range(k):
        remaining = order[step:].view(np.uint64)
        top = 0.0
        for i in remaining:
            if max(caused[i], received[i]) < CANCELLATION * last_summed_score[i]:
                alpha = 0.0
                beta = 0.0
                for j in remaining:
                    alpha += relative[i, j]
                    beta += relative[j, i]
                caused[i] = alpha
                received[i] = beta
                last_summed_score[i] = max(alpha, beta)
            top = max(top, max(caused[i], received[i]))
        worst = remaining[0]
        worst_snr = np.inf
        for i in remaining:
            is_tied = not max(caused[i], received[i]) < top * (1.0 - TIE)
            is_worst = is_tied & (snr[i] <= worst_snr)
            worst = i if is_worst else worst
            worst_snr = snr[i] if is_worst else worst_snr
        previous = worst
        for index, i in enumerate(remaining):
            caused[i] -= relative[i, worst]
            received[i] -= relative[worst, i]
            remaining[np.uint64(index)] = previous if i <= worst else i
            previous = i
        order[step] = members[worst]


@inner_kernel
def remove_by_interference(links: Links, kept: Bools) -> None:
    """Remove links until a set is feasible, by lines 4 to 10 of Algorithm 2.

    The order of removal does not depend on any powers, and every subset of a feasible set is
    feasible. So the links are added back in reverse order, until one does not fit.

    Args:
        links: The n links.
        kept: (n,), an infeasible set without conflicts. It is changed in place.
    """
    members = members_of(kept)
    order = np.empty(len(members), np.int64)
    _order_for_removal(links, members, np.empty((len(members) + 4, len(members))), order)
    for step in range(len(order)):
        members[step] = order[len(order) - 1 - step]
    for link in members[count_feasible(links, members[:-1]) :]:
        kept[link] = False
