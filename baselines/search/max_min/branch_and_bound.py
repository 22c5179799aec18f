"""Branch and bound that lists the sets that reach a common SINR and exceed a weight.

`SetFinder` runs the compiled search in short calls, so that a deadline or Ctrl-C can stop it.
"""

from collections.abc import Iterator

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, kernel
from d2denv.kernels.repair import share_user
from d2denv.kernels.types import Links
from d2denv.support.arrays import Floats

from ..deadline import Deadline
from .bounds import plan_branches
from .local_search import EMPTY_SET, FeasibleSet, score_set
from .tree import Tree, new_tree

# The multiplications in one compiled call, which take a few milliseconds.
_WORK_PER_CALL = 10_000_000
_MOST_LINKS_FOR_GUESSES = 1000
FOUND, PAUSED, EXHAUSTED, OUT_OF_ROOM = range(4)
# A little above the limit of power control, so that rounding never loses a feasible set.
_LIMIT = 1.0 + 1e-10
# The coupling of links that share a user: no pair of powers can overcome it.
_CONFLICT = 1e30


class OutOfTimeError(Exception):
    """Raised inside a search at its deadline, and caught where the search began."""


class SetFinder:
    """Lists the sets of one problem that reach a common SINR and exceed a total weight."""

    def __init__(self, links: Links, deadline: Deadline) -> None:
        self._links = links
        self._deadline = deadline
        self._tree = new_tree(len(links.tx))

    def bound(self, common_sinr: float, weight: Floats) -> float:
        """An upper bound on the weight of every set that reaches `common_sinr`."""
        bound = loose = start_search(self._tree, self._links, common_sinr, weight, -1.0)
        # Cores are sought only past the weight to beat, so each guess gives another valid bound.
        for guess in (0.5, 0.7, 0.85) if len(weight) <= _MOST_LINKS_FOR_GUESSES else ():
            bound = min(
                bound, start_search(self._tree, self._links, common_sinr, weight, guess * loose)
            )
        return bound

    def heavier_than(
        self, to_beat: float, common_sinr: float, weight: Floats
    ) -> Iterator[FeasibleSet]:
        """Yield every set that reaches `common_sinr`, with a total `weight` above `to_beat`."""
        self._check_time()
        if start_search(self._tree, self._links, common_sinr, weight, to_beat) <= to_beat:
            return
        while (status := continue_search(self._tree, weight, to_beat, _WORK_PER_CALL)) != EXHAUSTED:
            tree = self._tree
            if status == FOUND:
                found = score_set(self._links, np.sort(tree.chosen[: tree.depth[0]]))
                if found is not EMPTY_SET:
                    yield found
            elif status == OUT_OF_ROOM:
                matrices = np.empty(2 * len(tree.matrices))
                matrices[: len(tree.matrices)] = tree.matrices
                self._tree = tree._replace(matrices=matrices)
            self._check_time()

    def _check_time(self) -> None:
        if self._deadline.passed():
            raise OutOfTimeError


@kernel
def start_search(
    tree: Tree, links: Links, common_sinr: float, weight: Floats, to_beat: float
) -> float:
    """Write the root, where each link needs the higher of its minimum SINR and `common_sinr`.

    Returns a bound on the weight of any feasible set.
    """
    gain, noise_w, max_power_w, min_sinr, tx, rx = links
    scale = tree.scratch[0]
    size = 0
    for link in range(len(tx)):
        scale[link] = max(min_sinr[link], common_sinr) / (gain[link, link] * max_power_w[link])
        need = noise_w[link] * scale[link] / _LIMIT
        if need < 1.0:
            tree.link[0, size] = link
            tree.need[0, size] = need
            size += 1
    for i in range(size):
        link = tree.link[0, i]
        for j in range(size):
            other = tree.link[0, j]
            coupling = gain[other, link] * max_power_w[other] * scale[link]
            shared = share_user(tx[link], rx[link], tx[other], rx[other])
            tree.matrices[i * size + j] = _CONFLICT if shared else coupling
    tree.size[0] = size
    tree.offset[1] = size * size
    tree.depth[0] = 0
    return plan_branches(tree, 0, weight, to_beat)


@in_place_kernel
def _keep_compatible(tree: Tree, depth: int, pick: int) -> int:
    """List the candidates that can follow `pick`, with their new needs; return how many."""
    matrices = tree.matrices
    need = tree.need
    kept = tree.kept
    scratch = tree.scratch
    size = np.uint64(tree.size[depth])
    start = np.uint64(tree.offset[depth])
    v = np.uint64(pick)
    pick_need = need[depth, v]
    count = 0
    for i in range(size):
        received = matrices[start + i * size + v]
        caused = matrices[start + v * size + i]
        gain = 1.0 / (1.0 - received * caused)
        new_need = (need[depth, i] + received * pick_need) * gain
        fits = (gain > 0.0) & (new_need < 1.0) & (pick_need + caused * new_need < 1.0)
        if tree.is_open[depth, i] & fits:
            pick_power = pick_need + caused * new_need
            for row in range(size, size + np.uint64(depth)):
                at = start + row * size
                fits &= matrices[at + i] * new_need + matrices[at + v] * pick_power < 1.0
            kept[count] = i
            need[depth + 1, count] = new_need
            scratch[0, count] = gain
            scratch[1, count] = caused
            count += fits
    return count


@in_place_kernel
def _eliminate(tree: Tree, depth: int, pick: int, count: int) -> None:
    """Write the child node in which `pick` is chosen, with the kept candidates only."""
    matrices = tree.matrices
    kept = tree.kept
    scratch = tree.scratch
    size = np.uint64(tree.size[depth])
    start = np.uint64(tree.offset[depth])
    v = np.uint64(pick)
    width = np.uint64(count)
    out = np.uint64(tree.offset[depth + 1])
    pick_need = tree.need[depth, v]
    for row in range(count + depth):
        if row < count:
            at = start + np.uint64(kept[row]) * size
            gain = scratch[0, row]
            tree.link[depth + 1, row] = tree.link[depth, kept[row]]
        else:
            at = start + (size + np.uint64(row - count)) * size
            gain = 1.0 / (1.0 - matrices[at + v] * pick_need)
        received = matrices[at + v]
        for j in range(width):
            matrices[out + j] = (
                matrices[at + np.uint64(kept[j])] + received * scratch[1, j]
            ) * gain
        out += width
    for j in range(width):
        matrices[out + j] = scratch[1, j] / (1.0 - pick_need)
    tree.size[depth + 1] = count
    tree.offset[depth + 2] = out + width


@kernel
def continue_search(tree: Tree, weight: Floats, to_beat: float, work: int) -> int:
    """Continue the search for a set heavier than `to_beat`, for about `work` multiplications.

    After FOUND the set is `tree.chosen[: tree.depth[0]]`. After OUT_OF_ROOM, `tree.matrices`
    has to grow. Until EXHAUSTED, the next call goes on where this one stopped.
    """
    depth = tree.depth[0]
    status = PAUSED
    while work > 0:
        place = tree.cursor[depth] - 1
        size = tree.size[depth]
        if place < 0:
            if depth == 0:
                status = EXHAUSTED
                break
            depth -= 1
            continue
        if tree.offset[depth + 1] + (size + depth + 1) * size > len(tree.matrices):
            status = OUT_OF_ROOM
            break
        pick = tree.order[depth, place]
        tree.cursor[depth] = place
        tree.is_open[depth, pick] = False
        link = tree.link[depth, pick]
        gained = tree.gained[depth] + weight[link]
        count = _keep_compatible(tree, depth, pick)
        work -= 4 * (size + depth) * (count + 1) + 100
        within_reach = gained
        for i in range(count):
            within_reach += weight[tree.link[depth, tree.kept[i]]]
        if within_reach > to_beat:
            _eliminate(tree, depth, pick, count)
            tree.chosen[depth] = link
            tree.gained[depth + 1] = gained
            depth += 1
            plan_branches(tree, depth, weight, to_beat - gained)
            if gained > to_beat:
                status = FOUND
                break
    tree.depth[0] = depth
    return status
