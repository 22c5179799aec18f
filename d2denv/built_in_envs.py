"""The records of the environments that come with the package."""

from .continuous.scenario import ContinuousPairsScenario, ContinuousScenario
from .fairness.scenario import FairScenario
from .pairs_scenario import PairsScenario
from .placement_scenario import PlacementScenario
from .registration import SEQUENTIAL_ID
from .registry import SCHEDULING_FORMS, DataSetFormat, EntryPoints, EnvRecord
from .scenario import Scenario

_LAYOUTS = DataSetFormat(
    "d2denv.pairs.stored:StoredLayouts", "d2denv.readers.networks.layouts:LayoutSet", "read_layouts"
)

_GAIN_MATRICES = DataSetFormat(
    "d2denv.simulator.stored:StoredProblems",
    "d2denv.readers.networks.layouts:open_gain_matrices",
    "read_problems",
)
_POWER_ACTIONS = "d2denv.continuous.actions:PowerActions.of"

BUILT_IN_ENVS = (
    EnvRecord(
        Scenario,
        "d2denv.simulator.generators:RandomCell",
        sequential_id=SEQUENTIAL_ID,
        data_sets=_GAIN_MATRICES,
    ),
    EnvRecord(
        PairsScenario,
        "d2denv.pairs.generators:RandomPairs",
        EntryPoints(
            "d2denv.pairs_env:D2DPairsEnv",
            "d2denv.pairs_env:D2DPairsVectorEnv",
            SCHEDULING_FORMS.parallel,
        ),
        data_sets=_LAYOUTS,
    ),
    EnvRecord(
        FairScenario,
        "d2denv.pairs.generators:RandomPairs",
        EntryPoints(
            "d2denv.fairness.env:D2DPairsFairEnv",
            "d2denv.fairness.vector_env:D2DPairsFairVectorEnv",
            "d2denv.fairness.multiagent:D2DPairsFairParallelEnv",
        ),
        data_sets=_LAYOUTS,
    ),
    EnvRecord(
        PlacementScenario,
        # These are its phases for as long as no cache changes.
        "d2denv.simulator.generators:RandomCell",
        EntryPoints(
            "d2denv.placement_env:D2DCachePlacementEnv",
            "d2denv.placement_vector_env:D2DCachePlacementVectorEnv",
            "d2denv.placement_multiagent:D2DCachePlacementParallelEnv",
        ),
    ),
    EnvRecord(
        ContinuousScenario,
        "d2denv.simulator.generators:RandomCell",
        EntryPoints(
            "d2denv.continuous.env:D2DCacheContinuousEnv",
            "d2denv.continuous.env:D2DCacheContinuousVectorEnv",
            SCHEDULING_FORMS.parallel,
        ),
        data_sets=_GAIN_MATRICES,
        action_rule=_POWER_ACTIONS,
    ),
    EnvRecord(
        ContinuousPairsScenario,
        "d2denv.pairs.generators:RandomPairs",
        EntryPoints(
            "d2denv.continuous.env:D2DPairsContinuousEnv",
            "d2denv.continuous.env:D2DPairsContinuousVectorEnv",
            SCHEDULING_FORMS.parallel,
        ),
        data_sets=_LAYOUTS,
        action_rule=_POWER_ACTIONS,
    ),
)
