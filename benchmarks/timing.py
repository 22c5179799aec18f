"""Timing in ticks. A tick is one step of CartPole-v1, timed before and after each measurement."""

import functools
import statistics
import time
from collections.abc import Callable
from typing import Any, TypeVar

import gymnasium as gym

from d2denv import LinkProblem

Item = TypeVar("Item")


def seconds(work: Callable[[], object]) -> float:
    """The time of one call."""
    start_s = time.perf_counter()
    work()
    return time.perf_counter() - start_s


def typical_s(work: Callable[[], object], calls: int, batches: int = 9) -> float:
    """The time per call after a warm-up: the median of the batches' means."""

    def batch() -> None:
        for _ in range(calls):
            work()

    work()
    return statistics.median(seconds(batch) for _ in range(batches)) / calls


def median_s(work: Callable[[Item], object], items: list[Item]) -> float:
    """The median time of one call for each of `items`, after one warm-up."""
    work(items[0])
    return statistics.median(seconds(functools.partial(work, item)) for item in items)


def tick_s() -> float:
    """The median time of a step. Resets are not counted."""
    env = gym.make("CartPole-v1")
    times_s = []
    for episode in range(100):
        env.reset(seed=episode)
        start_s = time.perf_counter()
        for step in range(10):  # too few for the pole to fall
            env.step(step % 2)
        times_s.append((time.perf_counter() - start_s) / 10)
    return statistics.median(times_s)


def in_ticks(measure_s: Callable[[], float]) -> tuple[float, float]:
    """A measurement in ticks and in seconds."""
    before_s = tick_s()
    result_s = measure_s()
    return 2.0 * result_s / (before_s + tick_s()), result_s


def drawn(count: int, env_id: str = "D2DCache-v0", **keywords: Any) -> list[LinkProblem]:
    """The problems of seeds 0 to `count` - 1."""
    env = gym.make(env_id, **keywords)
    problems = []
    for seed in range(count):
        env.reset(seed=seed)
        problems.append(env.get_wrapper_attr("problem"))
    return problems
