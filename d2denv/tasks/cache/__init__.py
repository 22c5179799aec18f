"""`D2DCache-v0` and `D2DCacheSequential-v0`: the paper's cell, where users share cached files.

Its `Scenario` and its classes are in `model/` and `core/`, because every other task builds on them.
"""

from ...model.registry import DataSetFormat, EnvRecord, register_env
from ...model.scenario import Scenario

__all__ = ["Scenario"]

RECORD = EnvRecord(
    Scenario,
    "d2denv.tasks.cache.generators:RandomCell",
    sequential_id="D2DCacheSequential-v0",
    data_sets=DataSetFormat(
        "d2denv.tasks.cache.generators:StoredProblems",
        "d2denv.readers.networks.layouts:open_gain_matrices",
        "read_problems",
    ),
)
register_env(RECORD)
