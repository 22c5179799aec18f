"""Gradient ascent on the weighted sum rate, behind the interface of an SB3 algorithm.

A run saves, restores and logs any SB3 algorithm, so this one gets all of that too.
"""

import math
from collections.abc import Callable
from typing import Self

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn

from d2denv.baselines import local_search
from d2denv.support.arrays import Floats32

from ...scheduling.training.optimiser import MuonWithAdam
from ..architecture import SumRateArchitecture
from ..inputs import LinkArrays, as_shown, link_arrays
from ..numpy_network import SumRateNetwork, likeliest_powers
from ..torch_features import Decision
from ..torch_network import forward
from .data import Problems, TrainingProblems
from .objective import imitation_loss, sum_rate_loss

# The initial size of each array, relative to one that keeps the variance of its input. The small
# outputs make an untrained layer change little.
_INITIAL_SCALES = {"hidden": 1.0, "biases": 0.0, "state": 0.3, "messages": 0.3, "logits": 0.05}
_MAX_GRADIENT_NORM = 0.1
_MAX_NORM_PER_PROBLEM = 0.1
# If the trained network will repeat its layers, a few run twice in training, to prepare them.
_REPEATED_SHARE_OF_LAYERS = 0.2


class TorchSumRateNetwork(nn.Module):
    """The network in torch, with its optimiser."""

    def __init__(self, architecture: SumRateArchitecture) -> None:
        super().__init__()
        self.architecture = architecture
        for name, shape in architecture.shapes().items():
            initial = torch.randn(shape) * _INITIAL_SCALES[name] / math.sqrt(shape[1])
            self.register_parameter(name, nn.Parameter(initial))
        self.optimizer = MuonWithAdam(self.parameters(), lr=0.0)

    def forward(self, links: LinkArrays[Tensor]) -> list[Decision]:
        weights: dict[str, Tensor] = dict(self.named_parameters())
        if self.architecture.repeats > 1:
            is_repeated = torch.rand(self.architecture.depth) < _REPEATED_SHARE_OF_LAYERS
            weights["biases"] = weights["biases"].repeat_interleave(1 + is_repeated.long(), 0)
        return forward(weights, links, self.architecture.sets_powers)

    def to_numpy(self) -> SumRateNetwork:
        """Return a copy that runs without torch."""
        weights = {name: array.numpy() for name, array in self.state_dict().items()}
        return SumRateNetwork(self.architecture, weights)


def as_tensors(links: LinkArrays[Floats32]) -> LinkArrays[Tensor]:
    """Return the same arrays in torch."""
    return LinkArrays(*map(torch.from_numpy, links))


class DirectGradient(OnPolicyAlgorithm):
    """Takes one gradient step on each batch of fresh problems. A time step is one problem.

    Args:
        network: The network to train.
        problems: Gives the batches, and is told what the network chose.
        learning_rate: The learning rate, from the fraction of the run that remains.
    """

    def __init__(
        self,
        network: TorchSumRateNetwork,
        problems: TrainingProblems,
        learning_rate: Callable[[float], float],
    ) -> None:
        super().__init__(
            ActorCriticPolicy,  # never built, as there is no environment and no critic
            None,  # type: ignore[arg-type]
            learning_rate,
            n_steps=1,
            gamma=0.0,
            gae_lambda=0.0,
            ent_coef=0.0,
            vf_coef=0.0,
            max_grad_norm=_MAX_GRADIENT_NORM,
            use_sde=False,
            sde_sample_freq=-1,
            device="cpu",
            _init_setup_model=False,
        )
        self.policy = network  # type: ignore[assignment]
        self.lr_schedule = learning_rate
        self._problems = problems
        self._sets_powers = network.architecture.sets_powers

    def learn(  # type: ignore[override]
        self, total_timesteps: int, callback: BaseCallback, reset_num_timesteps: bool = False
    ) -> Self:
        """Train on this many more problems. `callback` is told before each gradient step."""
        last_step = self.num_timesteps + total_timesteps
        while self.num_timesteps < last_step:
            callback.on_rollout_start()
            self._current_progress_remaining = 1.0 - self.num_timesteps / last_step
            self._update_learning_rate(self.policy.optimizer)
            self.train()
        return self

    def train(self) -> None:
        """Take one gradient step."""
        seen, true = self._problems.next_batch()
        seen_links = link_arrays(seen)
        true_links = seen_links if true is seen else link_arrays(true)
        decisions: list[Decision] = self.policy(as_tensors(seen_links))
        loss = sum_rate_loss(decisions[-1], as_tensors(true_links), self.ent_coef)
        if not self._sets_powers:
            searched = _searched_sets(seen, seen_links.snr.shape[1])
            loss += imitation_loss(decisions, as_tensors(seen_links), searched)
            for decision in decisions[1:-1]:
                decision.activity.register_hook(_clip_per_problem)  # type: ignore[no-untyped-call]
        self.policy.optimizer.zero_grad()
        torch.autograd.backward(loss)
        norm = nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
        if norm.isfinite():  # one batch that overflows float32 must not end the run
            self.policy.optimizer.step()
        self.logger.record_mean("train/skipped_steps", float(not norm.isfinite()))
        self.logger.record_mean("train/log10_gradient_norm", float(norm.nan_to_num(1.0).log10()))
        on_logit, _, level = (array.detach().numpy() for array in decisions[-1])
        self._problems.play(likeliest_powers(on_logit, level, seen_links.weights))
        self.num_timesteps += len(seen)


def _searched_sets(problems: Problems, n: int) -> Tensor:
    """Return (B, n) ones for the links that a local search switches on, and zeros elsewhere."""
    is_on = torch.zeros(len(problems), n)
    for row, problem in enumerate(problems):
        is_on[row, : len(problem)] = torch.from_numpy(local_search(as_shown(problem), starts=1))
    return is_on


def _clip_per_problem(gradient: Tensor) -> Tensor:
    """Where two sets of links nearly tie, one problem's (n,) gradient can swamp its batch's."""
    limit = _MAX_NORM_PER_PROBLEM / len(gradient)
    return gradient * (limit / (gradient.square().sum(1, keepdim=True).sqrt() + 1e-12)).clamp(max=1)
