"""FPLinQ (Shen and Yu): scheduling by fractional programming."""

import numpy as np

from d2denv.kernels.repair import drop_conflicts
from d2denv.problem import LinkProblem, kernel_links
from d2denv.support import checks
from d2denv.support.arrays import Bools


def fplinq(problem: LinkProblem, threshold: float = 0.5, rounds: int = 100) -> Bools:
    """Relax each link to a power fraction x, raise the sum rate, admit where sqrt(x) > threshold.

    Of admitted links that share a user the strongest stays. Returns (n,) bools.
    """
    links, snr, crosstalk = kernel_links(problem), problem.snr, problem.inr
    threshold = checks.number("threshold", threshold, 0.0, 1.0)
    np.fill_diagonal(crosstalk, 0.0)
    x = np.ones(len(problem))
    for _ in range(checks.whole_number("rounds", rounds, 1)):
        signal, disturbance = snr * x, x @ crosstalk + 1.0
        weight = 1.0 + signal / disturbance
        y_squared = weight * signal / (signal + disturbance) ** 2
        cost = np.maximum(crosstalk @ y_squared + snr * y_squared, 1e-150)
        x = np.minimum(1.0, y_squared * weight * snr / cost**2)
    return drop_conflicts(links, np.sqrt(x) > threshold)
