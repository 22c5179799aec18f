"""The tasks of `D2DCacheContinuous-v0` and `D2DPairsContinuous-v0`: choose each link's power.

Every method here may choose any powers, so all of them count toward the best known reward.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import cast

from d2denv import baselines
from d2denv.core.env import D2DCacheEnv
from d2denv.model.estimation import ChannelLaw
from d2denv.model.power import Allocation, allocate_power
from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import BaseScenario
from d2denv.support import checks
from d2denv.tasks.power.scenario import ContinuousPairsScenario, ContinuousScenario

from ..cache.task import SCHEDULING, estimation_notes
from ..core.methods import Method, Options, grid_of, with_tuned_variants
from ..core.task import LINKS_SERVED, REPAIRED, THROUGHPUT, Column, Task, Variables
from ..pairs.task import MOST_LINKS_TO_PROVE, PAIRS, benchmark_measures
from ..scheduling.rule_searches import best_within
from .answers import WattAnswers

# More rounds or more restarts never hurt, so tuning chooses how to divide about the same work.
_WMMSE_GRID: tuple[Options, ...] = (
    {"rounds": 100, "restarts": 100},
    {"rounds": 300, "restarts": 60},
    {"rounds": 1000, "restarts": 20},
)
# Six times as many gain less than 0.01%.
_PERTURBATIONS = 500
_FPLINQ_GRID = grid_of(rounds=(100, 300, 1000, 3000))
_PERCENT_OF_WMMSE = Column("percent_of_wmmse", "% of\nWMMSE")


def _power_baselines(
    scenario: BaseScenario, time_limit_s: float | None, can_prove_on_off: bool
) -> dict[str, Method]:
    delivery = scenario.delivery
    if delivery.objective != "throughput":
        allowed = "'throughput' here; for the most links, D2DCache-v0 has the proven optimum"
        raise checks.bad_value("objective", delivery.objective, allowed)
    limit = {"time_limit_s": time_limit_s}
    thorough = limit | {"perturbations": _PERTURBATIONS}
    return with_tuned_variants(
        [
            Method("free_power", baselines.free_power, thorough),
            Method(
                "posterior_free_power",
                baselines.free_power,
                thorough,
                by_default=delivery.csi_error_db > 0,
                preprocess=ChannelLaw.of(delivery).posterior_means,
            ),
            Method("wmmse", baselines.wmmse, {"rounds": 100}, _WMMSE_GRID, seeded=True),
            Method("fplinq_powers", baselines.fplinq_powers, {"rounds": 100}, _FPLINQ_GRID),
            Method(
                "best_on_off",
                baselines.exhaustive_search if can_prove_on_off else baselines.local_search,
                limit,
                is_exact=can_prove_on_off,
                preprocess=functools.partial(LinkProblem.with_power_control, power_control="full"),
            ),
            Method("full_power", baselines.full_power),
            Method("random", baselines.random_powers, seeded=True),
        ]
    )


def _best_max_min(problem: LinkProblem, time_limit_s: float | None) -> Allocation:
    """The paper's max-min powers, for the set of links that earns most with them."""
    ruled = problem.with_power_control("max_min")
    return allocate_power(ruled, best_within(ruled, "throughput", time_limit_s).admitted)


def _cell_baselines(scenario: ContinuousScenario, time_limit_s: float | None) -> dict[str, Method]:
    max_min = Method("best_max_min", _best_max_min, {"time_limit_s": time_limit_s})
    return _power_baselines(scenario, time_limit_s, can_prove_on_off=True) | {max_min.name: max_min}


def _pairs_baselines(
    scenario: ContinuousPairsScenario, time_limit_s: float | None
) -> dict[str, Method]:
    return _power_baselines(scenario, time_limit_s, scenario.num_links <= MOST_LINKS_TO_PROVE)


def _exported_labels(
    scenario: BaseScenario, time_limit_s: float
) -> Callable[[D2DCacheEnv], Variables]:
    """Label a phase with the powers of the table's reference. Nothing bounds the optimum."""
    search = _power_baselines(scenario, time_limit_s, can_prove_on_off=False)["free_power"]

    def best_powers(env: D2DCacheEnv) -> Variables:
        problem = env.true_problem
        reward, info = env.preview_powers(cast(Allocation, search.decide(problem, [])).power_w)
        served, power_w, sinr = (info[key][: len(problem)] for key in ("served", "power_w", "sinr"))
        return {
            "best": served > 0,
            "proven": False,
            "upper_bound": math.inf,
            "reward": reward,
            "power_w": power_w,
            "sinr": sinr,
        }

    return best_powers


CACHE_POWER = Task(
    scenario_type=ContinuousScenario,
    baselines=_cell_baselines,
    reference=lambda _: "free_power",
    default_agents=lambda _: ["gnn-power"],
    required_baselines=("wmmse",),
    tuning_episodes=(10, 30),
    measures=functools.partial(benchmark_measures, "wmmse"),
    columns=(THROUGHPUT, _PERCENT_OF_WMMSE, LINKS_SERVED, REPAIRED),
    short_table=(
        *("posterior_free_power", "wmmse", "wmmse_tuned", "fplinq_powers", "fplinq_powers_tuned"),
        *("best_on_off", "best_max_min", "full_power", "random"),
    ),
    notes=(
        "% of WMMSE is the mean over episodes of the reward divided by that of wmmse, which starts "
        "once from full power, as in most papers. wmmse_tuned also restarts from random powers.",
    ),
    scenario_notes=estimation_notes,
    exported_variables=SCHEDULING.exported_variables,
    answer_format=WattAnswers(),
    exported_labels=_exported_labels,
)
"""The task of `D2DCacheContinuous-v0`."""

PAIRS_POWER = dataclasses.replace(
    cast(Task[ContinuousPairsScenario], CACHE_POWER),
    scenario_type=ContinuousPairsScenario,
    baselines=_pairs_baselines,
    unavailable={"best_max_min": "is for a cell, whose links have minimum SINRs"},
    columns=(
        Column("throughput", "Sum rate\n(bit/s/Hz)"),
        _PERCENT_OF_WMMSE,
        Column("mbit_per_s", "Mbit/s", ".1f"),
    ),
    more_columns=(Column("links_served", "Links\nabove 0 W", ".1f"),),
    has_caches=False,
    exported_variables=PAIRS.exported_variables,
    exported_constants=PAIRS.exported_constants,
)
"""The task of `D2DPairsContinuous-v0`."""

RECORDS = (CACHE_POWER, PAIRS_POWER)
