"""Measuring the points of the figures. A point is one method on many phases of one scenario.

Each finished point is kept in a file, so that a killed run can resume.
"""

import dataclasses
import functools
import hashlib
import json
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from d2denv.console.workers import Workers
from d2denv.core.env import D2DCacheEnv
from d2denv.kernels.rules import BASE_STATION_BIT_PER_S, FILE_BITS
from d2denv.model.power import allocate_power
from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import Scenario
from d2denv.model.seeds import evaluation_seeds
from d2denv.support.arrays import Bools, Floats
from d2denv.support.files import atomic_file
from d2denv.support.source import code_digest

from ..cache.task import scheduling_baselines
from ..core.methods import Method
from ..core.rollout import SchedulingEvaluator, Score
from ..evaluation.comparison import evaluate
from ..scheduling.clusters import algorithm_a_scenario, algorithm_b_scenario, one_per_cluster
from ..scheduling.cpc_removal import cpc_removal
from ..scheduling.frontier import throughput_frontier

FORMAT_VERSION = 1


Samples = dict[str, Floats]

_CLUSTER_SCENARIOS = {"algorithm_a": algorithm_a_scenario, "algorithm_b": algorithm_b_scenario}
_KEPT = ("throughput", "links_served", "self_hits", "download_time_s")


@dataclass(frozen=True)
class Point:
    """What to measure for one point. Call it to get the samples, usually one for each phase.

    Points with the same `seed` use the same random numbers, so their results are paired.
    """

    method: str
    """A baseline's name, algorithm_a, algorithm_b, power_control, frontier or table_row."""
    scenario: Scenario
    phases: int
    seed: int
    options: dict[str, object] = field(default_factory=dict)

    def identity(self) -> str:
        """Return a text with everything that the point's numbers depend on, except the code."""
        return json.dumps(dataclasses.asdict(self), sort_keys=True)

    def __call__(self) -> Samples:
        if self.method == "table_row":
            return self._table_row()
        scenario = _CLUSTER_SCENARIOS.get(self.method, lambda same: same)(self.scenario)
        evaluator = SchedulingEvaluator(scenario)
        seeds = evaluation_seeds(self.seed, self.phases)
        if self.method == "frontier":
            curves = [throughput_frontier(problem) for problem in _problems(evaluator.env, seeds)]
            width = max(map(len, curves))
            padded = [
                np.pad(curve, (0, width - len(curve)), constant_values=-np.inf) for curve in curves
            ]
            return {"throughput": np.array(padded)}
        if self.method == "power_control":
            columns = np.array([_power_controls(one) for one in _problems(evaluator.env, seeds)]).T
            return dict(zip(("algorithm_3", "convex", "minimum"), columns, strict=True))
        if self.method in _CLUSTER_SCENARIOS:
            method = Method("one_per_cluster", functools.partial(_one_per_cluster, evaluator.env))
        else:
            method = scheduling_baselines(scenario, None)[self.method].with_options(self.options)
        scores = [score for seed in seeds for score in evaluator.rollout(seed, method)]
        table = np.array(scores, np.float64)
        samples = {name: table[:, Score._fields.index(name)] for name in _KEPT}
        no_caching_s = scenario.num_users * FILE_BITS / BASE_STATION_BIT_PER_S
        return samples | {
            "users_served": samples["links_served"] + samples["self_hits"],
            "time_saved_s": no_caching_s - samples["download_time_s"],
        }

    def _table_row(self) -> Samples:
        """Evaluate one method, and return [mean, half width of the interval] for two metrics."""
        names = [str(self.options["name"])]
        [row] = evaluate(
            self.scenario, episodes=self.phases, seed=self.seed, schedulers=names, time_limit_s=None
        ).rows
        return {
            "throughput": np.array([row.throughput, row.throughput_ci], np.float64),
            "links_served": np.array([row.links_served, row.links_served_ci], np.float64),
        }


def _problems(env: D2DCacheEnv, seeds: Sequence[int]) -> Iterator[LinkProblem]:
    """In the figures, every episode has one phase."""
    for seed in seeds:
        env.reset(seed=seed)
        yield env.problem


def _one_per_cluster(env: D2DCacheEnv, problem: LinkProblem) -> Bools:
    assert env.network is not None
    return one_per_cluster(problem, env.network, env.scenario.help_distance_m)


def _power_controls(problem: LinkProblem) -> tuple[float, float, float]:
    """Return the throughput of the paper's set with Algorithm 3, a solver, and minimum powers."""
    admitted = cpc_removal(problem)
    at_min_sinr = float(np.log2(1.0 + problem.min_sinr[admitted]).sum())
    return (
        allocate_power(problem, admitted).throughput,
        convex_throughput(problem.subset(admitted)),
        at_min_sinr,
    )


class Sweep:
    """Measures the points of figures, and keeps each result in a file.

    Args:
        folder: Where the results are kept.
        workers: The processes that measure.
        seed: Fixes the phases.
        phases_share: The fraction of a full run's phases to use.
    """

    def __init__(
        self, folder: Path, workers: Workers, seed: int = 0, phases_share: float = 1.0
    ) -> None:
        self._folder = folder
        self._workers = workers
        self.seed = seed
        self._phases_share = phases_share

    def phases(self, full_count: int) -> int:
        """Return the number of phases to use where a full run uses `full_count`."""
        return max(2, round(full_count * self._phases_share))

    def measure(self, points: Sequence[Point], title: str) -> list[Samples]:
        """Return each point's samples. Only points that are not yet in the folder are measured."""
        paths = [self._path(point) for point in points]
        results = {path: _load(path) for path in paths}
        missing = {
            path: point for path, point in zip(paths, points, strict=True) if not results[path]
        }
        for index, samples in self._workers.finish(list(missing.values()), title):
            path = list(missing)[index]
            results[path] = samples
            with atomic_file(path) as file:
                np.savez_compressed(
                    file, allow_pickle=False, format_version=FORMAT_VERSION, **samples
                )
        return [results[path] for path in paths]

    def _path(self, point: Point) -> Path:
        digest = hashlib.sha256((code_digest() + point.identity()).encode())
        return self._folder / f"{digest.hexdigest()[:32]}.npz"


def _load(path: Path) -> Samples:
    try:
        with path.open("rb") as file:
            samples = dict(np.load(file, allow_pickle=False))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return {}  # never measured, or damaged: either way it is measured now
    return samples if samples.pop("format_version", None) == FORMAT_VERSION else {}


def convex_throughput(problem: LinkProblem) -> float:
    """Return the throughput of all links at the max-min SINR, for equal minimum SINRs.

    This is the check in Fig. 7, and shares no code with d2denv's power control. A general solver
    gets the paper's problem P3, which is convex in the logarithms of the powers and of the common
    SINR. These are the n + 1 entries of `point`.
    """
    n = len(problem)
    if n == 0:
        return 0.0
    inr_into = problem.inr.T
    log_snr = np.log(problem.snr)
    np.fill_diagonal(inr_into, 0.0)

    def log_sinr(log_power: Floats) -> Floats:
        return np.asarray(log_snr + log_power - np.log1p(inr_into @ np.exp(log_power)))

    def slack(point: Floats) -> Floats:
        return np.asarray(log_sinr(point[:n]) - point[n])

    def slack_gradient(point: Floats) -> Floats:
        interference = inr_into * np.exp(point[:n])
        return np.column_stack(
            (np.eye(n) - interference / (1.0 + interference.sum(1))[:, None], -np.ones(n))
        )

    solution = minimize(  # type: ignore[call-overload]  # the stubs refuse a 2-D Jacobian
        lambda point: -point[n],
        np.append(np.zeros(n), log_sinr(np.zeros(n)).min()),
        jac=lambda point: np.append(np.zeros(n), -1.0),
        method="SLSQP",
        bounds=[(-60.0, 0.0)] * n + [(-60.0, 60.0)],
        constraints={"type": "ineq", "fun": slack, "jac": slack_gradient},
        options={"ftol": 1e-12, "maxiter": 300},
    )
    return n * float(np.log2(1.0 + np.exp(log_sinr(solution.x[:n]).min())))
