"""One point of a figure: the results of one method on many phases of one scenario."""

import dataclasses
import json
from dataclasses import dataclass, field

import numpy as np

from d2denv.kernels.rules import BASE_STATION_BIT_PER_S, FILE_BITS
from d2denv.model.power import allocate_power
from d2denv.model.scenario import Scenario
from d2denv.model.seeds import evaluation_seeds
from d2denv.support.arrays import Floats

from ..cache.task import scheduling_baselines
from ..evaluation.comparison import evaluate
from ..evaluation.methods import Method
from ..evaluation.rollout import Phase, Score, phases_of, score_phase
from ..scheduling.clusters import algorithm_a_scenario, algorithm_b_scenario, one_per_cluster
from ..scheduling.cpc_removal import cpc_removal
from ..scheduling.frontier import throughput_frontier
from .convex_power import convex_throughput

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
        phases = phases_of(scenario, evaluation_seeds(self.seed, self.phases))
        if self.method == "frontier":
            curves = [throughput_frontier(phase.env.problem) for phase in phases]
            width = max(map(len, curves))
            padded = [
                np.pad(curve, (0, width - len(curve)), constant_values=-np.inf) for curve in curves
            ]
            return {"throughput": np.array(padded)}
        if self.method == "power_control":
            columns = np.array([_power_controls(phase) for phase in phases]).T
            return dict(zip(("algorithm_3", "convex", "minimum"), columns, strict=True))
        if self.method in _CLUSTER_SCENARIOS:
            scores = [score_phase(phase, _cluster_scheduler(phase)) for phase in phases]
        else:
            method = scheduling_baselines(scenario, None)[self.method].with_options(self.options)
            scores = [score_phase(phase, method) for phase in phases]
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


def _cluster_scheduler(phase: Phase) -> Method:
    options = {"network": phase.env.network, "cluster_side_m": phase.env.scenario.help_distance_m}
    return Method("one_per_cluster", one_per_cluster, options)


def _power_controls(phase: Phase) -> tuple[float, float, float]:
    """Return the throughput of the paper's set with Algorithm 3, a solver, and minimum powers."""
    problem = phase.env.problem
    admitted = cpc_removal(problem)
    at_min_sinr = float(np.log2(1.0 + problem.min_sinr[admitted]).sum())
    return (
        allocate_power(problem, admitted).throughput,
        convex_throughput(problem.subset(admitted)),
        at_min_sinr,
    )
