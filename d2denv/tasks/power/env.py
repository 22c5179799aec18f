"""`D2DCacheContinuous-v0` and `D2DPairsContinuous-v0`, alone and batched."""

import functools

from ...core.drawn import make_generator
from ...core.env import D2DCacheEnv
from ...core.vector_env import D2DCacheVectorEnv
from .scenario import ContinuousPairsScenario, ContinuousScenario


class D2DCacheContinuousEnv(D2DCacheEnv):
    """Choose the transmit power of every candidate link in the cell of `D2DCache-v0`.

    This is problem P0 of Zhang, Xiao, Wu and Li (arXiv:1509.06932). A seed gives the same phases as
    in `D2DCache-v0`. Below, L is `max_links`.

    **Observation.** That of `D2DCacheEnv`. Its SNRs and INRs are those at full power.

    **Action.** (L,) float32 from -1 to 1. An entry a sends at (a + 1) / 2 of the link's limit, so
    -1 is off. With `power_scale="db"` the power is linear in dB instead, and -1 is still off.
    Values outside the box are clipped, and NaN is an error.

    Among links that share a user, the link with the highest SNR at its chosen power is kept. Then,
    while any link misses its minimum SINR, the link furthest below its minimum is removed. A
    removed link is silent, and the others keep their powers. No link is removed if the powers miss
    the minimum SINRs only by the rounding of float32.

    **Reward.** The sum of log2(1 + SINR) of the served links, in bit/s/Hz. A stored problem may
    give each link's rate a weight. `info` has each slot's `power_w`, `sinr` and `rate`.

    **End.** The episode terminates after `phases_per_episode` steps, by default after one.

    Args:
        render_mode: None, "rgb_array" or "human".
        **keywords: The fields of `ContinuousScenario`, and `problems` as in `D2DCacheEnv`.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> from d2denv.baselines import wmmse
        >>> env = gym.make("D2DCacheContinuous-v0")
        >>> observation, info = env.reset(seed=0)
        >>> allocation = wmmse(env.unwrapped.problem)
        >>> action = env.unwrapped.to_action(allocation.power_w)
        >>> observation, reward, terminated, truncated, info = env.step(action)
        >>> round(reward, 3) == round(allocation.throughput, 3)
        True
    """

    make_source = staticmethod(functools.partial(make_generator, ContinuousScenario))


class D2DPairsContinuousEnv(D2DCacheEnv):
    """Choose the transmit power of every pair of `D2DPairs-v0`, for the highest sum rate.

    This is power control in an interference channel, for which WMMSE is the usual baseline. A seed
    gives the same layouts as in `D2DPairs-v0`. Below, n is `num_links`.

    **Observation.** That of `D2DPairsEnv`. Its SNRs and INRs are those at full power.

    **Action.** (n,) float32 from -1 to 1. An entry a sends at (a + 1) / 2 of the pair's limit, so
    -1 is off. With `power_scale="db"` the power is linear in dB instead, and -1 is still off.
    Values outside the box are clipped, and NaN is an error.

    **Reward.** The sum of log2(1 + SINR / gap) over the pairs, in bit/s/Hz. A stored layout may
    give each pair's rate a weight. `info` has each pair's `power_w`, `sinr` (divided by the gap)
    and `rate`.

    **End.** The episode terminates after `phases_per_episode` steps, by default after one.

    Args:
        render_mode: None, "rgb_array" or "human".
        **keywords: The fields of `ContinuousPairsScenario`, and `problems` as in `D2DPairsEnv`.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> import d2denv
        >>> env = gym.make("D2DPairsContinuous-v0", num_links=4)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([1.0, -1.0, 0.0, 0.5])
        >>> info["power_w"].tolist()
        [10.0, 0.0, 5.0, 7.5]
    """

    make_source = staticmethod(functools.partial(make_generator, ContinuousPairsScenario))


class D2DCacheContinuousVectorEnv(D2DCacheVectorEnv):
    """Behaves like a `SyncVectorEnv` of `D2DCacheContinuous-v0`, with the loops compiled.

    Args:
        num_envs: The number of environments in the batch.
        **keywords: The other arguments of `D2DCacheVectorEnv`, and the environment's keywords.
    """

    make_source = staticmethod(D2DCacheContinuousEnv.make_source)


class D2DPairsContinuousVectorEnv(D2DCacheVectorEnv):
    """Behaves like a `SyncVectorEnv` of `D2DPairsContinuous-v0`, with the loops compiled.

    Args:
        num_envs: The number of environments in the batch.
        **keywords: The other arguments of `D2DCacheVectorEnv`, and the environment's keywords.
    """

    make_source = staticmethod(D2DPairsContinuousEnv.make_source)
