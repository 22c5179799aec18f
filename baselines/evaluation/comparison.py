"""`evaluate`: tune the baselines, play everything on the same phases, and summarise."""

import dataclasses
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from d2denv import seeds
from d2denv.agents.agent import ScoreWarning
from d2denv.agents.memory import STATE_LEAKS
from d2denv.scenario import BaseScenario, Scenario
from d2denv.simulator.drawn import stored_generator
from d2denv.simulator.stored import Problems
from d2denv.support import checks
from d2denv.support.arrays import Floats

from .data_sets import DataSetSlice, count_episodes, folds, record_of, trained_on_these
from .job import Job, JobResult
from .methods import Agents, Method, across_channels, choose_methods
from .results import Evaluation, Failure, Reference, Row, SweepResult
from .rollout import Score
from .statistics import half_width, is_difference_reliable, percent_of
from .task import ByEpisode, Evaluator, Task
from .tasks import TASKS
from .tuning import tune
from .versions import versions
from .weights import IGNORES_WEIGHTS
from .workers import Workers

DEFAULT_TIME_LIMIT_S = 5.0

_FREE_POWERS = ("free_power", "wmmse", "wmmse_tuned")
_REWARD, _PROVEN, _TIME = map(Score._fields.index, ("reward", "proven", "decision_time_s"))


class EvaluationInterrupted(KeyboardInterrupt):
    """Ctrl-C. `evaluation` has the finished episodes, marked as partial; it is None without any."""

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
    """Score schedulers on the same seeded phases. The arguments are the flags of evaluate.py.

    The type of `scenario` says which environment is played; without one, `env_id` does.

    `agents` adds your own: a list of saved models and `module:function` names, or a dict from
    labels to those, to schedulers or to agents. With `on_error="record"`, one that raises is
    listed in `failures`, and the others play on.

    `problems`, a path or a sequence of `LinkProblem`s or `Layout`s, are played in their order in
    place of drawn networks. `episodes` is by default all of them.

    Raises:
        EvaluationInterrupted: At Ctrl-C, with the episodes that were finished.
    """
    plan = Plan(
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
        return plan.run(workers)


class Plan:
    """An evaluation whose arguments, those of `evaluate`, have all been checked."""

    def __init__(
        self,
        scenario: BaseScenario | None,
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
    ) -> None:
        task, scenario = _task_of(scenario, env_id)
        checks.one_of("on_error", on_error, ("raise", "record"))
        source = data_slice = record = None
        if problems is not None:
            source = stored_generator(scenario, problems)
            problems = source.problems
            scenario = source.settings
            episodes = count_episodes(problems, source.scenario, episodes)
            data_slice = DataSetSlice(problems, seeds.evaluation_seeds(seed, 1).start)
            record = record_of(problems[:episodes])
        played = seeds.evaluation_seeds(seed, task.episodes if episodes is None else episodes)
        channels = checks.whole_number("channels", channels, 1, checks.MAX_LINKS)
        if time_limit_s is not None:
            time_limit_s = checks.number("time_limit_s", time_limit_s, 0.0, math.inf)
            time_limit_s = None if time_limit_s == math.inf else time_limit_s
        if tuning_episodes is None:
            tuning_episodes = int(np.clip(len(played), *task.tuning_episodes))
        tuning = seeds.tuning_seeds(
            checks.whole_number("tuning_episodes", tuning_episodes, 1, seeds.MAX_EPISODES)
        )
        self._folds: Sequence[tuple[Sequence[int], range]] = [(played, tuning)]
        if data_slice is not None:
            everyone = seeds.evaluation_seeds(seed, len(data_slice.problems))
            self._folds = folds(played, everyone, len(tuning))
            tuning = self._folds[0][1] if self._folds else range(0)
        known = task.baselines(scenario, time_limit_s)
        reference = known[task.reference(scenario)]
        if channels > 1 and not task.has_dynamics:
            reference = across_channels(scenario.delivery, channels, time_limit_s)
            known = {reference.name: reference} | known
        self._usual_baselines = {name for name, one in known.items() if one.by_default}
        if source is not None:
            known |= task.baselines_for_stored(source)
        names = _row_names(task, scenario, known, schedulers, free_power, can_tune=bool(tuning))
        self.methods = [one.told_of(scenario) for one in choose_methods(known, names, agents)]
        unknown = Reference("", math.nan, 0.0)
        self._match = Job(
            task, scenario, played, (), channels, reference, on_error == "record", data_slice
        )
        self.blank = Evaluation(
            scenario,
            int(seed),
            played,
            tuning,
            channels,
            time_limit_s,
            unknown,
            [],
            env_id=task.env_id,
            problems=record,
        )
        """The evaluation without its results."""
        evaluator = task.evaluator(scenario, channels, data_slice)
        self._caveats = {one.name: self._admit(evaluator, one) for one in self.methods}

    def _admit(self, evaluator: Evaluator, method: Method) -> tuple[str, ...]:
        """The caveats of a method that can play."""
        if method.grid and not self.blank.tuning_seeds:
            raise ValueError(f"{method.name} needs a second problem, to be tuned on")
        try:
            caveats = evaluator.admit(method)
        except ValueError as error:
            raise ValueError(f"agent {method.name}: {error}") from error
        if self.blank.problems is None:
            return caveats
        description = getattr(method.function, "description", {})
        return caveats + trained_on_these(description, self.blank.problems)

    def run(self, workers: Workers, title: str = "") -> Evaluation:
        """Tune and play."""
        methods: list[Method] = []
        parts: list[JobResult] = []
        try:
            matches, tuned = [], []
            for scored, tuning in self._folds or [(self.blank.seeds, range(0))]:
                *rows, reference = self._tuned(tuning, workers, f"Tuning{title}")
                tuned.append(rows)
                matches += dataclasses.replace(
                    self._match,
                    seeds=scored,
                    methods=rows,
                    reference=reference,
                    watches_state=any(one.state_digest() for one in rows),
                ).split()
            methods = list(map(_with_all_settings, zip(*tuned, strict=True)))
            parts = [match.played for match in matches]
            for index, played in workers.finish(matches, f"Evaluating{title}"):
                parts[index] = played
        except KeyboardInterrupt:
            raise EvaluationInterrupted(self._summary(methods, parts)) from None
        except Exception as error:  # a lost worker or cluster must not cost the finished episodes
            error.__dict__["evaluation"] = self._summary(methods, parts)
            raise
        evaluation = self._summary(methods, parts)
        assert evaluation is not None
        for row in evaluation.rows:
            for caveat in row.caveats[len(self._caveats[row.name]) :]:
                if caveat != IGNORES_WEIGHTS:
                    warnings.warn(f"{row.name}: {caveat}", ScoreWarning, stacklevel=3)
        return evaluation

    def _tuned(self, tuning: Sequence[int], workers: Workers, title: str) -> list[Method]:
        """The rows and then the reference, with their best settings on these seeds."""
        whole = self._match
        assert whole.reference is not None
        everyone = [*self.methods, whole.reference]
        trials = Job(
            whole.task,
            whole.scenario,
            tuning,
            everyone,
            whole.channels,
            data_slice=whole.data_slice,
        )
        return tune(trials, workers, title)

    def _summary(self, methods: list[Method], parts: list[JobResult]) -> Evaluation | None:
        by_seed = {seed: scores for part in parts for seed, scores in part.scores.items()}
        if not by_seed:
            return None
        failures: dict[str, Failure] = {}
        for failure in (failure for part in parts for failure in part.failures):
            failures.setdefault(failure.name, failure)
        sound = [index for index, one in enumerate(methods) if one.name not in failures]
        scores = np.concatenate(list(by_seed.values()))
        rivals = [index for index in sound if not methods[index].sets_powers]
        rewards = scores[:, [*rivals, -1], _REWARD]
        proven = scores[:, -1, _PROVEN] == 1
        best = np.where(proven, rewards[:, -1], rewards.max(axis=1))
        if self._match.task.has_dynamics:  # no policy could earn the best of each phase
            best = rewards[:, rewards.mean(axis=0).argmax()]
        # The phases of an episode share their users, so only episodes are independent.
        episodes = scores.reshape(len(by_seed), -1, *scores.shape[1:])
        means = {
            methods[i].name: dict(zip(Score._fields, episodes[:, :, i].mean(1).T, strict=True))
            for i in sound
        }
        best_means = best.reshape(len(by_seed), -1).mean(axis=1)
        leaking = set().union(*(part.leaking for part in parts))
        rows = [self._row(methods[i], episodes[:, :, i], means, best_means, leaking) for i in sound]
        # Weights may have any scale, and the order of the rows must not depend on it.
        scale = (float(best.mean()) or 1.0) if self.blank.is_weighted else 1.0
        # If a row beats the reference, then so might a baseline that was not asked for.
        is_complete = self._usual_baselines <= means.keys()
        if self._match.task.has_dynamics and not is_complete and best.sum() > rewards[:, -1].sum():
            rows = [
                dataclasses.replace(row, percent_of_reference=None, percent_of_reference_ci=None)
                for row in rows
            ]
        name, planned = "optimum" if proven.all() else "best known", self.blank.seeds
        return dataclasses.replace(
            self.blank,
            seeds=planned if len(by_seed) == len(planned) else tuple(by_seed),
            planned_episodes=None if len(by_seed) == len(planned) else len(planned),
            reference=Reference(name, float(best.mean()), 100.0 * float(proven.mean())),
            rows=sorted(rows, key=lambda row: -round(sum(row.rewards) / scale, 6)),
            failures=tuple(failures.values()),
            versions=versions(),
        )

    def _row(
        self,
        method: Method,
        scores: Floats,
        means: Mapping[str, ByEpisode],
        best: Floats,
        leaking: set[str],
    ) -> Row:
        """`scores` is (episodes, phases, fields of `Score`), and `best` (episodes,)."""
        task, own, measures = self._match.task, means[method.name], {}
        for name, values in task.measures(self.blank.scenario, own, means).items():
            measures[name] = float(values.mean()) if len(values) else None
            measures[f"{name}_ci"] = half_width(values)
        rewards, proven = own["reward"], float(own["proven"].mean())
        if self.blank.is_weighted:
            measures["weighted_sum_rate"] = float(rewards.mean())
            measures["weighted_sum_rate_ci"] = half_width(rewards)
        percent, percent_ci = percent_of(rewards, best)
        # The reference is 100% of itself by definition, unless it was told more than its row.
        reference = self._match.reference
        is_reference = reference is not None and reference.name == method.name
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
            decision_time_s=float(np.median(scores[:, :, _TIME])),
            percent_proven=None if math.isnan(proven) else 100.0 * proven,
            rewards=rewards.tolist(),
            caveats=self._caveats[method.name]
            + (IGNORES_WEIGHTS,) * bool(own["ignored_weights"].any())
            + (STATE_LEAKS,) * (method.name in leaking)
            + _wrapper_caveats(own["env_reward"], own["wrapper_reward"]),
            is_percent_ci_reliable=is_reference or is_difference_reliable(rewards, best),
            outside_training=method.outside_training(
                self.blank.scenario, self.blank.problems is not None
            ),
            sets_powers=method.sets_powers,
            measures=measures,
            reward_by_phase=scores[:, :, _REWARD].mean(axis=0).tolist()
            if task.has_dynamics
            else [],
        )


def _wrapper_caveats(env_rewards: Floats, wrapper_rewards: Floats) -> tuple[str, ...]:
    """Say so if a wrapper's rewards, (episodes,), are no positive multiple of the environment's."""
    scale = wrapper_rewards.sum() / env_rewards.sum() if env_rewards.any() else 1.0
    tolerance = 1e-5 * np.abs(wrapper_rewards).max()  # SB3 keeps rewards in single precision
    if scale > 0.0 and np.allclose(wrapper_rewards, scale * env_rewards, 0.0, tolerance):
        return ()
    return (
        f"its wrapper sets a reward of its own, {wrapper_rewards.mean():.2f} on average. This row "
        "shows what its actions earn in the environment, with the environment's powers",
    )


def _task_of(scenario: BaseScenario | None, env_id: str | None) -> tuple[Task, BaseScenario]:
    if not (scenario is None or isinstance(scenario, BaseScenario)):
        raise checks.bad_value("scenario", scenario, "a d2denv.Scenario")
    env_id = (scenario or Scenario).env_id if env_id is None else env_id
    checks.one_of("env_id", env_id, TASKS)
    task = TASKS[env_id]
    scenario = task.scenario_type() if scenario is None else scenario
    checks.instance_of(f"the scenario of {env_id}", scenario, task.scenario_type)
    return task, scenario


def _row_names(
    task: Task,
    scenario: BaseScenario,
    known: Mapping[str, Method],
    asked: Sequence[str] | None,
    free_power: bool,
    can_tune: bool,
) -> Sequence[str]:
    """The baselines and shipped agents that play."""
    if isinstance(asked, str):
        raise checks.bad_value("schedulers", asked, "a list")
    playable = {name: one for name, one in known.items() if can_tune or not one.grid}
    if asked is None:
        usual = [name for name, one in playable.items() if one.by_default]
        asked = [*usual, *task.default_agents(scenario)]
    if free_power and _FREE_POWERS[0] not in known:
        raise ValueError(f"free_power does not apply to {task.env_id}")
    added = [name for name in _FREE_POWERS if free_power and name in playable]
    return [*asked, *added, *task.required_baselines]


def _with_all_settings(by_fold: Sequence[Method]) -> Method:
    """A setting that differs between the folds is shown as the list of its values."""
    values = {name: [one.options[name] for one in by_fold] for name in by_fold[0].options}
    return by_fold[0].with_options({k: v for k, v in values.items() if len(set(v)) > 1})
