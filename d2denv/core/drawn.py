"""Chooses where an environment's phases come from.

They are drawn by the generator of the environment's record, taken from the data set of `problems=`,
or played on the layouts that the user's `generator=` function draws.
"""

import numpy as np

from ..model.layout import Layout
from ..model.problem import LinkProblem
from ..model.registry import data_set_format, env_record, load, record_to_play
from ..model.scenario import BaseScenario, LayoutFunction, Scenario
from ..support import checks
from ..support.importing import checked_function, import_function
from .actions import action_rule_of
from .generators import DelegatingGenerator, PhaseGenerator
from .stored import Problems, StoredGenerator

_ARGUMENT = "NumPy random generator"
# The layouts of recent episodes are kept, up to about this many gains in all.
_KEPT_GAINS = 2**25
_MOST_KEPT_LAYOUTS = 1024
# Together these tell two results of a user's function apart, whatever their type.
_COMPARED = (
    *("position_m", "cached", "requested", "tx_m", "rx_m"),
    *("gain", "noise_w", "max_power_w", "all_gains", "budget"),
)


def drawn_generator(scenario: BaseScenario) -> PhaseGenerator:
    """Return the generator that draws this scenario's phases."""
    generator: PhaseGenerator = load(env_record(scenario).phase_generator)(scenario)
    return with_own_layouts(generator)


def generator_for_new_scenario(present: PhaseGenerator, scenario: BaseScenario) -> PhaseGenerator:
    """Return what replaces `present` when its environment is given another scenario."""
    checks.instance_of("scenario", scenario, env_record(present.settings).scenario_type)
    generator = present.with_scenario(scenario)
    rule = action_rule_of(present.settings)
    if action_rule_of(scenario) != rule:
        raise ValueError(
            f"this scenario would change the actions from {rule} to {action_rule_of(scenario)}; "
            "make a new environment"
        )
    return with_own_layouts(generator)


def stored_generator(scenario: BaseScenario, problems: Problems) -> StoredGenerator:
    """Return the generator that plays stored problems under this scenario."""
    generator: StoredGenerator = load(data_set_format(scenario).phase_generator)(scenario, problems)
    return generator


def make_generator(
    class_default: type[BaseScenario] = Scenario,
    /,
    problems: Problems | None = None,
    env_id: str | None = None,
    **keywords: object,
) -> PhaseGenerator:
    """Return the generator of an environment that was made with these keywords.

    `class_default` is the type of scenario that the environment's class plays without an `env_id`.
    """
    scenario = record_to_play(class_default, env_id).scenario_type.from_keywords(**keywords)
    return drawn_generator(scenario) if problems is None else stored_generator(scenario, problems)


def with_own_layouts(usual: PhaseGenerator) -> PhaseGenerator:
    """Return a generator of the user's layouts if `generator=` is set, and otherwise `usual`."""
    scenario = usual.settings
    if scenario.generator is None:
        return usual
    own = OwnLayouts(usual, scenario.generator)
    if isinstance(own.example, Layout | LinkProblem) and env_record(scenario).data_sets:
        # As for a data set, this refuses the keywords that such links leave without effect.
        stored_generator(scenario.with_keywords(generator=None), [own.example])
    return own


def _layout_function(given: LayoutFunction | str) -> LayoutFunction:
    """Return the function of the keyword `generator`, which may be its "module:function"."""
    if isinstance(given, str):
        return import_function(given, "generator", _ARGUMENT)
    return checked_function(given, "generator", _ARGUMENT)


class OwnLayouts(DelegatingGenerator):
    """Each episode is played on what the scenario's `generator` returns for the episode's key.

    Args:
        usual: The environment's own generator. It says which types of layout it can play.
        function: The user's function, or its "module:function".

    Raises:
        ValueError: A trial call failed, or the function is not determined by its argument.
    """

    def __init__(self, usual: PhaseGenerator, function: LayoutFunction | str) -> None:
        super().__init__(usual.settings, usual.slots, usual.phases_per_episode)
        self._usual = usual
        self._function = _layout_function(function)
        self._layouts: dict[int, object] = {}
        self.example = self._draw(0)
        """The layout of key 0. It is drawn at once, so that errors show before any `reset`."""
        num_gains = max(self.slots**2, np.size(getattr(self.example, "gain", 0)))
        self._num_kept = min(max(_KEPT_GAINS // num_gains, 1), _MOST_KEPT_LAYOUTS)
        self.phase_generator(0, 0)
        # An episode's layout is drawn again whenever it is needed, and must then be the same.
        if not _are_equal(self.example, self._draw(0)):
            raise ValueError(
                "generator gave two different results for one seed; it must take all its random "
                "numbers from its argument, and keep no state. For a fixed list, use problems="
            )

    def given(self, kind: str, value: object) -> PhaseGenerator:
        return self._usual.given(kind, value)

    def with_scenario(self, scenario: BaseScenario) -> PhaseGenerator:
        return self._usual.with_scenario(scenario)

    def phase_generator(self, key: int, number: int) -> PhaseGenerator:
        if key not in self._layouts:
            if len(self._layouts) >= self._num_kept:
                del self._layouts[next(iter(self._layouts))]
            self._layouts[key] = self._draw(key)
        try:
            generator = self._usual.on_layout(self._layouts[key], key, number)
        except ValueError as error:
            raise ValueError(f"the result of generator cannot be played: {error}") from error
        if generator.is_weighted:
            raise ValueError("generator may not give weights; pass weighted links as problems=")
        return generator

    def _draw(self, key: int) -> object:
        layout = self._function(np.random.default_rng(key))
        # The function may fill the same array again at its next call.
        return layout.copy() if isinstance(layout, np.ndarray) else layout


def _are_equal(first: object, second: object) -> bool:
    if isinstance(first, np.ndarray | list | tuple):
        return np.array_equal(first, np.asarray(second))
    return all(
        np.array_equal(getattr(first, name, 0), getattr(second, name, 0)) for name in _COMPARED
    )
