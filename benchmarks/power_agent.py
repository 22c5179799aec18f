"""Measure `gnn-power` beside its rivals: python benchmarks/power_agent.py [--optima FILE]

FILE holds the proven optima of Matthiesen, Hellings, Jorswieck and Utschick, as for
global_optima.py.
"""

import math
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np
import tyro
from timing import drawn

from d2denv import LinkProblem, baselines, compile_kernels
from d2denv.agents import load_agent
from d2denv.baselines.evaluation.statistics import half_width
from d2denv.baselines.scheduling.wmmse import raise_sum_rate
from d2denv.model.power import allocation_at

AGENT = load_agent("gnn-power")
PAIRS = "D2DPairsContinuous-v0"
CELL = "D2DCacheContinuous-v0"
# Each row is the number of episodes, the environment and its keywords.
SCENARIOS: list[tuple[int, str, dict[str, object]]] = [
    (60, PAIRS, {"min_distance_m": 10, "max_distance_m": 50}),
    (60, PAIRS, {"min_distance_m": 30, "max_distance_m": 30}),
    (60, PAIRS, {"fading": "rayleigh"}),
    (100, PAIRS, {"num_links": 20, "field_side_m": 200}),
    (100, PAIRS, {"num_links": 20}),
    (100, PAIRS, {"num_links": 20, "field_side_m": 1000}),
    (30, PAIRS, {"num_links": 100}),
    (30, PAIRS, {"num_links": 100, "field_side_m": 1000}),
    (20, PAIRS, {"num_links": 200}),
    (20, PAIRS, {"num_links": 200, "field_side_m": 1000}),
    (20, PAIRS, {"num_links": 200, "field_side_m": 2000}),
    (100, CELL, {"fading": "rayleigh", "shadowing_db": 8}),
]
RIVALS: dict[str, Callable[[LinkProblem], float]] = {
    "wmmse": lambda problem: baselines.wmmse(problem).throughput,
    "with 20 restarts": lambda problem: baselines.wmmse(problem, restarts=20).throughput,
    "free_power": lambda problem: baselines.free_power(problem).throughput,
}
_MOST_LINKS_FOR_FREE_POWER = 100  # with 200, a row takes minutes


def _agent_rate(problem: LinkProblem) -> float:
    return allocation_at(problem, AGENT(problem)).throughput


def _greedy_rate(problem: LinkProblem) -> float:
    admitted = baselines.greedy(problem.with_power_control("full"))
    return allocation_at(problem, admitted * problem.max_power_w).throughput


def _print_leads() -> None:
    print(f"The agent's paired lead in %, with its 95% interval, over: {', '.join(RIVALS)}")
    for episodes, env_id, keywords in SCENARIOS:
        problems = drawn(episodes, env_id, **keywords)
        own = np.array(list(map(_agent_rate, problems)))
        leads = []
        for name, rival in RIVALS.items():
            if name == "free_power" and len(problems[0]) > _MOST_LINKS_FOR_FREE_POWER:
                continue
            theirs = np.array(list(map(rival, problems)))
            lead = 100.0 * (own - theirs) / theirs.mean()
            leads.append(f"{lead.mean():+6.2f} ± {half_width(lead):.2f}")
        print(*leads, episodes, env_id, keywords, flush=True)


def _print_times() -> None:
    methods: dict[str, Callable[[LinkProblem], object]] = {
        "gnn-power": AGENT,
        "wmmse": baselines.wmmse,
        "its first 100 rounds": lambda one: raise_sum_rate(one, np.ones(len(one)), 100),
    }
    for links in (50, 500):
        times_s: dict[str, list[float]] = {name: [] for name in methods}
        side_m = 500.0 * math.sqrt(links / 50)
        for problem in drawn(15, PAIRS, num_links=links, field_side_m=side_m):
            for name, method in methods.items():
                start_s = time.process_time()
                method(problem)
                times_s[name].append(time.process_time() - start_s)
        medians = (f"{name} {1e3 * statistics.median(one):.1f}" for name, one in times_s.items())
        print(f"{links} links, median CPU ms:", ", ".join(medians), flush=True)


def _print_shares_of_optima(path: Path) -> None:
    with np.load(path) as stored:
        problems = [LinkProblem(gain, 0.01, 1.0, 1e-20) for gain in stored["gain"]]
        optima = stored["optimum"][-1]
    rates = {"gnn-power": _agent_rate, **RIVALS, "greedy at full power": _greedy_rate}
    for name, rate in rates.items():
        print(f"{name}: {sum(map(rate, problems)) / optima.sum():.1%} of the published optima")


def main(
    parts: tuple[Literal["leads", "times"], ...] = ("leads", "times"), optima: Path | None = None
) -> None:
    """Print the agent's paired leads, the decision times, and the share of the optima."""
    compile_kernels()
    if optima is not None:
        _print_shares_of_optima(optima)
    if "times" in parts:
        _print_times()
    if "leads" in parts:
        _print_leads()


if __name__ == "__main__":
    tyro.cli(main)
