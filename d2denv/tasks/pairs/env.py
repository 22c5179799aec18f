"""`D2DPairs-v0`: the standard benchmark of link scheduling, alone and batched."""

import functools

from ...core.drawn import make_generator
from ...core.env import D2DCacheEnv
from ...core.vector_env import D2DCacheVectorEnv
from .scenario import PairsScenario


class D2DPairsEnv(D2DCacheEnv):
    """Switch transmitter-receiver pairs on or off, so that their sum rate is as high as possible.

    This is the benchmark of Cui, Shen and Yu, "Spatial Deep Learning for Wireless Scheduling"
    (IEEE JSAC, 2019). The pairs share one channel, and each sends at full power or not at all.
    There are no caches, and no minimum SINR. Below, n is `num_links`.

    **Observation.** The dict of flat arrays of `D2DCache-v0`, with one slot per pair. Above all,
    `csi`, (n * n,), has the scaled SNRs and INRs, and `links` has the features of each pair.

    **Action.** (n,) values of 0 or 1, where 1 switches a pair on.

    **Reward.** The sum of log2(1 + SINR / gap) over the pairs that are on, in bit/s/Hz. A stored
    layout may give each pair's rate a weight.

    **End.** The episode terminates after `phases_per_episode` steps, by default after one.

    Args:
        render_mode: None, "rgb_array" or "human".
        **keywords: The fields of `PairsScenario`. `problems` gives stored layouts to play in place
            of drawn ones: a path, the result of `read_layouts`, or a list of `Layout`s.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> import d2denv
        >>> env = gym.make("D2DPairs-v0", num_links=4)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([1, 0, 1, 1])
        >>> info["links_served"], terminated
        (3, True)
    """

    make_source = staticmethod(functools.partial(make_generator, PairsScenario))


class D2DPairsVectorEnv(D2DCacheVectorEnv):
    """Behaves like a `SyncVectorEnv` of `D2DPairs-v0`, with the loops compiled.

    Args:
        num_envs: The number of environments in the batch.
        **keywords: The other arguments of `D2DCacheVectorEnv`, and the keywords of `D2DPairsEnv`.
    """

    make_source = staticmethod(functools.partial(make_generator, PairsScenario))
