"""The exact searches at full power, and their upper bounds when time runs out.

`branch_and_bound` finds the highest sum rate, and a Russian-doll search the largest feasible set.
That solves the last link alone, then the last two, and so on. Every subset of a feasible set is
feasible, so the links from j on can add to a set at most their own optimum, which is known by
then. The source is G. Verfaillie, M. Lemaître and T. Schiex, "Russian Doll Search for Solving
Constraint Optimization Problems" (1996).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from d2denv.kernels.compiler import in_place_kernel, kernel
from d2denv.model.power import allocate_power, repair
from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import Objective
from d2denv.support.arrays import Bools, Floats, Ints

from ..deadline import Deadline
from ..exact import PROOF_MARGIN, SearchResult
from .branch_and_bound import continue_search, start_search
from .interference import NormalisedLinks, normalise, sum_rate
from .local_search import improve, local_search
from .tree import CLUSTER_SIZE, Tree, Workspace, new_tree, new_workspace

# One compiled call takes a few milliseconds, so that Python sees Ctrl-C and the deadline. The
# first calls are shorter, because they may run as Python.
_FIRST_STEPS = 100_000
_MOST_STEPS = 4_000_000
# Up to this size the proof is so quick that a good first guess does not repay its cost.
_LINKS_WITHOUT_GUESS = 28
_STARTS_OF_GUESS = 4
# The bound of an unfinished search solves parts of the links. These limit its steps and parts.
_RATE_BOUND_STEPS = 100_000_000
_LINKS_PER_RATE_PART = 40
_COUNT_BOUND_STEPS = 4_000_000
_LINKS_PER_COUNT_PART = 64


def exact_search(
    problem: LinkProblem, objective: Objective, deadline: Deadline, starts: Sequence[ArrayLike]
) -> SearchResult:
    """Find the best set. It is at least as good as each starting set, once that is repaired."""
    search = _most_links if objective == "links" else _highest_sum_rate
    return search(problem, deadline, starts)


def _highest_sum_rate(
    problem: LinkProblem, deadline: Deadline, starts: Sequence[ArrayLike]
) -> SearchResult:
    def value_of(admitted: Bools) -> float:
        return allocate_power(problem, admitted).weighted_sum_rate

    links = normalise(problem)
    order = _strongest_first(links)
    known = _first_guesses(problem, links, "throughput", deadline, starts)
    ordered = links.subset(order)
    tree, work = _new_search(ordered, CLUSTER_SIZE)
    if known:
        tree.best_set[:] = max(known, key=value_of)[order]
        members = np.flatnonzero(tree.best_set)
        interference = 1.0 + ordered.inr_from[members].sum(axis=0)
        tree.best_value[0] = sum_rate(ordered, ordered.snr, interference, members)
    proven = _run(ordered, tree, work, deadline)
    found = np.zeros(len(problem), np.bool_)
    found[order] = tree.best_set
    if not proven:
        known.append(local_search(problem, "throughput", 1, deadline))
    best = max((repair(problem, one) for one in (found, *known)), key=value_of)
    value = value_of(best)
    bound = value
    if not proven:
        open_bound = tree.open_bound[: tree.depth[0] + 1].max()
        steps_per_link = _RATE_BOUND_STEPS // max(len(order), 100)
        bound = min(open_bound, _sum_rate_bound(ordered, _LINKS_PER_RATE_PART, steps_per_link))
        bound = max(value, bound * problem.weights[order].max(initial=0.0))
    return SearchResult(best, value, float(bound) * PROOF_MARGIN, proven)


def proves_at_most(problem: LinkProblem, ceiling: float, deadline: Deadline) -> bool:
    """Whether the search shows in time that no set's weighted sum rate is above `ceiling`.

    It skips every node that cannot beat the ceiling. A ceiling above the optimum is therefore
    proven much sooner than the optimum itself.
    """
    links = normalise(problem)
    order = _strongest_first(links)
    if not len(order):
        return ceiling >= 0.0
    ordered = links.subset(order)
    tree, work = _new_search(ordered, CLUSTER_SIZE)
    to_beat = ceiling / PROOF_MARGIN / problem.weights[order].max()
    tree.best_value[0] = to_beat
    return _run(ordered, tree, work, deadline) and bool(tree.best_value[0] <= to_beat)


def _new_search(links: NormalisedLinks, cluster_size: int) -> tuple[Tree, Workspace]:
    tree = new_tree(len(links.snr))
    work = new_workspace(len(links.snr))
    start_search(links, tree, work, cluster_size)
    return tree, work


def _run(
    links: NormalisedLinks,
    tree: Tree,
    work: Workspace,
    deadline: Deadline,
    steps_left: float = math.inf,
) -> bool:
    """Search until the deadline or the steps run out. Returns whether the search is finished."""
    steps = _FIRST_STEPS
    while tree.depth[0] >= 0 and steps_left > 0 and not deadline.passed():
        continue_search(links, tree, work, steps)
        steps_left -= steps
        steps = int(min(2 * steps, _MOST_STEPS, steps_left))
    return bool(tree.depth[0] < 0)


def _sum_rate_bound(links: NormalisedLinks, part_size: int, steps_per_link: int) -> float:
    """The sum of the optima of parts of the links, which ignores the interference between parts.

    A part that is not solved within its steps is split again.
    """
    labels = _new_search(links, part_size)[0].cluster[0]
    total = 0.0
    for label in np.unique(labels):
        part = links.subset(np.flatnonzero(labels == label))
        size = len(part.snr)
        tree, work = _new_search(part, CLUSTER_SIZE)
        if _run(part, tree, work, Deadline(), steps_per_link * size):
            total += tree.best_value[0]
        else:
            total += _sum_rate_bound(part, size * 2 // 3, steps_per_link)
    return total


def _most_links(
    problem: LinkProblem, deadline: Deadline, starts: Sequence[ArrayLike]
) -> SearchResult:
    links = normalise(problem)
    order = _strongest_first(links)
    known = _first_guesses(problem, links, "links", deadline, starts)
    ordered = links.subset(order)
    search = new_suffix_search(len(order))
    finished = False
    while not (finished or deadline.passed()):
        finished = solve_suffixes(ordered, search, _MOST_STEPS // 2)
    found = np.zeros(len(problem), np.bool_)
    found[order] = search.best_set
    if not finished:
        known.append(local_search(problem, "links", 1, deadline))
    best = max((repair(problem, one) for one in (found, *known)), key=np.count_nonzero)
    count = int(np.count_nonzero(best))
    bound = count
    if not finished:
        unsolved = min(search.first[0] + 1, len(order))
        bound = max(count, int(search.optimum[unsolved]) + _count_bound(ordered, unsolved))
    return SearchResult(best, float(count), float(bound), proven=bound == count)


def _count_bound(links: NormalisedLinks, count: int) -> int:
    """A bound on the largest feasible set of the first `count` links: the sum over parts."""
    total = 0
    steps = max(2_000, _COUNT_BOUND_STEPS * 10 // max(count, 10))
    left = np.arange(count)
    while len(left):
        # The split loses least if the links of a part disturb each other most.
        closeness = np.log1p(links.inr_from[left[0], left] + links.inr_into[left[0], left])
        closeness[0] = np.inf
        part = left[np.argsort(closeness, kind="stable")[-_LINKS_PER_COUNT_PART:]]
        search = new_suffix_search(len(part))
        unsolved = 0 if solve_suffixes(links.subset(part), search, steps) else search.first[0] + 1
        total += int(search.optimum[unsolved])
        left = np.setdiff1d(left, part[unsolved:])
    return total


def _strongest_first(links: NormalisedLinks) -> Ints:
    """The usable links by falling SNR."""
    usable = links.usable
    return usable[np.argsort(-links.snr[usable], kind="stable")]


def _first_guesses(
    problem: LinkProblem,
    links: NormalisedLinks,
    objective: Objective,
    deadline: Deadline,
    starts: Sequence[ArrayLike],
) -> list[Bools]:
    """The repaired starts, the best of them improved, and for a large problem a local search."""

    def value_of(admitted: Bools) -> float:
        if objective == "links":
            return float(np.count_nonzero(admitted))
        return allocate_power(problem, admitted).weighted_sum_rate

    guesses = [repair(problem, start) for start in starts]
    if guesses:
        improved = max(guesses, key=value_of) & (links.max_interference >= 1.0)
        improve(links, improved, objective, deadline)
        guesses.append(improved)
    if len(links.usable) > _LINKS_WITHOUT_GUESS:
        guesses.append(local_search(problem, objective, _STARTS_OF_GUESS, deadline))
    return [repair(problem, guess) for guess in guesses]


class SuffixSearch(NamedTuple):
    """A search over n links. It lives in arrays, so that it can pause. Rows are depths."""

    optimum: Ints  # (n + 1,) of the links from j on; for the open suffix, the best so far
    best_set: Bools  # (n,)
    first: Ints  # (1,) the first link of the open suffix
    depth: Ints  # (1,) the number of chosen links
    chosen: Ints  # (n,)
    interference: Floats  # (n + 1, n) from the chosen links
    candidates: Ints  # (n + 1, n) ascending
    at_most: Ints  # (n + 1, n + 1) how many links the candidates from this place on can add
    size: Ints  # (n + 1,) the number of candidates
    cursor: Ints  # (n + 1,) the place of the next candidate


def new_suffix_search(n: int) -> SuffixSearch:
    """Room for a search over n links, with no suffix solved."""
    return SuffixSearch(
        optimum=np.zeros(n + 1, np.int64),
        best_set=np.zeros(n, np.bool_),
        first=np.array([n], np.int64),
        depth=np.zeros(1, np.int64),
        chosen=np.zeros(n, np.int64),
        interference=np.empty((n + 1, n)),
        candidates=np.empty((n + 1, n), np.int64),
        at_most=np.empty((n + 1, n + 1), np.int64),
        size=np.zeros(n + 1, np.int64),
        cursor=np.zeros(n + 1, np.int64),
    )


@in_place_kernel
def _open_suffix(search: SuffixSearch, first: int) -> None:
    """Write a root whose only branch is `first`, since every larger set must contain that link."""
    n = len(search.best_set)
    for link in range(n):
        search.interference[0, link] = 1.0
    for link in range(first, n):
        search.candidates[0, link - first] = link
    search.at_most[0, 0] = n + 1
    search.at_most[0, 1] = 0
    search.size[0] = n - first
    search.cursor[0] = 0
    search.optimum[first] = search.optimum[first + 1]


@in_place_kernel
def _choose(links: NormalisedLinks, search: SuffixSearch, depth: int, link: int) -> bool:
    """Add `link` to the chosen links, and return whether they are feasible together."""
    node = np.uint64(depth)
    child = np.uint64(depth + 1)
    search.chosen[node] = link
    fits = True
    for place in range(depth + 1):
        member = np.uint64(search.chosen[place])
        interference = search.interference[node, member] + links.inr_from[np.uint64(link), member]
        search.interference[child, member] = interference
        fits &= interference <= links.max_interference[member]
    return fits


@in_place_kernel
def _list_candidates(links: NormalisedLinks, search: SuffixSearch, depth: int) -> None:
    """List the links that can follow the last chosen one, and what each tail of them can add."""
    node = np.uint64(depth)
    child = np.uint64(depth + 1)
    link = np.uint64(search.chosen[depth])
    room = links.max_interference[link] - search.interference[child, link]
    count = 0
    for place in range(search.cursor[node], search.size[node]):
        other = np.uint64(search.candidates[node, np.uint64(place)])
        interference = search.interference[node, other] + links.inr_from[link, other]
        search.interference[child, other] = interference
        search.candidates[child, np.uint64(count)] = other
        fits = interference <= links.max_interference[other]
        count += fits & (links.inr_into[link, other] <= room)
    total = 0
    search.at_most[child, count] = 0
    for place in range(count - 1, -1, -1):
        total = min(total + 1, search.optimum[np.uint64(search.candidates[child, place])])
        search.at_most[child, place] = total
    search.size[child] = count
    search.cursor[child] = 0


@kernel
def solve_suffixes(links: NormalisedLinks, search: SuffixSearch, steps: int) -> bool:
    """Continue the search for about `steps` additions. Returns whether every suffix is solved."""
    first = search.first[0]
    depth = search.depth[0]
    finished = False
    while steps > 0:
        place = search.cursor[depth]
        is_exhausted = place == search.size[depth]
        if is_exhausted or depth + search.at_most[depth, place] <= search.optimum[first]:
            if depth > 0:
                depth -= 1
            elif first == 0:
                finished = True
                break
            else:
                first -= 1
                _open_suffix(search, first)
            continue
        search.cursor[depth] = place + 1
        steps -= 20 + depth + search.size[depth]
        if not _choose(links, search, depth, search.candidates[depth, place]):
            continue
        if depth + 1 > search.optimum[first]:
            search.optimum[first] = depth + 1
            for link in range(len(search.best_set)):
                search.best_set[link] = False
            for member in search.chosen[: depth + 1]:
                search.best_set[member] = True
        rest = search.at_most[depth, place + 1] if depth else search.optimum[first + 1]
        if depth + 1 + rest > search.optimum[first]:
            _list_candidates(links, search, depth)
            depth += 1
    search.first[0] = first
    search.depth[0] = depth
    return finished
