"""The offline reference: it knows the popularity, and may put any file anywhere.

It improves the placement by simulated annealing, on a model of the reward. In the model a request
goes to the nearest holder. A self hit is always served. A link is worth less the longer it is,
and the more requests its helper attracts, because a helper serves one request per phase.
"""

import math
from typing import NamedTuple

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, kernel
from d2denv.kernels.randomness import CACHES, open_stream, uniform
from d2denv.model.network import Network
from d2denv.support import checks
from d2denv.support.arrays import Bools, Floats, Ints
from d2denv.tasks.placement.movement import count_absent
from d2denv.tasks.placement.parts import movement_of
from d2denv.tasks.placement.scenario import PlacementScenario

from .neighbours import LinkModel, Neighbours, PositionForecast, add_holder, neighbours_of


class _Schedule(NamedTuple):
    """One run of the annealing. The temperature falls linearly to 0."""

    moves_per_slot: int
    temperature: float  # as a share of what a cache slot earns on average


_FIRST_RUN = _Schedule(1500, 0.08)
_AFTER_A_WALK = _Schedule(30, 0.004)
# Python can react to Ctrl-C only between two calls of a kernel.
_MOVES_PER_CALL = 200_000


class _Placement(NamedTuple):
    """K users with C cache slots each, and the M most popular files by rank.

    Pairs are numbered as in `Neighbours`, and the number after the last pair stands for none.
    """

    ranks: Ints  # (K, C), the cached files
    holds: Bools  # (M, K)
    nearest: Ints  # (M, K), the pair from a user to the file's nearest holder, which may be itself
    second: Ints  # (M, K), the pair to the second nearest holder
    load: Floats  # (K + 1,), the worth of the links that a helper is asked for, per phase


class _Model(NamedTuple):
    popularity: Floats  # (M,)
    link_worth: Floats  # (pairs + 1,)
    helper: Ints  # (pairs + 1,), the other user of each pair, and K for none
    self_hit_worth: float
    congestion: float


class OfflinePlacer:
    """Finds caches for `set_caches`. They are the best known, and not proven optimal.

    Use a new placer for each episode.

    Args:
        scenario: The environment's scenario.
        near: What the shortest link adds to the reward, in the model. A self hit adds 1 request.
        fall: A link of length d adds `near` x ((1 - d / help distance)^`fall` - `cost`).
        congestion: A helper with a load of x serves x / (1 + `congestion` x).
        crowding: `fall` is multiplied by the relative density of users to this power.
        cost: The harm that any link does to the others. Above 0, the placer avoids long links.
        effort: Multiplies the number of annealing moves.
        lookahead: Plan for where walking users will be in this many phases.

    Raises:
        ValueError: If a setting is out of its range.
    """

    def __init__(
        self,
        scenario: PlacementScenario,
        near: float = 1.0,
        fall: float = 1.0,
        congestion: float = 2.0,
        crowding: float = 0.0,
        cost: float = 0.0,
        effort: float = 1.0,
        lookahead: float = 0.0,
    ) -> None:
        checks.instance_of("scenario", scenario, PlacementScenario)
        self._scenario = scenario
        self._links = LinkModel(near, fall, crowding, cost)
        self._congestion = checks.number("congestion", congestion, 0.0, 100.0)
        self._effort = checks.number("effort", effort, 1e-3, 1e3)
        self._forecast = PositionForecast(scenario.cell_side_m, lookahead)
        self._users_arrive = movement_of(scenario).has_absent_users
        self._num_absent = 0
        self._most_files = 0
        self._calls = 0
        self._popularity: Floats = np.zeros(0)
        self._neighbours: Neighbours | None = None

    def __call__(self, network: Network, popularity: Floats) -> Ints:
        """Place the files for one phase.

        Args:
            network: The users, as the environment's `network` gives them.
            popularity: (num_files,) the true popularity.

        Returns:
            (num_users, cache_size) file numbers.
        """
        position_m = network.position_m
        if position_m is None:  # under node_gains, whose neighbours need no positions
            position_m = np.zeros((len(network), 2))
        self._num_absent = count_absent(position_m, self._scenario.cell_side_m)
        neighbours = neighbours_of(self._forecast.update(position_m), self._scenario)
        if not np.array_equal(popularity, self._popularity):
            self._popularity = np.array(popularity)
            self._files = np.argsort(-popularity, kind="stable")
        slots = self._scenario.cache_size
        if self._neighbours is None or self._users_arrive:  # a crowd has room for more files
            useful_files = slots * (3 * len(neighbours.users) // len(network) + 4)
            self._most_files = max(self._most_files, useful_files)
        if self._neighbours is None:
            self._ranks = np.tile(np.arange(slots), (len(network), 1))
            self._anneal(neighbours, _FIRST_RUN)
        elif self._neighbours is not neighbours:  # a drift alone only renames the files
            self._anneal(neighbours, _AFTER_A_WALK)
        self._neighbours = neighbours
        return np.asarray(self._files[self._ranks])

    def _anneal(self, neighbours: Neighbours, schedule: _Schedule) -> None:
        ranks = self._ranks
        popularity = self._popularity[self._files[: self._most_files]]
        model = _Model(
            popularity,
            self._links.worth(neighbours, self._num_absent),
            np.append(neighbours.users, len(ranks)),
            float(self._scenario.objective == "requests"),
            self._congestion,
        )
        shape = len(popularity), len(ranks)
        nearest, second = np.full((2, *shape), len(neighbours.users))
        load = np.zeros(len(ranks) + 1)
        placement = _Placement(ranks, np.zeros(shape, bool), nearest, second, load)
        per_slot = max(_fill(neighbours, model, placement), 0.0) / ranks.size
        hottest = schedule.temperature * (per_slot + popularity[len(popularity) // 3])
        moves = math.ceil(self._effort * schedule.moves_per_slot * ranks.size)
        for done in range(0, moves, _MOVES_PER_CALL):
            self._calls += 1
            count = min(_MOVES_PER_CALL, moves - done)
            first = hottest * (1.0 - done / moves)
            last = hottest * (1.0 - (done + count) / moves)
            _try_moves(neighbours, model, placement, self._calls, count, (first, last))


@in_place_kernel
def _served(model: _Model, load: float) -> float:
    return load / (1.0 + model.congestion * abs(load))


@in_place_kernel
def _add_copy(neighbours: Neighbours, placement: _Placement, user: int, rank: int) -> None:
    placement.holds[rank, user] = True
    add_holder(neighbours, user, placement.nearest[rank], placement.second[rank])


@in_place_kernel
def _remove_copy(neighbours: Neighbours, placement: _Placement, user: int, rank: int) -> None:
    start, users, _, opposite = neighbours
    holds = placement.holds[rank]
    nearest = placement.nearest[rank]
    second = placement.second[rank]
    holds[user] = False
    for pair in range(start[user], start[user + 1]):
        requester = users[pair]
        if opposite[pair] <= second[requester]:
            if opposite[pair] == nearest[requester]:
                nearest[requester] = second[requester]
            following = second[requester] + 1
            while following < start[requester + 1] and not holds[users[following]]:
                following += 1
            second[requester] = following if following < start[requester + 1] else len(users)


@kernel
def _fill(neighbours: Neighbours, model: _Model, placement: _Placement) -> float:
    """Fill the other arrays of a placement from its `ranks`, and return its reward in the model."""
    reward = 0.0
    for user in range(len(placement.ranks)):
        for rank in placement.ranks[user]:
            _add_copy(neighbours, placement, user, rank)
            reward += model.self_hit_worth * model.popularity[rank]
    for rank in range(len(model.popularity)):
        for pair in placement.nearest[rank]:
            placement.load[model.helper[pair]] += model.link_worth[pair] * model.popularity[rank]
    for load in placement.load:
        reward += _served(model, load)
    return reward


class _LoadChanges(NamedTuple):
    """How a move would change the loads."""

    helpers: Ints  # whose load changes; a helper may be listed twice
    amounts: Floats  # (K + 1,), by helper


@in_place_kernel
def _list_changes(
    neighbours: Neighbours,
    model: _Model,
    placement: _Placement,
    move: tuple[int, int, int],
    changes: _LoadChanges,
) -> int:
    """Note the changes if a user swaps an old rank for a new one. Returns the helpers listed."""
    user, old, new = move
    helpers, amounts = changes
    old_popularity = model.popularity[old]
    new_popularity = model.popularity[new]
    no_pair = len(neighbours.users)
    own_change = 0.0
    count = 1
    for pair in range(np.uint64(neighbours.start[user]), np.uint64(neighbours.start[user + 1])):
        requester = np.uint64(neighbours.users[pair])
        to_user = neighbours.opposite[pair]
        if placement.nearest[np.uint64(old), requester] == to_user:
            own_change -= model.link_worth[np.uint64(to_user)] * old_popularity
            other = placement.second[np.uint64(old), requester]
            if other != no_pair:
                helpers[count] = model.helper[other]
                amounts[helpers[count]] += model.link_worth[other] * old_popularity
                count += 1
        other = placement.nearest[np.uint64(new), requester]
        if to_user < other:
            own_change += model.link_worth[np.uint64(to_user)] * new_popularity
            if other != no_pair:
                helpers[count] = model.helper[other]
                amounts[helpers[count]] -= model.link_worth[other] * new_popularity
                count += 1
    helpers[0] = user
    amounts[user] += own_change
    return count


@kernel
def _try_moves(
    neighbours: Neighbours,
    model: _Model,
    placement: _Placement,
    key: int,
    moves: int,
    temperatures: tuple[float, float],
) -> None:
    """Propose other files for random cache slots, and accept each by the Metropolis rule."""
    stream = open_stream(key, CACHES, 0)
    num_users, slots = placement.ranks.shape
    load = placement.load
    changes = _LoadChanges(np.empty(2 * num_users + 1, np.int64), np.zeros(num_users + 1))
    amounts = np.empty(len(changes.helpers))
    for move in range(moves):
        user, slot = divmod(int(uniform(stream, 3 * move) * num_users * slots), slots)
        draw = uniform(stream, 3 * move + 1)
        old = placement.ranks[user, slot]
        new = int(draw * draw * len(model.popularity))  # popular files are proposed more often
        if placement.holds[new, user]:
            continue
        count = _list_changes(neighbours, model, placement, (user, old, new), changes)
        gain = model.self_hit_worth * (model.popularity[new] - model.popularity[old])
        for index in range(count):
            helper = np.uint64(changes.helpers[index])
            amounts[index] = changes.amounts[helper]
            changes.amounts[helper] = 0.0
            gain += _served(model, load[helper] + amounts[index]) - _served(model, load[helper])
        temperature = temperatures[0] + (temperatures[1] - temperatures[0]) * move / moves
        if gain > temperature * math.log(uniform(stream, 3 * move + 2)):
            for index in range(count):
                load[changes.helpers[index]] += amounts[index]
            _remove_copy(neighbours, placement, user, old)
            _add_copy(neighbours, placement, user, new)
            placement.ranks[user, slot] = new
