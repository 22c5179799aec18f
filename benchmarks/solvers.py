"""Two of d2denv's problems in general-purpose solvers, as baselines for its speed."""

from typing import Any

import cvxpy
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint, milp

from d2denv import LinkProblem


def milp_max_links(problem: LinkProblem) -> NDArray[np.bool_]:
    """Find the largest feasible set (the paper's P1) by a big-M mixed-integer program.

    The variables are n powers and n admissions. A cut excludes each pair that is infeasible alone.
    """
    n = len(problem)
    # Each power is in units of what its link needs alone, which keeps the program well scaled.
    limit = problem.snr / problem.min_sinr
    coupling = problem.inr.T / limit
    np.fill_diagonal(coupling, 0.0)
    noise = 1.0 / limit.min()
    top = limit / limit.min()
    big = coupling @ top + noise
    reaches_min_sinr = LinearConstraint(
        np.hstack((np.eye(n) - coupling, -np.diag(big))), noise - big
    )
    pairs = np.argwhere(np.triu(problem.conflicts | (coupling * coupling.T >= 1.0)))
    cuts = np.zeros((len(pairs), 2 * n))
    cuts[np.arange(len(pairs))[:, None], n + pairs] = 1.0
    admissions = np.repeat([0, 1], n)
    result = milp(
        -admissions,
        integrality=admissions,
        bounds=Bounds(0.0, np.append(top, np.ones(n))),
        constraints=[reaches_min_sinr, LinearConstraint(cuts, ub=1.0)],
    )
    return np.asarray(result.x)[n:] > 0.5


def cvxpy_common_sinr(problem: LinkProblem) -> float:
    """Find the highest SINR that all links reach together, by a geometric program."""
    cp: Any = cvxpy
    n = len(problem)
    inr_into = problem.inr.T
    np.fill_diagonal(inr_into, 1e-30)
    power = cp.Variable(n, pos=True)
    sinr = cp.Variable(pos=True)
    constraints = [power <= 1, sinr * (inr_into @ power + 1) <= cp.multiply(problem.snr, power)]
    cp.Problem(cp.Maximize(sinr), constraints).solve(gp=True, solver="CLARABEL")
    return float(sinr.value)
