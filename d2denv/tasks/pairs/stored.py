"""The generator that plays a data set of layouts in `D2DPairs-v0`."""

from collections.abc import Sequence

from ...core.generators import PhaseGenerator
from ...core.stored import Problems, StoredGenerator, opened, refuse_changed
from ...model.layout import Layout
from ...model.problem import LinkProblem
from ...model.scenario import BaseScenario, Scenario
from ...readers.formats.text import note
from ...readers.networks.data_sets import ProblemSet
from ...readers.networks.layouts import LayoutSet
from ...support import checks
from .generators import as_pairs_scenario, check_same_slots, given_pairs
from .scenario import PairsScenario

# The keywords by what they decide: where pairs stand, their gains, and what those gains earn.
_POSITION_KEYWORDS = ("min_distance_m", "max_distance_m")
_GAIN_KEYWORDS = ("antenna_gain_db", "carrier_hz", "fading", "shadowing_db")
_RATE_KEYWORDS = ("gap_db", "max_power_dbm", "noise_dbm_per_hz", "bandwidth_hz")


class StoredLayouts(StoredGenerator):
    """Each episode is played on one of `problems`. The episode of key k gets layout k % N."""

    settings: PairsScenario

    def __init__(self, scenario: PairsScenario, problems: Problems) -> None:
        problems = opened(problems, scenario)
        if isinstance(problems, ProblemSet):
            problems = _as_layouts(problems, scenario)
        if isinstance(problems, LayoutSet):
            scenario = _scenario_for_file(problems, scenario)
            most_links = problems.max_links
        else:
            _check_listed(problems, scenario)
            most_links = max([1, *map(len, problems)])
        if scenario.num_links == PairsScenario.num_links:
            scenario = scenario.with_keywords(num_links=most_links)
        if scenario.num_links < most_links:
            allowed = f"at least {most_links} for these layouts"
            raise checks.bad_value("num_links", scenario.num_links, allowed)
        super().__init__(scenario, problems)

    def index_of(self, key: int, number: int) -> int:
        return key % len(self.problems)

    def given(self, kind: str, value: object) -> PhaseGenerator:
        return given_pairs(self.settings, self.slots, kind, value)

    def with_scenario(self, scenario: BaseScenario) -> "StoredLayouts":
        generator = StoredLayouts(as_pairs_scenario(scenario), self.problems)
        check_same_slots(generator.settings, self.slots)
        return generator


def _as_layouts(problems: ProblemSet, scenario: PairsScenario) -> LayoutSet:
    """Open the same files and slice again, and read them as physical gains."""
    if any(value != getattr(Scenario, name) for name, value in problems.limits.items()):
        raise ValueError(
            f"{scenario.env_id} takes the power and the noise from its own keywords; "
            "open the file with read_layouts, or without a scenario"
        )
    layouts = LayoutSet(problems.path, problems.options, scenario.delivery)
    layouts.indices = problems.indices
    return layouts


def _scenario_for_file(layouts: LayoutSet, scenario: PairsScenario) -> PairsScenario:
    """The scenario, with the keywords by which an export's layouts were drawn."""
    exported = layouts.exported_scenario
    if not isinstance(exported, PairsScenario):
        refuse_changed(
            scenario, _POSITION_KEYWORDS + _GAIN_KEYWORDS * layouts.has_gains, "stored layouts"
        )
        return scenario
    as_drawn = {name: getattr(exported, name) for name in _POSITION_KEYWORDS + _GAIN_KEYWORDS}
    differing = [name for name, value in as_drawn.items() if getattr(scenario, name) != value]
    refuse_changed(scenario, differing, "layouts that were exported with another value")
    if scenario.field_side_m == PairsScenario.field_side_m:
        as_drawn["field_side_m"] = exported.field_side_m
    for name in _RATE_KEYWORDS:
        was = getattr(exported, name)
        now = getattr(scenario, name)
        if was != now:
            note(layouts.path, f"its best sets are for {name}={was:g}; it is played with {now:g}")
    return scenario.with_keywords(**as_drawn)


def _check_listed(problems: Sequence[object], scenario: PairsScenario) -> None:
    if not isinstance(problems, Sequence) or not all(
        isinstance(one, Layout | LinkProblem) for one in problems
    ):
        allowed = "a path, or a sequence of Layouts or of LinkProblems"
        raise checks.bad_value("problems", problems, allowed)
    layouts = [one for one in problems if isinstance(one, Layout)]
    has_gains = all(layout.gain is not None for layout in layouts)
    refuse_changed(scenario, _POSITION_KEYWORDS + _GAIN_KEYWORDS * has_gains, "stored layouts")
    if not layouts:
        # `bandwidth_hz` still turns rates into Mbit/s.
        refuse_changed(scenario, _RATE_KEYWORDS[:-1], "a LinkProblem, which is played as it is")
    if any(isinstance(one, LinkProblem) and one.power_control != "full" for one in problems):
        raise ValueError(
            "a LinkProblem is played as it is, so it needs power_control='full' and gains that are "
            "divided by the gap; pass physical gains as Layout(gain=...)"
        )
