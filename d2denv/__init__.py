"""Link scheduling in D2D caching networks, as Gymnasium environments."""

import pkgutil

# d2denv.baselines and d2denv.agents come from other folders of the repository. This finds
# their installed copies even when Python starts in the checkout.
__path__ = pkgutil.extend_path(__path__, __name__)

from ._moved import keep_old_paths
from .built_in_envs import BUILT_IN_ENVS
from .continuous.scenario import ContinuousPairsScenario, ContinuousScenario
from .fairness.problem import FairProblem
from .fairness.scenario import FairScenario
from .kernels.compiler import compile_kernels
from .layout import Layout
from .network import Network
from .node_gains import NodeGains
from .pairs_scenario import PairsScenario
from .placement_scenario import PlacementScenario
from .power import Allocation, InfeasibleError, allocate_power, is_feasible, repair
from .problem import LinkProblem, UnsupportedWeightsError
from .registry import EnvRecord, env_record, register_env
from .scenario import Scenario
from .traces import PositionTrace, RequestTrace

keep_old_paths()

__version__ = "0.3.0"
__all__ = [
    "Allocation",
    "ContinuousPairsScenario",
    "ContinuousScenario",
    "EnvRecord",
    "FairProblem",
    "FairScenario",
    "InfeasibleError",
    "Layout",
    "LinkProblem",
    "Network",
    "NodeGains",
    "PairsScenario",
    "PlacementScenario",
    "PositionTrace",
    "RequestTrace",
    "Scenario",
    "UnsupportedWeightsError",
    "allocate_power",
    "compile_kernels",
    "env_record",
    "is_feasible",
    "register_env",
    "repair",
]

for _record in BUILT_IN_ENVS:
    register_env(_record)
