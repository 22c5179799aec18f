"""The `generator=` keyword: episodes on the layouts that a user's function draws."""

import numpy as np

from ..model.scenario import BaseScenario, LayoutFunction
from ..support.importing import checked_function, import_function
from .generators import DelegatingGenerator, PhaseGenerator

_ARGUMENT = "NumPy random generator"
# The layouts of recent episodes are kept, up to about this many gains in all.
_KEPT_GAINS = 2**25
_MOST_KEPT_LAYOUTS = 1024
# Together these tell two results of a user's function apart, whatever their type.
_COMPARED = ("position_m", "cached", "requested", "tx_m", "rx_m", "gain", "noise_w", "max_power_w")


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
        self._function = (
            import_function(function, "generator", _ARGUMENT)
            if isinstance(function, str)
            else checked_function(function, "generator", _ARGUMENT)
        )
        self._layouts: dict[int, object] = {}
        self._num_kept = min(max(_KEPT_GAINS // self.slots**2, 1), _MOST_KEPT_LAYOUTS)
        self.example = self._draw(0)
        """The layout of key 0, on which mistakes show before the first `reset`."""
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
