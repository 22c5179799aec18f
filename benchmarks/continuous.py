"""The cost of a continuous environment, divided by that of its on/off sibling.

python benchmarks/continuous.py

The two take turns in short bursts of CPU time, so a busy machine slows both alike. Each gets random
actions from its own space. So all links send in one, and only half of them in the other,
except in `step_half_on`.
"""

import itertools
import statistics
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym

import d2denv

_SIBLINGS = {"D2DCacheContinuous-v0": "D2DCache-v0", "D2DPairsContinuous-v0": "D2DPairs-v0"}
_BURSTS = 60
_CALLS = 100
_BATCH_SIZE = 256

Burst = Callable[[], float]
"""Does some work, and returns its CPU time per phase in seconds."""


def _single(env_id: str, counts_reset: bool, half_on: bool = False, **keywords: Any) -> Burst:
    env = gym.make(env_id, **keywords)
    env.reset(seed=0)
    env.action_space.seed(0)
    samples = [env.action_space.sample() for _ in range(_CALLS)]
    if half_on:
        for sample in samples:
            sample[sample < 0] = -1  # an on/off action has no such entry
    actions = itertools.cycle(samples)

    def burst() -> float:
        total_s = 0.0
        for action in itertools.islice(actions, _CALLS):
            before_reset_s = time.process_time()
            env.reset()
            start_s = before_reset_s if counts_reset else time.process_time()
            env.step(action)
            total_s += time.process_time() - start_s
        return total_s / _CALLS

    return burst


def step_alone(env_id: str, **keywords: Any) -> Burst:
    """The `step` of an episode of one phase, which draws nothing."""
    return _single(env_id, False, **keywords)


def step_half_on(env_id: str, **keywords: Any) -> Burst:
    """The same, with about half of the links off in both environments."""
    return _single(env_id, False, True, **keywords)


def whole_phase(env_id: str, **keywords: Any) -> Burst:
    """`reset` and `step`."""
    return _single(env_id, True, **keywords)


def batched_step(env_id: str, **keywords: Any) -> Burst:
    """One `step` of a batch with same-step autoreset."""
    envs = gym.make_vec(env_id, _BATCH_SIZE, autoreset_mode="same_step", **keywords)
    envs.reset(seed=0)
    envs.action_space.seed(0)

    def burst() -> float:
        actions = envs.action_space.sample()
        start_s = time.process_time()
        envs.step(actions)
        return (time.process_time() - start_s) / _BATCH_SIZE

    return burst


def main() -> None:
    """Print one line for each id, scale and workload."""
    d2denv.compile_kernels()
    workloads = (step_alone, step_half_on, whole_phase, batched_step)
    for env_id, scale, workload in itertools.product(_SIBLINGS, ("linear", "db"), workloads):
        ours = workload(env_id, power_scale=scale)
        sibling = workload(_SIBLINGS[env_id])
        pairs = [(ours(), sibling()) for _ in range(1 + _BURSTS)][1:]  # the first warms up
        ours_us, sibling_us = (1e6 * statistics.median(times) for times in zip(*pairs, strict=True))
        low, ratio, high = statistics.quantiles(first / second for first, second in pairs)
        print(
            f"{env_id:22} {scale:7}{workload.__name__:13}{ours_us:6.1f} against {sibling_us:6.1f} "
            f"microseconds: {ratio:.2f} times (quartiles {low:.2f} and {high:.2f})",
            flush=True,
        )


if __name__ == "__main__":
    main()
