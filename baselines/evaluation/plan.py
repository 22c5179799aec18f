"""Checking the arguments of an evaluation, and deciding which methods run on which episodes."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from d2denv.core.benchmark import Benchmark, load_benchmark
from d2denv.core.drawn import stored_generator
from d2denv.core.stored import Problems, StoredItems
from d2denv.model import seeds
from d2denv.model.layout import Layout
from d2denv.model.problem import LinkProblem, kernel_links
from d2denv.model.scenario import BaseScenario, Scenario
from d2denv.readers.networks.data_sets import DataSet
from d2denv.support import checks
from d2denv.support.arrays import Floats, Ints

from ..core.methods import Method
from ..core.rollout import DataSetSlice
from ..core.task import Task
from ..tasks import task_of
from .answers import Answers, load_answers
from .benchmarks import baselines_for, record_of, refuse_changes, shipped_tuning, values_to_beat
from .caveats import caveats_before_run
from .job import Job
from .own_agents import Agents, find_methods
from .results import Evaluation, ProblemsRecord, Reference

DEFAULT_TIME_LIMIT_S = 5.0
_FREE_POWER_BASELINES = ("free_power", "wmmse", "wmmse_tuned")


class Fold(NamedTuple):
    """The seeds of some scored episodes, and of the episodes that tune the baselines for them."""

    scored: range
    tuning: range


@dataclass(frozen=True)
class Plan:
    """An evaluation that is checked and ready to run."""

    job: Job
    """All methods and the reference, still untuned, on all scored episodes."""
    folds: Sequence[Fold]
    blank: Evaluation
    """The evaluation without its results."""
    caveats: Mapping[str, tuple[str, ...]]
    """By method, the caveats that are known before the run."""
    default_baselines: frozenset[str]
    """The baselines that would run if the user had named none."""
    tuning_scenario: BaseScenario
    """The scenario on which the baselines are tuned. In a trace it has an earlier stretch."""
    benchmark: Benchmark | None = None
    """If there is one, its best values take the place of the job's reference."""


def plan_evaluation(
    scenario: BaseScenario | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    schedulers: Sequence[str] | None = None,
    agents: Agents = (),
    channels: int = 1,
    time_limit_s: float | None = DEFAULT_TIME_LIMIT_S,
    tuning_episodes: int | None = None,
    on_error: str = "raise",
    env_id: str | None = None,
    problems: Problems | None = None,
    free_power: bool = False,
    answers: Answers | None = None,
    benchmark: str | None = None,
) -> Plan:
    """Check the arguments of `evaluate` and load its agents, so that bad input fails early.

    Raises:
        ValueError: An argument is out of range, or a method cannot run in this environment.
    """
    fixed = None if benchmark is None else load_benchmark(benchmark)
    if fixed is not None:
        refuse_changes(
            {
                "another scenario": scenario not in (None, fixed.scenario),
                "another environment": env_id not in (None, fixed.env_id),
                "episodes": episodes not in (None, fixed.instances),
                "seed": seed != 0,
                "channels": channels != 1,
                "tuning_episodes": tuning_episodes is not None,
                "problems": problems is not None,
                "free_power": free_power,
            }
        )
        scenario, episodes = fixed.scenario, fixed.instances
        tuning_episodes, _ = shipped_tuning(task_of(fixed.env_id), fixed)
        if schedulers is None and (agents or answers):  # the leaderboard has the other rows
            schedulers = []
    task, scenario = _task_and_scenario(scenario, env_id)
    checks.one_of("on_error", on_error, ("raise", "record"))
    stored = None
    data_slice = None
    record = None
    if problems is not None:
        stored = stored_generator(scenario, problems)
        scenario = stored.settings
        episodes = _count_episodes(stored.problems, stored.scenario, episodes, task.has_dynamics)
        data_slice = DataSetSlice(stored.problems, seeds.evaluation_seeds(seed, 1).start)
        record = _record_of(stored.problems[:episodes])
    scored = seeds.evaluation_seeds(seed, task.episodes if episodes is None else episodes)
    channels = checks.whole_number("channels", channels, 1, checks.MAX_LINKS)
    time_limit_s = _checked_time_limit_s(time_limit_s)
    folds = _folds(task, seed, scored, tuning_episodes, data_slice)
    tuning = folds[0].tuning
    prepared = task.prepare(scenario, scored, tuning)
    scenario = prepared.scenario

    baselines, reference = _baselines_and_reference(task, scenario, channels, time_limit_s)
    if fixed is not None:
        baselines = baselines_for(task, fixed, baselines, schedulers)
    defaults = {name for name, method in baselines.items() if method.by_default}
    if stored is not None:
        baselines |= task.baselines_for_stored(stored)
    names = _method_names(task, scenario, baselines, schedulers, free_power, can_tune=bool(tuning))
    evaluator = task.evaluator(scenario, channels, data_slice)
    stored_answers = load_answers(answers, task, evaluator, scored, fixed)
    found = find_methods(baselines, names, agents, stored_answers)
    if task.bound and any(one.label == task.bound for one in found):
        raise ValueError(f"{task.bound} names the proven bound; give your agent another label")
    methods = [one.for_scenario(scenario) for one in found]

    records_failures = on_error == "record"
    job = Job(task, scenario, scored, methods, channels, reference, records_failures, data_slice)
    if fixed is not None:
        job = replace(job, reference=None, values_to_beat=values_to_beat(fixed))
    blank = Evaluation(
        scenario,
        int(seed),
        scored,
        tuning,
        channels,
        time_limit_s,
        Reference("", math.nan, 0.0),
        rows=[],
        env_id=task.env_id,
        problems=record,
        traces=prepared.traces,
        tuning_traces=prepared.tuning_traces,
        benchmark=record_of(fixed) if fixed else None,
    )
    caveats = {method.name: caveats_before_run(method, evaluator, blank) for method in methods}
    return Plan(job, folds, blank, caveats, frozenset(defaults), prepared.tuning_scenario, fixed)


def _baselines_and_reference(
    task: Task[BaseScenario], scenario: BaseScenario, channels: int, time_limit_s: float | None
) -> tuple[dict[str, Method], Method]:
    baselines = task.baselines(scenario, time_limit_s)
    if channels == 1:
        return baselines, baselines[task.reference(scenario)]
    if task.multi_channel_reference is None:
        raise checks.bad_value("channels", channels, f"1 for {task.env_id}")
    reference = task.multi_channel_reference(scenario, channels, time_limit_s)
    return {reference.name: reference} | baselines, reference


def _task_and_scenario(
    scenario: BaseScenario | None, env_id: str | None
) -> tuple[Task[BaseScenario], BaseScenario]:
    if not (scenario is None or isinstance(scenario, BaseScenario)):
        raise checks.bad_value("scenario", scenario, "a d2denv.Scenario")
    task = task_of((scenario or Scenario).env_id if env_id is None else env_id)
    scenario = task.scenario_type() if scenario is None else scenario
    checks.instance_of(f"the scenario of {task.env_id}", scenario, task.scenario_type)
    if scenario.decides != task.scenario_type.decides:  # a subclass with another kind of action
        raise ValueError(f"the scenario is that of {scenario.env_id}, and env_id is {task.env_id}")
    return task, scenario


def _checked_time_limit_s(time_limit_s: float | None) -> float | None:
    if time_limit_s is None:
        return None
    time_limit_s = checks.number("time_limit_s", time_limit_s, 0.0, math.inf)
    return None if time_limit_s == math.inf else time_limit_s


def _folds(
    task: Task[BaseScenario],
    seed: int,
    scored: range,
    count: int | None,
    data_slice: DataSetSlice | None,
) -> list[Fold]:
    if count is None:
        count = int(np.clip(len(scored), *task.tuning_episodes))
    count = checks.whole_number("tuning_episodes", count, 1, seeds.MAX_EPISODES)
    if data_slice is None:
        return [Fold(scored, seeds.tuning_seeds(count))]
    all_problems = seeds.evaluation_seeds(seed, len(data_slice.problems))
    return _split_into_folds(scored, all_problems, count)


def _method_names(
    task: Task[BaseScenario],
    scenario: BaseScenario,
    baselines: Mapping[str, Method],
    asked: Sequence[str] | None,
    free_power: bool,
    can_tune: bool,
) -> list[str]:
    """Return the names of the baselines and shipped agents that run."""
    if isinstance(asked, str):
        raise checks.bad_value("schedulers", asked, "a list")
    possible = {name: method for name, method in baselines.items() if can_tune or not method.grid}
    if asked is None:
        defaults = [name for name, method in possible.items() if method.by_default]
        asked = [*defaults, *task.default_agents(scenario)]
    if free_power and "free_power" not in baselines:
        raise ValueError(f"free_power does not apply to {task.env_id}")
    added = [name for name in _FREE_POWER_BASELINES if free_power and name in possible]
    names = [*asked, *added, *task.required_baselines]
    task.check_names(names, baselines)
    for name in names:
        if name in baselines and name not in possible:
            raise ValueError(f"{name} needs a second problem, to be tuned on")
    return names


def _count_episodes(
    problems: StoredItems, scenario: Scenario, asked: int | None, has_dynamics: bool
) -> int:
    """Return how many problems are scored. Each is an episode: one phase, unless `has_dynamics`."""
    if scenario.phases_per_episode != 1 and not has_dynamics:
        raise checks.bad_value("phases_per_episode", scenario.phases_per_episode, "1 with problems")
    return (
        len(problems) if asked is None else checks.whole_number("episodes", asked, 1, len(problems))
    )


def _split_into_folds(scored: range, all_problems: range, most_tuning: int) -> list[Fold]:
    """Choose tuning problems so that no problem is scored with settings that were tuned on it.

    The problems that are not scored do the tuning, if there are enough of them. Otherwise each
    half of the scored problems tunes for the other half, which is two-fold cross-validation. A
    single problem gets no tuning.
    """
    spare = range(scored.stop, all_problems.stop)
    middle = len(scored) // 2
    if len(spare) >= min(most_tuning, max(1, middle)):
        return [Fold(scored, spare[:most_tuning])]
    if middle == 0:
        return [Fold(scored, range(0))]
    first = scored[:middle]
    second = scored[middle:]
    return [Fold(first, second[:most_tuning]), Fold(second, first[:most_tuning])]


def _record_of(problems: StoredItems) -> ProblemsRecord:
    """Describe the problems for saved results. This reads every problem, and so checks it."""
    num_weighted = sum(problem.is_weighted for problem in problems)
    if isinstance(problems, DataSet):
        record = cast(ProblemsRecord, problems.record())
    else:
        digest = hashlib.sha256()
        for problem in problems:
            for array in _arrays_of(problem):
                digest.update(array.tobytes())
        indices = [0, len(problems), 1]
        record = ProblemsRecord(path=None, sha256=digest.hexdigest(), options={}, indices=indices)
    if num_weighted:
        record["weighted"] = True
    return record


def _arrays_of(problem: LinkProblem | Layout) -> list[Floats | Ints]:
    if not isinstance(problem, LinkProblem):
        return [array for array in vars(problem).values() if isinstance(array, np.ndarray)]
    return [*kernel_links(problem), *[problem.weights] * problem.is_weighted]
