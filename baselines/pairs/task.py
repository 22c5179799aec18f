"""The task of `D2DPairs-v0`, with the baselines and the score of the benchmark that it follows.

The benchmark is that of W. Cui, K. Shen and W. Yu, "Spatial Deep Learning for Wireless
Scheduling", IEEE JSAC 37(6), 2019.
"""

import functools
import itertools
import math
from collections import UserDict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from d2denv import baselines
from d2denv.core.drawn import stored_generator
from d2denv.core.env import D2DCacheEnv
from d2denv.core.stored import StoredGenerator
from d2denv.model.estimation import ChannelLaw
from d2denv.model.layout import Layout
from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import BaseScenario
from d2denv.model.seeds import tuning_seeds
from d2denv.readers.networks.data_sets import pick
from d2denv.readers.networks.layouts import open_data_set
from d2denv.readers.options import GainOptions
from d2denv.tasks.pairs.generators import as_pairs_scenario, layout_of
from d2denv.tasks.pairs.scenario import PairsScenario

from ..cache.task import (
    SCHEDULING,
    channel_search_method,
    estimation_notes,
    has_random_gains,
    scheduling_baselines,
)
from ..core.methods import Method
from ..core.rollout import make_scheduling_env
from ..core.task import ByEpisode, Column, NetworkFile, Task

_TUNED_HEURISTICS = ("flashlinq_tuned", "itlinq_tuned", "itis_tuned")
# These baselines are defined on the physical gains, without the gap to capacity.
_IGNORE_THE_GAP = ("fplinq", "flashlinq", "itlinq", "itis", *_TUNED_HEURISTICS)
# `strongest_links` learns its count from tuning layouts with this many links in all.
_LINKS_COUNTED = 50_000
# With more links most searches would run until their time limit, and prove nothing.
MOST_LINKS_TO_PROVE = 70


def _is_provable(scenario: PairsScenario) -> bool:
    return scenario.num_links <= MOST_LINKS_TO_PROVE


def _baselines(scenario: PairsScenario, time_limit_s: float | None) -> dict[str, Method]:
    usual = scheduling_baselines(scenario, time_limit_s)
    del usual["max_links"]  # with no minimum SINR, every link fits
    physical = functools.partial(baselines.without_gap, gap_db=scenario.gap_db)
    own = [
        *(replace(usual[name], preprocess=physical) for name in _IGNORE_THE_GAP),
        replace(usual["fplinq"], name="fplinq_with_gap"),
        Method("fplinq_flips", baselines.fplinq_flips, {"gap_db": scenario.gap_db}),
        Method("one_pass_greedy", baselines.one_pass_greedy),
        Method("strongest_links", baselines.strongest_links, _UsualCount(scenario)),
        replace(usual["exhaustive"], by_default=_is_provable(scenario)),
    ]
    if not _is_provable(scenario):
        local_search_on_posterior = replace(
            usual["local_search"],
            name="posterior_search",
            preprocess=ChannelLaw.of(scenario.delivery).posterior_means,
            by_default=usual["posterior_search"].by_default,
        )
        own.append(local_search_on_posterior)
    return usual | {method.name: method for method in own}


class _UsualCount(UserDict[str, object]):
    """The options of `strongest_links`. They take seconds to find, so only a run of it pays."""

    def __init__(self, scenario: PairsScenario) -> None:
        self._scenario = scenario

    @property
    def data(self) -> dict[str, object]:  # type: ignore[override]
        return {"count": _usual_count(self._scenario)}


@functools.lru_cache(maxsize=16)
def _usual_count(scenario: PairsScenario) -> int:
    """The mean number of links that the benchmark's FPLinQ switches on, in tuning layouts."""
    return _mean_fplinq_count(scenario, itertools.repeat(None))


def _baselines_for_stored(stored: StoredGenerator) -> dict[str, Method]:
    """Count the links on the user's own layouts, because drawn layouts say nothing about them."""
    reset_options = ({"problem": layout} for layout in stored.problems)
    count = _mean_fplinq_count(as_pairs_scenario(stored.settings), reset_options)
    method = Method("strongest_links", baselines.strongest_links, {"count": count})
    return {method.name: method}


def _mean_fplinq_count(
    scenario: PairsScenario, reset_options: Iterable[dict[str, LinkProblem | Layout] | None]
) -> int:
    env = make_scheduling_env(scenario)
    seeds = tuning_seeds(min(1000, math.ceil(_LINKS_COUNTED / scenario.num_links)))
    counts = []
    for seed, options in zip(seeds, reset_options, strict=False):
        env.reset(seed=seed, options=options)
        counts.append(baselines.fplinq(baselines.without_gap(env.problem, scenario.gap_db)).sum())
    return round(float(np.mean(counts)))


def benchmark_measures(
    baseline: str, scenario: BaseScenario, own: ByEpisode, by_method: Mapping[str, ByEpisode]
) -> ByEpisode:
    """Return the throughput in Mbit/s, and the reward as a percentage of the named baseline's."""
    theirs = by_method[baseline]["reward"]
    return {
        "mbit_per_s": own["throughput"] * scenario.delivery.bandwidth_hz / 1e6,
        f"percent_of_{baseline}": 100.0 * own["reward"][theirs > 0] / theirs[theirs > 0],
    }


def _read_layout(
    scenario: PairsScenario, path: Path, options: GainOptions, index: int | None
) -> NetworkFile:
    layouts = open_data_set(path, options, scenario)
    layout = pick(layouts, index)
    stored = stored_generator(scenario, layouts)
    return NetworkFile(layout, stored.settings, stored)


def _exported_variables(problem: LinkProblem, env: D2DCacheEnv) -> dict[str, ArrayLike]:
    """Give physical gains and positions. A reader's scenario supplies power, noise and gap."""
    assert env.network is not None
    layout = layout_of(problem, env.network, env.scenario)
    names = ["gain", "effective_gain", "tx_m", "rx_m"]
    if has_random_gains(env.episode_scenario):
        names.append("mean_gain")
    return {name: getattr(layout, name) for name in names}


def _exported_constants(scenario: PairsScenario) -> dict[str, float]:
    rules = scenario.delivery
    return {"noise_w": rules.noise_w, "max_power_w": rules.max_power_w}


PAIRS = Task(
    scenario_type=PairsScenario,
    baselines=_baselines,
    reference=lambda scenario: "exhaustive" if _is_provable(scenario) else "local_search",
    default_agents=lambda _: ["ppo-pairs"],
    multi_channel_reference=channel_search_method,
    baselines_for_stored=_baselines_for_stored,
    required_baselines=("fplinq",),
    unavailable=SCHEDULING.unavailable,
    measures=functools.partial(benchmark_measures, "fplinq"),
    columns=(
        Column("throughput", "Sum rate\n(bit/s/Hz)"),
        Column("percent_of_fplinq", "% of\nFPLinQ"),
        Column("mbit_per_s", "Mbit/s", ".1f"),
        Column("links_served", "Links\non", ".1f"),
    ),
    more_columns=(),
    short_table=(
        *("free_power", "wmmse_tuned", "posterior_search", "posterior_sampling", "local_search"),
        *("greedy", "one_pass_greedy", "fplinq", "fplinq_with_gap", "fplinq_flips"),
        *("strongest_links", "admit_all", "random"),
    ),
    short_table_candidates=("fplinq_tuned", *_TUNED_HEURISTICS),
    notes=(
        "% of FPLinQ is what papers report: the mean over layouts of the sum rate divided by "
        "fplinq's. fplinq ignores the gap to capacity; fplinq_with_gap and fplinq_tuned know it.",
    ),
    scenario_notes=estimation_notes,
    read_network=_read_layout,
    has_caches=False,
    reported_keywords=("gap_db",),
    exported_variables=_exported_variables,
    exported_constants=_exported_constants,
)
"""The task of `D2DPairs-v0`."""

RECORDS = (PAIRS,)
