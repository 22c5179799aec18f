"""Link scheduling in D2D caching networks, as Gymnasium environments."""

import pkgutil

# d2denv.baselines and d2denv.agents come from other folders of the repository. This finds
# their installed copies even when Python starts in the checkout.
__path__ = pkgutil.extend_path(__path__, __name__)

import gymnasium

from .kernels.compiler import compile_kernels
from .network import Network
from .power import Allocation, InfeasibleError, allocate_power, is_feasible, repair
from .problem import LinkProblem
from .scenario import Scenario

__version__ = "0.1.0"
__all__ = [
    "Allocation",
    "InfeasibleError",
    "LinkProblem",
    "Network",
    "Scenario",
    "allocate_power",
    "compile_kernels",
    "is_feasible",
    "repair",
]

gymnasium.register(
    "D2DCache-v0",
    entry_point="d2denv.env:D2DCacheEnv",
    vector_entry_point="d2denv.vector_env:D2DCacheVectorEnv",
)
gymnasium.register(
    "D2DCacheSequential-v0", entry_point="d2denv.sequential_env:D2DCacheSequentialEnv"
)
