"""Power control for one set of links: eq. 16 and the optimum of Algorithm 3.

Powers are fractions x of each link's limit, so eq. 2 reads SINR = x / (F x + u).
Hot loops index with unsigned integers, which spares numba's test for negative indices.
"""

import math
from typing import Any, NamedTuple, TypeVar, overload

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from .compiler import in_place_kernel, inner_kernel, kernel
from .types import Links

# A link exactly at its limit is feasible, however the division rounds.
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
    """Eq. 13 for k links."""

    coupling: Floats  # F, (k, k): interference over signal at full power; 0 on the diagonal
    inverse_snr: Floats  # u, (k,)
    min_sinr: Floats  # (k,)
    factors: Floats  # (k, k), the LU factors that `reaches` left, with reciprocal pivots
    power: Floats  # (k,), the fractions that `reaches` or `max_min_sinr` left


@inner_kernel
def build_system(links: Links, members: Ints) -> System:
    """The system of the links `members`."""
    k = len(members)
    gain, max_power_w = links.gain, links.max_power_w
    block = np.empty((2 * k + 3, k))  # at this size, allocating is a good part of the work
    coupling, inverse_snr, floor = block[:k], block[2 * k], block[2 * k + 1]
    for i in range(k):
        link = np.uint64(members[i])
        inverse_signal = 1.0 / (gain[link, link] * max_power_w[link])
        for j in range(k):
            other = np.uint64(members[j])
            coupling[i, j] = gain[other, link] * max_power_w[other] * inverse_signal
        coupling[i, i] = 0.0
        inverse_snr[i] = links.noise_w[link] * inverse_signal
        floor[i] = links.min_sinr[link]
    return System(coupling, inverse_snr, floor, block[k : 2 * k], block[2 * k + 2])


@in_place_kernel
def solve(factors: Floats, vector: Floats) -> None:
    """Replace `vector` by the solution of the factorised system."""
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
    """Four pivots in one pass over the matrix, to the same bits. Counts the positive ones."""
    k, a = np.uint64(len(factors)), np.uint64(first)
    b, c, d, rest = a + np.uint64(1), a + np.uint64(2), a + np.uint64(3), a + np.uint64(4)
    for pivot in range(a, rest):
        if not _eliminate(factors, pivot, rest):
            return int(np.int64(pivot - a))
    for i in range(rest, k):
        for pivot in range(a, rest):
            factors[i, pivot] *= factors[pivot, pivot]
            for j in range(pivot + np.uint64(1), rest):
                factors[i, j] -= factors[i, pivot] * factors[pivot, j]
        of_a, of_b, of_c, of_d = factors[i, a], factors[i, b], factors[i, c], factors[i, d]
        for j in range(rest, k):
            half = factors[i, j] - of_a * factors[a, j] - of_b * factors[b, j]
            factors[i, j] = half - of_c * factors[c, j] - of_d * factors[d, j]
    return 4


@in_place_kernel
def _eliminate(factors: Floats, pivot: Any, last_row: Any) -> bool:
    """Clear the column of a positive `pivot` above `last_row`; or say that it is not positive."""
    if not factors[pivot, pivot] > 0.0:
        return False
    reciprocal = 1.0 / factors[pivot, pivot]
    factors[pivot, pivot] = reciprocal
    first = pivot + np.uint64(1)
    for i in range(first, last_row):
        multiple = factors[i, pivot] * reciprocal
        factors[i, pivot] = multiple
        for j in range(first, np.uint64(len(factors))):
            factors[i, j] -= multiple * factors[pivot, j]
    return True


@in_place_kernel
def _factorise(system: System, level: float) -> int:
    """How many of the first links could have SINR max(floor, level), were power unlimited.

    The matrix has no positive entry off its diagonal. So positive powers exist exactly when
    elimination without row exchanges meets positive pivots only.
    """
    coupling, _, floor, factors, _ = system
    k, done = np.uint64(len(floor)), 0
    for i in range(k):
        for j in range(k):
            factors[i, j] = -coupling[i, j]
        factors[i, i] = 1.0 / max(floor[i], level)
    while len(floor) - done > _LARGE_SET:
        positive = _eliminate_four(factors, done)
        if positive < 4:
            return done + positive
        done += 4
    for pivot in range(np.uint64(done), k):
        if not _eliminate(factors, pivot, k):
            return int(np.int64(pivot))
    return len(floor)


@in_place_kernel
def _within_limits(system: System, power: Floats) -> bool:
    """Find the `power` of the first few links, which are factorised, and whether it will do."""
    within_limits, count = True, np.uint64(len(power))
    for i in range(count):
        power[i] = system.inverse_snr[i]
    solve(system.factors, power)
    for i in range(count):
        within_limits &= power[i] < POWER_LIMIT
    return within_limits


@in_place_kernel
def reaches(system: System, level: float) -> bool:
    """Whether every link can have SINR max(floor, level): the CPC test, eq. 16."""
    return _factorise(system, level) == len(system.min_sinr) and _within_limits(
        system, system.power
    )


@inner_kernel
def count_feasible(links: Links, members: Ints) -> int:
    """How many of the first `members` are feasible together. One factorisation serves them all."""
    system = build_system(links, members)
    enough, too_many = 0, _factorise(system, 0.0) + 1
    trial = too_many - 1
    while too_many - enough > 1:
        will_do = _within_limits(system, system.power[:trial])
        enough, too_many = (trial, too_many) if will_do else (enough, trial)
        trial = (enough + too_many) // 2
    return enough


@in_place_kernel
def _highest_reachable_floor(system: System, lowest: float) -> float:
    """The first loop of Algorithm 3, by bisection. `lowest` is a floor within reach."""
    unreachable = math.inf
    while True:
        # Of the floors still in doubt, try the one nearest their geometric middle.
        top = lowest
        for floor in system.min_sinr:
            if top < floor < unreachable:
                top = floor
        if top == lowest:
            return lowest
        trial, middle = top, math.sqrt(lowest * top)
        for floor in system.min_sinr:
            if middle < floor < trial:
                trial = floor
        if reaches(system, trial):
            lowest = trial
        else:
            unreachable = trial


@in_place_kernel
def _improve(system: System, base_level: float, guess: Floats) -> tuple[float, float]:
    """One step of inverse iteration on `guess`, at the level that `reaches` last accepted.

    The new guess has one link at its limit, and the links with floors above `base_level` exactly
    at those floors. The lowest and highest SINR of the others, returned, enclose the optimum.
    """
    coupling, inverse_snr, floor, factors, power = system
    k = len(floor)
    largest = 0.0
    for i in range(k):
        if floor[i] > base_level:
            guess[i] = 0.0
        largest = max(largest, guess[i])
    for i in range(k):
        guess[i] /= largest  # or tiny powers at a tiny level would underflow in the solve
    solve(factors, guess)
    scale = math.inf
    for i in range(k):
        scale = min(scale, (POWER_LIMIT - power[i]) / guess[i])
    for i in range(k):
        guess[i] = power[i] + scale * guess[i]
    low, high = math.inf, 0.0
    for i in range(k):
        if floor[i] <= base_level:
            disturbance = inverse_snr[i]
            for j in range(k):
                disturbance += coupling[i, j] * guess[j]
            sinr = guess[i] / disturbance
            low, high = min(low, sinr), max(high, sinr)
    return low, high


@inner_kernel
def max_min_sinr(system: System, known_level: float) -> float:
    """v* of Theorem 3, with its powers in `system.power`; 0 if `known_level` is out of reach.

    Pass 0 to ask for the floors alone. Inverse iteration needs about four factorisations where
    the paper's bisection needs forty; bisection takes over whenever it stalls.
    """
    lowest_floor, highest_floor = math.inf, 0.0
    for floor in system.min_sinr:
        lowest_floor, highest_floor = min(lowest_floor, floor), max(highest_floor, floor)
    level = max(known_level, lowest_floor)
    if not reaches(system, level):
        return 0.0
    if highest_floor > level:
        level = _highest_reachable_floor(system, level)
        reaches(system, level)
    base_level, ceiling = level, math.inf
    guess = system.power.copy()
    while True:
        gap = ceiling / level
        low = high = level
        for _ in range(2):
            low, high = _improve(system, base_level, guess)
            if high - low <= _TOLERANCE * low:
                for i in range(len(guess)):
                    system.power[i] = guess[i]
                return max(low, base_level)
        ceiling = min(ceiling, high)
        safe = max(level, low * (1.0 - _TOLERANCE / 8))
        narrowed = ceiling / safe
        trial = safe if narrowed * narrowed < gap else math.sqrt(safe * ceiling)
        while not reaches(system, trial):
            ceiling = trial
            trial = safe if safe < trial else math.sqrt(level * trial)
            if not ceiling - level > _TOLERANCE * level:
                reaches(system, level)
                return level
        level = trial
        if not ceiling - level > _TOLERANCE * level:
            return level


@inner_kernel
def meets_min_sinrs(links: Links, members: Ints) -> bool:
    """Whether a set without conflicts is feasible."""
    return reaches(build_system(links, members), 0.0)


@kernel
def common_sinr_of(links: Links, members: Ints, at_least: float) -> float:
    """v* of a non-empty set without conflicts, or 0 if it is under `at_least` or infeasible."""
    return max_min_sinr(build_system(links, members), at_least)


@kernel
def throughput_at(min_sinr: Floats, members: Ints, level: float) -> float:
    """Sum of log2(1 + max(floor, level)) over `members`, in bit/s/Hz."""
    rate, total = math.log1p(level), 0.0
    for link in members:
        total += rate if min_sinr[link] <= level else math.log1p(min_sinr[link])
    return total / math.log(2.0)


@kernel
def allocate(links: Links, members: Ints, power_w: Floats, sinr: Floats) -> float:
    """Algorithm 3: write the members' powers and SINRs, and return the throughput.

    Returns -1 and writes nothing if the floors are out of reach. Conflicts are not checked.
    """
    if len(members) == 0:
        return 0.0
    system = build_system(links, members)
    level = max_min_sinr(system, 0.0)
    if level == 0.0:
        return -1.0
    for i, link in enumerate(members):
        power_w[link] = min(system.power[i], 1.0) * links.max_power_w[link]
        sinr[link] = max(links.min_sinr[link], level)
    return throughput_at(links.min_sinr, members, level)
