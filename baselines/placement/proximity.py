"""The proximity rule: prefer the file whose copy shortens the links of the most requests."""

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, kernel
from d2denv.kernels.types import NO_FILE
from d2denv.support import checks
from d2denv.support.arrays import Floats, Ints
from d2denv.tasks.placement.movement import count_absent
from d2denv.tasks.placement.observation import group_by_file
from d2denv.tasks.placement.scenario import PlacementScenario

from .estimators import PopularityEstimator
from .neighbours import LinkModel, Neighbours, PositionForecast, add_holder, neighbours_of
from .scoring import ScoringRule


class ProximityRule(ScoringRule):
    """Scores a file by its popularity times an estimate of what this copy adds to the reward.

    A request goes to the nearest holder. So the copy adds a self hit, and a link to each neighbour
    who has no nearer holder, in place of the longer link that this neighbour would otherwise use.
    The links are valued as `OfflinePlacer` values them.

    Args:
        scenario: The environment's scenario.
        estimator: Estimates the popularity, as a `DecayingCounts` does.
        near: What the shortest link adds to the reward. A self hit adds 1 request.
        fall: A link of length d adds `near` x (1 - d / help distance)^`fall`.
        crowding: `fall` is multiplied by the relative density of users to this power.
        overlap: The share of the displaced link's worth that is subtracted, from 0 to 1.
        margin: The received file's score must exceed this many times the cached file's.
        lookahead: Plan for where walking users will be in this many phases.
        in_turns: Whether the users decide one after the other, each knowing the earlier choices.
            Users who decide at once may all store the same file, or all drop it.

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
        in_turns: bool = False,
    ) -> None:
        super().__init__(scenario, estimator, margin)
        self._links = LinkModel(near, fall, crowding)
        self._overlap = checks.number("overlap", overlap, 0.0, 1.0)
        self._forecast = PositionForecast(scenario.cell_side_m, lookahead)
        self._in_turns = in_turns
        self._self_hit = float(scenario.objective == "requests")

    def reset(self) -> None:
        """Forget the last episode."""
        super().reset()
        self._forecast.reset()

    def _action(self, position_m: Floats, files: Ints, popularity: Floats) -> Ints:
        if not self._in_turns:
            return super()._action(position_m, files, popularity)
        settings = self._overlap, self._self_hit, self._margin
        return _decide_in_turns(*self._valued_links(position_m), files, popularity, settings)

    def _scores(self, position_m: Floats, files: Ints, popularity: Floats) -> Floats:
        neighbours, worth = self._valued_links(position_m)
        links = link_gains(neighbours, files, worth, self._overlap)
        return popularity * np.maximum(links + self._self_hit, 0.0)

    def _valued_links(self, position_m: Floats) -> tuple[Neighbours, Floats]:
        neighbours = neighbours_of(self._forecast.update(position_m), self._scenario)
        num_absent = count_absent(position_m, self._scenario.cell_side_m)
        return neighbours, self._links.worth(neighbours, num_absent)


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


@kernel
def _decide_in_turns(
    neighbours: Neighbours,
    worth: Floats,
    files: Ints,
    popularity: Floats,
    settings: tuple[float, float, float],
) -> Ints:
    """Return the (K,) action if the users decide in the order of their numbers."""
    overlap, self_hit, margin = settings
    cached = files[:, 1:].copy()
    action = np.zeros(len(files), np.int64)
    for user in range(len(files)):
        received = files[user, 0]
        if received == NO_FILE:
            continue
        worst = 0
        lowest = np.inf
        for slot in range(cached.shape[1]):
            score = -np.inf
            if cached[user, slot] != NO_FILE:
                links = _link_gain(neighbours, worth, overlap, cached, user, cached[user, slot])
                score = popularity[user, 1 + slot] * max(links + self_hit, 0.0)
            if score < lowest:
                worst = slot
                lowest = score
        # Most received files would lose even as the only copy, and need no search for holders.
        as_only_copy = self_hit
        for pair in range(neighbours.start[user], neighbours.start[user + 1]):
            as_only_copy += worth[neighbours.opposite[pair]]
        if popularity[user, 0] * as_only_copy <= margin * lowest:
            continue
        links = _link_gain(neighbours, worth, overlap, cached, user, received)
        if popularity[user, 0] * max(links + self_hit, 0.0) > margin * lowest:
            cached[user, worst] = received
            action[user] = 1 + worst
    return action


@in_place_kernel
def _link_gain(
    neighbours: Neighbours, worth: Floats, overlap: float, cached: Ints, user: int, file: int
) -> float:
    """One entry of `link_gains`, for (K, C) caches that change too often to index the holders."""
    start, users, _, opposite = neighbours
    total = 0.0
    for pair in range(np.uint64(start[user]), np.uint64(start[user + 1])):
        requester = users[pair]
        displaced = len(users)
        for rival in range(start[requester], start[requester + 1]):
            holder = np.uint64(users[np.uint64(rival)])
            holds = False
            for slot in range(cached.shape[1]):
                holds |= cached[holder, slot] == file
            if holds and rival != opposite[pair]:
                displaced = rival
                break
        if opposite[pair] < displaced:
            total += worth[opposite[pair]] - overlap * worth[displaced]
    return total
