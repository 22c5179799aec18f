"""What a row of answers means in a task, and the method that gives such rows back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2denv.support.arrays import Floats


class AnswerFormat:
    """A row has a 1 for each link to admit, and a 0 for the others.

    A task whose answers mean something else gives a subclass as its `answer_format`.
    """

    def checked(self, row: NDArray[Any], env: Any) -> NDArray[Any]:
        """Return a row of numbers or bools as a method's answer, or raise a ValueError."""
        rule = env.action_rule
        return np.asarray(rule.answer_of(rule.choices_of(row, env.problem), env.problem))

    def reward(self, answer: NDArray[Any], env: Any) -> float:
        """Return what a checked answer earns in the environment's present phase."""
        return float(env.preview(env.to_action(answer))[0])

    def likely_mistake(self, entries: Floats, env: Any) -> str | None:
        """Say what the entries of a refused table seem to be. They are flat, and never NaN."""
        if np.isin(entries, (0.0, 1.0)).all():
            return None
        if (entries != np.round(entries)).any() or len(np.unique(entries[entries != 0.0])) == 1:
            return "They look like powers or probabilities; turn each into 0 or 1"
        if 1.0 < entries.max() <= env.max_links:
            return "They look like link numbers; put a 1 in the column of each admitted link"
        return None


@dataclass(frozen=True, eq=False)
class StoredAnswers:
    """A scheduler that looks up each phase's answer, so that the order of the calls is immaterial.

    Args:
        answers: One checked answer for each phase, episode after episode.
        first_seed: The seed of the first episode.
        phases_per_episode: The number of answers for each seed.
        caveats: Reasons to doubt that the answers are for these phases.
    """

    answers: Sequence[NDArray[Any]]
    first_seed: int
    phases_per_episode: int
    caveats: tuple[str, ...] = ()

    def for_seeds(self, seeds: Sequence[int]) -> "StoredAnswers":
        """Return only the part that these rising seeds need, so that a worker is sent no more."""
        start, stop = map(self._first_row, (seeds[0], seeds[-1] + 1))
        return replace(self, answers=self.answers[start:stop], first_seed=seeds[0])

    def __call__(self, problem: object, seed: Sequence[int]) -> NDArray[Any]:
        """`seed` is that of a seeded method. It starts with the episode's seed and the phase."""
        return self.answers[self._first_row(seed[0]) + seed[1]]

    def _first_row(self, seed: int) -> int:
        return (seed - self.first_seed) * self.phases_per_episode
