"""Link scheduling in D2D caching networks, as Gymnasium environments."""

import pkgutil

# d2denv.baselines and d2denv.agents come from other folders of the repository. This finds
# their installed copies even when Python starts in the checkout.
__path__ = pkgutil.extend_path(__path__, __name__)

from ._moved import keep_old_paths
from .kernels.compiler import compile_kernels
from .model.layout import Layout
from .model.network import Network
from .model.node_gains import NodeGains
from .model.power import Allocation, InfeasibleError, allocate_power, is_feasible, repair
from .model.problem import LinkProblem, UnsupportedWeightsError
from .model.registry import EnvRecord, env_record, register_env
from .model.scenario import Scenario
from .model.traces import PositionTrace, RequestTrace
from .tasks import BUILT_IN_ENVS
from .tasks.fair.problem import FairProblem
from .tasks.fair.scenario import FairScenario
from .tasks.pairs.scenario import PairsScenario
from .tasks.placement.scenario import PlacementScenario
from .tasks.power.scenario import ContinuousPairsScenario, ContinuousScenario

keep_old_paths(__name__)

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
