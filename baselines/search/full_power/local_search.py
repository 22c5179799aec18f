"""Greedy growth and iterated local search at full power.

A compiled move switches one link, or forces one and lets the others adapt. The value of a set is
its weighted sum rate, plus `bonus` bit/s/Hz for each link.
"""

import math

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, inner_kernel, kernel
from d2denv.kernels.repair import members_of
from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import Objective
from d2denv.support.arrays import Bools, Floats, Ints

from ..deadline import Deadline
from .coordinate_ascent import force_switch
from .interference import LN_2, NormalisedLinks, log1p_ratio, normalise, rate_loss, sum_rate

_IMPROVEMENT = 1.0 + 1e-12


# What a link is worth beside its rate, in bit/s/Hz. When links are counted, the sum rate only
# breaks ties: a set with a higher sum rate has more room for another link.
_BONUS = {"throughput": 0.0, "links": 300.0}
# The second link may cost the first more than it earns, so look this many links past a peak.
_PATIENCE = 5
# The matrix entries that one compiled call visits: few enough that Ctrl-C and deadlines are prompt.
_WORK_PER_CALL = 30_000_000


def greedy(problem: LinkProblem, objective: Objective) -> Bools:
    """Keep adding the link that leaves the highest value, and return the best set on the way."""
    links = normalise(problem)
    on = np.zeros(len(problem), np.bool_)
    best = on.copy()
    behind_best = 0.0
    misses = 0
    while misses < _PATIENCE:
        link, gain = best_to_add(links, on, ~on, _BONUS[objective])
        if link < 0:
            break
        on[link] = True
        behind_best -= gain
        misses += 1
        if behind_best <= 0.0:
            best = on.copy()
            behind_best = 0.0
            misses = 0
    return best


def sweep_links(problem: LinkProblem, start: Bools, order: Ints, once: bool = False) -> Bools:
    """From a feasible set, switch each link in turn if that raises the weighted sum rate.

    Unless `once` is set, this repeats until a whole sweep switches no link.
    """
    links = normalise(problem)
    on = start & (links.max_interference >= 1.0)
    indices = np.arange(len(problem))
    while True:
        before = on.copy()
        for link in order:
            switch_while_better(links, on, indices == link, 0.0, 1)
        if once or np.array_equal(before, on):
            return on


def local_search(
    problem: LinkProblem, objective: Objective, starts: int, deadline: Deadline
) -> Bools:
    """The best of several local searches. All but the first start from a random half of links."""
    links = normalise(problem)
    n = len(problem)
    best = np.zeros(n, np.bool_)
    best_value = 0.0
    for start in range(starts):
        on = np.zeros(n, np.bool_)
        allowed = np.random.default_rng(start).random(n) < 0.5 if start else ~on
        _switch_until_stuck(links, on, allowed, _BONUS[objective], deadline)
        value = improve(links, on, objective, deadline)
        if value > best_value:
            best = on
            best_value = value
        if deadline.passed():
            break
    return best


def improve(links: NormalisedLinks, on: Bools, objective: Objective, deadline: Deadline) -> float:
    """Improve a feasible set in place, until no forced switch helps. Returns its value."""
    n = len(on)
    position = 0
    failures = 0
    tries_per_call = max(1, _WORK_PER_CALL // (n * n + 1))
    while failures < n and not deadline.passed():
        tries = min(tries_per_call, n - failures)
        failed = first_better_restart(links, on, _BONUS[objective], position, tries)
        position += min(failed + 1, tries)
        failures = failures + failed if failed == tries else 0
    return _switch_until_stuck(links, on, np.ones(n, np.bool_), _BONUS[objective], deadline)


def _switch_until_stuck(
    links: NormalisedLinks, on: Bools, allowed: Bools, bonus: float, deadline: Deadline
) -> float:
    """Takes some steps even past the deadline, since a few links are a better answer than none."""
    steps = max(1, _WORK_PER_CALL // (len(on) ** 2 + 1))
    before = -1.0
    while True:
        value = switch_while_better(links, on, allowed, bonus, steps)
        if value <= before or deadline.passed():
            return value
        before = value


@in_place_kernel
def _evaluate(links: NormalisedLinks, members: Ints, bonus: float, interference: Floats) -> float:
    """The value of the members, or -1 if they are infeasible. Writes every link's interference."""
    for link in range(len(interference)):
        interference[link] = 1.0
    for member in members:
        for link in range(len(interference)):
            interference[link] += links.inr_from[np.uint64(member), link]
    for member in members:
        if interference[member] > links.max_interference[member]:
            return -1.0
    return sum_rate(links, links.snr, interference, members) + bonus * len(members)


@in_place_kernel
def _switch_factors(
    links: NormalisedLinks,
    on: Bools,
    members: Ints,
    interference: Floats,
    bonus: float,
    out: Floats,
) -> None:
    """Without weights: 2 to the power of each switch's gain, which needs no logarithm.

    A switch that is infeasible gets 0.
    """
    per_link = math.exp(bonus * LN_2)
    for link in range(len(on)):
        own = (1.0 + links.snr[link] / interference[link]) * per_link
        fits = interference[link] <= links.max_interference[link]
        out[link] = 1.0 / own if on[link] else own * fits
    for member in members:
        signal = links.snr[member]
        now = interference[member]
        limit = links.max_interference[member]
        scale = 1.0 / (1.0 + signal / now)
        for link in range(len(on)):
            change = links.inr_into[np.uint64(member), link]
            after = max(now - change if on[link] else now + change, 1.0)
            out[link] *= (1.0 + signal / after) * scale if after <= limit else 0.0


@in_place_kernel
def _switch_gains(
    links: NormalisedLinks, on: Bools, members: Ints, interference: Floats, out: Floats
) -> None:
    """With weights: each switch's gain in weighted sum rate, or -inf if it is infeasible."""
    for link in range(len(on)):
        own = links.weights[link] * log1p_ratio(links.snr[link], interference[link])
        own = own if interference[link] <= links.max_interference[link] else -math.inf
        out[link] = -own if on[link] else own
    for member in members:
        signal = links.snr[member]
        weight = links.weights[member]
        now = interference[member]
        limit = links.max_interference[member]
        for link in range(len(on)):
            change = links.inr_into[np.uint64(member), link]
            without = max(now - change, 1.0) if on[link] else now
            loss = weight * rate_loss(signal, without, change)
            out[link] += loss if on[link] else (-loss if now + change <= limit else -math.inf)


@in_place_kernel
def _best_switch(
    links: NormalisedLinks,
    on: Bools,
    members: Ints,
    allowed: Bools,
    interference: Floats,
    bonus: float,
    scores: Floats,
) -> tuple[int, float]:
    """The allowed and feasible switch that gains most, and its gain; link -1 if there is none."""
    if links.is_weighted:
        _switch_gains(links, on, members, interference, scores)
    else:
        _switch_factors(links, on, members, interference, bonus, scores)
    best = -1
    best_score = -math.inf if links.is_weighted else 0.0
    for link in range(len(on)):
        if allowed[link] and scores[link] > best_score:
            best = link
            best_score = scores[link]
    return best, best_score if links.is_weighted or best < 0 else math.log2(best_score)


@kernel
def switch_while_better(
    links: NormalisedLinks, on: Bools, allowed: Bools, bonus: float, steps: int
) -> float:
    """Switch the best of the allowed links while that raises the value, at most `steps` times.

    `on` is a feasible set, and is changed in place. Returns its value.
    """
    scratch = np.empty((2, len(on)))
    interference = scratch[0]
    members = members_of(on)
    value = _evaluate(links, members, bonus, interference)
    for _ in range(steps):
        link, gain = _best_switch(links, on, members, allowed, interference, bonus, scratch[1])
        if link < 0 or gain < -1.4e-15:  # a very low rate may be lost in the rounding of a factor
            break
        on[link] = not on[link]
        members = members_of(on)
        after = _evaluate(links, members, bonus, interference)
        if not after > value * _IMPROVEMENT:
            on[link] = not on[link]
            break
        value = after
    return value


@kernel
def best_to_add(links: NormalisedLinks, on: Bools, off: Bools, bonus: float) -> tuple[int, float]:
    """The link of `off` that fits and leaves the highest value, and its gain; -1 if none fits."""
    scratch = np.empty((2, len(on)))
    members = members_of(on)
    _evaluate(links, members, bonus, scratch[0])
    return _best_switch(links, on, members, off, scratch[0], bonus, scratch[1])


@inner_kernel
def _with_forced_switch(links: NormalisedLinks, on: Bools, link: int, out: Bools) -> None:
    power = np.empty(len(on))
    for other in range(len(on)):
        power[other] = on[other]
    force_switch(links, power, link)
    for other in range(len(on)):
        out[other] = power[other] > 0.0


@kernel
def first_better_restart(
    links: NormalisedLinks, on: Bools, bonus: float, start: int, tries: int
) -> int:
    """Force one link to switch and let the others adapt, until that gives a better set.

    Links are tried from `start` on, cyclically. The better set is written into `on`. Returns the
    number of tries that failed.
    """
    n = len(on)
    allowed = np.empty(n, np.bool_)
    trial = np.empty(n, np.bool_)
    value = _evaluate(links, members_of(on), bonus, np.empty(n))
    for failed in range(tries):
        link = (start + failed) % n
        if links.max_interference[link] < 1.0:
            continue
        for other in range(n):
            allowed[other] = other != link
        _with_forced_switch(links, on, link, trial)
        if switch_while_better(links, trial, allowed, bonus, 4 * n) > value * _IMPROVEMENT:
            for other in range(n):
                on[other] = trial[other]
            return failed
    return tries
