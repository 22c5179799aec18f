"""The network in torch, for training. It takes a padded batch of problems."""

from collections.abc import Mapping

import torch
from torch import Tensor

from .architecture import (
    FIRST_LEVEL_LOGIT,
    LEVEL_LOGIT_BOUND,
    MESSAGES,
    ON_LOGIT_BOUND,
    STATE_DECAY,
)
from .inputs import LinkArrays
from .torch_features import Decision, layer_features


def forward(
    weights: Mapping[str, Tensor], links: LinkArrays[Tensor], sets_powers: bool
) -> list[Decision]:
    """Run one layer for each bias, and return the first decision and that of each layer.

    Args:
        weights: The arrays that `SumRateArchitecture.shapes` lists.
        links: The problems.
        sets_powers: Whether the levels are free. Otherwise they are all 1.
    """
    shape = links.snr.shape
    is_usable = links.weights.sign()
    on_logit = links.first_on_logit
    level_logit = torch.full_like(on_logit, FIRST_LEVEL_LOGIT)
    level = level_logit.sigmoid() if sets_powers else torch.ones_like(on_logit)
    state = torch.zeros(len(weights["state"]), shape[0] * shape[1])
    messages = torch.full((2 * MESSAGES, *shape), 0.5)
    decisions = [Decision(on_logit, on_logit.sigmoid() * is_usable, level)]
    for bias in weights["biases"]:
        features = layer_features(links, decisions[-1], messages, sets_powers)
        hidden = weights["hidden"] @ torch.cat([state, features.flatten(1)]) + bias
        hidden = hidden * hidden.sigmoid()  # SiLU
        state = STATE_DECAY * state + weights["state"] @ hidden
        # A repeated layer can amplify its state without end, so the state's RMS is kept below 2.
        state = state * (1.0 + 0.25 * (state * state).mean(0)) ** -0.5
        messages = ((2.0 * weights["messages"]) @ hidden).sigmoid().reshape(-1, *shape)
        on_change, level_change = (weights["logits"] @ hidden).reshape(2, *shape)
        on_logit = (on_logit + 2.0 * on_change).clip(-ON_LOGIT_BOUND, ON_LOGIT_BOUND)
        if sets_powers:
            level_logit = (level_logit + level_change).clip(-LEVEL_LOGIT_BOUND, LEVEL_LOGIT_BOUND)
            level = level_logit.sigmoid()
        decisions.append(Decision(on_logit, on_logit.sigmoid() * is_usable, level))
    return decisions
