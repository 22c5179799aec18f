"""Where a run's phases come from: a data set, a mix, or the scenario of the flags."""

from collections.abc import Callable

from gymnasium.utils import seeding
from numpy.random import Generator

from d2denv.core.drawn import drawn_generator
from d2denv.core.generators import PhaseGenerator
from d2denv.model.seeds import next_key, validation_seeds

from .settings import DataSetSettings
from .trainer import Provenance, split_data_set, training_mix


class TrainingPhases:
    """Trains on --problems or on --mix. Validates on held-out problems, or on the flags' scenario.

    Attributes:
        provenance: The record of what is trained on.
        draw_generator: Draws a scenario, and returns the generator of its phases.
        validation_generator: Generates the phases that training never sees.
    """

    draw_generator: Callable[[Generator], PhaseGenerator]

    def __init__(self, settings: DataSetSettings, saved: Provenance | None) -> None:
        if settings.mix and settings.stored.problems:
            raise ValueError("only one of --mix and --problems can be given")
        scenario = settings.scenario
        self.provenance = Provenance(
            env_id=scenario.env_id, scenario=scenario.record(), trained_on=[{}]
        )
        self._num_held_out: int | None = None
        if (data_set := settings.stored.open(scenario)) is None:
            mix = training_mix(settings, saved)
            self.provenance["trained_on"] = mix.parts
            self.draw_generator = mix.draw
            self.validation_generator = drawn_generator(scenario)
        else:
            split = split_data_set(settings, data_set, saved)
            split.record_in(self.provenance)
            self.draw_generator = lambda _: split.training
            self.validation_generator = split.validation
            self._num_held_out = len(split.validation.problems)

    def validation_keys(self, episodes: int) -> list[int]:
        """Return the keys that start up to this many episodes of `validation_generator`."""
        if self._num_held_out is not None:  # key i plays problem i
            return list(range(min(episodes, self._num_held_out)))
        return [next_key(seeding.np_random(seed)[0]) for seed in validation_seeds(episodes)]
