"""The task of `D2DCachePlacement-v0`: decide after each phase which files the users keep."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import cast

from d2denv.agents.placement.task import PLACEMENT_AGENTS
from d2denv.baselines import placement
from d2denv.baselines.placement import (
    BayesFilter,
    CoverageRule,
    DecayingCounts,
    LfuRule,
    ProximityRule,
    RestartingCounts,
    SpacingRule,
    keep_first,
)
from d2denv.support import memory
from d2denv.tasks.placement.delivery import Isolated, with_isolated_scheduler
from d2denv.tasks.placement.env import D2DCachePlacementEnv
from d2denv.tasks.placement.parts import fitted, movement_of, request_process_of, trace_records
from d2denv.tasks.placement.requests import ORACLE_PHASES
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.stretches import for_tuning

from ..core.methods import Method, SearchSpace, grid_of
from ..core.rollout import DataSetSlice, Evaluator, Score
from ..core.task import DOWNLOAD_TIME, LINKS_SERVED, THROUGHPUT, ByEpisode, Column, Prepared, Task
from .trials import (
    NeverMaker,
    OfflineMaker,
    PolicyMaker,
    RuleMaker,
    Settings,
    split_settings,
    trial_returns,
)

Start = dict[str, Sequence[float]]
"""The values of each setting from which a search starts."""

# The best settings move far with the density, the caches and the requests. A grid that held them
# all would take too long, so a search starts on a coarse grid and moves along these values.
_VALUES: SearchSpace = {
    "caching_exponent": [quarters / 4 for quarters in (*range(11), 12, 16)],
    "cap": (0.1, 0.15, 0.2, 0.27, 0.35, 0.5, 0.65, 0.8, 1.0, 1.25, 1.6, 2.0),
    "congestion": (0.0, 1.0, 2.0, 5.0, 12.0),
    "cost": (0.0, 0.03, 0.1, 0.3),
    "crowding": (0.0, 0.5, 1.0, 1.5, 2.0),
    "decay": (0.0, 0.003, 0.01, 0.02, 0.035, 0.06, 0.1, 0.15, 0.22, 0.32, 0.45, 0.6, 0.8, 1.0),
    "discount": (0.0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.85, 0.9, 0.95, 0.98, 0.99),
    "fall": (0.0, 0.2, 0.4, 0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6, 8.0, 12.0, 20.0),
    "hazard": (0.001, 0.003, 0.01, 0.03, 0.1, 0.3),
    "lookahead": (0.0, 1.0, 2.0, 3.0, 5.0),
    "margin": (1.0, 1.15, 1.3, 1.6, 2.0, 3.0),
    "near": (0.0, 0.15, 0.3, 0.5, 0.7, 1.0),
    "overlap": (0.2, 0.4, 0.6, 0.8, 1.0),
    "power": (0.25, 0.35, 0.5, 0.7, 1.0, 1.25, 1.5, 2.0, 3.0, 4.0, 6.0, 10.0),
    "prior": (0.1, 0.5, 1.5, 3.0, 10.0, 30.0),
    "trust": (0.0, 0.1, 0.3, 1.0, 3.0, 10.0),
}

# Settings that act together stand next to each other, because the search moves those in pairs.
_COVERAGE: Start = {"discount": (0.0, 0.3, 0.6, 0.75, 0.9), "margin": [1.0]}
_SPACING: Start = {"cap": (0.35, 0.65, 1.25, 2.0), "power": (1.0, 1.5, 3.0), "margin": [1.0]}

_IN_TURNS = functools.partial(ProximityRule, in_turns=True)

_NEED_ZIPF = ("never", "spacing_bayes", "proximity_bayes")
_NEED_PROBABILITIES = ("offline", "proximity_true", "spacing_true", "coverage_true")


class PlacementEvaluator(Evaluator[PlacementScenario, D2DCachePlacementEnv]):
    """Makes a rule anew for each episode, and watches the scenario's scheduler for a hidden state.

    A method's settings may include keywords of the scenario. For example, `never_tuned` sets
    `caching_exponent`. Such a method runs in an environment with these keywords changed.
    """

    def __init__(
        self, scenario: PlacementScenario, channels: int, data_slice: DataSetSlice | None
    ) -> None:
        super().__init__(with_isolated_scheduler(scenario))
        self._envs = {self.scenario: self.env}

    def make_env(self, scenario: PlacementScenario) -> D2DCachePlacementEnv:
        return D2DCachePlacementEnv(**scenario.keywords())

    def start(self, seed: int, method: Method) -> Method:
        scenario, settings = split_settings(self.scenario, method.options)
        if scenario not in self._envs:
            self._envs[scenario] = self.make_env(scenario)
        self.env = self._envs[scenario]
        super().start(seed, method)
        if isinstance(method.function, PolicyMaker):
            return Method(method.name, method.function(self.env, **cast(Settings, settings)))
        return replace(method, options=settings)

    def rollout(self, seed: int, method: Method, knows_truth: bool = False) -> Iterator[Score]:
        for phase, score in enumerate(super().rollout(seed, method), start=1):
            if phase == 1:  # the first call may do something harmless, such as loading a model
                first_state = self._scheduler_state()
            is_last = phase == self.scenario.phases_per_episode
            yield score._replace(scheduler_leaks=is_last and self._scheduler_state() != first_state)

    def _scheduler_state(self) -> bytes | None:
        """Hash the user's scheduler. Only its copies run, so a change means a shared state."""
        given = self.scenario.scheduler
        return memory.state_digest(given.scheduler) if isinstance(given, Isolated) else None


def _baselines(scenario: PlacementScenario, time_limit_s: float | None) -> dict[str, Method]:
    """Return each baseline with its default settings, and as `NAME_tuned` if it has settings."""
    true = _informed(scenario)
    follows_zipf = request_process_of(scenario).follows_zipf
    untuned = [
        Method(_offline(scenario), OfflineMaker()),
        Method("never", placement.never) if follows_zipf else Method("keep_first", keep_first),
        Method("lru", placement.lru),
        Method("lfu", placement.lfu),
        Method("random", placement.random_files, seeded=True),
        Method("coverage", placement.coverage, env_attributes=("scenario",)),
        Method(f"coverage_{true}", placement.coverage, env_attributes=("scenario", "popularity")),
        Method("spacing", placement.spacing),
        Method(f"spacing_{true}", placement.spacing, env_attributes=("popularity",)),
        Method("spacing_bayes", RuleMaker(SpacingRule, BayesFilter)),
        Method("proximity_bayes", RuleMaker(ProximityRule, BayesFilter)),
    ]
    methods = (*untuned, *_tuned_baselines(scenario))
    return {one.name: one for one in methods if follows_zipf or not _needs_zipf(one.name)}


def _needs_zipf(name: str) -> bool:
    return name.removesuffix("_tuned") in _NEED_ZIPF


def _informed(scenario: PlacementScenario) -> str:
    """Return the suffix of the baselines that are given the environment's `popularity`."""
    return "oracle" if request_process_of(scenario).looks_ahead else "true"


def _offline(scenario: PlacementScenario) -> str:
    return "offline_oracle" if request_process_of(scenario).looks_ahead else "offline"


def _tuned_baselines(scenario: PlacementScenario) -> list[Method]:
    true = _informed(scenario)
    counts: Start = {"trust": [0.3], "prior": [0.5]}
    # While the popularity stands still, old requests say as much as new ones.
    changes = request_process_of(scenario).changes(scenario)
    if changes:
        counts |= {"decay": (0.035, 0.1, 0.32)}
    restarts: Start = {"trust": [1.0], "prior": [0.5], "hazard": (0.01, 0.1)}
    # `near` is a link's worth beside a self hit's. With throughput a self hit is worth nothing,
    # so there is nothing to tune.
    links: Start = {"near": [1.0]} if scenario.objective == "requests" else {}
    links |= {"fall": (0.2, 0.7, 1.4, 2.8, 5.6, 12.0)}
    offline = links | {"congestion": [2.0], "crowding": [1.0], "cost": [0.0]}
    proximity = links | {"overlap": [0.8], "crowding": [1.0], "margin": [1.0]}
    if movement_of(scenario).changes(scenario):
        offline |= {"lookahead": [1.0]}
        proximity |= {"lookahead": [2.0]}
    in_turns = RuleMaker(_IN_TURNS, RestartingCounts if changes else DecayingCounts)
    informed = _tuned(f"proximity_{true}", RuleMaker(ProximityRule, None), proximity)
    tuned = [
        _tuned(_offline(scenario), OfflineMaker(), offline),
        _tuned("proximity", RuleMaker(ProximityRule, DecayingCounts), proximity | counts),
        _tuned("proximity_turns", in_turns, proximity | (restarts if changes else counts)),
        # If the popularity stands still, counting requests soon finds it, and this row adds little.
        replace(informed, by_default=changes),
        _tuned("proximity_bayes", RuleMaker(ProximityRule, BayesFilter), proximity),
        _tuned("spacing", RuleMaker(SpacingRule, DecayingCounts), _SPACING | counts),
        _tuned("spacing_bayes", RuleMaker(SpacingRule, BayesFilter), _SPACING),
        _tuned(f"spacing_{true}", RuleMaker(SpacingRule, None), _SPACING),
        _tuned("coverage", RuleMaker(CoverageRule, DecayingCounts), _COVERAGE | counts),
        _tuned(f"coverage_{true}", RuleMaker(CoverageRule, None), _COVERAGE),
        _tuned("lfu", RuleMaker(LfuRule, DecayingCounts), {"decay": (0.0, 0.1, 0.45, 1.0)}),
    ]
    if scenario.caching == "zipf":
        exponents: Start = {"caching_exponent": (0.0, 0.75, 1.5, 2.25, 4.0)}
        tuned.append(_tuned("never", NeverMaker(), exponents))
    return tuned


def _tuned(name: str, maker: PolicyMaker, start: Start) -> Method:
    space = {setting: _VALUES[setting] for setting in start}
    return Method(f"{name}_tuned", maker, grid=grid_of(**start), search_space=space)


def _measures(scenario: PlacementScenario, own: ByEpisode, _: Mapping[str, ByEpisode]) -> ByEpisode:
    return {name: own[name] for name in ("reward", "self_hits")}


def _prepare(scenario: PlacementScenario, scored: range, tuning_seeds: range) -> Prepared:
    """By default, score on the last stretch of a trace, and tune on the one before it."""
    if scenario.has_trace:
        scenario = scenario.with_keywords(stretch=scenario.stretch or "evaluation")
    scenario = fitted(scenario)
    tuning = fitted(for_tuning(scenario))
    records = trace_records(scenario, scored) or None, trace_records(tuning, tuning_seeds) or None
    return Prepared(scenario, tuning, *records)


def _default_agents(scenario: PlacementScenario) -> list[str]:
    """ppo-placement-v2 judges links by their lengths, which say little under `node_gains`."""
    return list(PLACEMENT_AGENTS) if scenario.node_gains is None else ["ppo-placement"]


def _notes(scenario: PlacementScenario) -> list[str]:
    if request_process_of(scenario).looks_ahead:
        return [
            f"The _oracle baselines look ahead: they know the requests of the next {ORACLE_PHASES} "
            "phases, and offline_oracle may also put any file anywhere. All others see only the "
            "past, and start with empty caches."
        ]
    return [
        "The _true baselines know the true popularity. So does offline, which may also put any "
        "file anywhere, as no action can. The _bayes baselines know the scenario, but not which "
        "file has which rank. All others see only the observation; never_tuned starts from other "
        "caches."
    ]


PLACEMENT = Task(
    scenario_type=PlacementScenario,
    evaluator=PlacementEvaluator,
    baselines=_baselines,
    reference=lambda scenario: f"{_offline(scenario)}_tuned",
    default_agents=_default_agents,
    unavailable=dict.fromkeys(_NEED_ZIPF, "needs requests and first caches that follow Zipf's law")
    | dict.fromkeys(_NEED_PROBABILITIES, "needs a true popularity (the _oracle rows replace it)"),
    prepare=_prepare,
    episodes=20,
    tuning_episodes=(20, 20),
    trial_returns=trial_returns,
    has_dynamics=True,
    measures=_measures,
    columns=(
        Column("reward", "Reward\nper phase"),
        LINKS_SERVED,
        Column("self_hits", "Self\nhits", ".2f"),
    ),
    more_columns=(THROUGHPUT, DOWNLOAD_TIME),
    short_table=(
        *("proximity_true_tuned", "proximity_oracle_tuned", "proximity_bayes_tuned"),
        *("proximity_turns_tuned", "proximity_tuned", "spacing_tuned", "coverage_tuned"),
        *("never", "never_tuned", "keep_first", "lfu", "lfu_tuned", "lru", "random"),
    ),
    scenario_notes=_notes,
)
"""The task of `D2DCachePlacement-v0`."""

RECORDS = (PLACEMENT,)
