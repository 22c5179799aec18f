"""`evaluate`: tune the baselines of a plan, and run its methods on the same episodes."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from d2denv.agents.agent import ScoreWarning
from d2denv.console.workers import Workers
from d2denv.core.stored import Problems
from d2denv.model.scenario import BaseScenario

from ..core.methods import Method
from .answers import Answers
from .caveats import IGNORES_WEIGHTS
from .job import Job, JobResult
from .own_agents import Agents
from .plan import DEFAULT_TIME_LIMIT_S, Fold, Plan, plan_evaluation
from .replays import with_replays_marked
from .results import Evaluation, SweepResult
from .summary import reference_holds, summarise
from .tuning import tune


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
    answers: Answers | None = None,
    benchmark: str | None = None,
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
            or a dict from labels to paths, names, functions or agents. A list of those under one
            label, or a folder of models, gives the training seeds of one row. A dict in place of
            that list names the seeds.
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
        answers: Answers that were made elsewhere, by label. Each is a path, an array or a list,
            with a row for each scored phase, or else a list or a dict of those for several seeds.
        benchmark: The name of a benchmark. It sets the scenario and the episodes, and needs no
            search for the 100% and no tuning. Your `agents` then run alone by default.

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
        answers=answers,
        benchmark=benchmark,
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
        episodes = [len(job.seeds) for job in jobs]
        for index, result in workers.finish(jobs, f"Evaluating{title_suffix}", episodes):
            results[index] = result
        if others and not reference_holds(plan, methods, results):
            others, jobs = _tuned_jobs(plan, others, None, workers, title_suffix)
            more = workers.gather(jobs, f"Looking for a better result{title_suffix}")
            methods, results = [*others, *methods], _joined(more, results)
        marked = with_replays_marked(plan, results)  # this runs the user's code again
    except KeyboardInterrupt:
        raise EvaluationInterrupted(summarise(plan, methods, results)) from None
    except Exception as error:  # a lost worker or cluster must not cost the finished episodes
        error.__dict__["evaluation"] = summarise(plan, methods, results)
        raise
    evaluation = summarise(marked, methods, results)
    assert evaluation is not None
    known = {IGNORES_WEIGHTS}.union(*plan.caveats.values())
    for row in evaluation.rows:
        for caveat in row.caveats:
            if caveat not in known:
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
