"""The networks that train a placement agent with memory, in torch.

Besides the agent's own weights there are a critic and a model of the credit. Only these two see
the true popularity, and neither is saved with the agent.
"""

import torch
from gymnasium import Space
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor
from torch.distributions import Categorical, Distribution

from d2denv.tasks.placement.observation import PRESENT

from ..memory_network import (
    FIRST_INPUT,
    LOG_SCORE,
    LOG_SHARE,
    LOG_USUAL_SCORE,
    POLICY_INPUTS,
    MemoryArchitecture,
    memory_logits,
)
from ..network import PADDING_SLOT
from ..perceptron import layer_shapes, perceptron
from .policy import FileScorer, initial_weights

DISCOUNT = 0.97
"""PPO's discount per phase."""
TRUE_SHARE = FIRST_INPUT + POLICY_INPUTS
"""In training, the features have this further column: the file's true share of the requests."""
EXPECTED_CREDIT = TRUE_SHARE + 1
"""The critic needs one more: what the file would earn in the next phase, by the credit model."""


class MemoryPolicy(BasePolicy):
    """An actor, a critic and a model of the credit, which each look at one user at a time.

    Their input is (users, 1 + cache size, columns), with the received file first.
    """

    def __init__(
        self,
        observation_space: Space[object],
        action_space: Space[object],
        lr_schedule: Schedule,
        architecture: MemoryArchitecture,
        **unused: object,
    ) -> None:
        super().__init__(observation_space, action_space)
        sizes = [POLICY_INPUTS + 1, *[architecture.width] * architecture.depth]
        self.network = FileScorer(architecture)
        self.critic = torch.nn.ParameterDict(initial_weights(layer_shapes([*sizes, 2])))
        self.credit = torch.nn.ParameterDict(initial_weights(layer_shapes([*sizes, 1])))
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1.0))

    def logits(self, features: Tensor) -> Tensor:
        """Return the (users, 1 + C) logits, for which the true shares are left out."""
        return memory_logits(torch, self.network, features[..., :TRUE_SHARE])  # type: ignore[arg-type]

    def expected_credit(self, features: Tensor) -> Tensor:
        """Return each file's expected part of its user's marginal credit, if the file is cached."""
        correction = perceptron(torch, self.credit, _with_true_share(features))[..., 0]  # type: ignore[arg-type]
        return true_score(features) * (0.8 + 0.3 * correction)

    def action_values(self, features: Tensor) -> Tensor:
        """Return (users, 1 + C): the discounted credit that each action leads to.

        That is a sum over the files in the cache after the action. A file's value has two parts:
        what the file earns while it stays, and what the files that will replace it earn.
        """
        outputs = perceptron(torch, self.critic, _with_true_share(features))  # type: ignore[arg-type]
        present = features[..., PRESENT]
        own = features[..., EXPECTED_CREDIT] * (0.6 + 0.25 * outputs[..., 0])
        later = features[..., LOG_USUAL_SCORE].exp() * (0.3 + 0.25 * outputs[..., 1])
        file_values = (own + later * (present != PADDING_SLOT)) / (1.0 - DISCOUNT)
        change = (file_values[:, :1] - file_values[:, 1:]) * (present[:, :1] > 0)
        return file_values[:, 1:].sum(1, keepdim=True) + torch.nn.functional.pad(change, (1, 0))

    def evaluate_actions(self, features: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the actions' values, their log-probabilities and the entropies, each (users,)."""
        distribution: Distribution = Categorical(logits=self.logits(features), validate_args=False)
        values = self.action_values(features).gather(1, actions[:, None])[:, 0]
        return values, distribution.log_prob(actions), distribution.entropy()

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> Tensor:
        raise NotImplementedError("to run this policy, load its saved weights with load_agent")


def true_score(features: Tensor) -> Tensor:
    """Return the simple score of each file with the true popularity, and 0 where there is none."""
    per_request = (features[..., LOG_SCORE] - features[..., LOG_SHARE]).exp()
    return features[..., TRUE_SHARE] * per_request * (features[..., PRESENT] > 0)


def _with_true_share(features: Tensor) -> Tensor:
    """Return the policy's inputs, and how far the true share is from the forecast."""
    error = (features[..., TRUE_SHARE] / features[..., LOG_SHARE].exp() + 0.1).log()
    return torch.cat((features[..., FIRST_INPUT:TRUE_SHARE], 2.0 * error[..., None]), -1)
