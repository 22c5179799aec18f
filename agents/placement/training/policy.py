"""The actor and the critic that all users share, in torch."""

import torch
from gymnasium import Space
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor, nn
from torch.distributions import Categorical, Distribution

from d2denv.tasks.placement.observation import PRESENT

from ..network import (
    PADDING_SLOT,
    Architecture,
    PlacementArchitecture,
    PlacementNetwork,
    logits_of,
    score_files,
)
from ..perceptron import Shapes


def initial_weights(shapes: Shapes) -> dict[str, nn.Parameter]:
    """Return the weights of perceptrons. Hidden layers start at random, and output layers at 0."""
    weights = {}
    for name, shape in shapes.items():
        kind, _, layer = name.rpartition("_")
        is_hidden = len(shape) == 2 and f"{kind}_{int(layer) + 1}" in shapes
        weights[name] = nn.Parameter(torch.randn(shape) * is_hidden * (2.0 / shape[0]) ** 0.5)
    return weights


class FileScorer(nn.ParameterDict):
    """The weights of a placement network."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        for name, weight in initial_weights(architecture.shapes()).items():
            self[name] = weight

    def to_numpy(self) -> PlacementNetwork:
        """Return a copy that runs without torch."""
        weights = {name: tensor.detach().numpy().copy() for name, tensor in self.items()}
        return PlacementNetwork(self.architecture, weights)


class SharedPolicy(BasePolicy):
    """An actor and a critic that each look at one user at a time.

    Their input has the shape (users, 1 + cache size, FILE_FEATURES). For each user, row 0 is the
    file that it has just received, and the other rows are its cache slots.
    """

    def __init__(
        self,
        observation_space: Space[object],
        action_space: Space[object],
        lr_schedule: Schedule,
        architecture: PlacementArchitecture,
        **unused: object,
    ) -> None:
        super().__init__(observation_space, action_space)
        self.network = FileScorer(architecture)
        self.critic = FileScorer(architecture)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1.0))

    def values(self, features: Tensor) -> Tensor:
        """Return the (users,) state values.

        A user's value is the sum of the values of its cached files, plus what it could gain by
        replacing the least valuable of them with the received file.
        """
        file_values = 3.0 * torch.exp(score_files(torch, self.critic, features).clamp(max=5.0))  # type: ignore[arg-type]
        present = features[..., PRESENT]
        cached = file_values[:, 1:, 1] * (present[:, 1:] > 0)
        least = cached.masked_fill(present[:, 1:] == PADDING_SLOT, torch.inf).amin(1)
        gain_by_replacing = nn.functional.softplus(file_values[:, 0, 0] - least, beta=4.0)
        return cached.sum(1) + gain_by_replacing * present[:, 0]

    def evaluate_actions(self, features: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the values, the log-probabilities and the entropies, each (users,), as in SB3."""
        distribution: Distribution = Categorical(logits=logits_of(torch, self.network, features))  # type: ignore[arg-type]
        return self.values(features), distribution.log_prob(actions), distribution.entropy()

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> Tensor:
        raise NotImplementedError("to run this policy, load its saved weights with load_agent")
