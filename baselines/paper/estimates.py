"""From samples to the estimates that figures show."""

from collections.abc import Sequence

import numpy as np

from d2denv.support.arrays import Floats

from ..evaluation.statistics import half_width
from .charts import Estimate

_RESAMPLES = 500


def mean_at(x: float, values: Floats) -> Estimate:
    """Estimate the mean of `values`, with Student's 95% interval."""
    mean = float(values.mean())
    half = half_width(values) or 0.0
    return Estimate(x, mean, mean - half, mean + half)


def best_setting_at(x: float, settings: Sequence[float], values: Sequence[Floats]) -> Estimate:
    """Estimate the setting with the highest mean, with a 95% bootstrap interval.

    `values[i]` holds the result of `settings[i]` on each phase. All settings share the phases.
    """
    table = np.array(values)
    grid = np.array(settings)
    phases = table.shape[1]
    weights = np.random.default_rng(0).multinomial(phases, np.full(phases, 1 / phases), _RESAMPLES)
    best = float(grid[table.mean(axis=1).argmax()])
    low, high = np.quantile(
        grid[(weights @ table.T).argmax(axis=1)], (0.025, 0.975), method="nearest"
    )
    return Estimate(x, best, min(float(low), best), max(float(high), best))


def mean_frontier(throughput: Floats) -> list[Estimate]:
    """Estimate the highest mean throughput for each mean number of links served.

    `throughput[phase, k]` is the optimum with exactly k links. Given a bonus per link (a Lagrange
    multiplier), each phase can choose its best k by itself. A grid of bonuses traces the curve.
    """
    sizes = np.arange(throughput.shape[1])
    curve = {}
    for bonus in np.sinh(np.linspace(-3.5, 5.0, 1500)):
        chosen = (throughput + bonus * sizes).argmax(axis=1)
        curve[float(chosen.mean())] = throughput[np.arange(len(chosen)), chosen]
    return [mean_at(links, values) for links, values in sorted(curve.items())]
