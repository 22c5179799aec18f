"""The environments whose action is a transmit power for each link."""

from ...model.registry import SCHEDULING_FORMS, EntryPoints, EnvRecord, register_env
from .. import cache, pairs
from .scenario import ContinuousPairsScenario, ContinuousScenario

__all__ = ["ContinuousPairsScenario", "ContinuousScenario"]

_POWER_ACTIONS = "d2denv.tasks.power.actions:PowerActions.of"

register_env(
    EnvRecord(
        ContinuousScenario,
        cache.RECORD.phase_generator,
        EntryPoints(
            "d2denv.tasks.power.env:D2DCacheContinuousEnv",
            "d2denv.tasks.power.env:D2DCacheContinuousVectorEnv",
            SCHEDULING_FORMS.parallel,
        ),
        data_sets=cache.RECORD.data_sets,
        action_rule=_POWER_ACTIONS,
    )
)
register_env(
    EnvRecord(
        ContinuousPairsScenario,
        pairs.RECORD.phase_generator,
        EntryPoints(
            "d2denv.tasks.power.env:D2DPairsContinuousEnv",
            "d2denv.tasks.power.env:D2DPairsContinuousVectorEnv",
            SCHEDULING_FORMS.parallel,
        ),
        data_sets=pairs.RECORD.data_sets,
        action_rule=_POWER_ACTIONS,
    )
)
