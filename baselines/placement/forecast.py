"""Forecasting where walking users will be, because a file stays in a cache for many phases."""

import numpy as np

from d2denv.support import checks
from d2denv.support.arrays import Floats
from d2denv.tasks.placement.movement import is_absent


class PositionForecast:
    """Continues each user's last step for `lookahead` phases, with reflection at the walls."""

    def __init__(self, cell_side_m: float, lookahead: float) -> None:
        self._side_m = cell_side_m
        self._lookahead = checks.number("lookahead", lookahead, 0.0, 1e3)
        self._last_m: Floats | None = None

    def reset(self) -> None:
        """Forget the last episode."""
        self._last_m = None

    def update(self, position_m: Floats) -> Floats:
        """Take in the (K, 2) positions of one phase, and return the forecast ones."""
        if not self._lookahead:
            return position_m
        last_m = position_m if self._last_m is None else self._last_m
        self._last_m = position_m.copy()
        ahead_m = position_m + self._lookahead * (position_m - last_m)
        reflected_m = reflected(ahead_m, self._side_m)
        has_no_step = is_absent(position_m, self._side_m) | is_absent(last_m, self._side_m)
        return np.where(has_no_step[:, None], position_m, reflected_m)


def reflected(position_m: Floats, side_m: float) -> Floats:
    """Return the positions in the cell that users reach if the walls reflect them."""
    return np.asarray(side_m - np.abs(side_m - position_m % (2.0 * side_m)))
