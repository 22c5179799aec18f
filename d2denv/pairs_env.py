"""`D2DPairs-v0`: the standard benchmark of link scheduling, alone and batched."""

import functools

from .env import D2DCacheEnv
from .registration import PAIRS_ID
from .simulator.drawn import make_generator
from .vector_env import D2DCacheVectorEnv


class D2DPairsEnv(D2DCacheEnv):
    """One step switches the pairs of a layout on or off.

    The keywords are the fields of `PairsScenario`, and `problems`: stored layouts to play in place
    of drawn ones, as a path, what `read_layouts` gave, or a list of `Layout`s.
    """

    make_source = staticmethod(functools.partial(make_generator, env_id=PAIRS_ID))


class D2DPairsVectorEnv(D2DCacheVectorEnv):
    """Behaves like a `SyncVectorEnv` of `D2DPairs-v0`, with the loops compiled."""

    make_source = staticmethod(functools.partial(make_generator, env_id=PAIRS_ID))
