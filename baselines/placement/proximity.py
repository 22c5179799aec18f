"""The proximity rule: prefer the file whose copy shortens the links of the most requests."""

import numpy as np

from d2denv.kernels.compiler import kernel
from d2denv.placement.file_choices import group_by_file
from d2denv.placement.movement import count_absent
from d2denv.placement_scenario import PlacementScenario
from d2denv.support import checks
from d2denv.support.arrays import Floats, Ints

from .estimators import PopularityEstimator
from .forecast import PositionForecast
from .link_model import LinkModel
from .neighbours import Neighbours, add_holder, neighbours_of
from .scoring import ScoringRule


class ProximityRule(ScoringRule):
    """Scores a file by its popularity x what the user's copy adds to the reward, in a model.

    A request goes to the nearest holder. So the copy adds a self hit, and a link to each neighbour
    who has no nearer holder, in place of the longer link that this neighbour would otherwise use.
    The links are valued as `OfflinePlacer` values them.

    Args:
        scenario: The environment's scenario.
        estimator: Estimates the popularity: a `DecayingCounts` or a `BayesFilter`.
        near: What the shortest link adds to the reward. A self hit adds 1 request.
        fall: A link of length d adds `near` x (1 - d / help distance)^`fall`.
        crowding: `fall` is multiplied by the relative density of users to this power.
        overlap: The share of the displaced link's worth that is subtracted, from 0 to 1.
        margin: The received file's score must exceed this many times the cached file's.
        lookahead: Plan for where walking users will be in this many phases.

    Raises:
        ValueError: If a setting is out of its range.
    """

    def __init__(
        self,
        scenario: PlacementScenario,
        estimator: PopularityEstimator,
        near: float = 1.0,
        fall: float = 1.5,
        crowding: float = 1.0,
        overlap: float = 0.8,
        margin: float = 1.0,
        lookahead: float = 0.0,
    ) -> None:
        super().__init__(scenario, estimator, margin)
        self._links = LinkModel(near, fall, crowding)
        self._overlap = checks.number("overlap", overlap, 0.0, 1.0)
        self._forecast = PositionForecast(scenario.cell_side_m, lookahead)

    def reset(self) -> None:
        """Forget the last episode."""
        super().reset()
        self._forecast.reset()

    def _scores(self, position_m: Floats, files: Ints, popularity: Floats) -> Floats:
        neighbours = neighbours_of(self._forecast.update(position_m), self._scenario)
        worth = self._links.worth(neighbours, count_absent(position_m, self._scenario.cell_side_m))
        links = link_gains(neighbours, files, worth, self._overlap)
        return popularity * np.maximum(links + (self._scenario.objective == "requests"), 0.0)


@kernel
def link_gains(neighbours: Neighbours, files: Ints, worth: Floats, overlap: float) -> Floats:
    """Return the worth of each copy's links minus that of the links they displace, (K, 1 + C)."""
    start, users, columns = group_by_file(files, files.max(), np.arange(len(files)))
    pairs_from, others, _, opposite = neighbours
    gains = np.zeros(files.shape)
    no_pair = len(others)
    nearest = np.full(len(files), no_pair)
    second = np.full(len(files), no_pair)
    first = 0
    while first < len(users):
        group = 2 * files[users[first], columns[first]]
        for at in range(first, start[group + 1]):
            add_holder(neighbours, users[at], nearest, second)
        for entry in range(first, start[group + 2]):
            user = users[entry]
            total = 0.0
            for pair in range(np.uint64(pairs_from[user]), np.uint64(pairs_from[user + 1])):
                requester = np.uint64(others[pair])
                displaced = (
                    second[requester]
                    if nearest[requester] == opposite[pair]
                    else nearest[requester]
                )
                gain = worth[np.uint64(opposite[pair])] - overlap * worth[np.uint64(displaced)]
                total += gain * (opposite[pair] < displaced)
            gains[user, columns[entry]] = total
        for at in range(first, start[group + 1]):
            for reached in range(pairs_from[users[at]], pairs_from[users[at] + 1]):
                nearest[np.uint64(others[reached])] = no_pair
                second[np.uint64(others[reached])] = no_pair
        first = start[group + 2]
    return gains
