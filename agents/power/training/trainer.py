"""The trainers of the continuous environments and of `D2DPairsFair-v0`."""

import math
from typing import ClassVar

import torch
from gymnasium.utils import seeding

from d2denv.core.drawn import drawn_generator
from d2denv.core.stored import StoredGenerator
from d2denv.model.seeds import next_key, validation_seeds

from ...training.data_sets import split_data_set
from ...training.trainer import Provenance, Trainer, Validation, training_mix
from ..architecture import SumRateArchitecture
from .algorithm import DirectGradient, TorchSumRateNetwork
from .data import DrawScenario, EpisodeSlots, SinglePhases, TrainingProblems
from .settings import DirectSettings, PowerSettings
from .validation import fair_validation, power_validation


class DirectTrainer(Trainer):
    """Trains on --problems, on --mix or on the scenario of the flags."""

    algorithm_name = "direct gradient"
    sets_powers: ClassVar[bool]
    problems_type: ClassVar[type[TrainingProblems]]
    network: TorchSumRateNetwork

    def __init__(self, settings: DirectSettings, saved: Provenance | None) -> None:
        scenario = settings.scenario
        provenance = Provenance(env_id=scenario.env_id, scenario=scenario.record(), trained_on=[{}])
        draw_scenario: DrawScenario
        if (data_set := settings.stored.open(scenario)) is None:
            mix = training_mix(settings, saved)
            provenance["trained_on"] = mix.parts
            draw_scenario = mix.draw
            self._validation_generator = drawn_generator(scenario)
        else:
            split = split_data_set(settings, data_set, saved)
            split.record_in(provenance)
            draw_scenario = lambda _: split.training  # noqa: E731
            self._validation_generator = split.validation
        super().__init__(settings, provenance)
        torch.manual_seed(settings.seed)
        sizes = SumRateArchitecture(
            self.sets_powers, settings.width, settings.depth, settings.repeats
        )
        self.network = TorchSumRateNetwork(sizes)
        self._problems = self.problems_type(draw_scenario, settings.links_per_update, self.rng)
        self.model = DirectGradient(self.network, self._problems, self.learning_rate)

    def seed_phases(self, seed: int) -> None:
        super().seed_phases(seed)
        self._problems.restart()

    def _validation_keys(self, episodes: int) -> list[int]:
        if isinstance(self._validation_generator, StoredGenerator):  # key i plays problem i
            return list(range(min(episodes, len(self._validation_generator.problems))))
        return [next_key(seeding.np_random(seed)[0]) for seed in validation_seeds(episodes)]


class PowerTrainer(DirectTrainer):
    """Trains the network to choose powers, on independent phases."""

    sets_powers = True
    problems_type = SinglePhases
    _problems: SinglePhases

    def __init__(self, settings: PowerSettings, saved: Provenance | None) -> None:
        super().__init__(settings, saved)
        self._problems.weight_spread_db = settings.weight_spread_db

    def make_validation(self) -> Validation:
        keys = self._validation_keys(self.settings.validation_phases)
        return power_validation(self.network, self._validation_generator, keys)


class FairTrainer(DirectTrainer):
    """Trains the network to switch links on, in the slots of episodes that it plays itself."""

    sets_powers = False
    problems_type = EpisodeSlots
    samples_from_rng = False  # the episodes in play are state too, so each checkpoint ends them

    def make_validation(self) -> Validation:
        slots = self.settings.scenario.delivery.phases_per_episode
        keys = self._validation_keys(math.ceil(self.settings.validation_phases / slots))
        return fair_validation(self.network, self._validation_generator, keys)
