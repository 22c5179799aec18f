"""The sum-rate network in torch, for training, and the physical quantities that its layers see.

Link i is on with probability `activity[i]`, and then sends at `level[i]` times its power limit.
Its tentative power is its level times the square of its activity. With the mean power instead, a
strong interferer that is seldom on would seem to drown its victims all the time.

Rates are in nats. Arrays have their channels first, then B problems, then n links.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor, nn

from d2denv.support.arrays import Floats32

from ..training.optimiser import MuonWithAdam
from ..training.trainer import TrainedPolicy
from .agent import SumRateNetwork
from .architecture import (
    FIRST_LEVEL_LOGIT,
    IDLE_SWITCH_PENALTY,
    LEVEL_LOGIT_BOUND,
    MESSAGES,
    ON_LOGIT_BOUND,
    ROUNDING_MARGIN,
    STATE_DECAY,
    UNUSABLE_PENALTY,
    LinkArrays,
    SumRateArchitecture,
)

# The initial size of each array, relative to one that keeps the variance of its input. The small
# outputs make an untrained layer change little.
_INITIAL_SCALES = {"hidden": 1.0, "biases": 0.0, "state": 0.3, "messages": 0.3, "logits": 0.05}
# If the trained network will repeat its layers, a few run twice in training, to prepare them.
_REPEATED_SHARE_OF_LAYERS = 0.2


class LayerChoice(NamedTuple):
    """The tentative choice after a layer, for B problems of n links.

    Attributes:
        on_logit: (B, n) the log-odds that each link is on.
        activity: (B, n) the probability that it is on. It is 0 for links that cannot be served.
        level: (B, n) the fraction of its power limit with which a link sends if it is on.
    """

    on_logit: Tensor
    activity: Tensor
    level: Tensor


class TorchSumRateNetwork(TrainedPolicy):
    """The network in torch, with its optimiser."""

    def __init__(self, architecture: SumRateArchitecture) -> None:
        super().__init__()
        self.architecture = architecture
        for name, shape in architecture.shapes().items():
            initial = torch.randn(shape) * _INITIAL_SCALES[name] / math.sqrt(shape[1])
            self.register_parameter(name, nn.Parameter(initial))
        self.optimizer = MuonWithAdam(self.parameters(), lr=0.0)

    def forward(self, links: LinkArrays[Tensor]) -> list[LayerChoice]:
        parameters: dict[str, Tensor] = dict(self.named_parameters())
        if self.architecture.repeats > 1:
            is_repeated = torch.rand(self.architecture.depth) < _REPEATED_SHARE_OF_LAYERS
            parameters["biases"] = parameters["biases"].repeat_interleave(1 + is_repeated.long(), 0)
        return forward(parameters, links, self.architecture.sets_powers)

    def to_numpy(self) -> SumRateNetwork:
        """Return a copy that runs without torch."""
        parameters = {name: array.numpy() for name, array in self.state_dict().items()}
        return SumRateNetwork(self.architecture, parameters)


def as_tensors(links: LinkArrays[Floats32]) -> LinkArrays[Tensor]:
    """Return the same arrays in torch."""
    return LinkArrays(*map(torch.from_numpy, links))


def forward(
    parameters: Mapping[str, Tensor], links: LinkArrays[Tensor], sets_powers: bool
) -> list[LayerChoice]:
    """Run one layer for each bias, and return the first choice and that of each layer.

    Args:
        parameters: The arrays that `SumRateArchitecture.shapes` lists.
        links: The problems.
        sets_powers: Whether the levels are free. Otherwise they are all 1.
    """
    shape = links.snr.shape
    is_usable = links.weights.sign()
    on_logit = links.first_on_logit
    level_logit = torch.full_like(on_logit, FIRST_LEVEL_LOGIT)
    level = level_logit.sigmoid() if sets_powers else torch.ones_like(on_logit)
    state = torch.zeros(len(parameters["state"]), shape[0] * shape[1])
    messages = torch.full((2 * MESSAGES, *shape), 0.5)
    choices = [LayerChoice(on_logit, on_logit.sigmoid() * is_usable, level)]
    for bias in parameters["biases"]:
        features = layer_features(links, choices[-1], messages, sets_powers)
        hidden = parameters["hidden"] @ torch.cat([state, features.flatten(1)]) + bias
        hidden = hidden * hidden.sigmoid()  # SiLU
        state = STATE_DECAY * state + parameters["state"] @ hidden
        # A repeated layer can amplify its state without end, so the state's RMS is kept below 2.
        state = state * (1.0 + 0.25 * (state * state).mean(0)) ** -0.5
        messages = ((2.0 * parameters["messages"]) @ hidden).sigmoid().reshape(-1, *shape)
        on_change, level_change = (parameters["logits"] @ hidden).reshape(2, *shape)
        on_logit = (on_logit + 2.0 * on_change).clip(-ON_LOGIT_BOUND, ON_LOGIT_BOUND)
        if sets_powers:
            level_logit = (level_logit + level_change).clip(-LEVEL_LOGIT_BOUND, LEVEL_LOGIT_BOUND)
            level = level_logit.sigmoid()
        choices.append(LayerChoice(on_logit, on_logit.sigmoid() * is_usable, level))
    return choices


def layer_features(
    links: LinkArrays[Tensor], choice: LayerChoice, messages: Tensor, sets_powers: bool
) -> Tensor:
    """Return (features, B, n) values of about unit size. `messages` is (2 * MESSAGES, B, n)."""
    on_logit, activity, level = choice
    weights = links.weights + 1e-12
    power = activity * activity * level
    interference = 1.0 + (power[:, None] @ links.inr)[:, 0]
    sinr = level * links.snr / interference
    log_sinr = torch.log(sinr)
    rate = torch.log1p(sinr)
    # The derivatives, by the logarithm of a link's power, of its own and of the others' rates.
    slope = weights * sinr / (1.0 + sinr)
    price = level * ((activity * slope / interference)[:, None] @ links.inr.mT)[:, 0]
    # Where interference is strong, one link alone can earn more than all the tentative senders.
    alone = weights * torch.log1p(links.snr)
    best_alone = torch.amax(alone, 1)[:, None]
    sum_rate = (activity * weights * rate).sum(1)[:, None] + 0.1 * best_alone
    own = [
        0.3 * torch.clip(log_sinr, -8.0, None),
        0.15 * torch.log(interference) - 1.0,
        0.4 * rate - 1.0,
        0.4 * torch.log(level),
        2.0 * activity - 1.0,
        4.0 * price / (price + slope + 1e-18) - 2.0,
        torch.clip(log_sinr - torch.log(links.min_sinr), -2.0, 2.0) - 1.0,
        torch.clip(torch.log(weights), -6.0, None),
        2.0 * links.uncertainty,
        2.0 * torch.log(alone / best_alone + 0.1) + 1.0,
        2.0 * torch.log((alone + 0.1 * best_alone) / sum_rate) + 1.0,
    ]
    losses = rate_losses(links, power, level, interference)
    sums = _aggregate(links, losses, activity, messages)
    if not sets_powers:
        gain = weights * rate - sums[0]  # what the link adds by being on
        own += [
            0.2 * on_logit,
            torch.arcsinh(gain),
            torch.broadcast_to(2.0 * torch.log(best_alone / sum_rate) + 1.0, alone.shape),
            2.0 * links.is_best_alone,
            *_swap_features(links.weights, losses.detach(), activity.detach(), gain.detach()),
        ]
    shares = sums / (sums + (weights * rate + 1e-18))
    return torch.concatenate([torch.stack(own), 4.0 * shares - 2.0])


def rate_losses(
    links: LinkArrays[Tensor], power: Tensor, level: Tensor, interference: Tensor
) -> Tensor:
    """Return the graph's edges, (B, n, n): the rate that link j loses if link i is on, not off."""
    signal = (level * links.snr)[:, None]
    if_off = (ROUNDING_MARGIN * interference)[:, None] - power[..., None] * links.inr
    if_on = if_off + level[..., None] * links.inr
    return torch.log((1.0 + signal / if_off) / (1.0 + signal / if_on))


def _swap_features(weights: Tensor, losses: Tensor, activity: Tensor, gain: Tensor) -> list[Tensor]:
    """Estimate what each link gains by trading places with a neighbour, as four (B, n) features.

    Where no single link gains by switching, one may still gain by replacing another. That gain is
    about the difference of their own gains, plus the weighted rate that they take from each other.
    The last two features tell a link how its best change compares with the best change of all, so
    that neighbours need not all change at once.
    """
    mutual = losses * weights[:, None]
    mutual = mutual + mutual.mT
    unusable = UNUSABLE_PENALTY * (1.0 - torch.sign(weights))
    turning_on = gain - IDLE_SWITCH_PENALTY * activity - unusable
    turning_off = -gain - IDLE_SWITCH_PENALTY * (1.0 - activity) - unusable
    swapping_in = turning_on + torch.amax(mutual + turning_off[:, None], 2)
    swapping_out = turning_off + torch.amax(mutual + turning_on[:, None], 2)
    own_best = torch.maximum(
        torch.maximum(swapping_in, swapping_out), torch.maximum(turning_on, turning_off)
    )
    best = torch.amax(own_best, 1)[:, None]
    return [
        0.7 * torch.arcsinh(2.0 * swapping_in),
        0.7 * torch.arcsinh(2.0 * swapping_out),
        2.0 * torch.exp(4.0 * (own_best - best)),
        torch.broadcast_to(torch.arcsinh(2.0 * best), own_best.shape),
    ]


def _aggregate(
    links: LinkArrays[Tensor], losses: Tensor, activity: Tensor, messages: Tensor
) -> Tensor:
    """Sum the messages along both directions of the edges, in units of weighted rate.

    The first channel of each direction is the activity alone. So it gives the weighted rate that a
    link takes from the others, or that they take from it. Half of the messages count only as far as
    their sender is active, and the others also tell of links that are off.
    """
    is_usable = torch.sign(links.weights)
    gates = torch.stack([activity, is_usable] * (MESSAGES // 2))
    to_interferers, to_victims = messages.reshape(2, MESSAGES, *activity.shape) * gates
    from_victims = torch.concatenate([activity[None], to_interferers]) * links.weights
    from_interferers = torch.concatenate([activity[None], to_victims])
    caused = (from_victims.swapaxes(0, 1) @ losses.mT).swapaxes(0, 1)
    suffered = (from_interferers.swapaxes(0, 1) @ losses).swapaxes(0, 1) * links.weights
    return torch.concatenate([caused, suffered])
