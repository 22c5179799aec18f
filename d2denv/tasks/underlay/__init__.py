"""`D2DUnderlay-v0`: pairs choose a band and a power level beside cellular users."""

from ...model.registry import DataSetFormat, EntryPoints, EnvRecord, register_env
from .problem import UnderlayProblem
from .scenario import UnderlayScenario

__all__ = ["UnderlayProblem", "UnderlayScenario"]

register_env(
    EnvRecord(
        UnderlayScenario,
        "d2denv.tasks.underlay.generators:CellGenerator",
        EntryPoints(
            "d2denv.tasks.underlay.env:D2DUnderlayEnv",
            "d2denv.tasks.underlay.env:D2DUnderlayVectorEnv",
            "d2denv.tasks.underlay.multiagent:D2DUnderlayParallelEnv",
        ),
        data_sets=DataSetFormat(
            "d2denv.tasks.underlay.generators:StoredCells",
            "d2denv.tasks.underlay.data_sets:CellSet",
            "d2denv.tasks.underlay.data_sets.read_cells",
        ),
        action_rule="d2denv.tasks.underlay.actions:BandActions.of",
        link_view="d2denv.tasks.underlay.views:PairView",
        graph_view="d2denv.tasks.underlay.views:PairGraphView",
    )
)
