"""What a step of `D2DPairsFair-v0` costs, and how tight and how quick its bound is.

python benchmarks/fairness.py steps
python benchmarks/fairness.py bound --num-links 30 --layouts 20
"""

import argparse
import statistics
import time
from collections.abc import Callable

import gymnasium as gym
import numpy as np

import d2denv
from d2denv.baselines.fair import TimeSharing, upper_bound
from d2denv.tasks.fair.env import D2DPairsFairEnv

FAIR = d2denv.FairScenario.env_id
_SLOTS = d2denv.FairScenario.phases_per_episode
_BATCH_SIZE = 64
_BURSTS = 30
# About as many links as a good policy switches on.
_ACTION = (np.arange(50) % 4 == 0).astype(np.int8)


def cpu_s(work: Callable[[], object]) -> float:
    """The CPU time of one call."""
    start_s = time.process_time()
    work()
    return time.process_time() - start_s


def episode(**keywords: object) -> Callable[[], object]:
    """A reset and all steps of an episode, through `gym.make`."""
    env = gym.make(FAIR, **keywords)  # type: ignore[arg-type]

    def play() -> None:
        env.reset()
        for _ in range(_SLOTS):
            env.step(_ACTION)

    return play


def batched_steps() -> Callable[[], object]:
    """About as many steps as an episode has, in a native batch."""
    envs = gym.make_vec(FAIR, _BATCH_SIZE)
    envs.reset(seed=0)
    actions = np.tile(_ACTION, (_BATCH_SIZE, 1))
    return lambda: [envs.step(actions)[1] for _ in range(_SLOTS // _BATCH_SIZE)]


def print_steps() -> None:
    """Time each kind of step in turns with the phases of `D2DPairs-v0`, each a reset and a step."""
    pairs = gym.make("D2DPairs-v0")

    def phases() -> None:
        for _ in range(_SLOTS):
            pairs.reset()
            pairs.step(_ACTION)

    stale = {"fading": "rayleigh", "doppler_hz": 10, "csi_delay_slots": 1}
    for title, work, steps in (
        ("fixed channel", episode(), _SLOTS),
        ("fixed channel, in a batch", batched_steps(), _SLOTS - _SLOTS % _BATCH_SIZE),
        ("Doppler fading, old gains", episode(**stale), _SLOTS),
    ):
        work()
        phases()
        ratios = [cpu_s(work) / steps / (cpu_s(phases) / _SLOTS) for _ in range(_BURSTS)]
        low, median, high = statistics.quantiles(ratios)
        print(f"{title:26}{median:5.2f} phases of D2DPairs-v0 (quartiles {low:.2f} and {high:.2f})")


def print_bound(num_links: int, layouts: int, time_limit_s: float | None) -> None:
    """Set each layout's bound beside the score of `TimeSharing`."""
    env = D2DPairsFairEnv(num_links=num_links)
    policy = TimeSharing()
    gaps = []
    times_s = []
    finished = 0
    for seed in range(layouts):
        env.reset(seed=seed)
        first = env.problem
        while env.problem.slots_left:
            env.step(policy(env.problem))
        if seed == 0:
            upper_bound(first, 0.0)  # this loads the compiled code
        start_s = time.process_time()
        bound = upper_bound(first, time_limit_s)
        times_s.append(time.process_time() - start_s)
        gaps.append(100.0 * (bound.fair_rate / env.fair_rate - 1.0))
        finished += bound.is_finished
    print(
        f"{num_links} links, {finished} of {layouts} finished. Above time_sharing by "
        f"{statistics.mean(gaps):.2f}% on average and {max(gaps):.2f}% at most. CPU time: median "
        f"{statistics.median(times_s):.2f} s, longest {max(times_s):.2f} s."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("steps", "bound"))
    parser.add_argument("--num-links", type=int, default=30)
    parser.add_argument("--layouts", type=int, default=20)
    parser.add_argument("--time-limit-s", type=float)
    arguments = parser.parse_args()
    d2denv.compile_kernels()
    if arguments.what == "steps":
        print_steps()
    else:
        print_bound(arguments.num_links, arguments.layouts, arguments.time_limit_s)
