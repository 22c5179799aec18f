"""The two networks of a placement agent with memory: a forecast of popularity, and a policy.

The policy corrects a simple score: the logarithm of a file's forecast share of the requests, times
what its copy adds in the proximity rule's model. The logit of replacing a cached file is in
proportion to the received file's score minus the cached file's. `xp` is `numpy` or `torch`.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from types import ModuleType

from d2denv.tasks.placement.observation import PRESENT
from d2denv.tasks.placement.scenario import PlacementScenario

from ..scheduling.features import Array
from .geometry import GEOMETRY_FEATURES
from .network import slot_logits
from .perceptron import Shapes, layer_shapes, perceptron
from .request_history import FORECAST_INPUTS, LOG_COUNT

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


@dataclass(frozen=True)
class MemoryArchitecture:
    """The size and the number of the hidden layers, in both networks."""

    width: int
    depth: int

    @property
    def flags(self) -> str:
        """The flags of train.py that build this architecture."""
        return (
            f"--env {PlacementScenario.env_id} --memory --width {self.width} --depth {self.depth}"
        )

    @property
    def stored_fields(self) -> dict[str, object]:
        """The entries that describe it in the JSON file beside the weights."""
        return {
            "format_version": MEMORY_FORMAT_VERSION,
            "env_id": PlacementScenario.env_id,
            **asdict(self),
        }

    def shapes(self) -> Shapes:
        """Return the shape of each array of weights, by name."""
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
