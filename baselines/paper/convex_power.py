"""The check in Fig. 7: the paper's power control problem, P3, solved by a general solver."""

import numpy as np
from scipy.optimize import minimize

from d2denv.model.problem import LinkProblem
from d2denv.support.arrays import Floats


def convex_throughput(problem: LinkProblem) -> float:
    """Return the throughput of all links at the max-min SINR, for equal minimum SINRs.

    P3 is a convex program in the logarithms of the powers and of the common SINR, which are the
    n + 1 entries of `point`. This function shares no code with d2denv's power control.
    """
    n = len(problem)
    if n == 0:
        return 0.0
    inr_into = problem.inr.T
    log_snr = np.log(problem.snr)
    np.fill_diagonal(inr_into, 0.0)

    def log_sinr(log_power: Floats) -> Floats:
        return np.asarray(log_snr + log_power - np.log1p(inr_into @ np.exp(log_power)))

    def slack(point: Floats) -> Floats:
        return np.asarray(log_sinr(point[:n]) - point[n])

    def slack_gradient(point: Floats) -> Floats:
        interference = inr_into * np.exp(point[:n])
        return np.column_stack(
            (np.eye(n) - interference / (1.0 + interference.sum(1))[:, None], -np.ones(n))
        )

    solution = minimize(  # type: ignore[call-overload]  # the stubs refuse a 2-D Jacobian
        lambda point: -point[n],
        np.append(np.zeros(n), log_sinr(np.zeros(n)).min()),
        jac=lambda point: np.append(np.zeros(n), -1.0),
        method="SLSQP",
        bounds=[(-60.0, 0.0)] * n + [(-60.0, 60.0)],
        constraints={"type": "ineq", "fun": slack, "jac": slack_gradient},
        options={"ftol": 1e-12, "maxiter": 300},
    )
    return n * float(np.log2(1.0 + np.exp(log_sinr(solution.x[:n]).min())))
