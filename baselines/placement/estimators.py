"""Estimating each file's popularity from the requests that a rule has seen."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from d2denv.kernels.compiler import inner_kernel, kernel
from d2denv.kernels.types import NO_FILE
from d2denv.model.popularity import caching_probabilities, request_probabilities
from d2denv.support import checks
from d2denv.support.arrays import Floats, Ints
from d2denv.tasks.placement.scenario import PlacementScenario

_LEVELS = 24
# No level ever becomes impossible, so that the filter recovers from any surprise.
_LEAST_DRIFT = 1e-9
# The first caches need not follow the scenario's law: `reset` may be given any network.
_LEAST_CACHE_LIKELIHOOD = 1e-4
# A run is the time since a supposed change of a file's popularity. `RestartingCounts` keeps this
# many for each file, as more do not improve its estimate.
_RUNS = 4
# What it keeps of a run: its relative probability, its requests and its length.
_CHANCE, _COUNT, _PHASES = range(3)


class PopularityEstimator(Protocol):
    """The memory of a placement rule."""

    def reset(self) -> None:
        """Forget the last episode."""

    def update(self, received: Ints, cached: Ints) -> Floats:
        """Take in one phase.

        Args:
            received: (num_users,) the file that each user has requested, or -1.
            cached: (num_users, cache_size) the files in the caches, or -1.

        Returns:
            (num_files,) numbers in proportion to the estimated popularity.
        """


class DecayingCounts:
    """Counts requests with exponential forgetting, so that the estimate follows a drift.

    Args:
        scenario: The environment's scenario.
        decay: The share of each count that is forgotten per phase, from 0 to 1.
        prior: Requests that the estimate adds to every file's count.
        trust: Requests that it adds for each user who holds the file. Caches that were filled by
            popularity say more about it than the first few requests do.

    Raises:
        ValueError: If a setting is out of its range.
    """

    def __init__(
        self,
        scenario: PlacementScenario,
        decay: float = 0.0,
        prior: float = 0.5,
        trust: float = 0.0,
    ) -> None:
        checks.instance_of("scenario", scenario, PlacementScenario)
        self._decay = checks.number("decay", decay, 0.0, 1.0)
        self._prior = checks.number("prior", prior, 0.0, 1e9)
        self._trust = checks.number("trust", trust, 0.0, 1e9)
        self._counts = np.zeros(scenario.num_files)

    def reset(self) -> None:
        """Forget the last episode."""
        self._counts.fill(0.0)

    def update(self, received: Ints, cached: Ints) -> Floats:
        """Take in one phase, as `PopularityEstimator.update` describes."""
        return _count(self._counts, received, cached, self._decay, self._prior, self._trust)


@kernel
def _count(
    counts: Floats, received: Ints, cached: Ints, decay: float, prior: float, trust: float
) -> Floats:
    for file in range(len(counts)):
        counts[file] *= 1.0 - decay
    for file in received:
        if file != NO_FILE:
            counts[file] += 1.0
    estimate = counts + prior
    for held in cached.flat:
        if held != NO_FILE:
            estimate[held] += trust
    return estimate


class RestartingCounts:
    """Counts each file's requests since its popularity last changed.

    Counts that fade are noisy while a file's popularity stands still, and slow when it jumps. So
    this estimator starts a new count for each file in every phase, and keeps the four counts that
    explain the file's requests best. The estimate is their mean rate, weighted by probability.
    It is told neither the law of the popularity nor the drift.

    The method is from R. P. Adams and D. J. C. MacKay, "Bayesian Online Changepoint Detection",
    arXiv:0710.3742, 2007. Requests are Poisson, and their rate has a gamma prior.

    Args:
        scenario: The environment's scenario.
        hazard: The assumed probability per phase that a file's popularity changes.
        prior: Each count starts as if one phase had brought this many requests.
        trust: Requests that a file's first count gets for each user who holds it at the start.

    Raises:
        ValueError: If a setting is out of its range.
    """

    def __init__(
        self,
        scenario: PlacementScenario,
        hazard: float = 0.01,
        prior: float = 0.5,
        trust: float = 1.0,
    ) -> None:
        checks.instance_of("scenario", scenario, PlacementScenario)
        self._hazard = checks.number("hazard", hazard, 1e-9, 0.5)
        self._prior = checks.number("prior", prior, 1e-9, 1e9)
        self._trust = checks.number("trust", trust, 0.0, 1e9)
        self._num_files = scenario.num_files
        self.reset()

    def reset(self) -> None:
        """Forget the last episode."""
        self._runs: Floats | None = None

    def update(self, received: Ints, cached: Ints) -> Floats:
        """Take in one phase, as `PopularityEstimator.update` describes."""
        if self._runs is None:
            holders = _tally(cached.ravel(), self._num_files)
            self._runs = np.zeros((self._num_files, 3, _RUNS))
            self._runs[:, _CHANCE, 0] = 1.0
            self._runs[:, _COUNT, 0] = self._prior + self._trust * holders
            self._runs[:, _PHASES] = 1.0
        requests = _tally(received, self._num_files)
        return _extend_runs(self._runs, requests, self._hazard, self._prior)


@kernel
def _extend_runs(runs: Floats, requests: Ints, hazard: float, prior: float) -> Floats:
    """Add one phase's (F,) requests to the (F, 3, runs) `runs`. Returns each file's mean rate."""
    rates = np.empty(len(requests))
    for file in range(len(requests)):
        # Most files of a trace's library are never requested, and need only one run.
        if requests[file] == 0 and runs[file, _COUNT, 1] == 0.0:
            runs[file, _PHASES, 0] += 1.0
            rates[file] = runs[file, _COUNT, 0] / runs[file, _PHASES, 0]
        else:
            rates[file] = _extend_runs_of_file(runs[file], requests[file], hazard, prior)
    return rates


@inner_kernel
def _extend_runs_of_file(runs: Floats, requests: int, hazard: float, prior: float) -> float:
    """Replace the least likely of the (3, runs) `runs` by a new one, and apply Bayes' rule."""
    chance, count, phases = runs[_CHANCE], runs[_COUNT], runs[_PHASES]
    new = np.argmin(chance)
    chance[new] = 0.0
    chance[new] = chance.sum() * hazard / (1.0 - hazard)
    count[new] = prior
    phases[new] = 1.0
    for run in range(len(chance)):  # in logarithms, because many requests would overflow
        log_chance = -math.inf
        if chance[run] > 0.0:
            log_chance = math.log(chance[run]) - count[run] * math.log1p(1.0 / phases[run])
            for earlier in range(requests):
                log_chance += math.log((count[run] + earlier) / (phases[run] + 1.0))
        chance[run] = log_chance
        count[run] += requests
        phases[run] += 1.0
    likeliest = chance.max()
    rate = 0.0
    for run in range(len(chance)):
        chance[run] = math.exp(chance[run] - likeliest)
        rate += chance[run] * count[run] / phases[run]
    return float(rate / chance.sum())


def _tally(files: Ints, num_files: int) -> Ints:
    """(num_files,) how often each file occurs among `files`, which may hold `NO_FILE`."""
    return np.bincount(files - NO_FILE, minlength=num_files + 1)[1:]


class _Levels(NamedTuple):
    """The L popularity levels of the filter. Each level is a range of ranks."""

    share: Floats  # (L,), of all files
    requests: Floats  # (L,), expected for one file per phase
    holders: Floats  # (L,), expected for one file at the start of an episode


class BayesFilter:
    """Tracks each file's popularity as a hidden Markov chain, by the forward algorithm.

    The filter knows the scenario's laws, but not which file has which rank. It groups the ranks
    into at most 24 levels. In each phase a file moves to a random rank with the probability
    `popularity_drift`, and then gets a Poisson number of requests at its level's rate. The number
    of its holders in the first phase is evidence too. The estimate is the posterior mean rate.

    Args:
        scenario: The environment's scenario.
    """

    def __init__(self, scenario: PlacementScenario) -> None:
        checks.instance_of("scenario", scenario, PlacementScenario)
        self._num_files = scenario.num_files
        self._drift = max(scenario.popularity_drift, _LEAST_DRIFT)
        edges = np.unique(np.geomspace(1, scenario.num_files + 1, _LEVELS + 1).round()).astype(int)
        sizes = np.diff(edges)

        def per_level(chance_by_rank: Floats) -> Floats:
            users = scenario.num_users * np.add.reduceat(chance_by_rank, edges[:-1] - 1) / sizes
            return np.asarray(np.maximum(users, 1e-300))

        held = 1.0 - (1.0 - caching_probabilities(scenario.delivery)) ** scenario.cache_size
        requested = request_probabilities(scenario.delivery)
        self._levels = _Levels(sizes / scenario.num_files, per_level(requested), per_level(held))
        self.reset()

    def reset(self) -> None:
        """Forget the last episode."""
        self._posterior: Floats | None = None  # (L, num_files)

    def update(self, received: Ints, cached: Ints) -> Floats:
        """Take in one phase, as `PopularityEstimator.update` describes."""
        share, requests, holders = self._levels
        drift = self._drift
        if self._posterior is None:
            self._posterior = np.repeat(share[:, None], self._num_files, axis=1)
            likelihood = _poisson_likelihood(holders, _tally(cached.ravel(), self._num_files))
            self._posterior *= likelihood + _LEAST_CACHE_LIKELIHOOD
            self._posterior /= self._posterior.sum(axis=0)
            drift = _LEAST_DRIFT
        counts = _tally(received, self._num_files)
        return _filter_step(self._posterior, share, requests, drift, counts)


@kernel
def _poisson_likelihood(rates: Floats, counts: Ints) -> Floats:
    """(rates, counts): the likelihood of each rate, divided by the largest one for that count."""
    likelihood = np.empty((len(rates), len(counts)))
    log_rates = np.array([math.log(rate) for rate in rates])
    for column, count in enumerate(counts):
        largest = -math.inf
        for level in range(len(rates)):
            likelihood[level, column] = count * log_rates[level] - rates[level]
            largest = max(largest, likelihood[level, column])
        for level in range(len(rates)):
            likelihood[level, column] = math.exp(likelihood[level, column] - largest)
    return likelihood


@kernel
def _filter_step(
    posterior: Floats, share: Floats, rates: Floats, drift: float, counts: Ints
) -> Floats:
    """Predict and correct the (L, F) `posterior` in place. Returns each file's mean rate."""
    likelihood = _poisson_likelihood(rates, np.arange(counts.max() + 1))
    total = np.zeros(len(counts))
    mean = np.zeros(len(counts))
    for level in range(len(rates)):
        belief = posterior[level]
        arrivals = drift * share[level]
        for file in range(len(counts)):
            predicted = (1.0 - drift) * belief[file] + arrivals
            belief[file] = predicted * likelihood[level, np.uint64(counts[file])]
            total[file] += belief[file]
    scale = 1.0 / total
    for level in range(len(rates)):
        belief = posterior[level]
        rate = rates[level]
        for file in range(len(counts)):
            belief[file] *= scale[file]
            mean[file] += belief[file] * rate
    return mean
