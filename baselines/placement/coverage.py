"""The coverage rule: prefer a file that reaches users whom no other copy of it reaches."""

import numpy as np
from numpy.typing import ArrayLike

from d2denv.core.spaces import Observation
from d2denv.kernels.compiler import in_place_kernel, kernel
from d2denv.support import checks
from d2denv.support.arrays import Floats, Ints
from d2denv.tasks.placement.observation import group_by_file
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.simulator import features_in

from .estimators import PopularityEstimator
from .neighbours import reached_users
from .scoring import ScoringRule, action_for, files_in, popularity_in, positions_m_in


def coverage(
    observation: Observation,
    scenario: PlacementScenario,
    popularity: ArrayLike | None = None,
    discount: float = 0.0,
    margin: float = 1.0,
    prior: float = 0.5,
    trust: float = 0.0,
) -> Ints:
    """Score a file by its popularity times the number of users whom only this copy reaches.

    Args:
        observation: The observation of one `D2DCachePlacement-v0`.
        scenario: The environment's scenario.
        popularity: (num_files,) the true popularity. The default is the observation's request
            counts, which follow a drift too slowly; `CoverageRule` keeps its own.
        discount: A user whom n other holders reach counts as `discount`^n.
        margin: The received file's score must exceed this many times the cached file's.
        prior: Requests that the estimate adds to every file's count.
        trust: Requests that it adds for each user who holds the file.

    Returns:
        (num_users,) the action.

    Raises:
        ValueError: If a setting is out of its range.
    """
    weights = _weights(discount, len(features_in(observation)))
    checks.instance_of("scenario", scenario, PlacementScenario)
    reached = reached_users(positions_m_in(observation, scenario), scenario)
    covered = _covered(reached, files_in(observation), weights)
    scores = popularity_in(observation, popularity, prior, trust) * covered
    return action_for(observation, scores, margin)


class CoverageRule(ScoringRule):
    """`coverage` with its own estimate of the popularity.

    Args:
        scenario: The environment's scenario.
        estimator: Estimates the popularity, as a `DecayingCounts` does.
        discount: A user whom n other holders reach counts as `discount`^n.
        margin: The received file's score must exceed this many times the cached file's.

    Raises:
        ValueError: If a setting is out of its range.
    """

    def __init__(
        self,
        scenario: PlacementScenario,
        estimator: PopularityEstimator,
        discount: float = 0.0,
        margin: float = 1.0,
    ) -> None:
        super().__init__(scenario, estimator, margin)
        self._weights = _weights(discount, scenario.num_users)

    def _scores(self, position_m: Floats, files: Ints, popularity: Floats) -> Floats:
        reached = reached_users(position_m, self._scenario)
        return popularity * _covered(reached, files, self._weights)


def _weights(discount: float, num_users: int) -> Floats:
    return np.asarray(checks.number("discount", discount, 0.0, 1.0) ** np.arange(num_users + 1.0))


@kernel
def _covered(reached: tuple[Ints, Ints], files: Ints, weights: Floats) -> Floats:
    """Score each file, (K, 1 + C). A neighbour whom n other holders reach adds `weights[n]`."""
    start, users, columns = group_by_file(files, files.max(), np.arange(len(files)))
    others_from, others = reached
    covered = np.zeros(files.shape)
    holders = np.zeros(len(files), np.int64)
    first = 0
    while first < len(users):
        group = 2 * files[users[first], columns[first]]
        _count_holders(reached, users[first : start[group + 1]], 1, holders)
        for entry in range(first, start[group + 2]):
            user = users[entry]
            own = int(columns[entry] > 0)
            total = 0.0
            for other in others[others_from[user] : others_from[user + 1]]:
                total += weights[np.uint64(holders[np.uint64(other)] - own)]
            covered[user, columns[entry]] = total
        _count_holders(reached, users[first : start[group + 1]], -1, holders)
        first = start[group + 2]
    return covered


@in_place_kernel
def _count_holders(reached: tuple[Ints, Ints], holders: Ints, change: int, counts: Ints) -> None:
    others_from, others = reached
    for holder in holders:
        for other in others[others_from[holder] : others_from[holder + 1]]:
            counts[np.uint64(other)] += change
