"""The two networks of a placement agent with memory, and the features that they are given.

One network forecasts the popularity. The other is the policy, which corrects a simple score: the
logarithm of a file's forecast share of the requests, times what its copy adds in the proximity
rule's model. The logit of replacing a cached file is in proportion to the received file's score
minus the cached file's. `xp` is the module `numpy` or `torch`.
"""

import math
from collections.abc import Mapping
from types import ModuleType

import numpy as np

from d2denv.kernels.types import NO_FILE
from d2denv.support.arrays import Floats, Floats32, Ints
from d2denv.tasks.placement.observation import PRESENT, list_files

from ..networks import Array, Shapes
from ..perceptrons import layer_shapes, perceptron
from .geometry import GAIN, GEOMETRY_FEATURES, LOAD, NEIGHBOURS, Geometry
from .network import PlacementArchitecture, slot_logits
from .request_history import BURSTINESS, ELAPSED, FORECAST_INPUTS, LOG_COUNT, RequestHistory

MEMORY_FORMAT_VERSION = 5
FORECAST_DISCOUNTS = (0.6, 0.95)
"""The forecast is of a file's share of the coming requests, discounted by these per phase."""

# The columns of a file's features. Column 0 is `PRESENT`, as in the observation.
LOG_SHARE = 1  # the forecast for the next few phases
LOG_SCORE = 2  # the simple score
LOG_USUAL_SCORE = 3  # the mean of the simple score, before the logarithm, over the cached files
FIRST_INPUT = 4  # from here on, the columns are the inputs of the policy
POLICY_INPUTS = GEOMETRY_FEATURES + 13

_LOGIT_PER_SCORE = 12.0
# The correction is scaled down, so that a step of the optimiser changes few choices.
_CORRECTION_SCALE = 0.25
# These bring the geometry's columns to about zero mean and unit spread.
_GEOMETRY_MEAN = np.array([1.4, 1.9, 0.7, 1.5, 2.0, *[0.7, 0.4, 0.1] * 3, 2.8, 2.8, 5.6, 0.9, 0.2])
_GEOMETRY_SPREAD = np.array(
    [0.5, 0.7, 0.4, 0.5, 1.0, *[0.3, 0.5, 0.3] * 3, 0.6, 0.6, 0.6, 0.6, 0.5]
)
_INPUT_BOUND = 6.0


class MemoryArchitecture(PlacementArchitecture):
    """The size and the number of the hidden layers, in both networks."""

    @property
    def flags(self) -> str:
        return f"{super().flags} --memory"

    @property
    def stored_fields(self) -> dict[str, object]:
        return super().stored_fields | {"format_version": MEMORY_FORMAT_VERSION}

    def shapes(self) -> Shapes:
        hidden = [self.width] * self.depth
        forecast = layer_shapes([FORECAST_INPUTS, *hidden, len(FORECAST_DISCOUNTS)], "forecast_")
        return forecast | layer_shapes([POLICY_INPUTS, *hidden, 2], "policy_")


def forecast_log_counts(xp: ModuleType, weights: Mapping[str, Array], inputs: Array) -> Array:
    """Return (n, 2) logarithms of the files' coming shares, plus `RequestHistory.log_total`."""
    corrected: Array = perceptron(xp, weights, inputs, "forecast_") + inputs[:, LOG_COUNT, None]
    return corrected


def memory_logits(xp: ModuleType, weights: Mapping[str, Array], features: Array) -> Array:
    """Return (users, 1 + C) logits: first of changing nothing, then of each cache slot."""
    correction = _CORRECTION_SCALE * perceptron(xp, weights, features[..., FIRST_INPUT:], "policy_")
    scores: Array = _LOGIT_PER_SCORE * xp.add(features[..., LOG_SCORE, None], correction)
    return slot_logits(xp, scores[:, :1, 0] - scores[:, 1:, 1], features[..., PRESENT])


class MemoryFeatures:
    """The memory of one episode. Call `update` once per phase.

    Args:
        weights: The arrays that `MemoryArchitecture.shapes` lists. Only the forecast's are used.
    """

    def __init__(self, weights: Mapping[str, Floats32]) -> None:
        self._weights = weights
        self._history = RequestHistory()
        self._geometry = Geometry()

    def update(
        self, position: Floats, received: Ints, cached: Ints, help_distance: float
    ) -> Floats32:
        """Take in one phase, and describe each user's received file and then its cached files.

        Args:
            position: (K, 2) the users' positions, divided by the side of the cell.
            received: (K,) the file that each user has requested, or -1.
            cached: (K, C) the files in the caches, or -1.
            help_distance: The help distance, divided by the side of the cell.

        Returns:
            (K, 1 + C, FIRST_INPUT + POLICY_INPUTS), with the columns listed at the top.
        """
        self._history.update(received, cached)
        files, _ = list_files(received, cached)
        is_file = files != NO_FILE
        by_column = np.zeros((FIRST_INPUT + POLICY_INPUTS, *files.shape), np.float32)
        geometry = np.moveaxis(self._geometry.update(position, files, help_distance), -1, 0)
        if is_file.any():
            self._write_popularity(files, geometry, by_column)
            scaled = by_column[-GEOMETRY_FEATURES:]
            np.subtract(geometry, _GEOMETRY_MEAN[:, None, None], out=scaled, dtype=np.float32)
            np.divide(scaled, _GEOMETRY_SPREAD[:, None, None], out=scaled, dtype=np.float32)
        inputs = by_column[FIRST_INPUT:]
        np.clip(inputs, -_INPUT_BOUND, _INPUT_BOUND, out=inputs)
        by_column[PRESENT] = is_file
        return np.ascontiguousarray(np.moveaxis(by_column, 0, -1))

    def _write_popularity(self, files: Ints, geometry: Floats32, by_column: Floats32) -> None:
        """Write the columns that depend on the forecast."""
        distinct, row = np.unique(np.maximum(files, 0), return_inverse=True)
        row = row.reshape(files.shape)
        seen = self._history.inputs(distinct)
        log_shares = forecast_log_counts(np, self._weights, seen) - self._history.log_total
        log_share = log_shares[:, 0][row]
        log_score = log_share + geometry[GAIN]
        is_held = files[:, 1:] != NO_FILE
        usual = log_score[:, 1:][is_held] if is_held.any() else log_score[files != NO_FILE]
        log_usual_score = math.log(np.exp(usual).mean())
        # A helper serves one request per phase, and all links share one channel.
        load = np.exp(log_share) * np.expm1(geometry[LOAD])
        user_load = (load[:, 1:] * is_held).sum(1, keepdims=True)
        cache_size = files.shape[1] - 1
        by_column[LOG_SHARE] = log_share
        by_column[LOG_SCORE] = log_score
        by_column[LOG_USUAL_SCORE] = log_usual_score
        inputs = (
            log_share + 5.0,
            log_share + geometry[NEIGHBOURS] + 2.2,  # the demand within reach
            1.5 * (log_score - log_usual_score),
            2.0 * (log_usual_score + 3.0),
            4.0 * (log_shares[:, 1] - log_shares[:, 0])[row],  # whether the file rises or fades
            seen[:, LOG_COUNT][row] - 2.0,  # how certain the forecast is
            seen[0, BURSTINESS],
            seen[0, BURSTINESS + 2],
            seen[0, ELAPSED],
            2.0 * math.log(cache_size) - 0.5,
            2.0 * np.log1p(10.0 * load) - 1.0,
            3.0 * np.log1p(10.0 * user_load * (1.0 - 1.0 / cache_size)) - 0.3,  # of the other slots
            1.5 * (math.log1p(user_load.sum()) - 3.0),
        )
        for column, values in zip(by_column[FIRST_INPUT:-GEOMETRY_FEATURES], inputs, strict=True):
            column[:] = values
