"""The long search for the best known actions of a benchmark's episode, with hindsight.

Requests do not depend on the actions, so the search reads them all beforehand. Given the other
users' caches in every phase, dynamic programming finds the files that one user should hold in turn,
if links are valued by their lengths as in `ProximityRule`. The users take turns at this. After the
first rounds, each part of a new plan is kept only if the simulator's rewards do not fall.
"""

import numpy as np
from numpy.typing import ArrayLike

from d2denv.kernels.compiler import kernel
from d2denv.kernels.types import NO_FILE
from d2denv.model.network import Network
from d2denv.support.arrays import Floats, Ints
from d2denv.tasks.placement.env import D2DCachePlacementEnv
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.simulator import PlacementBatch

from .neighbours import LinkModel, Neighbours, neighbours_of

_FREE_KEYWORDS = ("num_users", "phases_per_episode", "popularity_drift")
_UNCHECKED_ROUNDS = 6
_CHECKED_ROUNDS = 20
# In a checked round, the worth of each link is multiplied by a log-normal factor of this spread.
_SPREAD = 0.6


def search(
    env: D2DCachePlacementEnv, time_limit_s: float, rng: np.random.Generator
) -> tuple[ArrayLike, float, bool]:
    """Search for a fixed number of rounds, whatever the time limit.

    Raises:
        ValueError: The scenario differs from the default in more than its size and its drift.
    """
    scenario = env.scenario
    free = {name: getattr(scenario, name) for name in _FREE_KEYWORDS}
    if scenario.keywords() != PlacementScenario(**free).keywords():
        raise ValueError(f"the search assumes the defaults, except for {', '.join(free)}")
    first = env.network
    keep = np.zeros(scenario.num_users, np.int64)
    later = [env.step(keep)[0]["received"] for _ in range(scenario.phases_per_episode)]
    requests = np.array([first.requested, *later], np.int64)
    held = np.tile(first.cached[:, 0], (len(requests), 1))
    assert first.position_m is not None  # only node gains may lack them
    neighbours = neighbours_of(first.position_m, scenario)
    bound = _bound(neighbours, requests, held.copy())
    worth = LinkModel(near=0.8, fall=1.5, crowding=1.0).worth(neighbours)
    for _ in range(_UNCHECKED_ROUNDS):
        for user in rng.permutation(scenario.num_users).tolist():
            _plan_user(neighbours, worth, 0.95, requests, held, user)
    simulator = _AllPhases(scenario, first, requests)
    rewards = simulator.rewards(held, np.arange(len(held)))
    for _ in range(_CHECKED_ROUNDS):
        for user in rng.permutation(scenario.num_users).tolist():
            before = held[:, user].copy()
            varied = worth * rng.lognormal(0.0, _SPREAD, len(worth))
            _plan_user(neighbours, varied, rng.random(), requests, held, user)
            nearby = neighbours.users[neighbours.start[user] : neighbours.start[user + 1]]
            wanted = requests[:, nearby].T
            is_changed = held[:, user] != before
            matters = ((wanted == before) | (wanted == held[:, user])).any(axis=0)
            phases = np.flatnonzero(is_changed & matters)
            gains = np.zeros(len(held))
            gains[phases] = simulator.rewards(held, phases) - rewards[phases]
            # Between two phases in which the plans agree, the user can follow either plan.
            parts = np.cumsum(~is_changed)
            is_kept = np.bincount(parts, gains)[parts] >= 0.0
            held[~is_kept, user] = before[~is_kept]
            rewards += gains * is_kept
    return (held[1:] != held[:-1]).astype(np.int64), bound, False


class _AllPhases:
    """A simulator with one row for each phase of an episode, so that any can be played again."""

    def __init__(self, scenario: PlacementScenario, first: Network, requests: Ints) -> None:
        self._batch = batch = PlacementBatch(scenario, len(requests))
        users = batch.users_for({"network": first})
        batch.start([0] * len(requests), batch.phases.rows, [users] * len(requests))
        batch.states.requested[:] = requests

    def rewards(self, held: Ints, phases: Ints) -> Floats:
        """The rewards of some phases, if the users hold these files, (all phases, K)."""
        batch = self._batch
        batch.states.cached[phases, :, 0] = held[phases]
        batch.phases.go_to(0, 0, phases)
        return batch.deliveries.score(phases).reward + batch.phases.phases.self_hits[phases]


def _bound(neighbours: Neighbours, requests: Ints, held: Ints) -> float:
    """The mean reward if each user planned as if it were the only holder, and all links fitted."""
    every_link = np.append(np.ones(len(neighbours.users)), 0.0)
    total = 0.0
    for user in range(held.shape[1]):
        held[1:] = NO_FILE
        total += _plan_user(neighbours, every_link, 0.0, requests, held, user)
    return total / (len(held) - 1)


@kernel
def _plan_user(
    neighbours: Neighbours, worth: Floats, overlap: float, requests: Ints, held: Ints, user: int
) -> float:
    """Write the best files of one user into `held`, and return what they add to the rewards.

    `requests` and `held` are (phases + 1, K). After phase t a user may store `requests[t]`.
    """
    start, users, _, opposite = neighbours
    # By file, the most that the user can have earned so far if it holds that file now.
    earned = np.full(max(requests.max(), held[0, user]) + 1, -np.inf)
    last_sent = np.zeros(len(earned), np.int64)
    dropped = np.full(len(requests), NO_FILE)
    best = held[0, user]
    earned[best] = 0.0
    for phase in range(1, len(requests)):
        received = requests[phase - 1, user]
        if earned[best] > earned[received]:
            earned[received] = earned[best]
            dropped[phase] = best
        for pair in range(start[user], start[user + 1]):
            requester = users[pair]
            file = requests[phase, requester]
            if last_sent[file] == phase or earned[file] == -np.inf:  # a user sends on one link
                continue
            displaced = len(users)
            for rival in range(start[requester], start[requester + 1]):
                if users[rival] != user and held[phase, users[rival]] == file:
                    displaced = rival
                    break
            if opposite[pair] < displaced:
                gain = 1.0 if requester == user else worth[opposite[pair]]
                earned[file] += gain - overlap * worth[displaced]
                last_sent[file] = 0 if requester == user else phase
                if earned[file] > earned[best]:
                    best = file
    total = earned[best]
    for phase in range(len(requests) - 1, 0, -1):
        held[phase, user] = best
        if best == requests[phase - 1, user] and dropped[phase] != NO_FILE:
            best = dropped[phase]
    return float(total)
