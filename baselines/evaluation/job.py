"""A job is the work that one process gets at a time: some methods on some episodes."""

import itertools
import math
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2denv.model.scenario import BaseScenario
from d2denv.support.arrays import Floats
from d2denv.support.source import source_folders

from ..core.answers import StoredAnswers
from ..core.methods import Method
from ..core.rollout import DataSetSlice, Evaluator, Score
from ..core.task import Task
from .results import Failure

_JOBS = 50
# Ctrl-C loses the episodes that another process has not yet handed back, so jobs are short.
_MOST_EPISODES_PER_JOB = 100


@dataclass
class JobResult:
    """The episodes of a job that are finished."""

    scores: dict[int, Floats] = field(default_factory=dict)
    """By seed, (phases, methods, fields of `Score`). A method that has failed scores NaN."""
    failures: list[Failure] = field(default_factory=list)
    link_rates: dict[tuple[int, str], Floats] = field(default_factory=dict)
    """By seed and method, each link's mean rate, if the evaluator reports it."""
    leaking: set[str] = field(default_factory=set)
    """The methods that were seen to carry a state from one episode into the next."""
    first_answers: dict[tuple[int, str], list[NDArray[Any]]] = field(default_factory=dict)
    """By the job's first seed and by agent, its answer in each phase of that episode."""
    better_actions: dict[tuple[int, str], NDArray[Any]] = field(default_factory=dict)
    """By seed and method, the actions of an episode that scored above `Job.values_to_beat`."""

    @classmethod
    def union(cls, results: Sequence["JobResult"]) -> "JobResult":
        """Return one result with all that these hold, in their order."""
        return cls(
            {seed: scores for one in results for seed, scores in one.scores.items()},
            [failure for one in results for failure in one.failures],
            {key: rates for one in results for key, rates in one.link_rates.items()},
            {name for one in results for name in one.leaking},
            {key: each for one in results for key, each in one.first_answers.items()},
            {key: actions for one in results for key, actions in one.better_actions.items()},
        )


@dataclass(frozen=True)
class Job:
    """Call a job to run it. If the call is interrupted, `result` holds the episodes so far."""

    task: Task[BaseScenario]
    scenario: BaseScenario
    seeds: Sequence[int]
    methods: Sequence[Method]
    channels: int = 1
    reference: Method | None = None
    """The baseline that gets the true gains. Its scores come after those of the methods."""
    records_failures: bool = False
    """Whether a method's error is recorded in the result, instead of being raised."""
    data_slice: DataSetSlice | None = None
    result: JobResult = field(default_factory=JobResult)
    watches_state: bool = False
    """Whether to compare the methods' states after the first and the last episode."""
    values_to_beat: Mapping[int, float] = field(default_factory=dict)
    """By seed, the mean reward above which a method's actions are kept."""

    def __call__(self) -> JobResult:
        evaluator = self.task.evaluator(self.scenario, self.channels, self.data_slice)
        first_states = None
        for seed in self.seeds:
            # Exact searches come last, so that they can start from the others' answers.
            in_order = sorted(enumerate(self.methods), key=lambda entry: entry[1].is_exact)
            by_index = {index: self._episode(evaluator, seed, one) for index, one in in_order}
            scores = [by_index[index] for index in sorted(by_index)]
            if self.reference in self.methods and self.scenario.delivery.csi_error_db == 0:
                scores.append(scores[self.methods.index(self.reference)])
            elif self.reference is not None:
                scores.append(list(evaluator.rollout(seed, self.reference, knows_truth=True)))
            self.result.scores[seed] = np.array(scores, np.float64).swapaxes(0, 1)
            # What the first episode changes may be harmless, such as a model loaded on first use.
            if self.watches_state and first_states is None:
                first_states = [one.state_digest() for one in self.methods]
        for method, state in zip(self.methods, first_states or (), strict=False):
            if method.state_digest() != state:
                self.result.leaking.add(method.name)
        return self.result

    def split(self) -> list["Job"]:
        """Divide the episodes among smaller jobs, which several processes can run."""
        size = min(math.ceil(len(self.seeds) / _JOBS), _MOST_EPISODES_PER_JOB)
        # The first job compares states, for which it needs at least two episodes.
        starts = [0, *range(max(size, 1 + self.watches_state), len(self.seeds), size), None]
        parts = (self.seeds[start:stop] for start, stop in itertools.pairwise(starts))
        return [
            replace(
                self,
                seeds=part,
                methods=[_for_seeds(method, part) for method in self.methods],
                data_slice=self.data_slice and self.data_slice.for_seeds(part),
                result=JobResult(),
                watches_state=self.watches_state and index == 0,
            )
            for index, part in enumerate(parts)
        ]

    def _episode(self, evaluator: Evaluator[Any, Any], seed: int, method: Method) -> list[Score]:
        name = method.name
        scores: list[Score] = []
        if not any(failure.name == name for failure in self.result.failures):
            try:
                answers = []
                for score in evaluator.rollout(seed, method.for_episode(seed)):
                    scores.append(score)
                    if method.label and seed == self.seeds[0]:
                        answers.append(evaluator.last_answer())
                if answers:
                    self.result.first_answers[seed, name] = answers
                if hasattr(evaluator, "link_rates"):  # where links last for a whole episode
                    self.result.link_rates[seed, name] = evaluator.link_rates()
                to_beat = self.values_to_beat.get(seed, math.inf)
                if sum(score.reward for score in scores) > to_beat * len(scores):
                    self.result.better_actions[seed, name] = np.array(evaluator.actions)
                return scores
            except (Exception, SystemExit) as error:  # whatever a user's code may do
                failure = Failure(name, seed, len(scores), _users_traceback(error))
                if self.records_failures:
                    self.result.failures.append(failure)
                elif isinstance(error, ValueError):
                    raise ValueError(f"scheduler {name}: {error} ({failure.place})") from error
                else:
                    error.add_note(f"scheduler {name} failed {failure.place}")
                    raise
        phases = self.scenario.delivery.phases_per_episode
        return [Score._make([np.nan] * len(Score._fields))] * phases


def _for_seeds(method: Method, seeds: Sequence[int]) -> Method:
    if isinstance(method.function, StoredAnswers):
        return replace(method, function=method.function.for_seeds(seeds))
    return method


def _users_traceback(error: BaseException) -> str:
    """Format an error from the first frame outside d2denv. Without such a frame, omit all."""
    frames = error.__traceback__
    while frames is not None:
        file = Path(frames.tb_frame.f_code.co_filename)
        if not any(file.is_relative_to(folder) for folder in source_folders()):
            break
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames, chain=frames is not None))
