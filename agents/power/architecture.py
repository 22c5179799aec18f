"""A recurrent graph network whose nodes are the links, and whose edges are losses of rate.

Each link has a hidden state, a logit of being on, and a logit of its power level. A layer computes
each link's features at those tentative powers, and a perceptron with one hidden layer turns them
into messages and into changes of the state and of both logits. All layers share their
matrices, and each has its own bias. No layer has a hand-written rule for changing a power.
The output is that of the last layer, so no allocation is compared with another.

It raises a weighted sum rate, by choosing either powers or the links that send at full power. Its
inputs are ratios of powers and of the links' weights, which have no units. `torch_network.py` runs
it in training, and `agent.py` afterwards.
"""

import functools
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Generic, NamedTuple

import numpy as np

from d2denv.kernels.power import reaches_min_sinr
from d2denv.model.problem import LinkProblem
from d2denv.support.arrays import Floats, Floats32

from ..networks import Array, Shapes

MESSAGES = 8
"""The number of values that a link sends to its interferers, and also to those that it disturbs."""
MOST_REPEATS = 20

FIRST_LEVEL_LOGIT = 1.0
ON_LOGIT_BOUND = 30.0
LEVEL_LOGIT_BOUND = 16.0  # the lowest level is 69 dB below the limit
STATE_DECAY = 0.8
# Taking one interferer out of a float32 sum must leave a positive rest.
ROUNDING_MARGIN = 1.00001
# A link cannot be switched to the state that it is in, so that switch loses this many nats.
IDLE_SWITCH_PENALTY = 6.0
# Padding, and links that cannot be served, must never have the best change.
UNUSABLE_PENALTY = 1e4


# These limits keep the network's float32 arithmetic in range.
_LEAST_SNR = 1e-6
_MOST_SNR = 1e10
_MOST_INR = 1e16
_LEAST_WEIGHT = 1e-9
# A link that shares a user with another is shown as an interferer that leaves it this SIR at most.
_CONFLICT_SIR = 0.01


def count_features(sets_powers: bool) -> int:
    """Return the number of features per link that a layer is given."""
    return (11 if sets_powers else 19) + 2 * (1 + MESSAGES)


@dataclass(frozen=True)
class SumRateArchitecture:
    """Everything that defines the network, apart from its weights.

    Attributes:
        sets_powers: Whether it chooses power levels. Otherwise a link is off or at full power.
        width: The size of each link's hidden state.
        depth: The number of layers.
        repeats: How many times in a row the trained network applies each layer.
    """

    sets_powers: bool
    width: int
    depth: int
    repeats: int = field(default=1, compare=False)  # the same weights fit any number

    @property
    def flags(self) -> str:
        """The flags of train.py that build this architecture."""
        env = "a continuous --env" if self.sets_powers else "--env D2DPairsFair-v0"
        return f"{env} with --width {self.width} --depth {self.depth}"

    @property
    def stored_fields(self) -> dict[str, object]:
        """The entries that describe it in the JSON file beside the weights."""
        return {"format_version": 4, **asdict(self)}

    def shapes(self) -> Shapes:
        """Return the shape of each array of weights, by name. Matrices are (outputs, inputs)."""
        hidden = 2 * self.width
        return {
            "hidden": (hidden, self.width + count_features(self.sets_powers)),
            "biases": (self.depth, hidden, 1),
            "state": (self.width, hidden),
            "messages": (2 * MESSAGES, hidden),
            "logits": (2, hidden),
        }


class LinkArrays(NamedTuple, Generic[Array]):
    """B problems, each padded to n links. All values are linear, and hold at full power.

    Attributes:
        inr: (B, n, n) from the row's transmitter at the column's receiver; 0 on the diagonal.
        snr: (B, n) each link's SNR.
        weights: (B, n) with a mean of 1 over the links that can be served. The others have 0.
        min_sinr: (B, n) the SINR that each link needs.
        uncertainty: (B, n) the standard deviation of each direct gain, divided by its mean.
        first_on_logit: (B, n) the log-odds of being on before the first layer. They are lower for a
            link that looks exactly like an earlier link.
        is_best_alone: (B, n) 1 for the link whose weighted rate alone is highest, and otherwise 0.
    """

    inr: Array
    snr: Array
    weights: Array
    min_sinr: Array
    uncertainty: Array
    first_on_logit: Array
    is_best_alone: Array


@functools.singledispatch
def as_shown(problem: LinkProblem) -> tuple[LinkProblem, Floats | float]:
    """Return the problem that the network is shown, and the `uncertainty` of its direct gains.

    A task with its own subclass of `LinkProblem` may register how that subclass is shown.
    """
    return problem, 0.0


def link_arrays(problems: Sequence[LinkProblem]) -> LinkArrays[Floats32]:
    """Return the network's input for these problems, each `as_shown`."""
    shape = len(problems), max(1, *map(len, problems))
    arrays = LinkArrays(
        inr=np.zeros((*shape, shape[1]), np.float32),
        snr=np.ones(shape, np.float32),
        weights=np.zeros(shape, np.float32),
        min_sinr=np.full(shape, 1e-20, np.float32),
        uncertainty=np.zeros(shape, np.float32),
        first_on_logit=np.full(shape, -2.0, np.float32),
        is_best_alone=np.zeros(shape, np.float32),
    )
    for row, problem in enumerate(problems):
        n = len(problem)
        problem, arrays.uncertainty[row, :n] = as_shown(problem)
        snr, inr = _snr_and_inr(problem)
        weights = _relative_weights(problem)
        arrays.inr[row, :n, :n] = inr
        arrays.snr[row, :n] = snr
        arrays.weights[row, :n] = weights
        arrays.min_sinr[row, :n] = problem.min_sinr
        arrays.first_on_logit[row, :n] -= 2.0 * np.log1p(_tie_ranks(snr, inr, weights))
    alone = arrays.weights * np.log1p(arrays.snr)
    arrays.is_best_alone[np.arange(len(problems)), alone.argmax(1)] = 1.0
    return arrays


def _snr_and_inr(problem: LinkProblem) -> tuple[Floats, Floats]:
    inr = problem.inr
    snr = problem.snr
    if snr.max(initial=0.0) > _MOST_SNR:  # more noise, unlike clipping, keeps the SIRs as they are
        inr /= np.maximum(snr / _MOST_SNR, 1.0)
    snr = np.clip(snr, _LEAST_SNR, _MOST_SNR)
    np.maximum(inr, snr / _CONFLICT_SIR, out=inr, where=problem.conflicts)
    np.fill_diagonal(inr, 0.0)
    return snr, np.minimum(inr, _MOST_INR, out=inr)


def _relative_weights(problem: LinkProblem) -> Floats:
    weights = problem.weights * reaches_min_sinr(problem.snr, problem.min_sinr)
    counts = weights > _LEAST_WEIGHT * weights.max(initial=0.0)
    return counts * weights / weights[counts].mean() if counts.any() else weights


def _tie_ranks(snr: Floats, inr: Floats, weights: Floats) -> Floats:
    """A graph network treats equal links equally, though often only one of them should send."""
    signature = np.log(snr) + 0.7 * np.log1p(inr.sum(0)) + 0.3 * np.log1p(inr.sum(1)) + weights
    signature = signature.round(10)
    order = np.argsort(signature, kind="stable")
    ranks = np.empty(len(snr))
    ranks[order] = np.arange(len(snr)) - np.searchsorted(signature[order], signature[order])
    return ranks
