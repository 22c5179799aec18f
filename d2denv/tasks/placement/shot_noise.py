"""Requests for new files whose popularity rises and then decays: a shot-noise model.

The model is from Traverso, Ahmed, Garetto, Giaccone, Leonardi and Niccolini, "Temporal locality
in today's content caching: why it matters and how to model it" (arXiv:1305.7114). Files are
released as a Poisson process, and each has a random volume of requests, which it spreads over its
lifetime. Here every user makes one request per phase, so the volumes only decide the files' shares.
"""

from typing import NamedTuple

import numpy as np

from ...model.popularity import zipf
from ...support.arrays import Floats, Ints
from .requests import RequestSequence
from .scenario import PlacementScenario
from .stretches import Episode

# A file's lifetime is log-uniform, from this many times shorter to this many times longer than
# `file_lifetime_phases`.
_LIFETIME_SPREAD = 4.0
# The range of the time constant with which a file's demand rises, as a share of its lifetime.
_RISE_SHARES = (0.02, 0.5)
# A file is dropped after this many of the longest lifetimes, when exp(-age / lifetime) <= e^-6.
_LIFETIMES_KEPT = 6.0


class NewFiles(NamedTuple):
    """The files of one episode, in the order of their release. Times are in phases."""

    release: Floats
    volume: Floats
    lifetime: Floats
    rise: Floats

    def demand(self, files: slice, phase: float) -> Floats:
        """Return numbers in proportion to the request rates of `files`, which are all released.

        At the age a, the rate is volume x (exp(-a / lifetime) - exp(-a / rise)), divided by
        lifetime - rise. So its integral over all ages is the volume.
        """
        release, volume, lifetime, rise = (field[files] for field in self)
        age = phase - release
        return np.asarray(
            volume * (np.exp(-age / lifetime) - np.exp(-age / rise)) / (lifetime - rise)
        )


class ShotNoiseRequests(RequestSequence):
    """Requests for new files, and optionally for a library of files with constant popularity."""

    replaced_keywords = (*RequestSequence.replaced_keywords, "popularity_drift")

    def draw(self, episode: Episode) -> Ints:
        scenario = self.scenario
        rng = np.random.default_rng(episode.key)
        files = draw_new_files(scenario, rng)
        draws = rng.random((scenario.phases_per_episode + 1, scenario.num_users))
        requests = np.empty(draws.shape, np.int64)
        for phase, uniform in enumerate(draws):
            first, last = np.searchsorted(files.release, (phase - _oldest_age(scenario), phase))
            requests[phase] = first + _choose(files.demand(slice(first, last), phase), uniform)
        is_lasting = rng.random(draws.shape) < scenario.lasting_share
        lasting = zipf(scenario.lasting_files, scenario.request_exponent)
        requests[is_lasting] = len(files.release) + _choose(lasting, draws[is_lasting])
        return requests


def draw_new_files(scenario: PlacementScenario, rng: np.random.Generator) -> NewFiles:
    """Draw an episode's files. Releases begin long before it, so it starts in the steady state."""
    earliest = -_oldest_age(scenario)
    count = rng.poisson(scenario.new_files_per_phase * (scenario.phases_per_episode - earliest))
    release = np.sort(rng.uniform(earliest, scenario.phases_per_episode, count))
    # Pareto volumes, sorted, follow Zipf's law with this exponent. Only their ratios matter.
    log_volume = scenario.request_exponent * rng.exponential(size=count)
    lifetime = scenario.file_lifetime_phases * _LIFETIME_SPREAD ** rng.uniform(-1.0, 1.0, count)
    rise = lifetime * rng.uniform(*_RISE_SHARES, count)
    return NewFiles(release, np.exp(log_volume - log_volume.max()), lifetime, rise)


def _oldest_age(scenario: PlacementScenario) -> float:
    return _LIFETIMES_KEPT * _LIFETIME_SPREAD * scenario.file_lifetime_phases


def _choose(weights: Floats, uniform: Floats) -> Ints:
    """Turn uniform draws into indices, each with a probability in proportion to its weight."""
    cumulative = np.cumsum(weights)
    return np.asarray(np.searchsorted(cumulative[:-1], uniform * cumulative[-1], side="right"))
