"""The task of `D2DPairsFair-v0`: schedule one layout for many slots, fairly."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from operator import methodcaller
from typing import cast

import numpy as np

from d2denv import baselines
from d2denv.baselines import fair
from d2denv.model.problem import LinkProblem
from d2denv.support.arrays import Bools, Floats
from d2denv.tasks.fair.env import D2DPairsFairEnv
from d2denv.tasks.fair.scenario import FairScenario
from d2denv.tasks.fair.utility import fair_mean

from ..core.methods import Method, Options, Reply, SearchSpace, ask, grid_of
from ..core.rollout import Evaluator, Score
from ..core.task import ByEpisode, Column, Task
from ..search.exact import SearchResult

_VALUES: SearchSpace = {
    "caution": (0.0, 1.0, 2.0, 3.0, 5.0),
    # At the usual SNRs near 100 dB, one step of eta offsets one step of the margin.
    "eta": [twentieths / 20 for twentieths in range(31)],
    "lookahead": (0.0, 0.1, 0.3, 0.6, 1.0, 1.4, 2.0),
    "margin_db": tuple(range(-60, 81, 5)),
    "rate_exponent": (0.0, 0.5, 1.0, 2.0, 3.0, 5.0, 8.0),
    "rounds": (1, 2, 3, 5, 10, 20, 40, 100),
    "threshold": (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 0.99, 0.999),
}
# The values of a rule's own settings from which the search starts. Settings that act together stand
# next to each other, because the search moves those in pairs.
_START_VALUES: dict[str, SearchSpace] = {
    "fplinq": {"rounds": (5, 20), "threshold": (0.2, 0.5, 0.9)},
    "itlinq": {"eta": (0.3, 0.7), "margin_db": (-10, 5, 20, 35), "rate_exponent": [2.0]},
}
# With 8 starts the local search takes more than three times as long, and gains about 0.1%.
_STARTS = 2
_BOUND = "upper_bound"
# At 50 links a whole proof takes longer than all policies together, so it gets less time.
_BOUND_SHARE_OF_TIME_LIMIT = 0.2
# With more links the bound is too loose to tell anything, and a plan takes many seconds.
_MOST_LINKS_TO_BOUND = 60
_MOST_LINKS_TO_PLAN = 100


class FairEvaluator(Evaluator[FairScenario, D2DPairsFairEnv]):
    """Scores a method by the fair rate that it reaches. Only the bound gets the true gains.

    The environment's return is a sum of logarithms, so a percentage of it would flatter weak
    methods. The fair rate orders the results of an episode in the same way. A slot's reward here
    is T times the increase of the fair rate, so the mean over the T slots is the final fair rate.
    """

    def make_env(self, scenario: FairScenario) -> D2DPairsFairEnv:
        env = D2DPairsFairEnv(**scenario.keywords())
        if self.data_slice is not None:  # keywords that do not suit the data set fail at once
            env.reset(seed=0, options=self.reset_options(self.data_slice.first_seed))
        return env

    def rollout(self, seed: int, method: Method, knows_truth: bool = False) -> Iterator[Score]:
        slots = self.scenario.phases_per_episode
        if method.function is fair.upper_bound:
            self.start(seed, method)
            bound = cast(fair.UpperBound, method.decide(self.env.true_problem, []))
            nothing = Score._make([0.0] * len(Score._fields))
            yield from [nothing._replace(reward=bound.fair_rate, proven=bound.is_finished)] * slots
            return
        before = 0.0
        for score in super().rollout(seed, method):
            after = self.env.fair_rate
            yield score._replace(reward=slots * (after - before))
            before = after

    def decide(self, method: Method, seed: list[int]) -> Reply:
        reply = ask(functools.partial(method.decide, seed=seed), self.env.problem)
        admitted = reply.answer.admitted if isinstance(reply.answer, SearchResult) else reply.answer
        return reply._replace(answer=self.env.to_action(cast(Bools, admitted)).astype(np.bool_))

    def link_rates(self) -> Floats:
        """Return each link's mean rate in the last rollout, (n,) in bit/s/Hz."""
        return self.env.problem.rate_sums / self.scenario.phases_per_episode


def _rules() -> dict[str, Callable[..., Bools]]:
    """The schedulers for the weighted sum rate. One has a memory, so each caller gets its own."""
    return {
        "local_search": baselines.local_search,
        "greedy_flips": fair.GreedyFlips(),
        "greedy": baselines.greedy,
        "fplinq": baselines.fplinq,
        "itlinq": fair.weighted_itlinq,
    }


def _is_fixed(scenario: FairScenario) -> bool:
    return scenario.fading_correlation == 1.0


def _is_uncertain(scenario: FairScenario) -> bool:
    """Whether the gains that a policy sees may differ from the present ones."""
    return scenario.csi_error_db > 0.0 or (scenario.csi_delay_slots > 0 and not _is_fixed(scenario))


def _is_quick_to_plan(scenario: FairScenario) -> bool:
    return scenario.num_links <= _MOST_LINKS_TO_PLAN


def _baselines(scenario: FairScenario, time_limit_s: float | None) -> dict[str, Method]:
    methods = [
        Method("time_sharing", fair.TimeSharing(), by_default=_is_quick_to_plan(scenario)),
        *(() if _is_fixed(scenario) else _planned_searches(scenario)),
        *_on_gains(scenario, expected=False),
        *(_on_gains(scenario, expected=True) if _is_uncertain(scenario) else ()),
        Method("highest_weight", fair.highest_weight),
        Method("round_robin", fair.round_robin),
        Method("admit_all", baselines.admit_all, preprocess=methodcaller("with_weights", None)),
    ]
    if _is_fixed(scenario):
        limit_s = None if time_limit_s is None else _BOUND_SHARE_OF_TIME_LIMIT * time_limit_s
        is_useful = scenario.num_links <= _MOST_LINKS_TO_BOUND
        methods.append(
            Method(_BOUND, fair.upper_bound, {"time_limit_s": limit_s}, by_default=is_useful)
        )
    return {method.name: method for method in methods}


def _planned_searches(scenario: FairScenario) -> list[Method]:
    """Under fading, local search with the weights at the end of a plan, untuned and tuned."""
    expected = _is_uncertain(scenario)
    start = {"lookahead": [1.0]} | ({"caution": [2.0]} if expected else {})
    untuned = Method(
        "planned_search",
        fair.WeightedPolicy(baselines.local_search, expected, planned=True),
        {"starts": _STARTS, **grid_of(**start)[0]},
        by_default=_is_quick_to_plan(scenario),
    )
    return [untuned, _tuned(untuned, start)]


def _tuned(method: Method, start: SearchSpace) -> Method:
    space = {setting: _VALUES[setting] for setting in start}
    return replace(method, name=f"{method.name}_tuned", grid=grid_of(**start), search_space=space)


def _on_gains(scenario: FairScenario, expected: bool) -> list[Method]:
    """The baselines that read the gains: either those that are seen, or the expected ones."""
    suffix = "_expected" * expected
    methods = [Method(f"sum_rate{suffix}", fair.SumRate(expected, _STARTS))]
    for name, scheduler in _rules().items():
        options: Options = {"starts": _STARTS} if name == "local_search" else {}
        start = {**_START_VALUES.get(name, {}), "lookahead": [0.3]}
        if expected:
            start["caution"] = [1.0]
        as_published = scheduler
        if name in ("fplinq", "itlinq"):  # these are defined on the physical gains
            as_published = functools.partial(_ignoring_the_gap, scheduler, scenario.gap_db)
        untuned = Method(name + suffix, fair.WeightedPolicy(as_published, expected), options)
        policy = fair.WeightedPolicy(scheduler, expected)
        is_stronger_form = expected == _is_uncertain(scenario)
        methods += [
            untuned,
            _tuned(replace(untuned, function=policy, by_default=is_stronger_form), start),
        ]
    return methods


def _ignoring_the_gap(
    scheduler: Callable[..., Bools], gap_db: float, problem: LinkProblem
) -> Bools:
    return scheduler(baselines.without_gap(problem, gap_db))


def _reference(scenario: FairScenario) -> str:
    if _is_quick_to_plan(scenario):
        return "time_sharing" if _is_fixed(scenario) else "planned_search"
    return f"local_search{'_expected' * _is_uncertain(scenario)}_tuned"


def _trial_returns(
    scenario: FairScenario, trials: Sequence[Method], seeds: Sequence[int]
) -> Floats:
    evaluator = FairEvaluator(scenario)
    returns = [
        sum(score.reward for score in evaluator.rollout(seed, trial))
        for trial in trials
        for seed in seeds
    ]
    return np.reshape(returns, (len(trials), len(seeds)))


def _measures(scenario: FairScenario, own: ByEpisode, _: Mapping[str, ByEpisode]) -> ByEpisode:
    slots = scenario.phases_per_episode
    episodes = [rates[~np.isnan(rates)] for rates in own["link_rates"]]
    geometric_means = [fair_mean(slots * one, np.ones(len(one)), 1.0) / slots for one in episodes]
    return {
        "fair_rate": own["reward"],
        "geometric_mean_rate": np.array(geometric_means),
        "fifth_percentile_rate": np.array(
            [np.percentile(rates, 5) if len(rates) else 0.0 for rates in episodes]
        ),
        "jain_index": np.array([_jain_index(rates) for rates in episodes]),
    }


def _jain_index(rates: Floats) -> float:
    """Jain's index is 1 for equal rates, 1 / n if one link gets all, and here 0 if all are 0."""
    return float(rates.sum() ** 2 / (len(rates) * (rates @ rates))) if rates.any() else 0.0


def _scenario_columns(scenario: FairScenario) -> tuple[Column, ...]:
    return (Column("fair_rate", "Fair\nrate", "±3"),) * (scenario.alpha != 1.0)


def _scenario_notes(scenario: FairScenario) -> list[str]:
    of_alpha = (
        "With another alpha than 1, the order, the percentages and any lead are by the fair rate: "
        "the rate that gives the same utility if every link has it."
    )
    of_estimates = (
        "The _expected baselines, time_sharing, planned_search and gnn-fair know how old or noisy "
        "the gains are. The other baselines know less, and take the gains for true."
    )
    return [of_alpha] * (scenario.alpha != 1.0) + [of_estimates] * _is_uncertain(scenario)


FAIR = Task(
    scenario_type=FairScenario,
    evaluator=FairEvaluator,
    baselines=_baselines,
    reference=_reference,
    default_agents=lambda _: ["gnn-fair"],
    bound=_BOUND,
    unavailable={
        _BOUND: "holds only on a fixed channel",
        "planned_search": "is for gains that fade in time",
        **{f"{name}_expected": "is for old or noisy gains" for name in (*_rules(), "sum_rate")},
    },
    episodes=8,
    tuning_episodes=(6, 6),
    trial_returns=_trial_returns,
    has_dynamics=True,
    measures=_measures,
    columns=(
        Column("geometric_mean_rate", "Geometric\nmean rate", "±3"),
        Column("fifth_percentile_rate", "5th pct.\nrate"),
        Column("throughput", "Sum\nrate"),
        Column("jain_index", "Jain's\nindex"),
    ),
    scenario_columns=_scenario_columns,
    weighted_column=Column("weighted_fair_rate", "Weighted\nfair rate", "±3"),
    more_columns=(Column("links_served", "Links\non", ".1f"),),
    short_table=(
        *(
            name + form
            for name in _rules()
            for form in ("", "_tuned", "_expected", "_expected_tuned")
            if form.endswith("_tuned") or name != "greedy_flips"
        ),
        *("time_sharing", "planned_search_tuned", "round_robin", "admit_all", "sum_rate"),
    ),
    notes=(
        "Rates are in bit/s/Hz. With B as the sum of a link's rates in all T slots, its rate is "
        "B / T, and the geometric mean is that of (1 + B) / T. Untuned, fplinq and itlinq ignore "
        "the gap to capacity.",
    ),
    scenario_notes=_scenario_notes,
)
"""The task of `D2DPairsFair-v0`."""

RECORDS = (FAIR,)
