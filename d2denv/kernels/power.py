"""Max-min power control for one set of links: the test of eq. 16, and Algorithm 3.

The equations are those of Zhang, Xiao, Wu and Li, "Efficient Scheduling and Power Allocation for
D2D-assisted Wireless Caching Networks" (2015). Powers are fractions x of each link's limit, so
eq. 2 reads SINR = x / (F x + u). Given a common SINR v, a link's target is the larger of v and its
own minimum SINR. The least powers that meet all targets solve (diag(1 / target) - F) x = u.

Inner loops index with unsigned integers, which spares numba's test for negative indices.
"""

import math
from typing import NamedTuple, TypeVar, overload

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from .compiler import in_place_kernel, inner_kernel, kernel
from .types import Links

# The largest allowed fraction of a power limit. A link exactly at its limit must be feasible,
# however the divisions round.
POWER_LIMIT = 1.0 + 1e-12
_TOLERANCE = 1e-11
_LARGE_SET = 24

Ratio = TypeVar("Ratio", float, Floats)


@in_place_kernel
def sinr_margin(sinr: Ratio, min_sinr: Ratio) -> Ratio:
    """The SINR divided by its minimum, with room for rounding. It must be 1 or more."""
    return sinr * POWER_LIMIT / min_sinr


@overload
def reaches_min_sinr(sinr: float, min_sinr: float) -> bool: ...
@overload
def reaches_min_sinr(sinr: Floats, min_sinr: Floats) -> Bools: ...
@in_place_kernel
def reaches_min_sinr(sinr: Ratio, min_sinr: Ratio) -> bool | Bools:
    """Whether an SINR is high enough. For the SNR, this says whether a link is feasible alone."""
    return sinr_margin(sinr, min_sinr) >= 1.0


class System(NamedTuple):
    """The linear system of eq. 13 for k links, with room for its solution."""

    coupling: Floats  # F, (k, k): interference divided by signal at full power; diagonal 0
    inverse_snr: Floats  # u, (k,)
    min_sinr: Floats  # (k,)
    factors: Floats  # (k, k), the LU factors from the last `reaches`, with reciprocal pivots
    power: Floats  # (k,), the power fractions from the last `reaches` or `max_min_sinr`


@inner_kernel
def build_system(links: Links, members: Ints) -> System:
    """The system of the k links whose indices are `members`."""
    k = len(members)
    gain, noise_w, max_power_w, min_sinr, _, _ = links
    block = np.empty((2 * k + 3, k))  # one array, because each allocation takes time
    system = System(block[:k], block[2 * k], block[2 * k + 1], block[k : 2 * k], block[2 * k + 2])
    for i in range(k):
        link = np.uint64(members[i])
        inverse_signal = 1.0 / (gain[link, link] * max_power_w[link])
        for j in range(k):
            other = np.uint64(members[j])
            system.coupling[i, j] = gain[other, link] * max_power_w[other] * inverse_signal
        system.coupling[i, i] = 0.0
        system.inverse_snr[i] = noise_w[link] * inverse_signal
        system.min_sinr[i] = min_sinr[link]
    return system


@in_place_kernel
def solve(factors: Floats, vector: Floats) -> None:
    """Replace the right-hand side `vector` by the solution, given the LU `factors`."""
    k = np.uint64(len(vector))
    for i in range(k):
        total = vector[i]
        for j in range(i):
            total -= factors[i, j] * vector[j]
        vector[i] = total
    for step in range(k):
        row = k - step - np.uint64(1)
        total = vector[row]
        for back in range(step):
            column = k - back - np.uint64(1)
            total -= factors[row, column] * vector[column]
        vector[row] = total * factors[row, row]


@in_place_kernel
def _eliminate_four(factors: Floats, first: int) -> int:
    """Do four steps of `_eliminate` in one pass over the matrix. Count the positive pivots."""
    k = np.uint64(len(factors))
    a = np.uint64(first)
    b = a + np.uint64(1)
    c = a + np.uint64(2)
    d = a + np.uint64(3)
    rest = a + np.uint64(4)
    for pivot in range(a, rest):
        if not _eliminate(factors, pivot, rest):
            return int(np.int64(pivot - a))
    for i in range(rest, k):
        for pivot in range(a, rest):
            factors[i, pivot] *= factors[pivot, pivot]
            for j in range(pivot + np.uint64(1), rest):
                factors[i, j] -= factors[i, pivot] * factors[pivot, j]
        of_a = factors[i, a]
        of_b = factors[i, b]
        of_c = factors[i, c]
        of_d = factors[i, d]
        for j in range(rest, k):
            half = factors[i, j] - of_a * factors[a, j] - of_b * factors[b, j]
            factors[i, j] = half - of_c * factors[c, j] - of_d * factors[d, j]
    return 4


@in_place_kernel
def _eliminate(factors: Floats, pivot: int | np.uint64, end_row: np.uint64) -> bool:
    """One step of Gaussian elimination, on rows before `end_row`. False unless the pivot is > 0."""
    if not factors[pivot, pivot] > 0.0:
        return False
    reciprocal = 1.0 / factors[pivot, pivot]
    factors[pivot, pivot] = reciprocal
    first = pivot + np.uint64(1)
    for i in range(first, end_row):
        multiple = factors[i, pivot] * reciprocal
        factors[i, pivot] = multiple
        for j in range(first, np.uint64(len(factors))):
            factors[i, j] -= multiple * factors[pivot, j]
    return True


@in_place_kernel
def _factorise(system: System, common_sinr: float) -> int:
    """Factorise the system. Count the leading links that could meet their targets at any power.

    The matrix has no positive entry off its diagonal. So positive powers exist exactly when
    elimination without row exchanges meets positive pivots only.
    """
    coupling, _, min_sinr, factors, _ = system
    k = np.uint64(len(min_sinr))
    done = 0
    for i in range(k):
        for j in range(k):
            factors[i, j] = -coupling[i, j]
        factors[i, i] = 1.0 / max(min_sinr[i], common_sinr)
    while len(min_sinr) - done > _LARGE_SET:
        positive = _eliminate_four(factors, done)
        if positive < 4:
            return done + positive
        done += 4
    for pivot in range(np.uint64(done), k):
        if not _eliminate(factors, pivot, k):
            return int(np.int64(pivot))
    return len(min_sinr)


@in_place_kernel
def _within_limits(system: System, power: Floats) -> bool:
    """Solve for the `power` of the leading, factorised links. Say whether it is within limits."""
    within_limits = True
    count = np.uint64(len(power))
    for i in range(count):
        power[i] = system.inverse_snr[i]
    solve(system.factors, power)
    for i in range(count):
        within_limits &= power[i] < POWER_LIMIT
    return within_limits


@in_place_kernel
def reaches(system: System, common_sinr: float) -> bool:
    """Whether every link can have `common_sinr` and its own minimum (the CPC test, eq. 16)."""
    return _factorise(system, common_sinr) == len(system.min_sinr) and _within_limits(
        system, system.power
    )


@inner_kernel
def count_feasible(links: Links, members: Ints) -> int:
    """How many of the leading `members` are feasible together. It needs one factorisation."""
    system = build_system(links, members)
    enough = 0
    too_many = _factorise(system, 0.0) + 1
    trial = too_many - 1
    while too_many - enough > 1:
        if _within_limits(system, system.power[:trial]):
            enough = trial
        else:
            too_many = trial
        trial = (enough + too_many) // 2
    return enough


@in_place_kernel
def _highest_reachable_min_sinr(system: System, lowest: float) -> float:
    """The highest of the minimum SINRs that all links can have. They can all have `lowest`.

    This is the first loop of Algorithm 3, done by bisection.
    """
    unreachable = math.inf
    while True:
        # Of the undecided minimum SINRs, try the first above their geometric middle.
        top = lowest
        for min_sinr in system.min_sinr:
            if top < min_sinr < unreachable:
                top = min_sinr
        if top == lowest:
            return lowest
        trial = top
        middle = math.sqrt(lowest * top)
        for min_sinr in system.min_sinr:
            if middle < min_sinr < trial:
                trial = min_sinr
        if reaches(system, trial):
            lowest = trial
        else:
            unreachable = trial


@in_place_kernel
def _inverse_iteration(system: System, base_sinr: float, guess: Floats) -> tuple[float, float]:
    """One step of inverse iteration on `guess`, at the last SINR that `reaches` accepted.

    In the new guess one link is at its power limit, and each link whose minimum SINR is above
    `base_sinr` has exactly that minimum. Returns the lowest and the highest SINR of the other
    links. The optimum lies between the two.
    """
    coupling, inverse_snr, min_sinr, factors, power = system
    k = len(min_sinr)
    largest = 0.0
    for i in range(k):
        if min_sinr[i] > base_sinr:
            guess[i] = 0.0
        largest = max(largest, guess[i])
    for i in range(k):
        guess[i] /= largest  # or tiny powers at a tiny SINR would underflow in the solve
    solve(factors, guess)
    scale = math.inf
    for i in range(k):
        scale = min(scale, (POWER_LIMIT - power[i]) / guess[i])
    for i in range(k):
        guess[i] = power[i] + scale * guess[i]
    low = math.inf
    high = 0.0
    for i in range(k):
        if min_sinr[i] <= base_sinr:
            interference = inverse_snr[i]
            for j in range(k):
                interference += coupling[i, j] * guess[j]
            sinr = guess[i] / interference
            low = min(low, sinr)
            high = max(high, sinr)
    return low, high


@inner_kernel
def max_min_sinr(system: System, known_sinr: float) -> float:
    """The highest common SINR, v* of Theorem 3. Its powers are left in `system.power`.

    Inverse iteration needs about four factorisations, where the paper's bisection needs forty.
    Bisection takes over whenever the iteration stalls.

    Args:
        system: From `build_system`.
        known_sinr: A common SINR to start from, or 0 to ask only for the minimum SINRs.

    Returns:
        v*, or 0 if the links cannot have both `known_sinr` and their minimum SINRs.
    """
    lowest_min_sinr = math.inf
    highest_min_sinr = 0.0
    for min_sinr in system.min_sinr:
        lowest_min_sinr = min(lowest_min_sinr, min_sinr)
        highest_min_sinr = max(highest_min_sinr, min_sinr)
    common_sinr = max(known_sinr, lowest_min_sinr)
    if not reaches(system, common_sinr):
        return 0.0
    if highest_min_sinr > common_sinr:
        common_sinr = _highest_reachable_min_sinr(system, common_sinr)
        reaches(system, common_sinr)
    base_sinr = common_sinr
    ceiling = math.inf
    guess = system.power.copy()
    while True:
        gap = ceiling / common_sinr
        for _ in range(2):
            low, high = _inverse_iteration(system, base_sinr, guess)
            if high - low <= _TOLERANCE * low:
                for i in range(len(guess)):
                    system.power[i] = guess[i]
                return max(low, base_sinr)
        ceiling = min(ceiling, high)
        safe = max(common_sinr, low * (1.0 - _TOLERANCE / 8))
        narrowed = ceiling / safe
        trial = safe if narrowed * narrowed < gap else math.sqrt(safe * ceiling)
        while not reaches(system, trial):
            ceiling = trial
            trial = safe if safe < trial else math.sqrt(common_sinr * trial)
            if not ceiling - common_sinr > _TOLERANCE * common_sinr:
                reaches(system, common_sinr)
                return common_sinr
        common_sinr = trial
        if not ceiling - common_sinr > _TOLERANCE * common_sinr:
            return common_sinr


@inner_kernel
def meets_min_sinrs(links: Links, members: Ints) -> bool:
    """Whether a set without conflicts is feasible."""
    return reaches(build_system(links, members), 0.0)


@kernel
def common_sinr_of(links: Links, members: Ints, at_least: float) -> float:
    """v* of a non-empty set without conflicts; 0 if it is below `at_least` or infeasible."""
    return max_min_sinr(build_system(links, members), at_least)


@kernel
def throughput_at(min_sinr: Floats, members: Ints, common_sinr: float) -> float:
    """The sum of log2(1 + max(minimum SINR, `common_sinr`)) over `members`, in bit/s/Hz."""
    rate = math.log1p(common_sinr)
    total = 0.0
    for link in members:
        total += rate if min_sinr[link] <= common_sinr else math.log1p(min_sinr[link])
    return total / math.log(2.0)


@kernel
def allocate(links: Links, members: Ints, power_w: Floats, sinr: Floats) -> float:
    """Give a set of links its max-min powers, by Algorithm 3.

    Args:
        links: The n links.
        members: The indices of the set. Conflicts are not checked.
        power_w: (n,), gets the members' powers.
        sinr: (n,), gets the members' SINRs.

    Returns:
        The throughput in bit/s/Hz. For an infeasible set it is -1, and nothing is written.
    """
    if len(members) == 0:
        return 0.0
    system = build_system(links, members)
    common_sinr = max_min_sinr(system, 0.0)
    if common_sinr == 0.0:
        return -1.0
    for i, link in enumerate(members):
        power_w[link] = min(system.power[i], 1.0) * links.max_power_w[link]
        sinr[link] = max(links.min_sinr[link], common_sinr)
    return throughput_at(links.min_sinr, members, common_sinr)
