"""From the scores of single phases to an `Evaluation`: means, intervals and the reference."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from d2denv.support.arrays import Bools, Floats

from .caveats import caveats_from_run
from .job import JobResult
from .methods import Method
from .planning import Plan
from .results import Bound, Evaluation, Failure, Reference, Row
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
    failures = _first_failures(results)
    without_row = {*failures, plan.job.task.bound}
    finished = {index: one for index, one in enumerate(methods) if one.name not in without_row}
    # The axes are episode, phase, method and field of `Score`. The last method is the reference.
    scores = np.array(list(by_seed.values()))
    comparable = [index for index, method in finished.items() if not method.sets_powers]
    rewards = scores[..., _REWARD][..., [*comparable, -1]]
    is_proven = scores[..., -1, _PROVEN] == 1
    has_dynamics = plan.job.task.has_dynamics
    best = _best_rewards(rewards, is_proven, has_dynamics)

    means = {
        method.name: _by_episode(scores[:, :, index], method.name, results)
        for index, method in finished.items()
    }
    leaking = {name for result in results for name in result.leaking}
    rows = [
        _row(plan, method, scores[:, :, index], means, best.mean(axis=1), method.name in leaking)
        for index, method in finished.items()
    ]
    # If a method beats the reference, then a baseline that did not run might beat it by more.
    is_reference_beaten = has_dynamics and best.sum() > rewards[..., -1].sum()
    if is_reference_beaten and not plan.default_baselines <= {*means, plan.job.task.bound}:
        rows = list(map(_without_percent, rows))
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
        bound=_bound(plan, methods, scores),
    )


def reference_holds(plan: Plan, methods: Sequence[Method], results: Sequence[JobResult]) -> bool:
    """Whether the reference gives the 100%, so that it needs no other baseline's result.

    Without dynamics it has to be proven optimal in every phase. With them, it is the strongest
    baseline that we know, and holds unless one of `methods` has beaten it.
    """
    scores = np.array(list(JobResult.union(results).scores.values()))
    if not plan.job.task.has_dynamics:
        return bool((scores[..., -1, _PROVEN] == 1).all())
    *means, reference = scores[..., _REWARD].mean(axis=(0, 1))
    rivals = zip(methods, means, strict=True)
    return not any(mean > reference for one, mean in rivals if one.name != plan.job.task.bound)


def _first_failures(results: Sequence[JobResult]) -> dict[str, Failure]:
    failures: dict[str, Failure] = {}
    for failure in (failure for result in results for failure in result.failures):
        failures.setdefault(failure.name, failure)
    return failures


def _without_percent(row: Row) -> Row:
    return replace(row, percent_of_reference=None, percent_of_reference_ci=None)


def _best_rewards(rewards: Floats, is_proven: Bools, has_dynamics: bool) -> Floats:
    """The 100% of each phase. `rewards` is (episodes, phases, methods), with the reference last."""
    if has_dynamics:  # no policy could earn the best reward of each phase
        return np.asarray(rewards[..., rewards.mean(axis=(0, 1)).argmax()])
    return np.where(is_proven, rewards[..., -1], rewards.max(axis=-1))


def _by_episode(scores: Floats, name: str, results: Sequence[JobResult]) -> ByEpisode:
    """One method's means. An episode's phases share their users, so only these are independent."""
    means = dict(zip(Score._fields, scores.mean(axis=1).T, strict=True))
    rates = [one.link_rates.get((seed, name), ()) for one in results for seed in one.scores]
    if any(map(len, rates)):
        means["link_rates"] = np.array(list(itertools.zip_longest(*rates, fillvalue=np.nan))).T
    return means


def _bound(plan: Plan, methods: Sequence[Method], scores: Floats) -> Bound | None:
    """The task's upper bound, if it was proven in every episode."""
    for index, method in enumerate(methods):
        bounds = scores[:, 0, index, _REWARD]
        if method.name == plan.job.task.bound and not np.isnan(bounds).any():
            finished = 100.0 * float(scores[:, 0, index, _PROVEN].mean())
            return Bound(float(bounds.mean()), half_width(bounds), finished)
    return None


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
        by_episode[job.task.weighted_column.key] = rewards
    measures = {}
    for name, values in by_episode.items():
        measures[name] = float(values.mean()) if len(values) else None
        measures[f"{name}_ci"] = half_width(values)
    link_rates = own.get("link_rates", np.zeros(0))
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
        link_rates=link_rates[~np.isnan(link_rates)].tolist(),
    )
