"""What a run trains and validates on: its scenario, a mix of scenarios, or stored problems."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from d2denv.layout import Layout
from d2denv.problem import LinkProblem
from d2denv.readers.data_sets import DataSet
from d2denv.readers.text import note
from d2denv.seeds import validation_seeds
from d2denv.simulator.batch import PhaseBatch
from d2denv.simulator.drawn import drawn_generator, stored_generator

from ..gnn.features import FEATURES
from ..mix import Mix, read_mix
from .models import build_model
from .phases import GeneratedPhases, ListedPhases, MixedPhases, TrainingPhases, draw_batches
from .placement import PlacementMaterial
from .settings import PlacementSettings, Settings
from .validation import Validation, with_validation_seeds


class Material:
    """The scenario of the flags, at each of `train_users`."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._features = settings, FEATURES[settings.feature_set]
        self.env_keywords = settings.scenario.keywords()
        """For an environment that plays the training phases."""
        users = {"num_users": list(settings.train_users)} if settings.train_users else {}
        self.provenance: dict[str, Any] = {
            "env_id": settings.played_env_id,
            "scenario": settings.scenario.record(),
            "trained_on": [users],
        }
        """What the agent's description, and the checkpoint, say of it."""

    def model(self) -> Any:
        """Untrained. `seed_phases` gives it its training phases."""
        return build_model(self._settings, self.env_keywords)

    def phases(self, seed: int) -> TrainingPhases:
        """For a graph policy."""
        scenarios, size = self._settings.training_scenarios(), self._settings.phases_per_update
        return ListedPhases(scenarios, size, self._features, seed)

    def validation(self) -> Validation:
        """On phases that training never meets."""
        batch = PhaseBatch(
            drawn_generator(self._settings.scenario), self._settings.validation_phases
        )
        return Validation(with_validation_seeds([batch]), self._features)


class _Mixed(Material):
    def __init__(self, settings: Settings, mix: Mix) -> None:
        super().__init__(settings)
        self._mix, self.provenance["trained_on"] = mix, mix.parts

    def phases(self, seed: int) -> TrainingPhases:
        return MixedPhases(self._mix, self._settings.phases_per_update, self._features, seed)

    def validation(self) -> Validation:
        generator = np.random.default_rng(validation_seeds(1)[0])
        batches = draw_batches(self._mix, self._settings.validation_phases, generator)
        return Validation(with_validation_seeds(batches), self._features)


class _Stored(Material):
    """The last of the problems are held out."""

    def __init__(self, settings: Settings, problems: DataSet[LinkProblem | Layout]) -> None:
        super().__init__(settings)
        if len(problems) < 2:
            raise ValueError(f"{problems.path}: training needs two problems, one to validate on")
        held = min(len(problems) - 1, max(1, round(settings.held_out * len(problems))))
        self._training = stored_generator(settings.scenario, problems[:-held])
        scenario = self._training.settings.with_keywords(phases_per_episode=1)
        self._held_out = stored_generator(scenario, problems[-held:][: settings.validation_phases])
        self.env_keywords = self._training.settings.keywords() | {"problems": problems[:-held]}
        sizes = [len(problem) for problem in problems]  # which finds a bad one before the run does
        self.provenance |= {
            "trained_on": [{"matrix_links": [min(sizes), max(sizes)]}],
            "problems": problems[:-held].record(),
        }

    def phases(self, seed: int) -> TrainingPhases:
        return GeneratedPhases(
            self._training, self._settings.phases_per_update, self._features, seed
        )

    def validation(self) -> Validation:
        batch = PhaseBatch(self._held_out, len(self._held_out.problems))
        batch.start(batch.rows)  # each problem once
        return Validation([batch], self._features)


def material_of(settings: Settings, saved: dict[str, Any] | None) -> Material | PlacementMaterial:
    """`saved` is the provenance of a run that is resumed. It keeps its mix, file or no file."""
    base = settings.scenario
    mix = Mix(base.keywords(), saved["trained_on"] if saved else [{}], type(base))
    if settings.mix is not None and not saved:
        mix = read_mix(Path(settings.mix), base)
    if isinstance(settings, PlacementSettings):
        return PlacementMaterial(settings, mix)
    if settings.mix is not None:
        return _Mixed(settings, mix)
    problems = settings.stored.open(settings.scenario)
    if problems is None:
        return Material(settings)
    if problems.has_weights:
        note(problems.path, "training ignores its weights, because no policy here can see them")
        options = dataclasses.replace(problems.options, ignore_weights=True)
        problems = dataclasses.replace(settings.stored, gains=options).open(settings.scenario)
        assert problems is not None
    if saved and saved["problems"]["sha256"] != problems.record()["sha256"]:
        raise ValueError(f"{problems.path} has changed since this run began, so it cannot resume")
    return _Stored(settings, problems)
