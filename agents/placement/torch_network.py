"""The actors and the critics that all users share, in torch, for training.

Each looks at one user at a time. Its input is (users, 1 + cache size, columns). For each user,
row 0 is the file that it has just received, and the other rows are its cache slots.
"""

import torch
from torch import Tensor, nn

from d2denv.tasks.placement.observation import PRESENT

from ..perceptrons import layer_shapes, perceptron
from ..training.torch_perceptrons import TorchPerceptrons, initial_weights
from ..training.trainer import TrainedPolicy
from .memory_network import (
    FIRST_INPUT,
    LOG_SCORE,
    LOG_SHARE,
    LOG_USUAL_SCORE,
    POLICY_INPUTS,
    MemoryArchitecture,
    memory_logits,
)
from .network import (
    PADDING_SLOT,
    PlacementArchitecture,
    score_files,
)

DISCOUNT = 0.97
"""PPO's discount per phase."""
TRUE_SHARE = FIRST_INPUT + POLICY_INPUTS
"""In training, the features have this further column: the file's true share of the requests."""
EXPECTED_CREDIT = TRUE_SHARE + 1
"""The critic needs one more: what the file would earn in the next phase, by the credit model."""


class SharedPolicy(TrainedPolicy):
    """The actor and the critic of an agent without memory."""

    def __init__(self, architecture: PlacementArchitecture, learning_rate: float) -> None:
        super().__init__()
        self.network = TorchPerceptrons(architecture)
        self.critic = TorchPerceptrons(architecture)
        self.optimizer = torch.optim.Adam(self.parameters(), learning_rate)

    def values(self, features: Tensor) -> Tensor:
        """Return the (users,) state values.

        A user's value is the sum of the values of its cached files, plus what it could gain by
        replacing the least valuable of them with the received file.
        """
        file_values = 3.0 * score_files(torch, dict(self.critic), features).clamp(max=5.0).exp()
        present = features[..., PRESENT]
        cached = file_values[:, 1:, 1] * (present[:, 1:] > 0)
        least = cached.masked_fill(present[:, 1:] == PADDING_SLOT, torch.inf).amin(1)
        gain_by_replacing = nn.functional.softplus(file_values[:, 0, 0] - least, beta=4.0)
        return cached.sum(1) + gain_by_replacing * present[:, 0]


class MemoryPolicy(TrainedPolicy):
    """The actor of an agent with memory, a critic, and a model of the credit.

    Only the last two see the true popularity, and neither is saved with the agent.
    """

    def __init__(self, architecture: MemoryArchitecture, learning_rate: float) -> None:
        super().__init__()
        sizes = [POLICY_INPUTS + 1, *[architecture.width] * architecture.depth]
        self.network = TorchPerceptrons(architecture)
        self.critic = torch.nn.ParameterDict(initial_weights(layer_shapes([*sizes, 2])))
        self.credit = torch.nn.ParameterDict(initial_weights(layer_shapes([*sizes, 1])))
        self.optimizer = torch.optim.Adam(self.parameters(), learning_rate)

    def logits(self, features: Tensor) -> Tensor:
        """Return the (users, 1 + C) logits, for which the true shares are left out."""
        return memory_logits(torch, dict(self.network), features[..., :TRUE_SHARE])

    def expected_credit(self, features: Tensor) -> Tensor:
        """Return each file's expected part of its user's marginal credit, if the file is cached."""
        correction = perceptron(torch, dict(self.credit), _with_true_share(features))[..., 0]
        return true_score(features) * (0.8 + 0.3 * correction)

    def action_values(self, features: Tensor) -> Tensor:
        """Return (users, 1 + C): the discounted credit that each action leads to.

        That is a sum over the files in the cache after the action. A file's value has two parts:
        what the file earns while it stays, and what the files that will replace it earn.
        """
        outputs = perceptron(torch, dict(self.critic), _with_true_share(features))
        present = features[..., PRESENT]
        own = features[..., EXPECTED_CREDIT] * (0.6 + 0.25 * outputs[..., 0])
        later = features[..., LOG_USUAL_SCORE].exp() * (0.3 + 0.25 * outputs[..., 1])
        file_values = (own + later * (present != PADDING_SLOT)) / (1.0 - DISCOUNT)
        change = (file_values[:, :1] - file_values[:, 1:]) * (present[:, :1] > 0)
        return file_values[:, 1:].sum(1, keepdim=True) + torch.nn.functional.pad(change, (1, 0))


def true_score(features: Tensor) -> Tensor:
    """Return the simple score of each file with the true popularity, and 0 where there is none."""
    per_request = (features[..., LOG_SCORE] - features[..., LOG_SHARE]).exp()
    return features[..., TRUE_SHARE] * per_request * (features[..., PRESENT] > 0)


def _with_true_share(features: Tensor) -> Tensor:
    """Return the policy's inputs, and how far the true share is from the forecast."""
    error = (features[..., TRUE_SHARE] / features[..., LOG_SHARE].exp() + 0.1).log()
    return torch.cat((features[..., FIRST_INPUT:TRUE_SHARE], 2.0 * error[..., None]), -1)


def pad_caches(parts: list[Tensor]) -> list[Tensor]:
    """Give all parts, each (users, files, features), as many files as the largest has."""
    rows = max(part.shape[1] for part in parts)
    padded = [nn.functional.pad(part, (0, 0, 0, rows - part.shape[1])) for part in parts]
    for part, longer in zip(parts, padded, strict=True):
        longer[:, part.shape[1] :, PRESENT] = PADDING_SLOT
    return padded
