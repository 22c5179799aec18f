"""The task of `D2DUnderlay-v0`: choose each pair's band and power level."""

import functools
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from d2denv.agents.wrapped_env import Decision
from d2denv.kernels.compiler import compiled_clock_s
from d2denv.model.estimation import ChannelLaw
from d2denv.support.arrays import Ints
from d2denv.tasks.underlay.env import D2DUnderlayEnv
from d2denv.tasks.underlay.scenario import UnderlayScenario

from ..core.methods import Method, Options, with_tuned_variants
from ..core.rollout import Evaluator, Score, decision_seed
from ..core.task import REPAIRED, ByEpisode, Column, Task
from .branch_and_price import UnderlayResult, exhaustive_search
from .exports import BandAnswers, exported_labels, exported_variables
from .heuristics import greedy, local_search, matching, random_choices
from .local import local_rule
from .posterior import posterior_sampling

_LOCAL_SPACE = {
    "max_share": (0.1, 0.2, 0.35, 0.5, 0.7, 1.0),
    "share_price": (0.0, 1.5, 2.5, 3.5, 5.0, 6.5, 9.0, 13.0),
    "cellular_factor": (0.1, 0.2, 0.3, 0.5, 0.75, 1.0),
    "neighbour_factor": (0.0, 0.1, 0.15, 0.2, 0.3, 0.45),
    "far_activity": (0.0, 0.003, 0.01, 0.03, 0.1),
}
# Tuning starts from the defaults, and from settings for many bands and for crowded ones.
_LOCAL_GRID: tuple[Options, ...] = tuple(
    dict(zip(_LOCAL_SPACE, values, strict=True))
    for values in (
        (0.7, 5.0, 0.3, 0.2, 0.01),
        (0.7, 2.5, 0.5, 0.3, 0.003),
        (0.5, 6.5, 0.2, 0.2, 0.0),
    )
)


class UnderlayEvaluator(Evaluator[UnderlayScenario, D2DUnderlayEnv]):
    """Gives each method the cell's problem. All methods share one `reset`."""

    _seed: int | None = None

    def start(self, seed: int, method: Method) -> Method:
        if seed != self._seed:
            super().start(seed, method)
            self._seed = seed
            self._known: list[Ints] = []  # of all methods so far
        return method

    def score(
        self, method: Method, seed: int, phase: int, decision: Decision | None, knows_truth: bool
    ) -> Score:
        problem = self.env.true_problem if knows_truth else self.env.problem
        answer: Any
        if decision is None:
            start_s = compiled_clock_s()
            answer = method.decide(cast(Any, problem), decision_seed(seed, phase))
            time_s = compiled_clock_s() - start_s
        else:
            answer, time_s = decision.admitted, decision.time_s
        proven = np.nan
        if isinstance(answer, UnderlayResult):
            proven = answer.proven
            if method.is_exact and not proven:  # it then takes the best action of any method
                answer = exhaustive_search(problem, 0.0, [answer.action, *self._known])
            answer = answer.action
        action = self._last_answer = self.env.action_rule.choices_of(answer, problem)
        self._known.append(action)
        self.actions.append(action)
        reward, info = self.env.preview(action)
        return Score(
            reward=reward,
            throughput=info["throughput"],
            links_served=info["links_served"],
            self_hits=0.0,
            download_time_s=np.nan,
            repaired=info["links_removed"] > 0,
            decision_time_s=time_s,
            proven=proven,
            cellular_rate=info["cellular_rate"],
        )


def _baselines(scenario: UnderlayScenario, time_limit_s: float | None) -> dict[str, Method]:
    limit = {"time_limit_s": time_limit_s}
    law = {name: value for name, value in vars(ChannelLaw.of(scenario.delivery)).items() if value}
    has_error = scenario.csi_error_db > 0
    return with_tuned_variants(
        [
            Method("exhaustive", exhaustive_search, limit, is_exact=True),
            Method("posterior_sampling", posterior_sampling, limit | law, by_default=has_error),
            Method("local_search", local_search, limit),
            Method("greedy_by_regret", functools.partial(greedy, by_regret=True)),
            Method("greedy", greedy),
            Method("local_rule", local_rule, grid=_LOCAL_GRID, search_space=_LOCAL_SPACE),
            Method("matching", matching),
            Method("random", random_choices, seeded=True),
        ]
    )


def _measures(_: UnderlayScenario, own: ByEpisode, __: Mapping[str, ByEpisode]) -> ByEpisode:
    return {
        "weighted_sum_rate": own["reward"],
        "d2d_rate": own["throughput"] - own["cellular_rate"],
        "cellular_rate": own["cellular_rate"],
    }


def _notes(scenario: UnderlayScenario) -> list[str]:
    weighted = "The reward multiplies the cellular rate by cellular_weight; no other column does."
    return [weighted] * (scenario.cellular_weight != 1.0 or scenario.generator is not None)


UNDERLAY = Task(
    scenario_type=UnderlayScenario,
    evaluator=UnderlayEvaluator,
    baselines=_baselines,
    reference=lambda _: "exhaustive",
    tuning_episodes=(200, 200),
    measures=_measures,
    columns=(
        Column("weighted_sum_rate", "Reward\n(bit/s/Hz)"),
        Column("cellular_rate", "Cellular\nrate", ".2f"),
        Column("links_served", "Pairs\nserved", ".1f"),
    ),
    more_columns=(Column("d2d_rate", "Pairs'\nrate", ".1f"), REPAIRED),
    short_table=(
        *("posterior_sampling", "local_search", "greedy_by_regret", "greedy"),
        *("local_rule_tuned", "matching", "random"),
    ),
    row_notes={
        "local_rule": "In local_rule, each pair sees only its observation of the PettingZoo form.",
        "posterior_sampling": "posterior_sampling knows more than the other rows: how far the "
        "estimates may be off, and in a drawn cell each path's mean gain.",
    },
    scenario_notes=_notes,
    default_agents=lambda _: ["ppo-underlay"],
    has_caches=False,
    answer_format=BandAnswers(),
    exported_variables=exported_variables,
    exported_labels=exported_labels,
)
"""The task of `D2DUnderlay-v0`."""

RECORDS = (UNDERLAY,)
