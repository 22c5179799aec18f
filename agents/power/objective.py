"""The expected weighted sum rate of the network's output, in a form that torch can differentiate.

In training, each link is switched on at random, with the probability that the network gives it. The
gradient for the levels goes straight through the formula of the rate. The gradient for a link's
probability is the reward with the link on minus the reward with it off, the other links being as
sampled. This is the local expectation gradient of M. Titsias and M. Lazaro-Gredilla, "Local
Expectation Gradients for Black Box Variational Inference", NeurIPS 2015.
"""

import torch
from torch import Tensor

from .architecture import LinkArrays
from .torch_network import LayerChoice

_SAMPLES = 2
# A link earns nothing below its minimum SINR. That step is smoothed over this width in ln(SINR).
_STEP_WIDTH = 0.12
# A minimum SINR below this costs no rate worth counting.
_NEGLIGIBLE_SINR = 1e-6


def sum_rate_loss(choice: LayerChoice, links: LinkArrays[Tensor], entropy: float) -> Tensor:
    """Return a loss whose gradient raises the expected weighted sum rate on these true gains.

    Args:
        choice: The network's output for B problems.
        links: Those problems, with their true gains.
        entropy: The weight of the entropy bonus, in nats of rate per nat of entropy.

    Returns:
        The loss, relative to the batch's reward, so that every scenario counts alike.
    """
    logit = choice.on_logit
    probability = choice.activity
    is_on = sample_links(probability)
    reward = weighted_rates(links, choice.level, is_on).sum(2).mean(1)
    with torch.no_grad():
        gains = switching_gains(links, choice.level, is_on).mean(1)
    bonus = links.weights * (torch.nn.functional.softplus(logit) - logit * probability)
    objective = reward + (probability * gains + entropy * bonus).sum(1)
    return -objective.mean() / (reward.detach().mean() + 1e-6)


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
