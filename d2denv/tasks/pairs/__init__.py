"""`D2DPairs-v0`: switching pairs of a transmitter and a receiver on or off, for the sum rate."""

from ...model.registry import SCHEDULING_FORMS, DataSetFormat, EntryPoints, EnvRecord, register_env
from .scenario import PairsScenario

__all__ = ["PairsScenario"]

RECORD = EnvRecord(
    PairsScenario,
    "d2denv.tasks.pairs.generators:RandomPairs",
    EntryPoints(
        "d2denv.tasks.pairs.env:D2DPairsEnv",
        "d2denv.tasks.pairs.env:D2DPairsVectorEnv",
        SCHEDULING_FORMS.parallel,
    ),
    data_sets=DataSetFormat(
        "d2denv.tasks.pairs.stored:StoredLayouts",
        "d2denv.readers.networks.layouts:LayoutSet",
        "read_layouts",
    ),
)
register_env(RECORD)
