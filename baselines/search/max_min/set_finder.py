"""Runs the compiled branch and bound in short calls, so that a deadline or Ctrl-C can stop it."""

from collections.abc import Iterator

import numpy as np

from d2denv.kernels.types import Links
from d2denv.support.arrays import Floats

from ..deadline import Deadline
from .branch_and_bound import EXHAUSTED, FOUND, OUT_OF_ROOM, continue_search, start_search
from .local_search import EMPTY_SET, FeasibleSet, score_set
from .tree import new_tree

# The multiplications in one compiled call, which take a few milliseconds.
_WORK_PER_CALL = 10_000_000
_MOST_LINKS_FOR_GUESSES = 1000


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
