"""Where cells come from: they are drawn, given one at a time, or stored in a data set."""

import contextlib
import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self, cast

import numpy as np

from ...core.generators import PhaseGenerator
from ...core.stored import Problems, StoredGenerator, opened, refuse_changed
from ...kernels.types import Fields
from ...model.scenario import BaseScenario
from ...support import checks
from ...support.arrays import Floats, Ints
from ...support.units import from_db
from .channel import Channel, draw_cells, fill_path_gains
from .data_sets import CellSet
from .problem import UnderlayProblem, budget_array
from .scenario import KEYWORD_OF, UnderlayScenario

# The keywords that only say how gains are drawn.
_DRAWING_KEYWORDS = (
    *("cell_radius_m", "min_station_distance_m", "min_distance_m", "max_distance_m"),
    *("station_loss_db", "station_loss_exponent", "device_loss_db", "device_loss_exponent"),
    *("min_device_distance_m", "shadowing_db", "fading"),
)


class CellArrays(NamedTuple):
    """The rows of a batch, which a generator fills. `channel` and `rules` describe the layouts."""

    keys: Ints
    position_m: Floats
    gains: Floats
    budgets: Floats


class CellGenerator(PhaseGenerator):
    """Draws the cell of each key, or else plays the `problem` that it was `given`."""

    settings: UnderlayScenario
    problem: UnderlayProblem | None = None

    def __init__(self, scenario: UnderlayScenario) -> None:
        super().__init__(scenario, scenario.num_pairs)
        if scenario.generator is not None:
            refuse_changed(scenario, _DRAWING_KEYWORDS, "given gains")
        self._budget = budget_array(**scenario.link_budget)
        self._channel = Channel(
            station_gain_at_1_km=from_db(-scenario.station_loss_db),
            device_gain_at_1_km=from_db(-scenario.device_loss_db),
            rayleigh=scenario.fading == "rayleigh",
            **{name: getattr(scenario, name) for name in {*Channel._fields} & {*_DRAWING_KEYWORDS}},
        )

    def fill(self, rows: Ints, stored: Fields) -> None:
        keys, position_m, gains, budgets = stored
        if self.problem is None:
            budgets[rows] = self._budget
            draw_cells(rows, keys, tuple(self._channel), position_m, gains)
        else:
            budgets[rows] = self.problem.budget
            gains[rows] = self.problem.all_gains

    def mean_gains(self, position_m: Floats) -> Floats | None:
        """Return the `mean_gains` of a cell that this generator has filled in."""
        if self.problem is not None:
            return self.problem.mean_gains
        gains = np.empty((self.settings.num_bands, self.slots + 1, self.slots + 1))
        fill_path_gains(tuple(self._channel._replace(shadowing_db=0.0)), position_m, gains)
        return gains

    def given(self, kind: str, value: object) -> Self:
        """A problem is played with its own link budget, so no keyword may contradict that."""
        checks.known_names("option", [kind], ["problem"])
        checks.instance_of("problem", value, UnderlayProblem)
        generator = copy.copy(self)
        generator.problem = problem = cast(UnderlayProblem, value)
        scenario = self.settings
        sizes = problem.num_pairs, problem.num_bands, problem.num_levels
        if sizes != scenario.sizes:
            raise ValueError(
                "the problem has {} pairs, {} bands and {} levels, and the environment has {}, {} "
                "and {}; all its cells must have the sizes of num_pairs, num_bands and "
                "power_levels_dbm".format(*sizes, *scenario.sizes)
            )
        if not np.array_equal(problem.budget, self._budget):
            for name, own in scenario.link_budget.items():
                if not (scenario.is_default(KEYWORD_OF[name]) or problem.agrees(name, own)):
                    raise ValueError(
                        f"{KEYWORD_OF[name]} has no effect on an UnderlayProblem, which has its "
                        f"own {name}; give the problem {name}={own!r}, or leave the keyword out"
                    )
        return generator

    def with_scenario(self, scenario: BaseScenario) -> PhaseGenerator:
        return _replacing(self, CellGenerator(cast(UnderlayScenario, scenario)))


class StoredCells(StoredGenerator):
    """The episode of key k is played on cell k % N of `problems`.

    `settings` has the cells' sizes, and each part of the link budget that all of them share.
    """

    def __init__(self, scenario: UnderlayScenario, problems: Problems) -> None:
        self._as_given = opened(problems, scenario)  # without this scenario's link budget
        cells = examples = cast(Any, self._as_given)
        varying: set[str] = set()
        if isinstance(cells, CellSet) and cells:
            cells = cells.played_in(scenario)
            examples, varying = cells.examples()
        elif not (isinstance(cells, Sequence) and cells and isinstance(cells[0], UnderlayProblem)):
            raise checks.bad_value("problems", cells, "a path, or a sequence of UnderlayProblems")
        refuse_changed(scenario, _DRAWING_KEYWORDS, "given gains")
        scenario = _described(examples, varying, scenario)
        super().__init__(scenario, cells)
        self._usual = CellGenerator(scenario)
        # A file's later cells are checked as they are read.
        for problem in examples[:1] if isinstance(cells, CellSet) else examples:
            self.given("problem", problem)

    def index_of(self, key: int, number: int) -> int:
        return key % len(self.problems)

    def given(self, kind: str, value: object) -> PhaseGenerator:
        return self._usual.given(kind, value)

    def with_scenario(self, scenario: BaseScenario) -> PhaseGenerator:
        return _replacing(self, StoredCells(cast(UnderlayScenario, scenario), self._as_given))


def _replacing(old: PhaseGenerator, new: PhaseGenerator) -> PhaseGenerator:
    """Return `new`, unless it would change the spaces."""
    sizes, new_sizes = (cast(UnderlayScenario, one.settings).sizes for one in (old, new))
    if new_sizes != sizes:
        raise ValueError(
            "this scenario would change the spaces, which have {} pairs, {} bands and {} levels; "
            "make a new environment".format(*sizes)
        )
    return new


def _described(
    examples: Sequence[UnderlayProblem], varying: set[str], scenario: UnderlayScenario
) -> UnderlayScenario:
    """Put the cells' own values in place of defaults, since tables and results show the scenario.

    `varying` names parts of the link budget that are known to differ from cell to cell.
    """
    first = examples[0]
    sizes = {"num_pairs": first.num_pairs, "num_bands": first.num_bands}
    scenario = scenario.with_keywords(**{k: v for k, v in sizes.items() if scenario.is_default(k)})
    budgets = {}
    for problem in examples:
        checks.instance_of("problem", problem, UnderlayProblem)
        budgets[problem.budget.tobytes()] = problem
    for name, keyword in KEYWORD_OF.items():
        value = getattr(first, name)
        if not scenario.is_default(keyword) or first.agrees(name, scenario.link_budget[name]):
            continue
        if name not in varying and all(one.agrees(name, value) for one in budgets.values()):
            with contextlib.suppress(ValueError):  # a problem allows more values than a keyword
                scenario = scenario.with_keywords(**{keyword: _in_unit_of(keyword, value)})
        elif np.shape(value) != np.shape(scenario.link_budget[name]):
            raise ValueError(f"the problems differ in {name}; give them all the same levels")
    return scenario


@np.errstate(divide="ignore")
def _in_unit_of(keyword: str, linear: Floats) -> Floats:
    if not keyword.endswith(("_db", "_dbm")):
        return linear
    return np.round(10.0 * np.log10(linear) + 30.0 * keyword.endswith("_dbm"), 10)
