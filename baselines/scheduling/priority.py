"""Admitting links one at a time in an order of priority."""

from collections.abc import Callable, Sequence
from typing import Literal, get_args

import numpy as np

from d2denv.kernels.ranking import descending, full_power_snr
from d2denv.model.problem import LinkProblem, kernel_links
from d2denv.support import checks
from d2denv.support.arrays import Bools

Priority = Literal["strongest", "random", "weight"]
Seed = int | Sequence[int] | np.random.Generator | None


def admit_in_order(
    problem: LinkProblem, priority: Priority, seed: Seed, barred_by: Callable[[int], Bools]
) -> Bools:
    """Visit the links by priority, and admit each one that no admitted link has barred.

    An admitted link bars the links that share a user with it, and those in `barred_by(link)`, which
    is called once for each admitted link and returns (n,) bools.
    """
    checks.one_of("priority", priority, get_args(Priority))
    order = descending(full_power_snr(kernel_links(problem)))
    if priority == "weight":  # of equal weights, the stronger link comes first
        order = order[np.argsort(-problem.weights[order], kind="stable")]
    if priority == "random":
        order = np.random.default_rng(seed).permutation(len(problem))
    conflicts = problem.conflicts
    admitted = np.zeros(len(problem), np.bool_)
    barred = np.zeros(len(problem), np.bool_)
    for link in order.tolist():
        if not barred[link]:
            admitted[link] = True
            barred |= conflicts[link] | barred_by(link)
    return admitted
