"""The speed figures of docs/performance.md. Run it on an idle machine."""

import collections
import contextlib
import functools
import importlib
import importlib.util
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, get_args

import gymnasium as gym
import numpy as np
import psutil
import tyro
from solvers import cvxpy_common_sinr, milp_max_links
from timing import drawn, in_ticks, median_s, seconds, tick_s, typical_s

from d2denv import LinkProblem, allocate_power, baselines, compile_kernels, is_feasible
from d2denv.agents import load_agent
from d2denv.baselines.placement import spacing

Part = Literal[
    "first_run",
    "environment",
    "placement",
    "schedulers",
    "full_power",
    "solvers",
    "growth",
    "memory",
    "agents",
    "proofs",
]

_LARGE_PHASE = """
import gymnasium, d2denv, resource
env = gymnasium.make("D2DCache-v0", num_users=3000)
env.reset(seed=0)
env.step([1] * env.action_space.n)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
_FIRST_PHASE = (
    "import gymnasium, d2denv; e = gymnasium.make('D2DCache-v0'); e.reset(); e.step([1] * 48)"
)


def report(work: str, measure_s: Callable[[], float], target: float | None = None) -> float:
    """Print one line, and return the seconds."""
    ticks, time_s = in_ticks(measure_s)
    verdict = (
        "" if target is None else f"target {target:,}: {'met' if ticks <= target else 'MISSED'}"
    )
    print(f"{work:58} {ticks:12,.1f} ticks {1e3 * time_s:10.3f} ms  {verdict}", flush=True)
    return time_s


def phase_s(
    calls: int, admit_all: bool = False, env_id: str = "D2DCache-v0", **keywords: Any
) -> float:
    """`reset` and `step`, with random actions drawn beforehand."""
    env = gym.make(env_id, **keywords)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() | admit_all for _ in range(100)])
    return typical_s(lambda: (env.reset(), env.step(next(actions))), calls)


def batched_phase_s(width: int, threads: int, mode: str) -> float:
    """The time of a phase in a batch. Next-step autoreset spends two steps on it."""
    envs = gym.make_vec("D2DCache-v0", width, autoreset_mode=mode, num_threads=threads)
    envs.reset(seed=0)
    actions = envs.action_space.sample()
    return typical_s(lambda: envs.step(actions), 20) * (2 if mode == "next_step" else 1) / width


def environment() -> None:
    report("one phase, gym.make", lambda: phase_s(2000), 10)
    for mode in ("same_step", "next_step"):
        report(f"one phase, 256 wide, {mode}", functools.partial(batched_phase_s, 256, 1, mode), 4)
    gains = [
        batched_phase_s(256, 1, "same_step") / batched_phase_s(256, 2, "same_step")
        for _ in range(5)
    ]
    print(f"two threads: {statistics.median(gains):.2f} times as fast as one")
    report("one phase, path-loss exponent 3.5", lambda: phase_s(1000, path_loss_exponent=3.5))
    report(
        "one phase, fading and shadowing", lambda: phase_s(1000, fading="rayleigh", shadowing_db=8)
    )
    report("one phase, 3,000 users, all admitted", lambda: phase_s(5, True, num_users=3000), 20_000)


def placement_step_s(**keywords: Any) -> float:
    """The mean step of an episode under the spacing rule, whose actions are found beforehand."""
    env = gym.make("D2DCachePlacement-v0", **keywords)
    actions = []
    observation, _ = env.reset(seed=0)
    for _ in range(200):
        actions.append(spacing(observation))
        observation = env.step(actions[-1])[0]

    def episode() -> None:
        env.reset(seed=0)
        for action in actions:
            env.step(action)

    return typical_s(episode, 1, 5) / len(actions)


def placement() -> None:
    report("a step of placement, 300 users", placement_step_s, 20)
    for users in (1000, 3000):
        sizes = {"num_users": users, "cell_side_m": 1000 * (users / 300) ** 0.5}
        work = functools.partial(placement_step_s, **sizes)
        report(f"the same, {users} users at that density", work, round(20 * users / 300))
    report("the same, 300 users who walk", lambda: placement_step_s(speed_m_per_phase=10))
    observation, _ = gym.make("D2DCachePlacement-v0").reset(seed=0)
    for name, policy in (("spacing", spacing), ("ppo-placement", load_agent("ppo-placement"))):
        report(name, functools.partial(median_s, policy, [observation] * 300))


def full_power() -> None:
    report("free_power, 300 users", lambda: median_s(baselines.free_power, drawn(50)))
    report("one phase, 50 pairs", lambda: phase_s(1000, env_id="D2DPairs-v0"))
    methods: dict[str, Callable[[LinkProblem], object]] = {
        "fplinq": baselines.fplinq,
        "greedy": baselines.greedy,
        "ppo-pairs": load_agent("ppo-pairs"),
    }
    for links, count in ((50, 200), (500, 15)):
        pairs = drawn(count, "D2DPairs-v0", num_links=links, field_side_m=500 * (links / 50) ** 0.5)
        for name, scheduler in methods.items():
            report(f"{name}, {links} pairs", functools.partial(median_s, scheduler, pairs))


def first_run() -> None:
    root = Path(__file__).parents[1]

    def cold_s(*arguments: str) -> float:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, *arguments]
            env = os.environ | {"NUMBA_CACHE_DIR": cache}
            return seconds(
                lambda: subprocess.run(command, check=True, cwd=root, env=env, capture_output=True)
            )

    readme = (root / "README.md").read_text("utf-8")
    jobs = {
        "import gymnasium, numba": ("-c", "import gymnasium, numba"),
        "import and first phase": ("-c", _FIRST_PHASE),
        "the README's first snippet": ("-c", readme.split("```python")[1].split("```")[0]),
        "schedule.py": ("baselines/schedule.py", "examples/users.csv"),
    }
    for name, arguments in jobs.items():
        print(
            f"empty cache, {name}: {statistics.median(cold_s(*arguments) for _ in range(5)):.2f} s"
        )
    print(f"empty cache, evaluate.py: {cold_s('baselines/evaluate.py'):.0f} s")


def schedulers() -> None:
    def timed(name: str, count: int, target: float | None = None, **keywords: Any) -> None:
        scheduler = getattr(baselines, name)
        problems = drawn(count, **keywords)
        report(f"{name}, {keywords or 'default'}", lambda: median_s(scheduler, problems), target)

    timed("cpc_removal", 1000, 20)
    for users, count, target in ((300, 1000, 100), (600, 200, 2000), (800, 40, 200_000)):
        timed("exhaustive", count, target, num_users=users)
    for users in (300, 600):
        timed("exhaustive", 100, num_users=users, path_loss_exponent=4.5)
    timed("max_links", 1000)
    timed("local_search", 100)


def _milp_verdict(problem: LinkProblem) -> str:
    admitted = milp_max_links(problem)
    if not is_feasible(problem, admitted):
        return "infeasible"  # a big-M program can cheat within the solver's tolerance
    lead = admitted.sum() - baselines.max_links(problem).sum()
    return "as large as ours" if lead == 0 else "smaller" if lead < 0 else "LARGER THAN OURS"


def solvers() -> None:
    problems = drawn(30)
    ratio = median_s(milp_max_links, problems) / median_s(baselines.max_links, problems)
    print(f"max_links: {ratio:,.0f} times faster than milp (target 100)")
    verdicts = collections.Counter(_milp_verdict(problem) for problem in problems)
    print(f"  milp's sets: {dict(verdicts)}")
    served = [problem.subset(baselines.cpc_removal(problem)) for problem in drawn(1000)]
    fifteens = [problem for problem in served if len(problem) == 15]
    allocate = functools.partial(allocate_power, admitted=np.ones(15, np.bool_))
    ours_s = report("allocate_power, 15 links", lambda: median_s(allocate, fifteens * 10), 4)
    ratio = median_s(cvxpy_common_sinr, fifteens[:10]) / ours_s
    print(f"allocate_power: {ratio:,.0f} times faster than CVXPY")
    if importlib.util.find_spec("mobile_env") is None:
        print('mobile-env is not installed: pip install -e ".[benchmark]"')
        return
    importlib.import_module("mobile_env")
    env = gym.make("mobile-small-central-v0")

    def episode_step_s() -> float:
        env.reset()
        return typical_s(lambda: env.step(env.action_space.sample()), 10)

    report("mobile-small-central-v0, one step", episode_step_s)


def growth() -> None:
    print("users, links, then ticks for: a phase, cpc_removal, greedy")
    for users in (100, 300, 600, 1000, 3000):
        count = max(3, 3_000_000 // users**2)
        problems = drawn(count, num_users=users)
        works: list[Callable[[], float]] = [
            functools.partial(phase_s, 5 * count, num_users=users),
            functools.partial(median_s, baselines.cpc_removal, problems),
            functools.partial(median_s, baselines.greedy, problems),
        ]
        ticks = " ".join(f"{in_ticks(work)[0]:10,.1f}" for work in works)
        print(f"{users:5} {statistics.mean(map(len, problems)):5.0f} {ticks}", flush=True)


def memory() -> None:
    # A child's peak starts from its parent's, so a shell stands in between.
    command = ["sh", "-c", '"$0" -c "$1"; exit', sys.executable, _LARGE_PHASE]
    peak_kb = int(subprocess.run(command, check=True, capture_output=True).stdout)
    print(f"3,000 users: the process peaks at {peak_kb / 1e3:,.0f} MB (target 1,000)")
    envs = gym.make_vec("D2DCache-v0", 250, autoreset_mode="same_step")
    envs.reset(seed=0)
    actions = envs.action_space.sample()
    sizes_mb = []
    most_links = 0
    for step in range(4000):
        most_links = max(most_links, envs.step(actions)[4]["num_links"].max())
        if step in (100, 3999):
            sizes_mb.append(psutil.Process().memory_info().rss / 1e6)
    print(
        f"a million phases: {sizes_mb[0]:.1f} MB, then {sizes_mb[1]:.1f} MB; "
        f"at most {most_links} links"
    )


def agents() -> None:
    for users, count in ((300, 100), (1000, 20), (3000, 7)):
        problems = drawn(count, num_users=users)
        greedy_s = report(
            f"greedy, {users} users", functools.partial(median_s, baselines.greedy, problems)
        )
        for name in ("ppo", "ppo-general", "ppo-sequential")[: 3 if users < 3000 else 2]:
            agent_s = report(
                f"{name}, {users} users", functools.partial(median_s, load_agent(name), problems)
            )
            print(f"  {greedy_s / agent_s:.2f} times as fast as greedy")


def proofs(count: int = 20, limit_s: float = 60.0) -> None:
    times_s = []
    for problem in drawn(count, num_users=1000):
        with contextlib.suppress(baselines.SearchTimeoutError):
            times_s.append(seconds(functools.partial(baselines.exhaustive, problem, limit_s)))
    median = statistics.median(times_s + [float("inf")] * (count - len(times_s)))
    print(f"1,000 users: {len(times_s)} of {count} proven in {limit_s:g} s; median {median:.1f} s")


def main(parts: tuple[Part, ...] = get_args(Part)) -> None:
    """Time the environment and the schedulers against a step of CartPole-v1."""
    compile_kernels()
    print(f"one tick: {1e6 * tick_s():.1f} microseconds")
    for part in parts:
        globals()[part]()


if __name__ == "__main__":
    tyro.cli(main)
