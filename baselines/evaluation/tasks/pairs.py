"""The evaluation of `D2DPairs-v0`, with the benchmark's own rules and its own score."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Mapping

import numpy as np

from d2denv import baselines
from d2denv.estimation import ChannelLaw
from d2denv.layout import Layout
from d2denv.pairs_env import D2DPairsEnv
from d2denv.pairs_scenario import PairsScenario
from d2denv.problem import LinkProblem
from d2denv.registration import PAIRS_ID
from d2denv.seeds import tuning_seeds
from d2denv.simulator.stored import StoredGenerator

from ..methods import Method, built_in
from ..rollout import SchedulingEvaluator
from ..task import ByEpisode, Column, Task

_RIVALS = ("fplinq_tuned", "flashlinq_tuned", "itlinq_tuned", "itis_tuned")
# These baselines are defined on the physical gains.
_IGNORE_THE_GAP = ("fplinq", "flashlinq", "itlinq", "itis", *_RIVALS[1:])
# `strongest_links` learns its count from tuning layouts with this many links in all.
_LINKS_COUNTED = 50_000
# With more links most searches would run until their time limit, and prove nothing.
_MOST_LINKS_TO_PROVE = 70


def _is_provable(scenario: PairsScenario) -> bool:
    return scenario.num_links <= _MOST_LINKS_TO_PROVE


def _baselines(scenario: PairsScenario, time_limit_s: float | None) -> dict[str, Method]:
    table = built_in(scenario.delivery, time_limit_s)
    del table["max_links"]  # with no minimum SINR, every link fits
    physical = functools.partial(baselines.without_gap, gap_db=scenario.gap_db)
    posterior_mean = ChannelLaw.of(scenario.delivery).posterior_means
    own = [
        *(dataclasses.replace(table[name], sees=physical) for name in _IGNORE_THE_GAP),
        dataclasses.replace(table["fplinq"], name="fplinq_with_gap"),
        Method("fplinq_flips", baselines.fplinq_flips, {"gap_db": scenario.gap_db}),
        Method("one_pass_greedy", baselines.one_pass_greedy),
        _strongest_links(_usual_count(scenario)),
        dataclasses.replace(table["exhaustive"], by_default=_is_provable(scenario)),
    ]
    if not _is_provable(scenario):
        has_error = table["posterior_search"].by_default
        local = dataclasses.replace(
            table["local_search"], sees=posterior_mean, by_default=has_error
        )
        own.append(dataclasses.replace(local, name="posterior_search"))
    return table | {one.name: one for one in own}


@functools.lru_cache(maxsize=16)
def _usual_count(scenario: PairsScenario) -> int:
    """The mean number of links that the benchmark's FPLinQ switches on, in tuning layouts."""
    return _mean_fplinq_count(scenario, itertools.repeat(None))


def _baselines_for_stored(source: StoredGenerator) -> dict[str, Method]:
    """Drawn layouts say nothing about how many links suit a user's own."""
    count = _mean_fplinq_count(source.settings, ({"problem": one} for one in source.problems))
    return {"strongest_links": _strongest_links(count)}


def _strongest_links(count: int) -> Method:
    return Method("strongest_links", baselines.strongest_links, {"count": count})


def _mean_fplinq_count(
    scenario: PairsScenario, reset_options: Iterable[dict[str, LinkProblem | Layout] | None]
) -> int:
    env = D2DPairsEnv(**scenario.keywords())
    seeds = tuning_seeds(min(1000, math.ceil(_LINKS_COUNTED / scenario.num_links)))
    counts = []
    for seed, options in zip(seeds, reset_options, strict=False):
        env.reset(seed=seed, options=options)
        counts.append(baselines.fplinq(baselines.without_gap(env.problem, scenario.gap_db)).sum())
    return round(float(np.mean(counts)))


def _measures(scenario: PairsScenario, own: ByEpisode, rows: Mapping[str, ByEpisode]) -> ByEpisode:
    fplinq = rows["fplinq"]["reward"]
    return {
        "mbit_per_s": own["throughput"] * scenario.bandwidth_hz / 1e6,
        "percent_of_fplinq": 100.0 * own["reward"][fplinq > 0] / fplinq[fplinq > 0],
    }


PAIRS = Task(
    PAIRS_ID,
    SchedulingEvaluator,
    _baselines,
    lambda _: ["ppo-pairs"],
    lambda scenario: "exhaustive" if _is_provable(scenario) else "local_search",
    baselines_for_stored=_baselines_for_stored,
    headline=(
        *("free_power", "wmmse_tuned", "posterior_search", "local_search", "greedy"),
        *("one_pass_greedy", "fplinq", "fplinq_with_gap", "fplinq_flips", "strongest_links"),
        *("admit_all", "random"),
    ),
    rivals=_RIVALS,
    scenario_type=PairsScenario,
    required_baselines=("fplinq",),
    measures=_measures,
    columns=(
        Column("throughput", "Sum rate\n(bit/s/Hz)"),
        Column("percent_of_fplinq", "% of\nFPLinQ"),
        Column("mbit_per_s", "Mbit/s", ".1f"),
        Column("links_served", "Links\non", ".1f"),
    ),
    more_columns=(),
    notes=(
        "% of FPLinQ is the benchmark's score, the mean of each layout's ratio. Its fplinq ignores "
        "the gap; fplinq_with_gap and fplinq_tuned know it.",
    ),
)
