"""One small network that all users share: it scores each file in question from its features.

`xp` is numpy or torch: one code serves both.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from d2denv.placement.observation import (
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
from d2denv.support.arrays import Floats32

from ..gnn.architecture import UNUSED_LOGIT
from ..gnn.features import Array

INPUTS = 11
PADDING_SLOT = -1.0
"""As `PRESENT`, pads a cache to the size of a larger one."""


class PlacementArchitecture(NamedTuple):
    """All that fixes the network but its weights."""

    width: int
    depth: int

    @property
    def flags(self) -> str:
        """Those of train.py that give it."""
        return f"--env D2DCachePlacement-v0 --width {self.width} --depth {self.depth}"

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the weights of a scorer, by name."""
        sizes, shapes = [INPUTS, *[self.width] * self.depth, 2], {}
        for layer in range(self.depth + 1):
            shapes[f"weight_{layer}"] = (sizes[layer], sizes[layer + 1])
            shapes[f"bias_{layer}"] = (sizes[layer + 1],)  # type: ignore[assignment]
        return dict(shapes)


def score_files(xp: Any, weights: Mapping[str, Array], features: Array) -> Array:
    """From (users, 1 + C, FILE_FEATURES), each file's score if stored now and if kept; (..., 2)."""
    column = [features[..., index] for index in range(features.shape[-1])]
    inputs = [
        2.0 * (column[POPULARITY] + column[USERS] + 1.0),  # the demand within reach
        2.0 * (column[POPULARITY] + 2.3),
        xp.exp(-1.5 * column[REQUESTS]) * 3.0 - 0.5,  # how rough the estimate still is
        3.0 * column[NEAREST] - 1.8,
        xp.log(column[NEAREST] + 0.05) + 0.7,
        3.0 * column[HOLDERS] - 0.5,
        4.0 * column[CLOSE_HOLDERS] - 0.7,
        5.0 * column[CLOSE_RECEIVERS] - 0.3,
        3.0 * (column[USERS] - 1.2),
        3.0 * (column[CLOSE_USERS] - 0.8),
        5.0 * (column[CLOSE_USERS] - column[USERS] + 0.4),
    ]
    hidden = xp.clip(xp.stack(inputs, -1), -6.0, 6.0)
    for layer in range(len(weights) // 2):
        if layer:
            hidden = hidden * (0.5 + 0.5 * xp.tanh(0.5 * hidden))  # SiLU
        hidden = hidden @ weights[f"weight_{layer}"] + weights[f"bias_{layer}"]
    return hidden


def logits_of(xp: Any, weights: Mapping[str, Array], features: Array) -> Array:
    """(users, 1 + C): of keeping the cache, and of putting the received file in each place."""
    # An untrained network leans to the more popular file, and to keeping what it has.
    scores = 4.0 * score_files(xp, weights, features) + 3.0 * features[..., POPULARITY, None]
    present = features[..., PRESENT]
    gain = xp.where(present[:, 1:] > 0, scores[:, :1, 0] - scores[:, 1:, 1] - 2.0, -UNUSED_LOGIT)
    possible = (present[:, :1] > 0) & (present[:, 1:] != PADDING_SLOT)
    return xp.concatenate((0.0 * gain[:, :1], xp.where(possible, gain, UNUSED_LOGIT)), 1)


class PlacementNetwork:
    """A trained scorer. A ValueError says that `weights` do not fit."""

    def __init__(
        self, architecture: PlacementArchitecture, weights: Mapping[str, Floats32]
    ) -> None:
        shapes = architecture.shapes()
        for name in sorted({*shapes, *weights}):
            array = weights.get(name)
            if array is None or array.shape != shapes.get(name) or not np.isfinite(array).all():
                raise ValueError(
                    f"{name} is not there as finite numbers of shape {shapes.get(name)}"
                )
        self.architecture, self.weights = architecture, weights

    def logits(self, features: Floats32) -> Floats32:
        """As `logits_of` gives them."""
        return np.asarray(logits_of(np, self.weights, features))
