"""The master problem: the linear program that mixes the known columns, and so prices the pairs.

A column is a feasible action that uses one band, and its value is what it adds to the reward of
silence. The program gives each column a share, so that no pair and no band has more than 1 in all.
It only guides the search, and no bound depends on its accuracy.

The simplex method here goes on from its last basis when columns are added. SciPy's solver cannot,
and one call of it takes about as long as a whole proof at the default size.
"""

import numpy as np

from d2denv.kernels.compiler import kernel
from d2denv.support.arrays import Bools, Floats, Ints

from ..search.deadline import Deadline

_LEAST_PIVOT = 1e-7
_LEAST_SHARE = 1e-5
_ENTRIES_PER_CALL = 5_000_000
_MOST_PIVOTS_PER_ROW = 200


class Master:
    """The program of one node, whose rows are the pairs and then the bands.

    Args:
        allowed: (bands, pairs), which pair may use which band.
        num_levels: The number of power levels.
    """

    def __init__(self, allowed: Bools, num_levels: int) -> None:
        self._allowed = allowed
        self._num_levels = num_levels
        num_bands, n = allowed.shape
        rows = n + num_bands
        # The first columns are the slacks of the rows.
        self._actions = np.zeros((rows, n), np.int64)
        self._values = np.zeros(rows)
        self._matrix = np.eye(rows)
        self._inverse = np.eye(rows)
        self._basis = np.arange(rows, dtype=np.int64)
        self._duals = np.zeros(rows)
        # Unequal limits keep the simplex method from cycling. Limits below 1 also select the
        # highest of the optimal prices, with which pricing is several times as fast. A pair that
        # has only one band needs no limit and no price.
        self._needs_price = allowed.sum(axis=0) > 1
        self._shares = np.ones(rows)
        lowered = 1.0 - 1e-7 * (1.0 + np.sin(np.arange(n)) ** 2)
        self._shares[:n] = np.where(self._needs_price, lowered, 2.0)

    def add(self, actions: Ints, values: Floats) -> None:
        """Add those of the columns, (count, pairs), that the node allows."""
        bands = self._bands_of(actions)
        is_on = actions > 0
        keep = (self._allowed[bands] | ~is_on).all(axis=1)
        entries = np.vstack([is_on.T, np.arange(len(self._allowed))[:, None] == bands])
        self._actions = np.vstack([self._actions, actions[keep]])
        self._values = np.concatenate([self._values, values[keep]])
        self._matrix = np.ascontiguousarray(np.hstack([self._matrix, entries[:, keep]]))

    def solve(self, tolerance: float, deadline: Deadline) -> tuple[Floats, Floats]:
        """Return the pairs' prices, and each band's best value of a column less its prices."""
        state = self._matrix, self._values, self._inverse, self._basis, self._shares, self._duals
        pivots = 1 + _ENTRIES_PER_CALL // self._matrix.size
        for _ in range(0, _MOST_PIVOTS_PER_ROW * len(self._basis), pivots):
            if _run_simplex(*state, tolerance, pivots) or deadline.passed():
                break
        n = len(self._needs_price)
        prices = np.maximum(self._duals[:n], 0.0) * self._needs_price
        net_values = self._values - prices @ self._matrix[:n]
        return prices, (self._matrix[n:] * net_values).max(axis=1)

    def rounded(self) -> Ints:
        """Return a feasible action, in which the columns with the largest shares prevail."""
        action = np.zeros(len(self._needs_price), np.int64)
        for band, column, _ in self._solution():
            action[(action - 1) // self._num_levels == band] = 0
            action = np.where(column > 0, column, action)
        return action

    def shares_by_band(self) -> Floats:
        """Return each pair's share of each band, (bands, pairs)."""
        shares = np.zeros(self._allowed.shape)
        for band, column, share in self._solution():
            shares[band] += share * (column > 0)
        return shares

    def _solution(self) -> list[tuple[int, Ints, float]]:
        """The band, the action and the share of each column in use, the smallest share first."""
        rows = np.flatnonzero((self._shares > _LEAST_SHARE) & (self._basis >= len(self._basis)))
        rows = rows[np.argsort(self._shares[rows], kind="stable")]
        actions = self._actions[self._basis[rows]]
        return list(zip(self._bands_of(actions), actions, self._shares[rows], strict=True))

    def _bands_of(self, actions: Ints) -> Ints:
        return np.asarray((actions.max(axis=1) - 1) // self._num_levels)


@kernel
def _run_simplex(
    matrix: Floats,
    values: Floats,
    inverse: Floats,
    basis: Ints,
    shares: Floats,
    duals: Floats,
    tolerance: float,
    pivots: int,
) -> bool:
    """Make at most `pivots` steps of the revised simplex method. Return whether it has ended."""
    rows, columns = matrix.shape
    reduced = np.empty(columns)
    direction = np.empty(rows)
    for _ in range(pivots):
        for column in range(columns):
            reduced[column] = values[column]
        for i in range(rows):
            dual = 0.0
            for j in range(rows):
                dual += values[basis[j]] * inverse[j, i]
            duals[i] = dual
            for column in range(columns):
                reduced[column] -= dual * matrix[i, column]
        entering = reduced.argmax()
        if reduced[entering] <= tolerance:
            return True
        leaving = -1
        step = np.inf
        for i in range(rows):
            direction[i] = 0.0
            for j in range(rows):
                direction[i] += inverse[i, j] * matrix[j, entering]
            if direction[i] > _LEAST_PIVOT and shares[i] < step * direction[i]:
                leaving = i
                step = shares[i] / direction[i]
        if leaving < 0:  # only by rounding, since the program is bounded
            return True
        for j in range(rows):
            inverse[leaving, j] /= direction[leaving]
        for i in range(rows):
            if i != leaving and direction[i] != 0.0:
                shares[i] -= step * direction[i]
                for j in range(rows):
                    inverse[i, j] -= direction[i] * inverse[leaving, j]
        shares[leaving] = step
        basis[leaving] = entering
    return False
