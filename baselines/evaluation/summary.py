"""Turning the scores of the finished episodes into the rows of an evaluation."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from d2denv.core.benchmark import Benchmark
from d2denv.support.arrays import Bools, Floats

from ..core.answers import StoredAnswers
from ..core.methods import Method
from ..core.rollout import Score
from ..core.task import ByEpisode
from .benchmarks import record_of
from .caveats import caveats_from_run, caveats_of_seeds
from .job import JobResult
from .plan import Plan
from .results import Bound, Evaluation, Failure, Reference
from .rows import Row
from .statistics import doubt_about_difference, half_width, percent_of
from .versions import versions

_REWARD, _PROVEN, _TIME = map(Score._fields.index, ("reward", "proven", "decision_time_s"))


@dataclass(frozen=True)
class _Scored:
    """What one baseline, or one seed of an agent, has scored."""

    method: Method
    scores: Floats
    """(episodes, phases, fields of `Score`)."""
    means: ByEpisode
    caveats: tuple[str, ...]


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
    # The axes are episode, phase, method and field of `Score`. The last method is the reference.
    scores = np.array(list(by_seed.values()))
    if plan.benchmark is not None:
        scores = _with_best_values(scores, plan.benchmark, list(by_seed))
    leaking = {name for result in results for name in result.leaking}
    # A mean of only the seeds that did not fail would flatter, so those get a row each.
    broken = {method.label for method in methods if method.name in failures}
    by_row: dict[str, list[_Scored]] = {}
    for index, method in enumerate(methods):
        if method.name not in (*failures, plan.job.task.bound):
            own = _by_episode(scores[:, :, index], method.name, results)
            caveats = plan.caveats[method.name] + caveats_from_run(own, method.name in leaking)
            name = method.name if method.label in broken else method.row_name
            by_row.setdefault(name, []).append(_Scored(method, scores[:, :, index], own, caveats))
    means = {one.method.name: one.means for seeds in by_row.values() for one in seeds}

    reference = scores[None, :, :, -1, _REWARD].copy()  # so its mean rounds as its row's does
    rivals = [
        np.array([one.scores[..., _REWARD] for one in seeds])
        for seeds in by_row.values()
        if not seeds[0].method.sets_powers
    ]
    is_proven = scores[..., -1, _PROVEN] == 1
    has_dynamics = plan.job.task.has_dynamics
    # A benchmark's 100% stays the same whichever methods run, so a better method exceeds it.
    best = (
        reference if plan.benchmark else _best_rewards(rivals, reference, is_proven, has_dynamics)
    )
    best_by_episode = best.mean(axis=2)
    rows = [_row(plan, name, seeds, means, best_by_episode) for name, seeds in by_row.items()]
    # If a method beats the reference, then a baseline that did not run might beat it by more.
    is_reference_beaten = has_dynamics and best.mean() > reference.mean()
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
        bound=_bound(plan, methods, scores, list(by_seed)),
        benchmark=record_of(plan.benchmark, results) if plan.benchmark else None,
    )


def _with_best_values(scores: Floats, benchmark: Benchmark, seeds: Sequence[int]) -> Floats:
    """Append the stored values as the scores of the reference, which did not run."""
    instances = list(map(benchmark.seeds.index, seeds))
    stored = np.zeros_like(scores, shape=(*scores.shape[:2], 1, scores.shape[3]))
    stored[..., _REWARD] = benchmark.best_values[instances, None, None]
    stored[..., _PROVEN] = benchmark.proven[instances, None, None]
    return np.concatenate([scores, stored], axis=2)


def reference_holds(plan: Plan, methods: Sequence[Method], results: Sequence[JobResult]) -> bool:
    """Whether the reference gives the 100%, so that it needs no other baseline's result.

    Without dynamics it has to be proven optimal in every phase. With them, it is the strongest
    baseline that we know, and holds unless one of `methods` has beaten it.
    """
    if plan.benchmark is not None:
        return True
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
    seeds = list(map(_without_percent, row.seed_rows))
    return replace(row, percent_of_reference=None, percent_of_reference_ci=None, seed_rows=seeds)


def _best_rewards(
    rivals: Sequence[Floats], reference: Floats, is_proven: Bools, has_dynamics: bool
) -> Floats:
    """The 100% of each phase. All rewards are (training seeds, episodes, phases)."""
    if has_dynamics:  # no policy could earn the best reward of each phase
        return max([*rivals, reference], key=lambda rewards: float(rewards.mean()))
    return np.where(is_proven, reference, np.concatenate([*rivals, reference]).max(axis=0))


def _by_episode(scores: Floats, name: str, results: Sequence[JobResult]) -> ByEpisode:
    """Average a method's scores by episode, since phases with the same users are correlated."""
    means = dict(zip(Score._fields, scores.mean(axis=1).T, strict=True))
    rates = [one.link_rates.get((seed, name), ()) for one in results for seed in one.scores]
    if any(map(len, rates)):
        means["link_rates"] = np.array(list(itertools.zip_longest(*rates, fillvalue=np.nan))).T
    return means


def _bound(
    plan: Plan, methods: Sequence[Method], scores: Floats, seeds: Sequence[int]
) -> Bound | None:
    """The task's upper bound, if it was proven in every episode."""
    if plan.benchmark is not None and plan.job.task.bound:
        stored = plan.benchmark.bounds[list(map(plan.benchmark.seeds.index, seeds))]
        return Bound(float(stored.mean()), half_width(stored), 100.0)
    for index, method in enumerate(methods):
        bounds = scores[:, 0, index, _REWARD]
        if method.name == plan.job.task.bound and not np.isnan(bounds).any():
            finished = 100.0 * float(scores[:, 0, index, _PROVEN].mean())
            return Bound(float(bounds.mean()), half_width(bounds), finished)
    return None


def _row(
    plan: Plan, name: str, seeds: Sequence[_Scored], means: Mapping[str, ByEpisode], best: Floats
) -> Row:
    """`means` has every method's scores by name. `best` is the 100%, (training seeds, episodes)."""
    job = plan.job
    method = seeds[0].method
    own = _stacked([one.means for one in seeds])
    rewards = own["reward"]
    by_episode = _stacked([job.task.measures(job.scenario, one.means, means) for one in seeds])
    if plan.blank.is_weighted:
        by_episode[job.task.weighted_column.key] = rewards
    measures = {}
    for key, values in by_episode.items():
        measures[key] = float(values.mean()) if values.size else None
        measures[f"{key}_ci"] = half_width(values)
    link_rates = own.get("link_rates", np.zeros(0))
    by_phase = np.concatenate([one.scores for one in seeds])
    percent, percent_ci = percent_of(rewards, best)
    share_proven = float(own["proven"].mean())
    download_time_s = float(own["download_time_s"].mean())
    # The reference is 100% by definition, unless it got true gains and its row got estimates.
    is_reference = job.reference is not None and job.reference.name == name
    is_reference &= np.array_equal(rewards, best)
    doubt = None if is_reference else doubt_about_difference(rewards, best)
    caveats = tuple(dict.fromkeys(caveat for one in seeds for caveat in one.caveats))
    is_stored = plan.blank.problems is not None
    outside = dict.fromkeys(one.method.outside_training(job.scenario, is_stored) for one in seeds)
    steps = getattr(method.function, "description", {}).get("steps")
    is_looked_up = isinstance(method.function, StoredAnswers)
    seed_rows = []
    if len(seeds) > 1:
        seed_rows = [_row(plan, one.method.name, [one], means, best) for one in seeds]
        caveats += caveats_of_seeds([one.method.function for one in seeds], seed_rows)
    return Row(
        name=name,
        settings=method.settings,
        throughput=float(own["throughput"].mean()),
        throughput_ci=half_width(own["throughput"]),
        percent_of_reference=percent,
        percent_of_reference_ci=percent_ci,
        links_served=float(own["links_served"].mean()),
        links_served_ci=half_width(own["links_served"]),
        percent_repaired=100.0 * float(own["repaired"].mean()),
        download_time_s=None if math.isnan(download_time_s) else download_time_s,
        decision_time_s=None if is_looked_up else float(np.median(by_phase[..., _TIME])),
        percent_proven=None if math.isnan(share_proven) else 100.0 * share_proven,
        rewards=rewards.mean(axis=0).tolist(),
        caveats=caveats,
        is_percent_ci_reliable=doubt is None,
        percent_ci_doubt=doubt,
        outside_training="; ".join(filter(None, outside)) or None,
        sets_powers=method.sets_powers,
        measures=measures,
        reward_by_phase=by_phase[..., _REWARD].mean(axis=0).tolist() * job.task.has_dynamics,
        link_rates=link_rates[~np.isnan(link_rates)].tolist(),
        training_seeds=len(seeds) if method.label else None,
        training_steps=None if seed_rows else steps,
        seed_rows=seed_rows,
    )


def _stacked(by_seed: Sequence[ByEpisode]) -> dict[str, Floats]:
    """Give each measure a first axis, for the training seeds."""
    return {key: np.array([one[key] for one in by_seed]) for key in by_seed[0]}
