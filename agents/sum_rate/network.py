"""A recurrent graph network whose nodes are the links, and whose edges are losses of rate.

Each link has a hidden state, a logit of being on, and a logit of its power level. A layer computes
the features of `features.py` at those tentative powers, and a perceptron with one hidden layer
turns them into messages and into changes of the state and of both logits. All layers share their
matrices, and each has its own bias. No layer has a hand-written rule for changing a power. The
output is that of the last layer, so no allocation is compared with another.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple

import numpy as np

from d2denv.support.arrays import Floats, Floats32

from ..gnn.features import Array
from ..gnn.numpy_network import StoredWeights
from .features import MESSAGES, Decision, count_features, layer_features
from .inputs import LinkArrays

_FIRST_LEVEL_LOGIT = 1.0
_ON_LOGIT_BOUND = 30.0
_LEVEL_LOGIT_BOUND = 16.0  # the lowest level is 69 dB below the limit
_STATE_DECAY = 0.8


class SumRateArchitecture(NamedTuple):
    """Everything that defines the network, apart from its weights.

    Attributes:
        sets_powers: Whether it chooses power levels. Otherwise a link is off or at full power.
        width: The size of each link's hidden state.
        depth: The number of layers.
    """

    sets_powers: bool
    width: int
    depth: int

    @property
    def flags(self) -> str:
        """The flags of train.py that build this architecture."""
        env = "a continuous --env" if self.sets_powers else "--env D2DPairsFair-v0"
        return f"{env} with --width {self.width} --depth {self.depth}"

    @property
    def stored_fields(self) -> dict[str, object]:
        """The entries that describe it in the JSON file beside the weights."""
        return {"format_version": 4, **self._asdict()}

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shape of each array of weights, by name. Matrices are (outputs, inputs)."""
        hidden = 2 * self.width
        return {
            "hidden": (hidden, self.width + count_features(self.sets_powers)),
            "biases": (self.depth, hidden, 1),
            "state": (self.width, hidden),
            "messages": (2 * MESSAGES, hidden),
            "logits": (2, hidden),
        }


def forward(
    xp: ModuleType, weights: Mapping[str, Array], links: LinkArrays[Array], sets_powers: bool
) -> list[Decision[Array]]:
    """Run all layers once, and return the first decision and that of each layer.

    Args:
        xp: The module `numpy` or `torch`.
        weights: The arrays that `SumRateArchitecture.shapes` lists.
        links: The problems.
        sets_powers: Whether the levels are free. Otherwise they are all 1.
    """
    shape: tuple[int, ...] = tuple(links.snr.shape)
    is_usable = xp.sign(links.weights)
    on_logit = _first_on_logit(xp, links, sets_powers)
    level_logit = xp.full_like(on_logit, _FIRST_LEVEL_LOGIT)
    level = _sigmoid(xp, level_logit) if sets_powers else xp.ones_like(on_logit)
    state = xp.zeros((len(weights["state"]), shape[0] * shape[1]), dtype=on_logit.dtype)
    messages = xp.full((2 * MESSAGES, *shape), 0.5, dtype=on_logit.dtype)
    decisions = [Decision(on_logit, _sigmoid(xp, on_logit) * is_usable, level)]
    for bias in weights["biases"]:
        features = layer_features(xp, links, decisions[-1], messages, sets_powers)
        inputs = xp.concatenate([state, features.reshape(len(features), -1)])
        hidden = weights["hidden"] @ inputs + bias
        hidden = hidden * _sigmoid(xp, hidden)  # SiLU
        state = _STATE_DECAY * state + weights["state"] @ hidden
        # A repeated layer can amplify its state without end, so the state's RMS is kept below 2.
        state = state * (1.0 + 0.25 * (state * state).mean(0)) ** -0.5
        messages = _sigmoid(xp, (2.0 * weights["messages"]) @ hidden).reshape(-1, *shape)
        on_change, level_change = (weights["logits"] @ hidden).reshape(2, *shape)
        on_logit = xp.clip(on_logit + 2.0 * on_change, -_ON_LOGIT_BOUND, _ON_LOGIT_BOUND)
        if sets_powers:
            level_logit = level_logit + level_change
            level_logit = xp.clip(level_logit, -_LEVEL_LOGIT_BOUND, _LEVEL_LOGIT_BOUND)
            level = _sigmoid(xp, level_logit)
        decisions.append(Decision(on_logit, _sigmoid(xp, on_logit) * is_usable, level))
    return decisions


def likeliest_powers(decision: Decision[Floats32], links: LinkArrays[Floats32]) -> Floats:
    """Return (B, n) fractions of the power limits, with 0 for the links that are likelier off.

    Silence is never best, so the link with the highest logit is always on. Raising all powers by
    one factor raises every SINR, so the highest fraction is 1.
    """
    is_usable = links.weights > 0.0
    on_logit = np.where(is_usable, decision.on_logit, -np.inf)
    is_on = on_logit > 0.0
    is_on[np.arange(len(is_on)), on_logit.argmax(1)] = True
    power = (is_on & is_usable) * decision.level.astype(np.float64)
    return np.asarray(power / power.max(1, keepdims=True, initial=1e-300))


class SumRateNetwork:
    """A trained network, which runs in NumPy.

    Args:
        architecture: The sizes of the network.
        weights: The arrays that `architecture.shapes()` lists.

    Raises:
        ValueError: If the weights do not fit the architecture.
    """

    def __init__(self, architecture: SumRateArchitecture, weights: Mapping[str, Floats32]) -> None:
        stored = StoredWeights(weights)
        self.architecture = architecture
        shapes = architecture.shapes()
        self.weights = {name: stored.array(name, *shape) for name, shape in shapes.items()}
        stored.check_all_read()

    def powers(self, links: LinkArrays[Floats32]) -> Floats:
        """Return the `likeliest_powers` of one forward pass."""
        with np.errstate(under="ignore"):  # the interference of links that are off
            decision = forward(np, self.weights, links, self.architecture.sets_powers)[-1]
        return likeliest_powers(decision, links)


def _first_on_logit(xp: ModuleType, links: LinkArrays[Array], sets_powers: bool) -> Array:
    """At full power, a start with many senders seldom finds the sets of a few strong links."""
    on_logit: Array = (
        -2.0 - 2.0 * xp.log1p(links.tie_rank)
        if sets_powers
        else -4.0 + 7.0 * links.is_best_alone - xp.log1p(links.tie_rank)
    )
    return on_logit


def _sigmoid(xp: ModuleType, logit: Array) -> Array:
    result: Array = (
        1.0 / (1.0 + xp.exp(xp.minimum(-logit, 60.0))) if xp is np else xp.sigmoid(logit)
    )
    return result
