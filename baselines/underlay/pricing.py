"""The pricing problem: the pairs and levels that add most on one band, less the pairs' prices.

It is solved by depth-first branch and bound. A candidate is a silent pair at one level. A node
switches its most promising candidate on, which makes a child, and later goes on without it.

Below a node, a candidate earns at most its rate beside the node's senders, less its price, less a
penalty for the rate that it takes from those senders. A rate is convex and falling in interference,
so a candidate does the least harm when others have interfered already. Put the candidates in any
order, and let the penalty be a candidate's harm once all earlier pairs are on at their highest
earlier level. The penalties of any set are then at most its harm, as in
`search/full_power/bounds.py`. The bound adds each pair's best candidate, if that earns anything.
"""

import math
from typing import NamedTuple

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, kernel
from d2denv.kernels.types import Fields
from d2denv.support.arrays import Bools, Floats, Ints
from d2denv.tasks.underlay.problem import UnderlayProblem
from d2denv.tasks.underlay.rules import CELLULAR_WEIGHT, FIRST_LEVEL_W, MIN_CELLULAR_SINR, SILENT

from ..search.deadline import Deadline
from ..search.full_power.interference import LN_2, LOG_ERROR, log1p_ratio
from .band import (
    Senders,
    added_reward,
    fits,
    list_senders,
    loss_ratio,
    new_senders,
    unwanted_at,
)

# A step is the work for one candidate. One compiled call takes a few milliseconds, so that Python
# sees Ctrl-C and the deadline.
_STEPS_PER_CALL = 100_000
_COLUMNS_KEPT = 8
# Interference is rounded up by more than the error of a sum, which can only lower a penalty.
_ROUND_UP = 1.0 + 1e-11
# One more loss ratio, which is at most 1e100, keeps a product within floating point.
_LARGEST_PRODUCT = 1e200


class Tree(NamedTuple):
    """A search on one band. It lives in arrays, so that it can pause. Rows are depths."""

    depth: Ints  # (1,) the number of pairs that are on, or -1 at the end
    action: Ints  # (pairs,) of the present node
    chosen: Ints  # (pairs,) the pair that each depth has switched on
    value: Floats  # (pairs + 1,) what the node's pairs add to the reward, less their prices
    open_bound: Floats  # (pairs + 1,) on the values that are still to be found below the node
    size: Ints  # (pairs + 1,) the number of candidates
    pair: Ints  # (pairs + 1, pairs * levels) of each candidate
    level: Ints  # likewise
    net_rate: Floats  # likewise; the candidate's rate less its price, falling along a row
    best_value: Floats  # (1,)
    num_found: Ints  # (1,) how often the best value has risen
    found: Ints  # (_COLUMNS_KEPT, pairs) the last actions that have raised it, in a ring


class Priced(NamedTuple):
    """The outcome of the search on one band."""

    columns: Ints
    """(count, pairs) actions that use only this band, and beat the known value."""
    upper_bound: float
    is_finished: bool


class Pricer:
    """Searches the bands of a problem. It skips what cannot gain more than `tolerance`."""

    def __init__(self, problem: UnderlayProblem, tolerance: float, deadline: Deadline) -> None:
        self._gains = problem.all_gains
        self._budget = problem.budget
        self._tolerance = tolerance
        self._deadline = deadline
        n = len(problem)
        shape = n + 1, n * problem.num_levels
        self._tree = Tree(
            depth=np.empty(1, np.int64),
            action=np.empty(n, np.int64),
            chosen=np.empty(n, np.int64),
            value=np.empty(n + 1),
            open_bound=np.empty(n + 1),
            size=np.empty(n + 1, np.int64),
            pair=np.empty(shape, np.int64),
            level=np.empty(shape, np.int64),
            net_rate=np.empty(shape),
            best_value=np.empty(1),
            num_found=np.empty(1, np.int64),
            found=np.empty((_COLUMNS_KEPT, n), np.int64),
        )

    def search(self, band: int, allowed: Bools, prices: Floats, known: float, steps: int) -> Priced:
        """Look among the `allowed` pairs for more than the value `known`, for about `steps`."""
        tree = self._tree
        fields = self._gains[band], self._budget, band, prices, tuple(tree)
        _start_search(*fields, allowed, known)
        while tree.depth[0] >= 0 and steps > 0 and not self._deadline.passed():
            _continue_search(*fields, self._tolerance, min(steps, _STEPS_PER_CALL))
            steps -= _STEPS_PER_CALL
        depth = tree.depth.item()
        bound = max([tree.best_value.item() + self._tolerance, *tree.open_bound[: depth + 1]])
        return Priced(tree.found[: tree.num_found.item()].copy(), bound, depth < 0)


@kernel
def _start_search(
    gain: Floats,
    budget: Floats,
    band: int,
    prices: Floats,
    fields: Fields,
    allowed: Bools,
    known: float,
) -> None:
    tree = Tree(*fields)
    size = 0
    for pair in range(len(allowed)):
        tree.action[pair] = SILENT
        for level in range(len(budget) - FIRST_LEVEL_W):
            tree.pair[0, size] = pair
            tree.level[0, size] = level
            size += allowed[pair]
    tree.size[0] = size
    tree.depth[0] = tree.num_found[0] = 0
    tree.value[0] = 0.0
    tree.open_bound[0] = math.inf
    tree.best_value[0] = known
    senders = new_senders(len(gain))
    list_senders(gain, budget, band, tree.action, senders)
    _list_candidates(gain, budget, prices, tree, senders, 0)


@kernel
def _continue_search(
    gain: Floats,
    budget: Floats,
    band: int,
    prices: Floats,
    fields: Fields,
    tolerance: float,
    steps: int,
) -> None:
    tree = Tree(*fields)
    senders = new_senders(len(gain))
    earnings = np.empty(tree.pair.shape[1])
    by_link = np.empty((3, len(gain)))
    depth = tree.depth[0]
    listed_depth = -1
    while depth >= 0 and steps > 0:
        to_beat = tree.best_value[0] + tolerance
        if tree.size[depth] and tree.open_bound[depth] > to_beat:
            if listed_depth != depth:
                list_senders(gain, budget, band, tree.action, senders)
            steps -= tree.size[depth]
            bound = _bound_node(gain, budget, tree, senders, depth, earnings, by_link)
            tree.open_bound[depth] = min(tree.open_bound[depth], bound)
        if tree.size[depth] == 0 or tree.open_bound[depth] <= to_beat:
            depth -= 1
            listed_depth = -1
            if depth >= 0:
                tree.action[tree.chosen[depth]] = SILENT
            continue
        pair, level = _take_candidate(tree, depth, earnings, by_link[0], bound - to_beat)
        added = added_reward(gain, budget, senders, depth + 1, pair, budget[FIRST_LEVEL_W + level])
        tree.chosen[depth] = pair
        tree.action[pair] = 1 + band * (len(budget) - FIRST_LEVEL_W) + level
        depth += 1
        tree.value[depth] = tree.value[depth - 1] + added - prices[pair]
        tree.open_bound[depth] = tree.open_bound[depth - 1]
        if tree.value[depth] > to_beat:
            tree.best_value[0] = tree.value[depth]
            for link in range(len(tree.action)):
                tree.found[tree.num_found[0] % _COLUMNS_KEPT, link] = tree.action[link]
            tree.num_found[0] += 1
        list_senders(gain, budget, band, tree.action, senders)
        listed_depth = depth
        _list_candidates(gain, budget, prices, tree, senders, depth)
    tree.depth[0] = depth


@in_place_kernel
def _list_candidates(
    gain: Floats, budget: Floats, prices: Floats, tree: Tree, senders: Senders, depth: int
) -> None:
    """Sort those of the parent's candidates that fit, and whose rate is above their price."""
    node = np.uint64(depth)
    parent = np.uint64(max(depth - 1, 0))
    size = 0
    for index in range(tree.size[parent]):
        pair = tree.pair[parent, index]
        level = tree.level[parent, index]
        power_w = budget[np.uint64(FIRST_LEVEL_W + level)]
        own = np.uint64(pair)
        if tree.action[own] != SILENT or not fits(gain, budget, senders, depth + 1, pair, power_w):
            continue
        sinr = power_w * gain[own, own] / unwanted_at(gain, budget, senders, depth + 1, pair)
        net_rate = math.log1p(sinr) / LN_2 - prices[own]
        if net_rate <= 0.0:
            continue
        place = size
        while place > 0 and tree.net_rate[node, np.uint64(place - 1)] < net_rate:
            _move_candidate(tree, depth, place - 1, place)
            place -= 1
        tree.pair[node, place] = pair
        tree.level[node, place] = level
        tree.net_rate[node, place] = net_rate
        size += 1
    tree.size[node] = size


@in_place_kernel
def _move_candidate(tree: Tree, depth: int, old: int, new: int) -> None:
    source = np.uint64(depth), np.uint64(old)
    target = np.uint64(depth), np.uint64(new)
    tree.pair[target] = tree.pair[source]
    tree.level[target] = tree.level[source]
    tree.net_rate[target] = tree.net_rate[source]


@in_place_kernel
def _bound_node(
    gain: Floats,
    budget: Floats,
    tree: Tree,
    senders: Senders,
    depth: int,
    earnings: Floats,
    by_link: Floats,
) -> float:
    """Write the most that each candidate can earn, and in `by_link[0]` that of each pair."""
    best_earning = by_link[0]
    highest_w = by_link[1]  # of each pair's candidates so far
    unwanted_w = by_link[2]  # at each sender's receiver, with all pairs at those powers
    for link in range(len(gain)):
        best_earning[link] = highest_w[link] = 0.0
    for index in range(depth + 1):
        unwanted_w[index] = senders.unwanted_w[index]
    # No feasible set passes this at the station, so no penalty has to start beyond it.
    limit_w = math.inf
    if budget[MIN_CELLULAR_SINR] > 0.0:
        limit_w = _ROUND_UP * senders.signal_w[0] / budget[MIN_CELLULAR_SINR]
    node = np.uint64(depth)
    bound: float = tree.value[node]
    for place in range(tree.size[node]):
        pair = np.uint64(tree.pair[node, place])
        power_w = budget[np.uint64(FIRST_LEVEL_W + tree.level[node, place])]
        earlier_w = highest_w[pair]
        highest_w[pair] = max(earlier_w, power_w)
        cellular_ratio = pairs_ratio = 0.0
        for index in range(depth + 1):
            path = gain[pair, np.uint64(senders.link[index])]
            added_w = power_w * path
            before_w = _ROUND_UP * unwanted_w[index] - earlier_w * path
            unwanted_w[index] += (highest_w[pair] - earlier_w) * path
            if index == 0:
                before_w = min(before_w, limit_w - added_w)
                cellular_ratio = loss_ratio(senders.signal_w[0], before_w, added_w)
            else:  # the product of all (1 + ratio), less 1, needs only one logarithm
                ratio = loss_ratio(senders.signal_w[index], before_w, added_w)
                pairs_ratio = min(pairs_ratio + ratio + ratio * pairs_ratio, _LARGEST_PRODUCT)
        penalty = log1p_ratio(pairs_ratio, 1.0)
        penalty += budget[CELLULAR_WEIGHT] * log1p_ratio(cellular_ratio, 1.0)
        earnings[place] = earning = tree.net_rate[node, place] - (1.0 - LOG_ERROR) * penalty
        bound += max(earning - best_earning[pair], 0.0)
        best_earning[pair] = max(earning, best_earning[pair])
    return bound


@in_place_kernel
def _take_candidate(
    tree: Tree, depth: int, earnings: Floats, best_earning: Floats, gap: float
) -> tuple[int, int]:
    """Remove the candidate that can earn most, and return its pair and level.

    A candidate is dropped if its being on would lower the bound by `gap`, to the value to beat.
    """
    best = 0
    for place in range(tree.size[depth]):
        if earnings[place] > earnings[best]:
            best = place
    taken = tree.pair[depth, best], tree.level[depth, best]
    size = 0
    for place in range(tree.size[depth]):
        if place != best and best_earning[tree.pair[depth, place]] - earnings[place] < gap:
            _move_candidate(tree, depth, place, size)
            size += 1
    tree.size[depth] = size
    return taken
