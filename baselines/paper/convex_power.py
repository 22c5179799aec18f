"""Fig. 7's comparator: problem P3 handed to a general solver."""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from d2denv.problem import LinkProblem
from d2denv.support.arrays import Floats


def convex_throughput(problem: LinkProblem) -> float:
    """The throughput of all links at the max-min SINR, for equal floors. Shares no code with ours.

    In the logarithms of the powers and of the level, P3 is a convex program.
    """
    n = len(problem)
    if n == 0:
        return 0.0
    crosstalk, log_snr = problem.inr.T, np.log(problem.snr)
    np.fill_diagonal(crosstalk, 0.0)

    def log_sinr(log_power: Floats) -> Floats:
        return np.asarray(log_snr + log_power - np.log1p(crosstalk @ np.exp(log_power)))

    def slack_gradient(point: Floats) -> Floats:
        heard = crosstalk * np.exp(point[:n])
        return np.column_stack((np.eye(n) - heard / (1.0 + heard.sum(1))[:, None], -np.ones(n)))

    settings: dict[str, Any] = {"method": "SLSQP", "options": {"ftol": 1e-12, "maxiter": 300}}
    constraint: Any = {
        "type": "ineq",
        "fun": lambda point: log_sinr(point[:n]) - point[n],
        "jac": slack_gradient,
    }
    solve: Any = minimize
    solution = solve(
        lambda point: -point[n],
        np.append(np.zeros(n), log_sinr(np.zeros(n)).min()),
        jac=lambda point: np.append(np.zeros(n), -1.0),
        bounds=[(-60.0, 0.0)] * n + [(-60.0, 60.0)],
        constraints=[constraint],
        **settings,
    )
    return n * float(np.log2(1.0 + np.exp(log_sinr(solution.x[:n]).min())))
