"""`D2DCachePlacement-v0`: users decide what to cache. `simulator` joins the other modules."""

from ...model.registry import EntryPoints, EnvRecord, register_env
from .. import cache
from .scenario import PlacementScenario

__all__ = ["PlacementScenario"]

register_env(
    EnvRecord(
        PlacementScenario,
        cache.RECORD.phase_generator,  # these are its phases for as long as no cache changes
        EntryPoints(
            "d2denv.tasks.placement.env:D2DCachePlacementEnv",
            "d2denv.tasks.placement.env:D2DCachePlacementVectorEnv",
            "d2denv.tasks.placement.multiagent:D2DCachePlacementParallelEnv",
        ),
    )
)
