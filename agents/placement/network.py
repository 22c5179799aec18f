"""One small network that all users share, which scores each file from that file's features.

A user has just received one file, and holds C others. The logit of replacing a cached file is the
received file's score for being stored, minus the cached file's score for being kept. The argument
`xp` is the module `numpy` or `torch`, so that one implementation serves both. A built-in bias
favours the more popular file, and keeping the cache as it is.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from types import ModuleType

from d2denv.tasks.placement.observation import (
    CLOSE_HOLDERS,
    CLOSE_RECEIVERS,
    CLOSE_USERS,
    HOLDERS,
    NEAREST,
    POPULARITY,
    PRESENT,
    REQUESTS,
    USERS,
)
from d2denv.tasks.placement.scenario import PlacementScenario

from ..networks import UNUSED_LOGIT, Array, Shapes
from ..perceptrons import layer_shapes, perceptron, silu

INPUTS = 11
PADDING_SLOT = -1.0
"""The value of `PRESENT` in the rows that pad a small cache to the size of a larger cache."""


@dataclass(frozen=True)
class PlacementArchitecture:
    """The size and the number of the hidden layers."""

    width: int
    depth: int

    @property
    def flags(self) -> str:
        """The flags of train.py that build this architecture."""
        return f"--env {PlacementScenario.env_id} --width {self.width} --depth {self.depth}"

    @property
    def stored_fields(self) -> dict[str, object]:
        """The entries that describe it in the JSON file beside the weights."""
        return {"format_version": 3, "env_id": PlacementScenario.env_id, **asdict(self)}

    def shapes(self) -> Shapes:
        """Return the shape of each array of weights, by name."""
        return layer_shapes([INPUTS, *[self.width] * self.depth, 2])


def score_files(xp: ModuleType, weights: Mapping[str, Array], features: Array) -> Array:
    """Score each file with a multilayer perceptron.

    Args:
        xp: The module `numpy` or `torch`.
        weights: The arrays that `PlacementArchitecture.shapes` lists.
        features: (users, 1 + C, FILE_FEATURES), with the received file first.

    Returns:
        (users, 1 + C, 2): each file's score if it is stored now, and its score if it is kept.
    """
    column = [features[..., index] for index in range(features.shape[-1])]
    # The constants bring each input to about zero mean and unit spread.
    inputs = [
        2.0 * (column[POPULARITY] + column[USERS] + 1.0),  # the demand within reach
        2.0 * (column[POPULARITY] + 2.3),
        xp.exp(-1.5 * column[REQUESTS]) * 3.0 - 0.5,  # the uncertainty of the popularity
        3.0 * column[NEAREST] - 1.8,
        xp.log(column[NEAREST] + 0.05) + 0.7,
        3.0 * column[HOLDERS] - 0.5,
        4.0 * column[CLOSE_HOLDERS] - 0.7,
        5.0 * column[CLOSE_RECEIVERS] - 0.3,
        3.0 * (column[USERS] - 1.2),
        3.0 * (column[CLOSE_USERS] - 0.8),
        5.0 * (column[CLOSE_USERS] - column[USERS] + 0.4),
    ]
    clipped: Array = xp.clip(xp.stack(inputs, -1), -6.0, 6.0)
    return perceptron(xp, weights, clipped, activation=silu)


def logits_of(xp: ModuleType, weights: Mapping[str, Array], features: Array) -> Array:
    """Return (users, 1 + C) logits: first of changing nothing, then of each cache slot."""
    # An untrained network prefers the more popular file, and leans towards keeping its cache.
    scores = 4.0 * score_files(xp, weights, features) + 3.0 * features[..., POPULARITY, None]
    return slot_logits(xp, scores[:, :1, 0] - scores[:, 1:, 1] - 2.0, features[..., PRESENT])


def slot_logits(xp: ModuleType, gain: Array, present: Array) -> Array:
    """Return (users, 1 + C) logits from the (users, C) gains of replacing each cached file.

    `present` is the column `PRESENT` of the features. An empty cache slot is always filled.
    """
    gain = xp.where(present[:, 1:] > 0, gain, -UNUSED_LOGIT)
    possible = (present[:, :1] > 0) & (present[:, 1:] != PADDING_SLOT)
    logits: Array = xp.concatenate((0.0 * gain[:, :1], xp.where(possible, gain, UNUSED_LOGIT)), 1)
    return logits
