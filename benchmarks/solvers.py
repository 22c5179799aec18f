"""The same problems in general-purpose solvers, to compare speed with."""

from typing import Any

import cvxpy
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint, milp

from d2denv import LinkProblem


def milp_max_links(problem: LinkProblem) -> NDArray[np.bool_]:
    """P1 as a big-M program in powers and admissions, with a cut for each impossible pair."""
    n = len(problem)
    # Each power is in units of what its link needs alone, which keeps the program well scaled.
    limit = problem.snr / problem.min_sinr
    coupling = problem.inr.T / limit
    np.fill_diagonal(coupling, 0.0)
    noise, top = 1.0 / limit.min(), limit / limit.min()
    big = coupling @ top + noise
    reaches_floor = LinearConstraint(np.hstack((np.eye(n) - coupling, -np.diag(big))), noise - big)
    pairs = np.argwhere(np.triu(problem.conflicts | (coupling * coupling.T >= 1.0)))
    cuts = np.zeros((len(pairs), 2 * n))
    cuts[np.arange(len(pairs))[:, None], n + pairs] = 1.0
    admissions = np.repeat([0, 1], n)
    result = milp(
        -admissions,
        integrality=admissions,
        bounds=Bounds(0.0, np.append(top, np.ones(n))),
        constraints=[reaches_floor, LinearConstraint(cuts, ub=1.0)],
    )
    return np.asarray(result.x)[n:] > 0.5


def cvxpy_level(problem: LinkProblem) -> float:
    """v* of all the links, as a geometric program."""
    cp: Any = cvxpy
    n, crosstalk = len(problem), problem.inr.T
    np.fill_diagonal(crosstalk, 1e-30)
    power, level = cp.Variable(n, pos=True), cp.Variable(pos=True)
    constraints = [power <= 1, level * (crosstalk @ power + 1) <= cp.multiply(problem.snr, power)]
    cp.Problem(cp.Maximize(level), constraints).solve(gp=True, solver="CLARABEL")
    return float(level.value)
