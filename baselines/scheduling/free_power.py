"""The paper's problem P0, in which powers are free: the best known allocation."""

import math

import numpy as np

from d2denv.model.power import Allocation, allocate_power, allocation_at
from d2denv.model.problem import LinkProblem
from d2denv.support import checks
from d2denv.support.arrays import Floats

from ..search.deadline import Deadline
from ..search.full_power.coordinate_ascent import SINR_MARGIN, ascend, force_switch, value_of_powers
from ..search.full_power.interference import NormalisedLinks, normalise
from .rule_searches import SEARCHES, best_within
from .wmmse import wmmse

# A sweep over the links is followed by another if it gains this many bit/s/Hz, counted at the
# largest weight. Trials use the rough tolerance, and the final answer uses the fine tolerance.
_ROUGH_GAIN = 2e-3
_ROUGH_SWEEPS = 30
_FINE_GAIN = 1e-7
_FINE_SWEEPS = 300
# The cost of an SLSQP step grows with the cube of the number of senders.
_MOST_SENDERS_FOR_SLSQP = 60
# A perturbation switches this many links. One that loses d bit/s/Hz is kept with probability
# exp(-d / temperature).
_LEAST_SWITCHED = 2
_MOST_SWITCHED = 6
_TEMPERATURE = 0.3


def free_power(
    problem: LinkProblem, time_limit_s: float | None = None, perturbations: int = 0
) -> Allocation:
    """Search for the powers with the highest weighted sum rate. The result is not proven optimal.

    Each link is off or reaches its minimum SINR, and no two senders share a user. Coordinate ascent
    starts from `wmmse` and from the best set under each power rule, and never ends below them.
    Those sets are proven up to 36 links at full power and 70 under max-min powers, if a third of
    `time_limit_s` is enough for each. For more links they come from `local_search`.

    Args:
        problem: The n candidate links, with or without weights. Its `power_control` is not used.
        time_limit_s: After this many seconds the best allocation so far is returned.
        perturbations: The number of times that it then switches a few random links and ascends
            again. 500 of them take about three times as long, and gain in up to one problem in ten.

    Returns:
        The best allocation found.

    Raises:
        ValueError: An argument is out of its range.
    """
    checks.instance_of("problem", problem, LinkProblem)
    perturbations = checks.whole_number("perturbations", perturbations, 0)
    deadline = Deadline(time_limit_s)
    starts = [wmmse(problem)]
    for rule, searches in SEARCHES.items():
        ruled = problem.with_power_control(rule)
        searched = ruled if searches.honours_weights else ruled.with_weights(None)
        result = best_within(searched, "throughput", time_limit_s and time_limit_s / 3.0)
        starts.append(allocate_power(ruled, result.admitted))
    links = normalise(problem)

    def improved(start: Allocation, trials: int = 0) -> Allocation:
        power = np.where(problem.weights > 0.0, start.power_w / problem.max_power_w, 0.0)
        if trials:
            power = _perturb(links, power, trials, deadline)
        return allocation_at(problem, _improve(links, power, deadline) * problem.max_power_w)

    found = [improved(start) for start in sorted(starts, key=_value, reverse=True)]
    best = max(*starts, *found, key=_value)
    if perturbations and len(problem):
        return max(best, improved(best, perturbations), key=_value)
    return best


def _value(allocation: Allocation) -> float:
    return allocation.weighted_sum_rate


def _perturb(links: NormalisedLinks, power: Floats, trials: int, deadline: Deadline) -> Floats:
    """Iterated local search (Lourenço, Martin and Stützle, 2003). Return the best powers."""
    rng = np.random.default_rng(0)
    value = ascend(links, power, -1, _ROUGH_GAIN, _ROUGH_SWEEPS)
    best = power
    best_value = value
    for _ in range(trials):
        if deadline.passed():
            break
        trial = power.copy()
        count = rng.integers(_LEAST_SWITCHED, _MOST_SWITCHED + 1)
        for link in rng.integers(len(power), size=count).tolist():
            force_switch(links, trial, link)
        trial_value = ascend(links, trial, -1, _ROUGH_GAIN, _ROUGH_SWEEPS)
        if trial_value > value - rng.exponential(_TEMPERATURE):
            power = trial
            value = trial_value
        if trial_value > best_value:
            best = trial
            best_value = trial_value
    return best


def _improve(links: NormalisedLinks, power: Floats, deadline: Deadline) -> Floats:
    """Force each link in turn to switch and let the powers adapt, until that no longer helps."""
    if deadline.passed():
        return power
    link = 0
    failures = 0
    value = ascend(links, power, -1, _ROUGH_GAIN, _ROUGH_SWEEPS)
    while failures < len(power) and not deadline.passed():
        trial = power.copy()
        force_switch(links, trial, link)
        ascend(links, trial, link, _ROUGH_GAIN, _ROUGH_SWEEPS)
        trial_value = ascend(links, trial, -1, _ROUGH_GAIN, _ROUGH_SWEEPS)
        link = (link + 1) % len(power)
        failures = 0 if trial_value > value + _ROUGH_GAIN else failures + 1
        if trial_value > value:
            power = trial
            value = trial_value
    if not deadline.passed():
        ascend(links, power, -1, _FINE_GAIN, _FINE_SWEEPS)
        power = _move_all_senders(links, power)
    return power


def _move_all_senders(links: NormalisedLinks, power: Floats) -> Floats:
    """Improve all powers at once by SLSQP. One alone may be blocked by another's minimum SINR."""
    from scipy.optimize import minimize  # slow to import

    senders = np.flatnonzero(power)
    if not 2 <= len(senders) <= _MOST_SENDERS_FOR_SLSQP:
        return power
    _, inr_into, snr, max_interference, weights, _ = links.subset(senders)

    def loss_and_gradient(log_power: Floats) -> tuple[float, Floats]:
        x = np.exp(log_power)
        interference = 1.0 + inr_into @ x
        received = interference + snr * x
        prices = weights * (1.0 / received - 1.0 / interference)
        gradient = x * (weights * snr / received + prices @ inr_into)
        return -float((weights * np.log1p(snr * x / interference)).sum()), -gradient

    def sinr_slack(log_power: Floats) -> Floats:
        interference = 1.0 + inr_into @ np.exp(log_power)
        margin = 100.0 * math.log(SINR_MARGIN)
        return np.asarray(log_power + np.log(max_interference / interference) - margin)

    def sinr_slack_jacobian(log_power: Floats) -> Floats:
        shares = inr_into * np.exp(log_power)
        return np.asarray(np.eye(len(senders)) - shares / (1.0 + shares.sum(1, keepdims=True)))

    result = minimize(  # type: ignore[call-overload]  # the stubs refuse a 2-D Jacobian
        loss_and_gradient,
        np.log(power[senders]),
        jac=True,
        method="SLSQP",
        bounds=[(min(0.0, -math.log(limit)), 0.0) for limit in max_interference],
        constraints={"type": "ineq", "fun": sinr_slack, "jac": sinr_slack_jacobian},
        options={"maxiter": 60, "ftol": 1e-9},
    )
    moved = np.zeros(len(power))
    moved[senders] = np.exp(np.minimum(result.x, 0.0))
    return max(power, moved, key=lambda one: value_of_powers(links, one, np.empty(len(power))))
