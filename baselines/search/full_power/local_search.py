"""Greedy growth and iterated local search at full power, built on the compiled moves."""

import numpy as np

from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import Objective
from d2denv.support.arrays import Bools, Ints

from ..deadline import Deadline
from .interference import NormalisedLinks, normalise
from .moves import best_to_add, first_better_restart, switch_while_better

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
