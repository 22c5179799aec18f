"""`CellBatch`: the simulator behind the single and the batched environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from ...core.batch import run_in_threads
from ...core.spaces import Info, Observation
from ...support import checks
from ...support.arrays import Floats, Ints
from . import rules
from .actions import BandActions
from .channel import draw_cells, estimate_gains, fill_path_gains
from .generators import CellGenerator
from .observation import observation_space, observe_cells
from .problem import UnderlayProblem

# About 40 GB of gains, estimates and observations.
_MOST_GAINS = 2**31


class CellBatch:
    """The present cell of several environments, with one row for each environment.

    Args:
        generator: Sets the sizes, and gives the cells.
        size: The number of rows.
        num_threads: The number of threads that share the drawing of cells.

    Raises:
        ValueError: The batch would not fit in memory, or `num_threads` is out of range.
    """

    def __init__(self, generator: CellGenerator, size: int, num_threads: int = 1) -> None:
        scenario = generator.settings
        self.num_pairs = n = scenario.num_pairs
        self.num_bands = scenario.num_bands
        self.action_rule = BandActions.of(scenario)
        checks.whole_number("num_envs", size, 1, _MOST_GAINS // (self.num_bands * (n + 1) ** 2))
        self._num_threads = checks.whole_number("num_threads", num_threads, 1, 1024)
        self.rows = np.arange(size, dtype=np.int64)
        self.next_generators = [generator] * size  # for each row's later episodes
        self.has_started = False
        self._generators = [generator] * size  # for each row's present episode
        self._keys = np.zeros(size, np.int64)
        self._given: list[UnderlayProblem | None] = [None] * size  # None if the cell was drawn
        self._position_m = np.zeros((size, 2 * n + self.num_bands, 2))
        self._gains = np.zeros((size, self.num_bands, n + 1, n + 1))
        self._estimates = np.zeros_like(self._gains)
        self._budgets = np.tile(generator.budget, (size, 1))

    def observation_space(self) -> spaces.Space[Any]:
        """The observation space of one environment."""
        num_levels = self._budgets.shape[1] - rules.FIRST_LEVEL_W
        return observation_space(self.num_pairs, self.num_bands, num_levels)

    def action_space(self) -> spaces.MultiDiscrete:
        """The action space of one environment."""
        return self.action_rule.space(self.num_pairs)

    def start(
        self, keys: int | Ints, rows: Ints, given: Sequence[UnderlayProblem | None] = ()
    ) -> None:
        """Begin an episode in each of `rows`, on its entry of `given` if that is a problem."""
        self._keys[rows] = keys
        groups: dict[tuple[CellGenerator, bool], list[int]] = {}
        for index, row in enumerate(rows.tolist()):
            generator = self._generators[row] = self.next_generators[row]
            problem = given[index] if given else None
            if problem is None and not generator.draws:
                problem = generator.problem_of(self._keys.item(row))
            self._given[row] = problem
            if problem is not None:
                self._gains[row] = problem.all_gains
                self._budgets[row] = problem.budget
            groups.setdefault((generator, problem is None), []).append(row)
        for (generator, draws), members in groups.items():
            own = rows if len(groups) == 1 else np.array(members, np.int64)
            if draws:
                self._budgets[own] = generator.budget
                drawn = tuple(generator.channel), self._position_m, self._gains
                run_in_threads(self._num_threads, draw_cells, own, self._keys, *drawn)
            error_db = generator.settings.csi_error_db
            estimated = self._keys, error_db, self._gains, self._estimates
            run_in_threads(self._num_threads, estimate_gains, own, *estimated)
        self.has_started = True

    def observe(self) -> Observation:
        """Every row's observation, in new arrays."""
        budget, csi = observe_cells(self._estimates, self._budgets)
        return {"budget": budget, "csi": csi}

    def score(self, actions: Ints, rows: Ints) -> tuple[Floats, Info]:
        """Score m actions, each on the true gains of its row. Return the rewards and the info."""
        outcomes = rules.score(self._gains, self._budgets, rows, actions)
        info = outcomes._asdict()
        info["throughput"] = outcomes.d2d_rate + outcomes.cellular_rate
        info["served"] = outcomes.power_w > 0.0
        return info.pop("reward"), info

    def problem(self, row: int, use_estimates: bool) -> UnderlayProblem:
        """The cell of `row`, with the gains that schedulers see or with the true ones."""
        gains = (self._estimates if use_estimates else self._gains)[row].copy()
        if (given := self._given[row]) is not None:
            mean_gains = given.mean_gains
        else:
            mean_gains = np.empty_like(gains)
            channel = self._generators[row].channel._replace(shadowing_db=0.0)
            fill_path_gains(tuple(channel), self._position_m[row], mean_gains)
        return UnderlayProblem.of_arrays(gains, self._budgets[row].copy(), mean_gains)

    def phase_id(self, row: int) -> tuple[CellGenerator, int, int]:
        """The generator and the key of the episode of `row`, whose only phase has the number 0."""
        return self._generators[row], self._keys.item(row), 0

    def problem_index(self, row: int) -> int | None:
        """The index of the cell of `row` among the stored problems, if it is from there."""
        problems = self._generators[row].problems
        if problems is None:
            return None
        index: int = self._keys.item(row) % len(problems)
        return index if problems[index] == self._given[row] else None

    def position_m(self, row: int) -> Floats | None:
        """The positions in the cell of `row`, if it was drawn; see `channel`."""
        return self._position_m[row].copy() if self._given[row] is None else None
