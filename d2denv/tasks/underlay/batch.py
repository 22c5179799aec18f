"""`CellBatch`: the simulator behind the single and the batched environment."""

from typing import Any, cast

import numpy as np
from gymnasium import spaces

from ...core.base_batch import BaseBatch
from ...core.generators import DelegatingGenerator, PhaseGenerator
from ...core.spaces import Observation
from ...kernels.rules import Choices
from ...support.arrays import Floats, Ints
from . import rules
from .channel import estimate_gains
from .generators import CellArrays, CellGenerator
from .observation import observation_space, observe_cells
from .problem import UnderlayProblem
from .scenario import UnderlayScenario


class CellBatch(BaseBatch[UnderlayProblem]):
    """The present cell of several environments. The arguments are those of a `PhaseBatch`."""

    def __init__(self, generator: PhaseGenerator, size: int, num_threads: int = 1) -> None:
        self._sizes = n, num_bands, num_levels = cast(UnderlayScenario, generator.settings).sizes
        super().__init__(generator, size, num_threads, num_bands * (n + 1) ** 2)
        self._cells = CellArrays(
            self.keys,
            position_m=np.zeros((size, 2 * n + num_bands, 2)),
            gains=np.zeros((size, num_bands, n + 1, n + 1)),
            budgets=np.zeros((size, rules.FIRST_LEVEL_W + num_levels)),
        )
        self._estimates = np.zeros_like(self._cells.gains)
        self._filled_by: dict[int, CellGenerator] = {}  # by row

    def observation_space(self) -> spaces.Space[Any]:
        return observation_space(*self._sizes)

    def observe(self) -> Observation:
        """Every row's observation, in new arrays."""
        budget, csi = observe_cells(self._estimates, self._cells.budgets)
        return {"budget": budget, "csi": csi}

    def observe_only_row(self) -> Observation:
        return {name: rows[0] for name, rows in self.observe().items()}

    def score(self, choices: Choices, rows: Ints, use_estimates: bool = False) -> rules.Outcomes:
        gains = self._estimates if use_estimates else self._cells.gains
        return rules.score(gains, self._cells.budgets, rows, choices)

    def problem(self, row: int, use_estimates: bool = True) -> UnderlayProblem:
        gains = (self._estimates if use_estimates else self._cells.gains)[row].copy()
        mean_gains = self._filled_by[row].mean_gains(self._cells.position_m[row])
        return UnderlayProblem.of_arrays(gains, self._cells.budgets[row].copy(), mean_gains)

    def position_m(self, row: int) -> Floats | None:
        """The positions in the cell of `row`, if it was drawn; see `channel`."""
        is_drawn = self._filled_by[row].problem is None
        return self._cells.position_m[row].copy() if is_drawn else None

    def _fill(self, generator: PhaseGenerator, rows: Ints) -> None:
        if isinstance(generator, DelegatingGenerator):
            for row in rows.tolist():
                self._fill(generator.phase_generator(self.keys.item(row), 0), np.array([row]))
            return
        self._filled_by |= dict.fromkeys(rows.tolist(), cast(CellGenerator, generator))
        self.run(generator.fill, rows, self._cells)
        error_db = generator.scenario.csi_error_db
        self.run(estimate_gains, rows, self.keys, error_db, self._cells.gains, self._estimates)
