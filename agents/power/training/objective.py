"""The expected weighted sum rate of the network's output, in a form that torch can differentiate.

In training, each link is switched on at random, with the probability that the network gives it. The
gradient for the levels goes straight through the formula of the rate. The gradient for a link's
probability is the reward with the link on minus the reward with it off, the other links being as
sampled. This is the local expectation gradient of M. Titsias and M. Lazaro-Gredilla, "Local
Expectation Gradients for Black Box Variational Inference", NeurIPS 2015.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..inputs import LinkArrays
from ..torch_features import Decision

_SAMPLES = 2
# A link earns nothing below its minimum SINR. That step is smoothed over this width in ln(SINR).
_STEP_WIDTH = 0.12
# A minimum SINR below this costs no rate worth counting.
_NEGLIGIBLE_SINR = 1e-6
# The weights of the two parts of `imitation_loss`.
_EARLY_IMITATION = 0.3
_LAST_IMITATION = 3.0


def sum_rate_loss(decision: Decision, links: LinkArrays[Tensor], entropy: float) -> Tensor:
    """Return a loss whose gradient raises the expected weighted sum rate on these true gains.

    Args:
        decision: The network's output for B problems.
        links: Those problems, with their true gains.
        entropy: The weight of the entropy bonus, in nats of rate per nat of entropy.

    Returns:
        The loss, relative to the batch's reward, so that every scenario counts alike.
    """
    logit = decision.on_logit
    probability = decision.activity
    is_on = sample_links(probability)
    reward = weighted_rates(links, decision.level, is_on).sum(2).mean(1)
    with torch.no_grad():
        gains = switching_gains(links, decision.level, is_on).mean(1)
    bonus = links.weights * (torch.nn.functional.softplus(logit) - logit * probability)
    objective = reward + (probability * gains + entropy * bonus).sum(1)
    return -objective.mean() / (reward.detach().mean() + 1e-6)


def imitation_loss(
    decisions: Sequence[Decision], links: LinkArrays[Tensor], searched: Tensor
) -> Tensor:
    """Return a loss that pulls the layers toward the set of a search, or their own better set.

    The gradient of the sum rate sees only what one link can gain by switching. It cannot see that a
    quite different set earns more, and an episode's weights drift toward just the sets that a
    policy overlooks. So the early layers learn the better set. The last layer is pulled toward it
    only by as much as its own set is worse, because many sets nearly tie.

    Args:
        decisions: The first decision, and that of each layer, for B problems of n links.
        links: Those problems.
        searched: (B, n) ones for the links of the search's set, and zeros for the others.
    """
    last = decisions[-1]
    is_usable = links.weights.sign()
    with torch.no_grad():
        is_on = (last.on_logit > 0.0) | (last.on_logit == last.on_logit.amax(1, keepdim=True))
        sets = torch.stack([is_on * is_usable, searched * is_usable], 1)
        rewards = weighted_rates(links, last.level, sets).sum(2)
        best_reward, best = rewards.max(1)
        regret = (best_reward - rewards[:, 0]) / (best_reward + 1e-6)
        target = sets[torch.arange(len(sets)), best]

    def error_of(decision: Decision) -> Tensor:
        errors = torch.nn.functional.binary_cross_entropy_with_logits(
            decision.on_logit, target, is_usable, reduction="none"
        )
        return errors.sum(1) / is_usable.sum(1).clamp(min=1.0)

    layers = decisions[1:]
    early = layers[len(layers) // 7 : max(3 * len(layers) // 7, 1)]
    early_error = torch.stack(list(map(error_of, early))).mean()
    return _EARLY_IMITATION * early_error + _LAST_IMITATION * (regret * error_of(last)).mean()


def sample_links(probability: Tensor) -> Tensor:
    """Draw (B, samples, n) zeros and ones. Each link's samples are stratified, for less noise."""
    size, n = probability.shape
    strata = torch.rand(size, _SAMPLES, n).argsort(1) / _SAMPLES
    uniform = (torch.rand(size, 1, n) + strata) % 1.0
    return (uniform < probability[:, None]).to(probability.dtype)


def weighted_rates(links: LinkArrays[Tensor], level: Tensor, is_on: Tensor) -> Tensor:
    """Return each link's weighted rate in nats, (B, samples, n), for (B, n) levels."""
    interference = 1.0 + (is_on * level[:, None]) @ links.inr
    rates = _rates((level * links.snr)[:, None] / interference, links.min_sinr[:, None])
    return is_on * links.weights[:, None] * rates


def switching_gains(links: LinkArrays[Tensor], level: Tensor, is_on: Tensor) -> Tensor:
    """Return the reward with each link on minus the reward with it off, (B, samples, n)."""
    signal = (level * links.snr)[:, None, None]
    min_sinr = links.min_sinr[:, None, None]
    # Taking a strong interferer out of the sum needs the digits of float64.
    received = (level[..., None] * links.inr).double()
    interference = 1.0 + (is_on.double() @ received)[:, :, None]
    direction = 1.0 - 2.0 * is_on
    switched = torch.addcmul(interference, direction[..., None], received[:, None]).clamp(min=1.0)
    rates = _rates(signal / interference.to(level.dtype), min_sinr)
    changes = _rates(signal / switched.to(level.dtype), min_sinr) - rates
    weights = links.weights[:, None]
    return weights * rates[:, :, 0] + direction * (changes @ (is_on * weights)[..., None])[..., 0]


def _rates(sinr: Tensor, min_sinr: Tensor) -> Tensor:
    rates = torch.log1p(sinr)
    if min_sinr.max() < _NEGLIGIBLE_SINR:
        return rates
    return rates * torch.sigmoid((torch.log(sinr + 1e-30) - torch.log(min_sinr)) / _STEP_WIDTH)
