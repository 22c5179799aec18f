"""Where cells come from: they are drawn, stored in a data set, or made by the user's function."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...core.drawn import layout_function, refuse_unrepeatable
from ...readers.options import GainOptions
from ...support import checks
from ...support.units import from_db
from .channel import Channel
from .data_sets import CellSet
from .problem import UnderlayProblem, budget_array
from .scenario import KEYWORD_OF, UnderlayScenario

Problems = str | os.PathLike[str] | Sequence[UnderlayProblem]

# The keywords that only say how gains are drawn.
_DRAWING_KEYWORDS = (
    *("cell_radius_m", "min_station_distance_m", "min_distance_m", "max_distance_m"),
    *("station_loss_db", "station_loss_exponent", "device_loss_db", "device_loss_exponent"),
    *("min_device_distance_m", "shadowing_db", "fading"),
)


class CellGenerator:
    """Gives the cell of an episode, which depends only on the episode's key.

    Args:
        scenario: The environment's keywords.
        problems: Stored cells. The episode of key k gets cell k % len(problems).

    Raises:
        ValueError: The problems do not fit the scenario, or leave a keyword without effect.
    """

    def __init__(self, scenario: UnderlayScenario, problems: Problems | None = None) -> None:
        checks.instance_of("scenario", scenario, UnderlayScenario)
        if isinstance(problems, str | os.PathLike):
            problems = CellSet(Path(problems), GainOptions(), scenario.delivery)
        self._as_given = problems  # without this scenario's link budget
        self.problems = None if problems is None else _playable(problems, scenario)
        self._function = None
        examples = self.problems or ()
        if scenario.generator is not None:
            self._function = layout_function(scenario.generator)
            examples = [self._call(0)]
            refuse_unrepeatable(examples[0] == self._call(0))
        if examples:
            scenario = _sized_for(examples[0], scenario)
        self.settings = scenario
        """The scenario, with the sizes of the given cells."""
        self.scenario = scenario.delivery
        """What shared code reads of every generator; see `PhaseGenerator`."""
        self.budget = budget_array(**scenario.link_budget)
        self.channel = Channel(
            station_gain_at_1_km=from_db(-scenario.station_loss_db),
            device_gain_at_1_km=from_db(-scenario.device_loss_db),
            rayleigh=scenario.fading == "rayleigh",
            **{name: getattr(scenario, name) for name in {*Channel._fields} & {*_DRAWING_KEYWORDS}},
        )
        self.draws = not examples
        """Whether the cells are drawn. Otherwise `problem_of` gives them."""
        # A file's later cells are checked as they are read.
        for problem in examples[:1] if isinstance(examples, CellSet) else examples:
            self._check(problem)

    def problem_of(self, key: int) -> UnderlayProblem:
        """Return the stored cell of this key, or that of the user's function."""
        if self.problems is not None:
            return self._check(self.problems[key % len(self.problems)])
        return self._check(self._call(key))

    def given(self, options: Mapping[str, object] | None) -> UnderlayProblem | None:
        """Return the problem in the options of `reset`, if there is one."""
        if options is None or options == {}:
            return None
        if not isinstance(options, dict):
            raise checks.bad_value("options", options, "a dict with a 'problem'")
        checks.known_names("option", options, ["problem"])
        return self._check(options["problem"])

    def with_scenario(self, scenario: UnderlayScenario) -> "CellGenerator":
        """Return the generator of another scenario, which must keep the spaces."""
        generator = CellGenerator(scenario, self._as_given)
        if _sizes(generator.settings) != _sizes(self.settings):
            raise ValueError(
                "this scenario would change the spaces, which have {} pairs, {} bands and {} "
                "levels; make a new environment".format(*_sizes(self.settings))
            )
        return generator

    def _call(self, key: int) -> UnderlayProblem:
        assert self._function is not None
        problem = self._function(np.random.default_rng(key))
        if not isinstance(problem, UnderlayProblem):
            raise checks.bad_value("the result of generator", problem, "a d2denv.UnderlayProblem")
        return problem

    def _check(self, problem: UnderlayProblem) -> UnderlayProblem:
        """A problem is played with its own link budget, so no keyword may contradict that."""
        checks.instance_of("problem", problem, UnderlayProblem)
        scenario = self.settings
        sizes = problem.num_pairs, problem.num_bands, problem.num_levels
        if sizes != _sizes(scenario):
            raise ValueError(
                "the problem has {} pairs, {} bands and {} levels, and the environment has {}, {} "
                "and {}; all its cells must have the sizes of num_pairs, num_bands and "
                "power_levels_dbm".format(*sizes, *_sizes(scenario))
            )
        if not np.array_equal(problem.budget, self.budget):
            for name, value in scenario.link_budget.items():
                if not (problem.agrees(name, value) or scenario.is_default(KEYWORD_OF[name])):
                    raise ValueError(
                        f"{KEYWORD_OF[name]} has no effect on an UnderlayProblem, which has its "
                        f"own {name}; give the problem {name}={value!r}, or leave the keyword out"
                    )
        return problem


def _sizes(scenario: UnderlayScenario) -> tuple[int, int, int]:
    return scenario.num_pairs, scenario.num_bands, len(scenario.power_levels_dbm)


def _playable(
    problems: Sequence[UnderlayProblem], scenario: UnderlayScenario
) -> Sequence[UnderlayProblem]:
    if scenario.generator is not None:
        raise ValueError("give either generator or problems, not both")
    if isinstance(problems, CellSet) and problems:
        return problems.played_in(scenario)
    is_list = isinstance(problems, Sequence) and len(problems) > 0
    if not (is_list and isinstance(problems[0], UnderlayProblem)):
        raise checks.bad_value("problems", problems, "a path, or a sequence of UnderlayProblems")
    return tuple(problems)


def _sized_for(problem: UnderlayProblem, scenario: UnderlayScenario) -> UnderlayScenario:
    """The scenario with the problem's sizes, wherever its own are at their defaults."""
    for name in _DRAWING_KEYWORDS:
        if not scenario.is_default(name):
            raise ValueError(f"{checks.flag_of(name)} has no effect on given gains ({name}=)")
    sizes: dict[str, object] = {"num_pairs": problem.num_pairs, "num_bands": problem.num_bands}
    if problem.num_levels != len(scenario.power_levels_dbm):
        sizes["power_levels_dbm"] = 10.0 * np.log10(problem.power_levels_w) + 30.0
    return scenario.with_keywords(
        **{name: value for name, value in sizes.items() if scenario.is_default(name)}
    )
