"""`evaluate`: run a plan's methods on the same episodes, and turn their scores into rows."""

import itertools
import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from d2denv.agents.agent import ScoreWarning
from d2denv.console.workers import Workers
from d2denv.core.stored import Problems
from d2denv.model.scenario import BaseScenario
from d2denv.support.arrays import Bools, Floats

from ..core.methods import Method
from ..core.rollout import Score
from ..core.task import ByEpisode
from .caveats import IGNORES_WEIGHTS, caveats_from_run
from .job import Job, JobResult
from .own_agents import Agents
from .plan import DEFAULT_TIME_LIMIT_S, Fold, Plan, plan_evaluation
from .results import Bound, Evaluation, Failure, Reference, Row, SweepResult
from .statistics import half_width, is_difference_reliable, percent_of
from .tuning import tune
from .versions import versions

_REWARD, _PROVEN, _TIME = map(Score._fields.index, ("reward", "proven", "decision_time_s"))


class EvaluationInterrupted(KeyboardInterrupt):
    """Raised at Ctrl-C, so that the finished episodes are not lost.

    Attributes:
        evaluation: The finished episodes, marked as partial. It is None if there are none.
    """

    def __init__(self, evaluation: Evaluation | SweepResult | None = None) -> None:
        super().__init__()
        self.evaluation = evaluation


def evaluate(
    scenario: BaseScenario | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    schedulers: Sequence[str] | None = None,
    agents: Agents = (),
    channels: int = 1,
    time_limit_s: float | None = DEFAULT_TIME_LIMIT_S,
    tuning_episodes: int | None = None,
    jobs: int = 1,
    dask: str | None = None,
    progress: bool = False,
    on_error: Literal["raise", "record"] = "raise",
    env_id: str | None = None,
    problems: Problems | None = None,
    free_power: bool = False,
) -> Evaluation:
    """Score baselines and agents on the same seeded episodes, as evaluate.py does.

    Args:
        scenario: The environment's keywords. Its class says which environment is used.
        episodes: The number of scored episodes. The default is 200, or 20 for placement, 8 for
            fair scheduling, or the number of `problems`.
        seed: Picks the episodes. Two seeds share no episode.
        schedulers: The names of the baselines and shipped agents to run. By default, all that
            suit the scenario run.
        agents: Your own methods. Either a list of saved models' paths and `module:function` names,
            or a dict from labels to paths, names, functions or agents.
        channels: The number of channels. Each is filled from the links that are still unserved.
        time_limit_s: The longest that a search may take per phase, in seconds. None is no limit.
        tuning_episodes: The number of other episodes on which the `_tuned` baselines choose their
            settings. The default is `episodes` held within 30 to 100, or 20 for placement.
        jobs: The number of processes; -1 uses every core. It changes no score.
        dask: The address of a dask.distributed scheduler, whose workers then do the work.
        progress: Whether to show progress on standard error.
        on_error: With "record", a method that raises is listed in the result's `failures`, and
            the other methods go on.
        env_id: The environment to use with its default scenario, if `scenario` is None.
        problems: A data set's path, or a sequence of `LinkProblem`s or `Layout`s. They are scored
            in their order, in place of drawn networks.
        free_power: Whether to add the baselines that choose their own powers.

    Returns:
        One row per method, with the best first.

    Raises:
        ValueError: An argument is out of range, or a method cannot run in this environment.
        EvaluationInterrupted: Ctrl-C was pressed. The exception holds the finished episodes.
    """
    plan = plan_evaluation(
        scenario,
        episodes=episodes,
        seed=seed,
        schedulers=schedulers,
        agents=agents,
        channels=channels,
        time_limit_s=time_limit_s,
        tuning_episodes=tuning_episodes,
        on_error=on_error,
        env_id=env_id,
        problems=problems,
        free_power=free_power,
    )
    with Workers(jobs, dask, progress) as workers:
        return run_plan(plan, workers)


def run_plan(
    plan: Plan, workers: Workers, title_suffix: str = "", unneeded: Collection[str] = ()
) -> Evaluation:
    """Tune the baselines, run the methods, and summarise.

    Args:
        plan: What to run.
        workers: The processes that run it.
        title_suffix: Follows the title of each progress bar.
        unneeded: Baselines whose rows nobody will see. They run only if they might change the 100%
            of the other rows, because the reference is not proven optimal or has been beaten.

    Raises:
        EvaluationInterrupted: Ctrl-C was pressed. Any other exception also gets an attribute
            `evaluation` with the finished episodes.
    """
    needed = [one for one in plan.job.methods if one.name not in unneeded]
    others = [one for one in plan.job.methods if one.name in unneeded]
    methods: list[Method] = []
    results: list[JobResult] = []
    try:
        methods, jobs = _tuned_jobs(plan, needed, plan.job.reference, workers, title_suffix)
        results = [job.result for job in jobs]  # a job in this process fills its result as it goes
        for index, result in workers.finish(jobs, f"Evaluating{title_suffix}"):
            results[index] = result
        if others and not reference_holds(plan, methods, results):
            others, jobs = _tuned_jobs(plan, others, None, workers, title_suffix)
            more = workers.gather(jobs, f"Looking for a better result{title_suffix}")
            methods, results = [*others, *methods], _joined(more, results)
    except KeyboardInterrupt:
        raise EvaluationInterrupted(summarise(plan, methods, results)) from None
    except Exception as error:  # a lost worker or cluster must not cost the finished episodes
        error.__dict__["evaluation"] = summarise(plan, methods, results)
        raise
    evaluation = summarise(plan, methods, results)
    assert evaluation is not None
    for row in evaluation.rows:
        for caveat in row.caveats:
            if caveat not in (*plan.caveats[row.name], IGNORES_WEIGHTS):
                warnings.warn(f"{row.name}: {caveat}", ScoreWarning, stacklevel=3)
    return evaluation


def _tuned_jobs(
    plan: Plan, methods: list[Method], reference: Method | None, workers: Workers, suffix: str
) -> tuple[list[Method], list[Job]]:
    """Tune for each fold. Return the tuned methods, and the jobs that score them."""
    untuned = replace(plan.job, methods=methods, reference=reference)
    by_fold = [_tuned_job(plan, untuned, fold, workers, f"Tuning{suffix}") for fold in plan.folds]
    tuned = list(map(_merged, zip(*(job.methods for job in by_fold), strict=True)))
    return tuned, [part for job in by_fold for part in job.split()]


def _tuned_job(plan: Plan, job: Job, fold: Fold, workers: Workers, title: str) -> Job:
    """Return the job that scores a fold, with all methods and the reference tuned for it."""
    untuned = [*job.methods, *filter(None, [job.reference])]
    trials = replace(
        job, seeds=fold.tuning, methods=untuned, reference=None, records_failures=False
    )
    methods = tune(replace(trials, scenario=plan.tuning_scenario), workers, title)
    reference = job.reference and methods.pop()
    has_state = any(method.state_digest() for method in methods)
    return replace(
        job, seeds=fold.scored, methods=methods, reference=reference, watches_state=has_state
    )


def _joined(first: Sequence[JobResult], second: Sequence[JobResult]) -> list[JobResult]:
    """Put the results of two sets of methods on the same episodes side by side."""
    left, right = map(JobResult.union, (first, second))
    scores = {seed: np.hstack([left.scores[seed], right.scores[seed]]) for seed in right.scores}
    return [replace(JobResult.union([left, right]), scores=scores)]


def _merged(by_fold: Sequence[Method]) -> Method:
    """Merge a method's folds. A setting that differs between them becomes a list of its values."""
    values = {name: [method.options[name] for method in by_fold] for name in by_fold[0].options}
    differing = {name: each for name, each in values.items() if any(v != each[0] for v in each[1:])}
    return by_fold[0].with_options(differing)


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
    """Average a method's scores by episode, since phases with the same users are correlated."""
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
