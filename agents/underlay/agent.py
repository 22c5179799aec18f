"""The underlay agent: pairs decide one at a time, and one small perceptron scores their choices."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from types import ModuleType
from typing import Self

import numpy as np

from d2denv.support import checks
from d2denv.support.arrays import Bools, Floats32, Ints
from d2denv.tasks.underlay import UnderlayProblem, UnderlayScenario

from ..agent import Description
from ..networks import UNUSED_LOGIT, Array, NetworkAgent, Shapes, one_blas_thread
from ..perceptrons import Perceptrons, layer_shapes, perceptron
from .features import NUM_FEATURES, WAITING, next_choices

Choose = Callable[[Floats32, Bools], Ints]
"""Takes the features and the allowed choices of `next_choices`. Returns each pair's action."""

# A trained policy is almost certain of most choices, and small weights are learned faster.
_LOGIT_SCALE = 8.0


@dataclass(frozen=True)
class UnderlayArchitecture:
    """The size and the number of the hidden layers."""

    width: int
    depth: int

    @property
    def flags(self) -> str:
        """The flags of train.py that build this architecture."""
        return f"--env {UnderlayScenario.env_id} --width {self.width} --depth {self.depth}"

    @property
    def stored_fields(self) -> dict[str, object]:
        """The entries that describe it in the JSON file beside the weights."""
        return {"format_version": 6, "env_id": UnderlayScenario.env_id, **asdict(self)}

    def shapes(self) -> Shapes:
        """Return the shape of each array of weights, by name."""
        return layer_shapes([NUM_FEATURES, *[self.width] * self.depth, 1])


def logits_of(
    xp: ModuleType, weights: Mapping[str, Array], features: Array, allowed: object
) -> Array:
    """Return (m, 1 + bands x levels) logits. The first is that of silence, and is always 0."""
    scores = _LOGIT_SCALE * perceptron(xp, weights, features)[..., 0]
    logits: Array = xp.concatenate(
        (xp.zeros_like(scores[:, :1]), xp.where(allowed, scores, UNUSED_LOGIT)), 1
    )
    return logits


def decide_in_turn(problems: Sequence[UnderlayProblem], choose: Choose, tries: int = 1) -> Ints:
    """Let each pair decide once. Return `tries` actions for each problem, (m x tries, pairs).

    The m problems must all have the same size.
    """
    gains = np.stack([problem.all_gains for problem in problems])
    budgets = np.stack([problem.budget for problem in problems])
    cells = np.arange(len(problems), dtype=np.int64).repeat(tries)
    actions = np.full((len(cells), len(problems[0])), WAITING, np.int64)
    for _ in range(len(problems[0])):
        pairs, features, allowed = next_choices(gains, budgets, cells, actions)
        actions[np.arange(len(cells)), pairs] = choose(features, allowed)
    return actions


class UnderlayAgent(NetworkAgent[Perceptrons]):
    """A policy for any number of pairs, bands and levels. It never revises a pair's choice."""

    decides = (UnderlayScenario.decides,)

    @classmethod
    def from_weights(cls, weights: Mapping[str, Floats32], description: Description) -> Self:
        """Build the agent that a pair of weights files holds."""
        architecture = UnderlayArchitecture(description["width"], description["depth"])
        return cls(Perceptrons(architecture, weights), description)

    def __call__(self, problem: UnderlayProblem) -> Ints:  # type: ignore[override]
        """Return the action, (pairs,), which needs no repair on the problem's own gains."""
        checks.instance_of("problem", problem, UnderlayProblem)
        with one_blas_thread():
            return np.asarray(decide_in_turn([problem], self._likeliest)[0])

    def _likeliest(self, features: Floats32, allowed: Bools) -> Ints:
        return np.asarray(logits_of(np, self.numpy_network.weights, features, allowed).argmax(1))
