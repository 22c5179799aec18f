"""Runs the compiled branch and bound in short calls, so that a deadline or Ctrl-C can stop it."""

from collections.abc import Iterator

import numpy as np

from d2denv.kernels.types import Links
from d2denv.support.arrays import Floats

from ..deadline import Deadline
from .branch_and_bound import EXHAUSTED, FOUND, OUT_OF_ROOM, advance, plant
from .local_search import NOTHING, Selection, select
from .tree import new_tree

# The multiplications in one compiled call, which take a few milliseconds.
_WORK_PER_CALL = 10_000_000
_MOST_LINKS_FOR_GUESSES = 1000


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
