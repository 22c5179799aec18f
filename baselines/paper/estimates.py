"""From samples to the estimates that figures show."""

from collections.abc import Sequence

import numpy as np

from d2denv.support.arrays import Floats

from ..evaluation.statistics import half_width
from .charts import Estimate

_RESAMPLES = 500


def mean_at(x: float, values: Floats) -> Estimate:
    """The mean, with Student's interval."""
    mean, half = float(values.mean()), half_width(values) or 0.0
    return Estimate(x, mean, mean - half, mean + half)


def best_setting_at(x: float, settings: Sequence[float], values: Sequence[Floats]) -> Estimate:
    """The setting with the highest mean, with a bootstrap interval over the shared phases."""
    table, grid = np.array(values), np.array(settings)
    phases = table.shape[1]
    weights = np.random.default_rng(0).multinomial(phases, np.full(phases, 1 / phases), _RESAMPLES)
    best = float(grid[table.mean(axis=1).argmax()])
    low, high = np.quantile(
        grid[(weights @ table.T).argmax(axis=1)], (0.025, 0.975), method="nearest"
    )
    return Estimate(x, best, min(float(low), best), max(float(high), best))


def mean_frontier(throughput: Floats) -> list[Estimate]:
    """The highest mean throughput for each mean number of links, from (phases, k) optima.

    With a price on links, the best choice is made phase by phase. The prices at which some phase
    changes its choice give the corners of the frontier; a fine grid of prices follows them.
    """
    sizes, curve = np.arange(throughput.shape[1]), {}
    for price in np.sinh(np.linspace(-3.5, 5.0, 1500)):
        chosen = (throughput + price * sizes).argmax(axis=1)
        curve[float(chosen.mean())] = throughput[np.arange(len(chosen)), chosen]
    return [mean_at(links, values) for links, values in sorted(curve.items())]
