"""How fast this version is, divided by the speed of another one, on common workloads.

python benchmarks/ratios.py --against /path/to/other/.venv/bin/python

Each version runs in a process of its own. The two take turns in bursts of a few milliseconds of CPU
time, so a busy machine slows both alike. The script also checks that their results are the same.
The workload `underlay` needs no other version: it is compared with `D2DPairs-v0`.
"""

import argparse
import contextlib
import functools
import hashlib
import itertools
import os
import pickle
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import gymnasium as gym
from timing import drawn

import d2denv
from d2denv import baselines
from d2denv.agents import load_agent

_BATCH_SIZE = 256
_CHECKED_CALLS = 20


class Workload(NamedTuple):
    """A function to time. One burst calls it `calls` times, and each call does `items` items."""

    run: Callable[[], object]
    calls: int
    items: int = 1


def single_phase(env_id: str = "D2DCache-v0") -> Workload:
    """`reset` and `step`, with random actions drawn beforehand."""
    env = gym.make(env_id)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(100)])
    return Workload(lambda: (env.reset(), env.step(next(actions))), 200)


def batched_phase(autoreset_mode: str) -> Workload:
    """One phase of every environment. Next-step autoreset spends two steps on it."""
    envs = gym.make_vec("D2DCache-v0", _BATCH_SIZE, autoreset_mode=autoreset_mode)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = envs.action_space.sample()
    steps = range(2 if autoreset_mode == "next_step" else 1)
    return Workload(lambda: [envs.step(actions) for _ in steps], 3, _BATCH_SIZE)


def decision(name: str, env_id: str = "D2DCache-v0", **keywords: int) -> Workload:
    """One decision of a baseline or of a shipped agent."""
    scheduler = getattr(baselines, name, None) or load_agent(name)
    problems = itertools.cycle(drawn(4, env_id, **keywords))
    return Workload(lambda: scheduler(next(problems)), 4)


WORKLOADS: dict[str, Callable[[], Workload]] = {
    "single": single_phase,
    "same_step": functools.partial(batched_phase, "same_step"),
    "next_step": functools.partial(batched_phase, "next_step"),
    "ppo": functools.partial(decision, "ppo", num_users=1000),
    "greedy": functools.partial(decision, "greedy", num_users=1000),
    "exhaustive": functools.partial(decision, "exhaustive", num_users=600),
    "pairs_exhaustive": functools.partial(decision, "exhaustive", "D2DPairs-v0", num_links=40),
    "pairs_local_search": functools.partial(decision, "local_search", "D2DPairs-v0"),
    "free_power": functools.partial(decision, "free_power", "D2DPairs-v0", num_links=30),
    "pairs": functools.partial(single_phase, "D2DPairs-v0"),
    "underlay": functools.partial(single_phase, "D2DUnderlay-v0"),
}
# These workloads are compared with another workload, which the other version runs.
RIVALS = {"underlay": "pairs"}
TITLES = {
    "single": "a phase through gym.make",
    "same_step": "a phase in a batch of 256, same_step",
    "next_step": "a phase in a batch of 256, next_step",
    "ppo": "ppo at 1,000 users",
    "greedy": "greedy at 1,000 users",
    "exhaustive": "exhaustive at 600 users",
    "pairs_exhaustive": "exhaustive on 40 pairs",
    "pairs_local_search": "local_search on 50 pairs",
    "free_power": "free_power on 30 pairs",
    "pairs": "a phase of D2DPairs-v0",
    "underlay": "D2DUnderlay-v0 against D2DPairs-v0",
}


def serve() -> None:
    """Answer each workload's name: first with a hash of its results, then with seconds per item."""
    d2denv.compile_kernels()
    workloads: dict[str, Workload] = {}
    for name in map(str.strip, sys.stdin):
        if name not in workloads:
            workloads[name] = WORKLOADS[name]()
            digest = hashlib.sha256()
            for _ in range(_CHECKED_CALLS):
                pickler = _ResultPickler(_HashWriter(digest.update))
                pickler.fast = True  # otherwise the bytes depend on which objects are shared
                pickler.dump(workloads[name].run())
            print(digest.hexdigest(), flush=True)
            continue
        run, calls, items = workloads[name]
        start_s = time.process_time()
        for _ in range(calls):
            run()
        print((time.process_time() - start_s) / (calls * items), flush=True)


class _ResultPickler(pickle.Pickler):
    def persistent_id(self, obj: object) -> str | None:
        """Name a class without its module, which may have moved between the versions."""
        return obj.__name__ if isinstance(obj, type) else None


class _HashWriter(NamedTuple):
    write: Callable[[bytes], None]


def ask(server: "subprocess.Popen[str]", name: str) -> str:
    """Have a process that runs `serve` do one burst, and return its answer."""
    assert server.stdin is not None
    assert server.stdout is not None
    print(name, file=server.stdin, flush=True)
    return server.stdout.readline() or sys.exit(f"{server.args!r} failed")


def compare(other_python: str, name: str, bursts: int) -> list[tuple[float, float]]:
    """Our time and the other version's, in seconds per item, for each pair of bursts."""
    with contextlib.ExitStack() as stack:
        start = functools.partial(
            subprocess.Popen, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        ours, theirs = (
            stack.enter_context(start([python, __file__, "--serve"]))
            for python in (sys.executable, other_python)
        )
        rival = RIVALS.get(name, name)
        if ask(ours, name) != ask(theirs, rival) and rival == name:
            print(f"{TITLES[name]}: the two versions give DIFFERENT results")
        return [(float(ask(ours, name)), float(ask(theirs, rival))) for _ in range(bursts)]


def main() -> None:
    """Print one line for each workload."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="PYTHON", default=sys.executable)
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--bursts", type=int, default=60, help="per workload and version")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve()
        return
    if sys.platform == "linux":  # the two versions then share one core, and so its speed
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for name in arguments.workloads:
        pairs = compare(arguments.against, name, arguments.bursts)
        ours_us, theirs_us = (1e6 * statistics.median(times) for times in zip(*pairs, strict=True))
        low, ratio, high = statistics.quantiles(theirs / ours for ours, theirs in pairs)
        print(
            f"{TITLES[name]:38}{ours_us:8.1f} against {theirs_us:8.1f} microseconds: "
            f"{ratio:.2f} times as fast (quartiles {low:.2f} and {high:.2f})",
            flush=True,
        )


if __name__ == "__main__":
    main()
