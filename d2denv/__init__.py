"""Link scheduling in D2D caching networks, as Gymnasium environments."""

import pkgutil
import typing

# d2denv.baselines and d2denv.agents come from other folders of the repository. This finds
# their installed copies even when Python starts in the checkout.
__path__ = pkgutil.extend_path(__path__, __name__)

from . import _moved
from .kernels.compiler import compile_kernels as compile_kernels
from .model.layout import Layout as Layout
from .model.network import Network as Network
from .model.node_gains import NodeGains as NodeGains
from .model.power import Allocation as Allocation
from .model.power import InfeasibleError as InfeasibleError
from .model.power import allocate_power as allocate_power
from .model.power import is_feasible as is_feasible
from .model.power import repair as repair
from .model.problem import LinkProblem as LinkProblem
from .model.problem import UnsupportedWeightsError as UnsupportedWeightsError
from .model.registry import DataSetFormat as DataSetFormat
from .model.registry import EntryPoints as EntryPoints
from .model.registry import EnvRecord as EnvRecord
from .model.registry import env_record as env_record
from .model.registry import register_env as register_env
from .model.scenario import BaseScenario as BaseScenario
from .model.seeds import training_seed as training_seed
from .model.traces import PositionTrace as PositionTrace
from .model.traces import RequestTrace as RequestTrace

# The list of tasks. Each line registers a task's ids, and adds the names of its `__all__`.
# isort: off
from .tasks.cache import *
from .tasks.pairs import *
from .tasks.fair import *
from .tasks.placement import *
from .tasks.power import *
from .tasks.underlay import *
# isort: on

__version__ = "0.4.0"

if typing.TYPE_CHECKING:
    from .core.benchmark import Benchmark as Benchmark
    from .core.benchmark import load_benchmark as load_benchmark
    from .core.env import D2DCacheEnv as D2DCacheEnv
    from .core.generators import DelegatingGenerator as DelegatingGenerator
    from .core.generators import PhaseGenerator as PhaseGenerator
else:
    # These are imported at their first use, because they would make `import d2denv` much slower.
    _LAZY = {
        "Benchmark": "d2denv.core.benchmark",
        "load_benchmark": "d2denv.core.benchmark",
        "D2DCacheEnv": "d2denv.core.env",
        "DelegatingGenerator": "d2denv.core.generators",
        "PhaseGenerator": "d2denv.core.generators",
    }
    # Type checkers cannot follow a computed list, so they go by the imports above instead.
    __all__ = sorted([*_LAZY, *(name for name, value in globals().items() if callable(value))])

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return pkgutil.resolve_name(f"{_LAZY[name]}:{name}")


_moved.keep_old_paths(__name__)
