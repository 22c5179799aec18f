"""How many link slots a scenario needs."""

import math

import numpy as np

from ..model.popularity import caching_probabilities, request_probabilities
from ..model.scenario import Scenario
from ..support.arrays import Floats
from ..support.checks import MAX_LINKS
from .propagation import propagation_of

OVERFLOW_PROBABILITY = 1e-6
_SLOT_MULTIPLE = 8


def count_slots(scenario: Scenario) -> int:
    """Return `max_links` if it is set, or else enough slots for all but one phase in a million.

    The number of candidates is modelled as beta-binomial. Its mean and its correlation, which
    comes from neighbours who want the same file, are both estimated from above.
    """
    if scenario.max_links is not None:
        return scenario.max_links
    if scenario.generator is not None:  # in an unknown layout, every user may find a helper
        return _slots_for(scenario.num_users, scenario.num_users)
    users = scenario.num_users
    near = propagation_of(scenario).neighbour_probability()
    requests = request_probabilities(scenario)
    held = _holding_probabilities(scenario)
    in_reach = 1.0 - (1.0 - near * held) ** (users - 1)
    mean = float(requests @ ((1.0 - held) * in_reach))
    covariance = near * float(requests**2 @ (in_reach * (1.0 - in_reach)))
    needed = _tail_count(users, mean, covariance)
    # A file that is often wanted and seldom held causes rare bursts of links, which the mean and
    # the covariance do not show.
    rare = (users * held > OVERFLOW_PROBABILITY / 10) & (users * held < 1.0)
    if rare.any():
        burst = _tail_count(users, near * float(requests[rare].max()), 0.0)
        needed = max(needed, math.ceil(users * mean) + burst)
    return _slots_for(needed, users)


def count_slots_for_any_caches(scenario: Scenario) -> int:
    """Like `count_slots`, but for caches that an agent fills.

    The most links arise if a user's neighbours hold the most popular files, each of them once.
    """
    if scenario.max_links is not None:
        return scenario.max_links
    if scenario.generator is not None:  # in an unknown layout, every user may find a helper
        return _slots_for(scenario.num_users, scenario.num_users)
    users = scenario.num_users
    copies = scenario.cache_size * (users - 1) * propagation_of(scenario).neighbour_probability()
    covered = float(request_probabilities(scenario)[: math.ceil(1.1 * copies)].sum())
    return _slots_for(_tail_count(users, covered, 0.0), users)


def _slots_for(needed: int, users: int) -> int:
    slots = min(users, _SLOT_MULTIPLE * math.ceil(max(needed, 1) / _SLOT_MULTIPLE))
    if slots > MAX_LINKS:
        raise ValueError(
            f"this scenario needs {slots:,} link slots and max_links is at most {MAX_LINKS:,}; "
            f"lower num_users or help_distance_m, or set max_links={MAX_LINKS} to accept overflow"
        )
    return slots


def _holding_probabilities(scenario: Scenario) -> Floats:
    """The chance that a cache holds each file: 1 - exp(-t P_c), with t set by the cache size."""
    caching = caching_probabilities(scenario)
    if scenario.cache_size == 1:
        return caching
    low = 0.0  # bisection on log(t)
    high = 700.0
    for _ in range(24):
        log_t = (low + high) / 2.0
        held = -np.expm1(-math.exp(log_t) * caching)
        if held.sum() < scenario.cache_size:
            low = log_t
        else:
            high = log_t
    return held


@np.errstate(under="ignore")
def _tail_count(trials: int, mean: float, covariance: float) -> int:
    """The count that correlated trials exceed with less than the overflow probability."""
    if mean <= 1e-15 or mean >= 1.0 - 1e-15:
        return round(mean) * trials
    correlation = min(covariance / (mean * (1.0 - mean)), 0.99)
    spread = correlation / (1.0 - correlation)
    k = np.arange(trials)
    ratio = (trials - k) / (k + 1) * (mean + k * spread) / (1.0 - mean + (trials - k - 1) * spread)
    log_weight = np.append(0.0, np.cumsum(np.log(ratio)))
    at_least = np.cumsum(np.exp(log_weight - log_weight.max())[::-1])[::-1]
    return int(np.count_nonzero(at_least >= OVERFLOW_PROBABILITY * at_least[0])) - 1
