"""The classic replacement rules, and the spacing rule."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from d2denv.core.propagation import node_distances
from d2denv.core.spaces import Observation
from d2denv.kernels.compiler import kernel
from d2denv.kernels.helpers import squared_m2
from d2denv.support import checks
from d2denv.support.arrays import Floats, Floats32, Ints
from d2denv.tasks.placement.movement import measure_copies
from d2denv.tasks.placement.observation import IDLE, NEAREST, group_by_file
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.simulator import features_in

from .estimators import PopularityEstimator
from .scoring import ScoringRule, action_for, popularity_in


def never(observation: Observation) -> Ints:
    """Keep the caches as the scenario has filled them: by default, the paper's Zipf placement.

    Args:
        observation: The observation of one `D2DCachePlacement-v0`.

    Returns:
        (num_users,) the action.
    """
    return np.zeros(len(features_in(observation)), np.int64)


def keep_first(observation: Observation) -> Ints:
    """Fill the empty cache slots with the first files that arrive, and never replace them.

    Args:
        observation: The observation of one `D2DCachePlacement-v0`.

    Returns:
        (num_users,) the action.
    """
    return action_for(observation, np.ones(features_in(observation).shape[:2]))


def lru(observation: Observation) -> Ints:
    """Always store the received file, in place of the one that was least recently used.

    A file is used when it is stored, requested by its holder, or sent.

    Args:
        observation: The observation of one `D2DCachePlacement-v0`.

    Returns:
        (num_users,) the action.
    """
    scores = 1.0 / (1.0 + features_in(observation)[..., IDLE].astype(np.float64))
    scores[:, 0] = math.inf
    return action_for(observation, scores)


def lfu(observation: Observation) -> Ints:
    """Replace the file with the fewest requests in the cell, if the received one has had more.

    Args:
        observation: The observation of one `D2DCachePlacement-v0`.

    Returns:
        (num_users,) the action.
    """
    return action_for(observation, popularity_in(observation, None, 1.0, 0.0))


class LfuRule(ScoringRule):
    """`lfu` with its own estimate of the popularity.

    Args:
        scenario: The environment's scenario.
        estimator: Estimates the popularity, as a `DecayingCounts` does.
        margin: The received file's score must exceed this many times the cached file's.

    Raises:
        ValueError: If a setting is out of its range.
    """

    def _scores(self, position_m: Floats, files: Ints, popularity: Floats) -> Floats:
        return popularity


def random_files(
    observation: Observation,
    probability: float = 0.5,
    seed: int | Sequence[int] | np.random.Generator | None = None,
) -> Ints:
    """Store the received file at random, in a random cache slot.

    Args:
        observation: The observation of one `D2DCachePlacement-v0`.
        probability: The chance that a user stores its file.
        seed: Seeds the random choices.

    Returns:
        (num_users,) the action.
    """
    users, choices, _ = features_in(observation).shape
    generator = np.random.default_rng(seed)
    stores = generator.random(users) < checks.number("probability", probability, 0.0, 1.0)
    return np.where(stores, generator.integers(1, choices, users), 0)


def spacing(
    observation: Observation,
    popularity: ArrayLike | None = None,
    power: float = 1.0,
    cap: float = 2.0,
    margin: float = 1.0,
    prior: float = 0.5,
    trust: float = 0.0,
) -> Ints:
    """Score a file by its popularity x (distance to its nearest other holder)^`power`.

    A copy far from the others serves more users, so the rule spreads each file evenly.

    Args:
        observation: The observation of one `D2DCachePlacement-v0`.
        popularity: (num_files,) the true popularity. The default is the observation's request
            counts, which follow a drift too slowly; `SpacingRule` keeps its own.
        power: The exponent of the distance.
        cap: The distance counts up to this many help distances, 2 at most.
        margin: The received file's score must exceed this many times the cached file's.
        prior: Requests that the estimate adds to every file's count.
        trust: Requests that it adds for each user who holds the file.

    Returns:
        (num_users,) the action.

    Raises:
        ValueError: If a setting is out of its range.
    """
    distance = 2.0 * features_in(observation)[..., NEAREST]
    spread = _spread(distance, *_checked_spacing(power, cap))
    scores = popularity_in(observation, popularity, prior, trust) * spread
    return action_for(observation, scores, margin)


class SpacingRule(ScoringRule):
    """`spacing` with its own estimate of the popularity.

    Args:
        scenario: The environment's scenario.
        estimator: Estimates the popularity, as a `DecayingCounts` does.
        power: The exponent of the distance.
        cap: The distance counts up to this many help distances, 2 at most.
        margin: The received file's score must exceed this many times the cached file's.

    Raises:
        ValueError: If a setting is out of its range.
    """

    def __init__(
        self,
        scenario: PlacementScenario,
        estimator: PopularityEstimator,
        power: float = 1.0,
        cap: float = 2.0,
        margin: float = 1.0,
    ) -> None:
        super().__init__(scenario, estimator, margin)
        self._settings = _checked_spacing(power, cap)

    def _scores(self, position_m: Floats, files: Ints, popularity: Floats) -> Floats:
        scenario = self._scenario
        if scenario.node_gains is None:
            distance = _to_nearest_holder(position_m, files, scenario.help_distance_m)
        else:
            nearest, *_ = measure_copies(node_distances(scenario.delivery), files)
            distance = nearest.astype(np.float32)
        return popularity * _spread(distance, *self._settings)


def _checked_spacing(power: float, cap: float) -> tuple[float, float]:
    return checks.number("power", power, 0.0, 10.0), checks.number("cap", cap, 0.0, 2.0)


def _spread(distance: Floats32, power: float, cap: float) -> Floats32:
    return np.asarray(np.minimum(distance, cap) ** power)


@kernel
def _to_nearest_holder(position_m: Floats, files: Ints, help_distance_m: float) -> Floats32:
    """The distance to each file's nearest other holder, (K, 1 + C), in help distances up to 2.

    The observation's features have them too, but tuning is twice as fast without the features.
    """
    start, users, columns = group_by_file(files, files.max(), np.arange(len(files)))
    x_m = position_m[:, 0][users]
    y_m = position_m[:, 1][users]
    distance = np.full(files.shape, 2.0, np.float32)
    for entry in range(len(users)):
        group = 2 * files[users[entry], columns[entry]]
        least_m2 = math.inf
        for holder in range(np.uint64(start[group]), np.uint64(start[group + 1])):
            apart_m2 = squared_m2(x_m[entry], y_m[entry], x_m[holder], y_m[holder])
            least_m2 = min(least_m2, math.inf if holder == np.uint64(entry) else apart_m2)
        if least_m2 < 4.0 * help_distance_m * help_distance_m:
            distance[users[entry], columns[entry]] = math.sqrt(least_m2) / help_distance_m
    return distance
