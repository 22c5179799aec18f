"""`D2DPairsFair-v0`: scheduling one layout of pairs fairly over many slots."""

from ...model.registry import EntryPoints, EnvRecord, register_env
from .. import pairs
from .problem import ChannelDynamics, FairProblem
from .scenario import FairScenario

__all__ = ["ChannelDynamics", "FairProblem", "FairScenario"]

register_env(
    EnvRecord(
        FairScenario,
        pairs.RECORD.phase_generator,
        EntryPoints(
            "d2denv.tasks.fair.env:D2DPairsFairEnv",
            "d2denv.tasks.fair.env:D2DPairsFairVectorEnv",
            "d2denv.tasks.fair.multiagent:D2DPairsFairParallelEnv",
        ),
        data_sets=pairs.RECORD.data_sets,
        graph_view="d2denv.tasks.fair.graph:FairGraphView",
    )
)
