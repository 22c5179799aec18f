"""What the exact searches share: the driver of the branch and bound, and its results."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2denv.kernels.types import Links
from d2denv.power import repair
from d2denv.problem import LinkProblem, kernel_links
from d2denv.support.arrays import Bools, Floats

from .branching import EXHAUSTED, FOUND, OUT_OF_ROOM, advance, plant
from .climbing import NOTHING, Selection, select
from .deadline import Deadline
from .tree import new_tree

# A proof shows that nothing is better by more than this factor.
PROOF_MARGIN = 1.0 + 1e-9
# A few milliseconds, so that Python sees Ctrl-C and the deadline.
_WORK_PER_CALL = 10_000_000
_MOST_LINKS_FOR_GUESSES = 1000


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The outcome of an exact search, finished or not."""

    admitted: Bools
    """(n,) the best set found, always feasible."""
    value: float
    """Its throughput or its number of links."""
    upper_bound: float
    """No feasible set has a higher value."""
    proven: bool
    """Whether `value` is the optimum, to 1e-9 relative."""

    def optimal_set(self) -> Bools:
        """`admitted` if it is proven optimal; otherwise raises `SearchTimeoutError`."""
        if not self.proven:
            raise SearchTimeoutError(self)
        return self.admitted


class SearchTimeoutError(TimeoutError):
    """The time limit came before the proof. `result` holds what is known."""

    def __init__(self, result: SearchResult) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return (
            f"time_limit_s ran out before a proof: the best value found is {self.result.value:.6g} "
            f"and the optimum is at most {self.result.upper_bound:.6g}"
        )


def feasible_starts(problem: LinkProblem, starts: Sequence[ArrayLike]) -> list[Selection]:
    """What the repair leaves of each of these sets, (n,) bools."""
    kept = (np.flatnonzero(repair(problem, start)) for start in starts)
    return [select(kernel_links(problem), members) for members in kept if len(members)]


class OutOfTimeError(Exception):
    """Unwinds a search at its deadline."""


class SetFinder:
    """Lists the feasible sets of one problem that pass a level and a weight."""

    def __init__(self, links: Links, deadline: Deadline) -> None:
        self._links, self._deadline = links, deadline
        self._tree = new_tree(len(links.tx))

    def bound(self, level: float, weight: Floats) -> float:
        """No set that is feasible at `level` weighs more than this."""
        bound = loose = plant(self._tree, self._links, level, weight, -1.0)
        # Cores are sought only past the weight to beat, so each guess gives another valid bound.
        for guess in (0.5, 0.7, 0.85) if len(weight) <= _MOST_LINKS_FOR_GUESSES else ():
            bound = min(bound, plant(self._tree, self._links, level, weight, guess * loose))
        return bound

    def heavier_than(self, to_beat: float, level: float, weight: Floats) -> Iterator[Selection]:
        """Every set feasible at SINRs max(floor, level) whose `weight`, (n,), sums higher."""
        self._check_time()
        if plant(self._tree, self._links, level, weight, to_beat) <= to_beat:
            return
        while (status := advance(self._tree, weight, to_beat, _WORK_PER_CALL)) != EXHAUSTED:
            tree = self._tree
            if status == FOUND:
                found = select(self._links, np.sort(tree.chosen[: tree.depth[0]]))
                if found is not NOTHING:
                    yield found
            elif status == OUT_OF_ROOM:
                matrices = np.empty(2 * len(tree.matrices))
                matrices[: len(tree.matrices)] = tree.matrices
                self._tree = tree._replace(matrices=matrices)
            self._check_time()

    def _check_time(self) -> None:
        if self._deadline.passed():
            raise OutOfTimeError
