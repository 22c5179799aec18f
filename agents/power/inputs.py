"""What the network sees of a problem: ratios of powers and of weights, which have no units."""

from collections.abc import Sequence
from typing import Generic, NamedTuple

import numpy as np

from d2denv.baselines.fair.rules import looking_ahead
from d2denv.kernels.power import reaches_min_sinr
from d2denv.model.problem import LinkProblem
from d2denv.support.arrays import Floats, Floats32
from d2denv.tasks.fair.problem import FairProblem

from ..scheduling.features import Array

# These limits keep the network's float32 arithmetic in range.
_LEAST_SNR = 1e-6
_MOST_SNR = 1e10
_MOST_INR = 1e16
_LEAST_WEIGHT = 1e-9
# A link that shares a user with another is shown as an interferer that leaves it this SIR at most.
_CONFLICT_SIR = 0.01
# Early in a fair episode the weights differ widely, although a link can still catch up later.
_LOOKAHEAD = 0.3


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


def as_shown(problem: LinkProblem) -> LinkProblem:
    """Give a `FairProblem` its expected present gains, and weights that look ahead."""
    if isinstance(problem, FairProblem):
        return looking_ahead(problem, _LOOKAHEAD).expected()
    return problem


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
        if isinstance(problem, FairProblem) and not problem.channel.is_known:
            arrays.uncertainty[row, :n] = _uncertainty(problem)
        problem = as_shown(problem)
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


def _uncertainty(problem: FairProblem) -> Floats:
    gain = problem.gain.diagonal()
    mean_gain = None if problem.mean_gain is None else problem.mean_gain.diagonal()
    channel = problem.channel
    relative_std = channel.gain_std(gain, mean_gain) / channel.expected_gain(gain, mean_gain)
    return np.minimum(relative_std, 3.0)


def _tie_ranks(snr: Floats, inr: Floats, weights: Floats) -> Floats:
    """A graph network treats equal links equally, though often only one of them should send."""
    signature = np.log(snr) + 0.7 * np.log1p(inr.sum(0)) + 0.3 * np.log1p(inr.sum(1)) + weights
    signature = signature.round(10)
    order = np.argsort(signature, kind="stable")
    ranks = np.empty(len(snr))
    ranks[order] = np.arange(len(snr)) - np.searchsorted(signature[order], signature[order])
    return ranks
