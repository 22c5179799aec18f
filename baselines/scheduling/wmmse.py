"""WMMSE, the field's standard method of power control for the sum rate."""

import numpy as np

from d2denv.kernels.repair import drop_conflicts
from d2denv.model.power import Allocation, allocation_at, weighted_rates
from d2denv.model.problem import LinkProblem, kernel_links
from d2denv.support import checks
from d2denv.support.arrays import Bools, Floats
from d2denv.support.units import from_db

from .priority import Seed

# A restart's powers are uniform in dB, over one of these ranges below the limits. Narrow ranges
# suit networks in which many links send, and wide ranges suit those in which few do.
_START_RANGES_DB = (10.0, 40.0, 5.0, 20.0, 60.0, 200.0)


def wmmse(problem: LinkProblem, rounds: int = 100, restarts: int = 0, seed: Seed = 0) -> Allocation:
    """Raise the weighted sum rate by the weighted MMSE iteration, starting from full power.

    The method knows neither minimum SINRs nor conflicts. Links that end below their minimum SINR or
    share a user are switched off, and the rest iterate again, until all that send are served.

    Source: Q. Shi, M. Razaviyayn, Z.-Q. Luo and C. He, "An Iteratively Weighted MMSE Approach to
    Distributed Sum-Utility Maximization for a MIMO Interfering Broadcast Channel", IEEE Trans.
    Signal Process. 59(9), 2011.

    Args:
        problem: The n candidate links, with or without weights.
        rounds: The number of iterations before each switching off.
        restarts: The number of further runs. One starts from the best link alone, and the others
            from random powers.
        seed: Fixes those powers.

    Returns:
        The allocation with the highest weighted sum rate among those that it visited.

    Raises:
        ValueError: An argument is out of its range.
    """
    checks.instance_of("problem", problem, LinkProblem)
    powers = _starts(problem, checks.whole_number("restarts", restarts, 0, 100_000), seed)
    allocations = []
    while len(powers):
        powers = raise_sum_rate(problem, powers, rounds)
        served = [served_at(problem, power) for power in powers]
        allocations += served
        is_served = np.array([one.power_w for one in served]) > 0.0
        has_lost_links = (is_served != (powers > 0.0)).any(axis=1)
        powers = (powers * is_served)[has_lost_links]
    return max(allocations, key=lambda one: one.weighted_sum_rate)


def _starts(problem: LinkProblem, restarts: int, seed: Seed) -> Floats:
    """Return (1 + restarts, n) fractions of the power limits, of which the first row is all 1."""
    powers = np.ones((1 + restarts, len(problem)))
    if restarts and len(problem):
        ranges_db = np.resize(_START_RANGES_DB, (restarts, 1))
        powers[1:] = from_db(-ranges_db * np.random.default_rng(seed).random(powers[1:].shape))
        # In a small field one link alone is often best, and WMMSE seldom finds its way there.
        alone = weighted_rates(problem.weights, problem.snr)
        powers[-1] = np.arange(len(problem)) == alone.argmax()
    return powers


def served_at(problem: LinkProblem, power: Floats) -> Allocation:
    """Score (n,) fractions of the power limits, without the links that cannot be served."""
    power_w = power * problem.max_power_w
    if problem.is_weighted:  # the repair would keep the stronger link, whatever its weight
        power_w *= resolve_conflicts(problem, power)
    return allocation_at(problem, power_w)


def raise_sum_rate(problem: LinkProblem, power: Floats, rounds: int) -> Floats:
    """Iterate WMMSE on fractions of the power limits: (n,), or (runs, n) for several runs at once.

    FPLinQ has the same iteration. A link's weight multiplies its 1 + SINR, which is WMMSE's inverse
    mean squared error.
    """
    snr = problem.snr
    cross_inr = problem.inr
    np.fill_diagonal(cross_inr, 0.0)
    # Only ratios of weights matter, and with the largest at 1 the squares below stay in range.
    weights = problem.weights / (problem.weights.max(initial=0.0) or 1.0)
    for _ in range(checks.whole_number("rounds", rounds, 1)):
        signal = snr * power
        interference_and_noise = power @ cross_inr + 1.0
        mse_weight = weights * (1.0 + signal / interference_and_noise)
        y_squared = mse_weight * signal / (signal + interference_and_noise) ** 2
        cost = np.maximum((cross_inr @ y_squared.T).T + snr * y_squared, 1e-150)
        power = np.minimum(1.0, y_squared * mse_weight * snr / cost**2)
    return power


def resolve_conflicts(problem: LinkProblem, power: Floats) -> Bools:
    """Of senders that share a user, keep the one whose weighted rate would be highest alone.

    `power` holds (n,) fractions of the power limits, and 0 for links that are off.
    """
    links = kernel_links(problem)
    if problem.is_weighted:
        # `drop_conflicts` ranks by SNR, so it is given links whose SNRs are the weighted rates.
        ones = np.ones(len(problem))
        rates = np.diag(weighted_rates(problem.weights, problem.snr * power))
        links = links._replace(gain=rates, noise_w=ones, max_power_w=ones)
    return drop_conflicts(links, power > 0.0)
