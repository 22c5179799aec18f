"""Compiled branch and bound: the sets that are feasible at one level and heavy enough.

A node holds the Schur complement of its chosen links. In it, candidate i needs the power
fraction x_i = need_i + sum_j G_ij x_j, and chosen link s stays within its limit while
sum_j R_sj x_j < 1. Two candidates exclude each other if they break one of those limits even
without the rest. A set takes at most one link from a group of mutually exclusive ones, so a
cover by such groups (a colouring) bounds its weight, as in maximum-clique solvers.

The search keeps its stack in arrays, so that it can pause and go on.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from d2denv.kernels.compiler import kernel
from d2denv.kernels.ranking import descending
from d2denv.kernels.repair import share_user
from d2denv.kernels.types import Bools, Floats, Ints, Links

FOUND, PAUSED, EXHAUSTED, OUT_OF_ROOM = range(4)

# A little above the limit of power control, so that rounding never loses a feasible set.
_LIMIT = 1.0 + 1e-10
# The coupling of links that share a user: no pair of powers can overcome it.
_CONFLICT = 1e30


class Tree(NamedTuple):
    """The stack of a search over n links. Rows are depths; columns, a node's candidates."""

    matrices: Floats  # each node's G, then its R, row by row
    offset: Ints  # (n + 2,) where a node's matrices start
    size: Ints  # (n + 1,) a node's candidates
    link: Ints  # (n + 1, n)
    need: Floats  # (n + 1, n)
    alive: Bools  # (n + 1, n) not yet branched on
    order: Ints  # (n + 1, n) candidates by colour; branching goes from the end
    bound: Floats  # (n + 1, n) the most weight that order[: i + 1] can give
    cursor: Ints  # (n + 1,) how much of the order is left
    gained: Floats  # (n + 1,) the weight of the chosen links
    chosen: Ints  # (n,)
    depth: Ints  # (1,)
    kept: Ints  # (n,) scratch
    scratch: Floats  # (3, n)
    bits: NDArray[np.uint64]  # (n + 2, words) scratch: exclusions, then two sets


def new_tree(n: int) -> Tree:
    """Room for a search over `n` links."""
    return Tree(
        matrices=np.empty(8 * n * n + 1),
        offset=np.zeros(n + 2, np.int64),
        size=np.zeros(n + 1, np.int64),
        link=np.empty((n + 1, n), np.int64),
        need=np.empty((n + 1, n)),
        alive=np.empty((n + 1, n), np.bool_),
        order=np.empty((n + 1, n), np.int64),
        bound=np.empty((n + 1, n)),
        cursor=np.zeros(n + 1, np.int64),
        gained=np.zeros(n + 1),
        chosen=np.empty(n, np.int64),
        depth=np.zeros(1, np.int64),
        kept=np.empty(n, np.int64),
        scratch=np.empty((3, n)),
        bits=np.empty((n + 2, n // 64 + 1), np.uint64),
    )


@kernel
def plant(tree: Tree, links: Links, level: float, weight: Floats) -> float:
    """Start a search at SINRs max(floor, level). Returns a bound on the weight of any set."""
    gain, noise_w, max_power_w, min_sinr, tx, rx = links
    n = len(tx)
    scale, ease = np.empty(n), np.empty(n)
    for i in range(n):
        scale[i] = max(min_sinr[i], level) / (gain[i, i] * max_power_w[i])
    for i in range(n):
        ease[i] = 0.0
        for j in range(n):
            echo = gain[i, j] * gain[j, i] * scale[i] * scale[j] * max_power_w[i] * max_power_w[j]
            ease[i] -= 1.0 if share_user(tx, rx, i, j) else min(echo, 1.0)
    size = 0
    for link in descending(ease):
        need = noise_w[link] * scale[link] / _LIMIT
        if need < 1.0:
            tree.link[0, size], tree.need[0, size] = link, need
            size += 1
    for i in range(size):
        link = tree.link[0, i]
        for j in range(size):
            other = tree.link[0, j]
            coupling = gain[other, link] * max_power_w[other] * scale[link]
            tree.matrices[i * size + j] = _CONFLICT if share_user(tx, rx, link, other) else coupling
    tree.size[0], tree.offset[1], tree.depth[0] = size, size * size, 0
    _colour(tree, 0, weight)
    return float(tree.bound[0, size - 1]) if size else 0.0


@kernel
def _colour(tree: Tree, depth: int, weight: Floats) -> None:
    """Cover a node's candidates with groups of mutually exclusive links; set order and bound."""
    matrices, need, bits = tree.matrices, tree.need, tree.bits
    size, start = np.uint64(tree.size[depth]), np.uint64(tree.offset[depth])
    one, words = np.uint64(1), (size + np.uint64(63)) >> np.uint64(6)
    uncoloured, joinable = len(bits) - 2, len(bits) - 1
    for word in range(words):
        bits[uncoloured, word] = 0
    for i in range(size):
        tree.alive[depth, i] = True
        bits[uncoloured, i >> np.uint64(6)] |= one << (i & np.uint64(63))
        own_need = need[depth, i]
        # Groups are built in index order, so only later candidates matter.
        for word in range(i >> np.uint64(6), words):
            excluded = np.uint64(0)
            for j in range(
                max(i + one, word << np.uint64(6)), min(size, (word + one) << np.uint64(6))
            ):
                there, back = matrices[start + i * size + j], matrices[start + j * size + i]
                most = max(own_need + there * need[depth, j], need[depth, j] + back * own_need)
                excluded |= np.uint64(there * back + most >= 1.0) << (j & np.uint64(63))
            bits[i, word] = excluded
    placed, total = 0, 0.0
    while placed < tree.size[depth]:
        for word in range(words):
            bits[joinable, word] = bits[uncoloured, word]
        heaviest = 0.0
        for word in range(words):
            while bits[joinable, word]:
                bit = np.uint64(trailing_zeros(bits[joinable, word]))
                i = (word << np.uint64(6)) + bit
                bits[uncoloured, word] ^= one << bit
                for later in range(word, words):
                    bits[joinable, later] &= bits[i, later]
                heaviest = max(heaviest, weight[tree.link[depth, i]])
                tree.order[depth, placed], tree.bound[depth, placed] = i, total + heaviest
                placed += 1
        total += heaviest
    tree.cursor[depth] = placed


@kernel
def _keep_compatible(tree: Tree, depth: int, pick: int) -> int:
    """List the candidates that can follow `pick`, with their new needs; return how many."""
    matrices, need, kept, scratch = tree.matrices, tree.need, tree.kept, tree.scratch
    size, start, v = np.uint64(tree.size[depth]), np.uint64(tree.offset[depth]), np.uint64(pick)
    pick_need = need[depth, v]
    count = 0
    for i in range(size):
        heard, caused = matrices[start + i * size + v], matrices[start + v * size + i]
        gain = 1.0 / (1.0 - heard * caused)
        new_need = (need[depth, i] + heard * pick_need) * gain
        fits = (gain > 0.0) & (new_need < 1.0) & (pick_need + caused * new_need < 1.0)
        if tree.alive[depth, i] & fits:
            pick_power = pick_need + caused * new_need
            for row in range(size, size + np.uint64(depth)):
                at = start + row * size
                fits &= matrices[at + i] * new_need + matrices[at + v] * pick_power < 1.0
            kept[count], need[depth + 1, count] = i, new_need
            scratch[0, count], scratch[1, count] = gain, caused
            count += fits
    return count


@kernel
def _eliminate(tree: Tree, depth: int, pick: int, count: int) -> None:
    """Write the child node that choosing `pick` leaves, over the kept candidates."""
    matrices, kept, scratch = tree.matrices, tree.kept, tree.scratch
    size, start, v = np.uint64(tree.size[depth]), np.uint64(tree.offset[depth]), np.uint64(pick)
    width, out = np.uint64(count), np.uint64(tree.offset[depth + 1])
    pick_need = tree.need[depth, v]
    for row in range(count + depth):
        if row < count:
            at, gain = start + np.uint64(kept[row]) * size, scratch[0, row]
            tree.link[depth + 1, row] = tree.link[depth, kept[row]]
        else:
            at = start + (size + np.uint64(row - count)) * size
            gain = 1.0 / (1.0 - matrices[at + v] * pick_need)
        heard = matrices[at + v]
        for j in range(width):
            matrices[out + j] = (matrices[at + np.uint64(kept[j])] + heard * scratch[1, j]) * gain
        out += width
    for j in range(width):
        matrices[out + j] = scratch[1, j] / (1.0 - pick_need)
    tree.size[depth + 1], tree.offset[depth + 2] = count, out + width


@kernel
def advance(tree: Tree, weight: Floats, to_beat: float, work: int) -> int:
    """Search on for a set heavier than `to_beat`, for about `work` multiplications.

    After FOUND the set is `tree.chosen[: tree.depth[0]]`. After OUT_OF_ROOM, `tree.matrices`
    has to grow. Until EXHAUSTED, the next call goes on where this one stopped.
    """
    depth, status = tree.depth[0], PAUSED
    while work > 0:
        place, size = tree.cursor[depth] - 1, tree.size[depth]
        if place < 0 or tree.gained[depth] + tree.bound[depth, place] <= to_beat:
            if depth == 0:
                status = EXHAUSTED
                break
            depth -= 1
            continue
        if tree.offset[depth + 1] + (size + depth + 1) * size > len(tree.matrices):
            status = OUT_OF_ROOM
            break
        pick = tree.order[depth, place]
        tree.cursor[depth], tree.alive[depth, pick] = place, False
        link = tree.link[depth, pick]
        gained = tree.gained[depth] + weight[link]
        count = _keep_compatible(tree, depth, pick)
        work -= (size + depth) * (count + 1) + 100
        within_reach = gained
        for i in range(count):
            within_reach += weight[tree.link[depth, tree.kept[i]]]
        if within_reach > to_beat:
            _eliminate(tree, depth, pick, count)
            tree.chosen[depth], tree.gained[depth + 1] = link, gained
            depth += 1
            _colour(tree, depth, weight)
            if gained > to_beat:
                status = FOUND
                break
    tree.depth[0] = depth
    return status
