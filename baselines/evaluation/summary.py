"""From the scores of single phases to an `Evaluation`: means, intervals and the reference."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from d2denv.support.arrays import Floats

from .caveats import caveats_from_run
from .job import JobResult
from .methods import Method
from .planning import Plan
from .results import Evaluation, Failure, Reference, Row
from .rollout import Score
from .statistics import half_width, is_difference_reliable, percent_of
from .task import ByEpisode
from .versions import versions

_REWARD, _PROVEN, _TIME = map(Score._fields.index, ("reward", "proven", "decision_time_s"))


def summarise(
    plan: Plan, methods: Sequence[Method], results: Sequence[JobResult]
) -> Evaluation | None:
    """Make the evaluation of the episodes that are finished.

    Args:
        plan: What was to be run.
        methods: The methods of the plan, with the settings that tuning chose.
        results: What each job has finished.

    Returns:
        The evaluation, or None if no episode is finished.
    """
    by_seed = {seed: scores for result in results for seed, scores in result.scores.items()}
    if not by_seed:
        return None
    failures: dict[str, Failure] = {}
    for failure in (failure for result in results for failure in result.failures):
        failures.setdefault(failure.name, failure)
    finished = {index: one for index, one in enumerate(methods) if one.name not in failures}
    # The axes are episode, phase, method and field of `Score`. The last method is the reference.
    scores = np.array(list(by_seed.values()))
    comparable = [index for index, method in finished.items() if not method.sets_powers]
    rewards = scores[..., _REWARD][..., [*comparable, -1]]
    is_proven = scores[..., -1, _PROVEN] == 1
    has_dynamics = plan.job.task.has_dynamics
    if has_dynamics:  # no policy could earn the best reward of each phase
        best = rewards[..., rewards.mean(axis=(0, 1)).argmax()]
    else:
        best = np.where(is_proven, rewards[..., -1], rewards.max(axis=-1))

    # The phases of an episode share their users, so only the means of episodes are independent.
    means = {
        method.name: dict(zip(Score._fields, scores[:, :, index].mean(axis=1).T, strict=True))
        for index, method in finished.items()
    }
    leaking = {name for result in results for name in result.leaking}
    rows = [
        _row(plan, method, scores[:, :, index], means, best.mean(axis=1), method.name in leaking)
        for index, method in finished.items()
    ]
    # If a method beats the reference, then a baseline that did not run might beat it by more.
    is_reference_beaten = has_dynamics and best.sum() > rewards[..., -1].sum()
    if is_reference_beaten and not plan.default_baselines <= means.keys():
        rows = [
            replace(row, percent_of_reference=None, percent_of_reference_ci=None) for row in rows
        ]
    # Weights may have any scale, and the order of the rows must not depend on it.
    scale = (float(best.mean()) or 1.0) if plan.blank.is_weighted else 1.0
    name = "optimum" if is_proven.all() else "best known"
    planned = plan.blank.seeds
    is_complete = len(by_seed) == len(planned)
    return replace(
        plan.blank,
        seeds=planned if is_complete else tuple(by_seed),
        planned_episodes=None if is_complete else len(planned),
        reference=Reference(name, float(best.mean()), 100.0 * float(is_proven.mean())),
        rows=sorted(rows, key=lambda row: -round(sum(row.rewards) / scale, 6)),
        failures=tuple(failures.values()),
        versions=versions(),
    )


def _row(
    plan: Plan,
    method: Method,
    scores: Floats,
    means: Mapping[str, ByEpisode],
    best: Floats,
    leaks_state: bool,
) -> Row:
    """`scores` is (episodes, phases, fields of `Score`). `best` is the 100%, (episodes,)."""
    job = plan.job
    own = means[method.name]
    rewards = own["reward"]
    by_episode = dict(job.task.measures(job.scenario, own, means))
    if plan.blank.is_weighted:
        by_episode["weighted_sum_rate"] = rewards
    measures = {}
    for name, values in by_episode.items():
        measures[name] = float(values.mean()) if len(values) else None
        measures[f"{name}_ci"] = half_width(values)
    percent, percent_ci = percent_of(rewards, best)
    share_proven = float(own["proven"].mean())
    # The reference is 100% by definition, unless it got true gains and its row got estimates.
    is_reference = job.reference is not None and job.reference.name == method.name
    is_reference &= np.array_equal(rewards, best)
    return Row(
        name=method.name,
        settings=method.settings,
        throughput=float(own["throughput"].mean()),
        throughput_ci=half_width(own["throughput"]),
        percent_of_reference=percent,
        percent_of_reference_ci=percent_ci,
        links_served=float(own["links_served"].mean()),
        links_served_ci=half_width(own["links_served"]),
        percent_repaired=100.0 * float(own["repaired"].mean()),
        download_time_s=float(own["download_time_s"].mean()),
        decision_time_s=float(np.median(scores[..., _TIME])),
        percent_proven=None if math.isnan(share_proven) else 100.0 * share_proven,
        rewards=rewards.tolist(),
        caveats=plan.caveats[method.name] + caveats_from_run(own, leaks_state),
        is_percent_ci_reliable=is_reference or is_difference_reliable(rewards, best),
        outside_training=method.outside_training(job.scenario, plan.blank.problems is not None),
        sets_powers=method.sets_powers,
        measures=measures,
        reward_by_phase=scores[..., _REWARD].mean(axis=0).tolist() if job.task.has_dynamics else [],
    )
