"""The scenarios of a training run, which may replay traces."""

import dataclasses
from typing import NamedTuple, cast

import numpy as np

from d2denv.tasks.placement.parts import fitted, trace_records
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.stretches import for_tuning

from ...mix import Mix
from ...training.settings import Settings
from ...training.trainer import Provenance, training_mix

# A part of a mix may not change these, because the provenance has one record of each trace.
_FIXED = ("requests", "positions", "columns", "position_columns", "stretch", "stretch_shares")
_TRIAL_DRAWS = 50


class TrainingData(NamedTuple):
    """What a run trains on, what it validates on, and the record of both."""

    mix: Mix
    validation: PlacementScenario
    provenance: Provenance


def training_data(settings: Settings, saved: Provenance | None) -> TrainingData:
    """Read the traces once. Training takes their first stretch, and validation the second.

    Raises:
        ValueError: A trace is too short, is named in the mix, or has changed since `saved`.
    """
    scenario = fitted(cast(PlacementScenario, settings.scenario))
    traces = trace_records(scenario)
    for keyword, earlier in (saved.get("traces", {}) if saved else {}).items():
        if earlier["content_sha256"] != traces[keyword]["content_sha256"]:
            raise ValueError(f"{earlier['path']} has changed since this run began")
    # The sizes stay unfitted, so that they can follow what each part of the mix draws.
    opened = settings.scenario.with_keywords(**{name: getattr(scenario, name) for name in traces})
    mix = training_mix(dataclasses.replace(settings, scenario=opened), saved)
    for part in mix.parts:
        for name in part.keys() & _FIXED:
            raise ValueError(f"{settings.mix}: give {name} as a flag, and not in the mix")
    provenance = Provenance(
        env_id=scenario.env_id, scenario=scenario.record(), trained_on=mix.parts
    )
    if traces:
        provenance["traces"] = traces
        rng = np.random.default_rng(0)
        for _ in range(
            _TRIAL_DRAWS
        ):  # a part that does not fit the traces would stop the run later
            fitted(cast(PlacementScenario, mix.draw(rng).settings))
    return TrainingData(mix, fitted(for_tuning(scenario)), provenance)
