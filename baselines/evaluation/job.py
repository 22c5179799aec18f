"""A piece of work for one process: these methods on these episodes."""

import itertools
import math
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from d2denv.scenario import BaseScenario
from d2denv.support.arrays import Floats

from .data_sets import DataSetSlice
from .methods import Method
from .results import Failure
from .rollout import Score
from .task import Evaluator, Task
from .versions import source_folders

_PARTS = 50
# What another process has not handed back is lost to Ctrl-C.
_MOST_EPISODES_PER_PART = 100


@dataclass
class JobResult:
    """The episodes that every method has finished, or failed in."""

    scores: dict[int, Floats] = field(default_factory=dict)
    """By seed: (phases, methods, fields of `Score`). NaN for a method that has failed."""
    failures: list[Failure] = field(default_factory=list)
    leaking: set[str] = field(default_factory=set)
    """The methods that were seen to carry a state from one episode into the next."""


@dataclass(frozen=True)
class Job:
    """Calling it plays it. If that is interrupted, `played` holds the episodes so far."""

    task: Task
    scenario: BaseScenario
    seeds: Sequence[int]
    methods: Sequence[Method]
    channels: int = 1
    reference: Method | None = None
    """An exact search that is told the truth. Its scores follow those of the methods."""
    records_failures: bool = False
    data_slice: DataSetSlice | None = None
    played: JobResult = field(default_factory=JobResult)
    watches_state: bool = False
    """Whether to compare the methods' states after the first and the last episode."""

    def __call__(self) -> JobResult:
        evaluator = self.task.evaluator(self.scenario, self.channels, self.data_slice)
        first_states = None
        for seed in self.seeds:
            # Exact searches come last, so that they can start from the others' answers.
            turns = sorted(enumerate(self.methods), key=lambda turn: turn[1].is_exact)
            by_index = {index: self._episode(evaluator, seed, one) for index, one in turns}
            scores = [by_index[index] for index in sorted(by_index)]
            if self.reference in self.methods and self.scenario.delivery.csi_error_db == 0:
                scores.append(scores[self.methods.index(self.reference)])
            elif self.reference is not None:
                scores.append(list(evaluator.play(seed, self.reference, knows_truth=True)))
            self.played.scores[seed] = np.array(scores, np.float64).swapaxes(0, 1)
            # What the first episode changes may be harmless, such as a model loaded on first use.
            if self.watches_state and first_states is None:
                first_states = [one.state_digest() for one in self.methods]
        for one, state in zip(self.methods, first_states or (), strict=False):
            if one.state_digest() != state:
                self.played.leaking.add(one.name)
        return self.played

    def split(self) -> list["Job"]:
        """Share the episodes out among smaller matches, for several processes."""
        size = min(math.ceil(len(self.seeds) / _PARTS), _MOST_EPISODES_PER_PART)
        # Watching for a state takes two episodes in one process.
        starts = [0, *range(max(size, 1 + self.watches_state), len(self.seeds), size), None]
        parts = (self.seeds[start:stop] for start, stop in itertools.pairwise(starts))
        return [
            replace(
                self,
                seeds=part,
                data_slice=self.data_slice and self.data_slice.for_seeds(part),
                played=JobResult(),
                watches_state=self.watches_state and index == 0,
            )
            for index, part in enumerate(parts)
        ]

    def _episode(self, evaluator: Evaluator, seed: int, method: Method) -> list[Score]:
        name, scores = method.name, []
        if not any(failure.name == name for failure in self.played.failures):
            try:
                for score in evaluator.play(seed, method.for_episode(seed)):
                    scores.append(score)
                return scores
            except (Exception, SystemExit) as error:  # whatever a user's code may do
                failure = Failure(name, seed, len(scores), _users_traceback(error))
                if self.records_failures:
                    self.played.failures.append(failure)
                elif isinstance(error, ValueError):
                    raise ValueError(f"scheduler {name}: {error} ({failure.place})") from error
                else:
                    error.add_note(f"scheduler {name} failed {failure.place}")
                    raise
        phases = self.scenario.delivery.phases_per_episode
        return [Score._make([np.nan] * len(Score._fields))] * phases


def _users_traceback(error: BaseException) -> str:
    """The traceback from the first frame that is not ours; with none, just the message."""
    frames = error.__traceback__
    while frames is not None:
        file = Path(frames.tb_frame.f_code.co_filename)
        if not any(file.is_relative_to(folder) for folder in source_folders()):
            break
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames, chain=frames is not None))
