"""The records of the environments that come with the package."""

from ..model.registration import SEQUENTIAL_ID
from ..model.registry import SCHEDULING_FORMS, DataSetFormat, EntryPoints, EnvRecord
from ..model.scenario import Scenario
from .fair.scenario import FairScenario
from .pairs.scenario import PairsScenario
from .placement.scenario import PlacementScenario
from .power.scenario import ContinuousPairsScenario, ContinuousScenario

_LAYOUTS = DataSetFormat(
    "d2denv.tasks.pairs.stored:StoredLayouts",
    "d2denv.readers.networks.layouts:LayoutSet",
    "read_layouts",
)

_GAIN_MATRICES = DataSetFormat(
    "d2denv.core.stored:StoredProblems",
    "d2denv.readers.networks.layouts:open_gain_matrices",
    "read_problems",
)
_POWER_ACTIONS = "d2denv.tasks.power.actions:PowerActions.of"

BUILT_IN_ENVS = (
    EnvRecord(
        Scenario,
        "d2denv.core.generators:RandomCell",
        sequential_id=SEQUENTIAL_ID,
        data_sets=_GAIN_MATRICES,
    ),
    EnvRecord(
        PairsScenario,
        "d2denv.tasks.pairs.generators:RandomPairs",
        EntryPoints(
            "d2denv.tasks.pairs.env:D2DPairsEnv",
            "d2denv.tasks.pairs.env:D2DPairsVectorEnv",
            SCHEDULING_FORMS.parallel,
        ),
        data_sets=_LAYOUTS,
    ),
    EnvRecord(
        FairScenario,
        "d2denv.tasks.pairs.generators:RandomPairs",
        EntryPoints(
            "d2denv.tasks.fair.env:D2DPairsFairEnv",
            "d2denv.tasks.fair.vector_env:D2DPairsFairVectorEnv",
            "d2denv.tasks.fair.multiagent:D2DPairsFairParallelEnv",
        ),
        data_sets=_LAYOUTS,
    ),
    EnvRecord(
        PlacementScenario,
        # These are its phases for as long as no cache changes.
        "d2denv.core.generators:RandomCell",
        EntryPoints(
            "d2denv.tasks.placement.env:D2DCachePlacementEnv",
            "d2denv.tasks.placement.vector_env:D2DCachePlacementVectorEnv",
            "d2denv.tasks.placement.multiagent:D2DCachePlacementParallelEnv",
        ),
    ),
    EnvRecord(
        ContinuousScenario,
        "d2denv.core.generators:RandomCell",
        EntryPoints(
            "d2denv.tasks.power.env:D2DCacheContinuousEnv",
            "d2denv.tasks.power.env:D2DCacheContinuousVectorEnv",
            SCHEDULING_FORMS.parallel,
        ),
        data_sets=_GAIN_MATRICES,
        action_rule=_POWER_ACTIONS,
    ),
    EnvRecord(
        ContinuousPairsScenario,
        "d2denv.tasks.pairs.generators:RandomPairs",
        EntryPoints(
            "d2denv.tasks.power.env:D2DPairsContinuousEnv",
            "d2denv.tasks.power.env:D2DPairsContinuousVectorEnv",
            SCHEDULING_FORMS.parallel,
        ),
        data_sets=_LAYOUTS,
        action_rule=_POWER_ACTIONS,
    ),
)
