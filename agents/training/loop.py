"""The one loop that trains the networks of all tasks, and PPO as one source of its losses."""

import time
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import ClassVar, Generic, NamedTuple, TypeVar

import torch
from stable_baselines3.common.utils import update_learning_rate
from torch import Tensor

from .trainer import LoopState, Trainer

_Observations = TypeVar("_Observations")


class GradientTrainer(Trainer):
    """Trains by gradient descent. A task's subclass plays the rollouts, and yields their losses."""

    model: LoopState
    max_gradient_norm = 0.5

    def learn(self, on_rollout_start: Callable[[], None]) -> None:
        model = self.model
        started_s = time.perf_counter()
        first_step = model.num_timesteps
        while model.num_timesteps < self.settings.timesteps:
            on_rollout_start()
            for loss in self.losses():
                remaining = 1.0 - model.num_timesteps / self.settings.timesteps
                self.descend(loss, self.learning_rate(remaining))
            seconds = time.perf_counter() - started_s
            model.logger.record("time/fps", (model.num_timesteps - first_step) / seconds)

    @abstractmethod
    def losses(self) -> Iterator[Tensor]:
        """Play one rollout, add its steps to `model.num_timesteps`, and yield its losses.

        The loop takes a gradient step on each loss before it asks for the next.
        """

    def descend(self, loss: Tensor, learning_rate: float, max_norm: float | None = None) -> None:
        """Take one gradient step, with the gradient clipped to `max_norm` or to its default."""
        policy = self.model.policy
        update_learning_rate(policy.optimizer, learning_rate)
        policy.optimizer.zero_grad()
        torch.autograd.backward(loss)
        limit = max_norm or self.max_gradient_norm
        norm = torch.nn.utils.clip_grad_norm_(policy.parameters(), limit)
        if norm.isfinite():  # one batch that overflows float32 must not end the run
            policy.optimizer.step()
        logger = self.model.logger
        logger.record("train/learning_rate", learning_rate)
        logger.record_mean("train/skipped_steps", float(not norm.isfinite()))
        logger.record_mean("train/log10_gradient_norm", float(norm.nan_to_num(1.0).log10()))


class Samples(NamedTuple, Generic[_Observations]):
    """n actions that the policy sampled in a rollout, and how good each one turned out to be."""

    observations: _Observations
    actions: Tensor  # (n, ...)
    log_probs: Tensor  # (n,), under the policy that sampled them
    advantages: Tensor  # (n,)
    returns: Tensor  # (n,), the targets of the critic


class PPOTrainer(GradientTrainer, Generic[_Observations]):
    """PPO with a clipped ratio (Schulman et al., arXiv:1707.06347). A task gives the samples."""

    clip_range: ClassVar[float] = 0.2
    value_coef: ClassVar[float] = 0.5

    @abstractmethod
    def minibatches(self) -> Iterable[Samples[_Observations]]:
        """Play one rollout, count its steps, and return the samples of each gradient step."""

    @abstractmethod
    def evaluate(
        self, observations: _Observations, actions: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return the present policy's values, log-probabilities and entropies, each (n,)."""

    def losses(self) -> Iterator[Tensor]:
        for observations, actions, old_log_probs, advantages, returns in self.minibatches():
            values, log_probs, entropies = self.evaluate(observations, actions)
            log_ratio = log_probs - old_log_probs
            ratio = log_ratio.exp()
            unclipped = advantages * ratio
            clipped = advantages * ratio.clamp(1 - self.clip_range, 1 + self.clip_range)
            policy_loss = -torch.min(unclipped, clipped).mean()
            value_loss = torch.nn.functional.mse_loss(returns, values)
            entropy_loss = -entropies.mean()
            loss = policy_loss + self.model.ent_coef * entropy_loss + self.value_coef * value_loss
            self._log(
                loss=loss,
                policy_gradient_loss=policy_loss,
                value_loss=value_loss,
                entropy_loss=entropy_loss,
                approx_kl=(ratio - 1 - log_ratio).mean(),
                clip_fraction=((ratio - 1).abs() > self.clip_range).float().mean(),
                explained_variance=1 - advantages.var(correction=0) / returns.var(correction=0),
            )
            yield loss
        self.model.logger.dump(self.model.num_timesteps)

    def _log(self, **values: Tensor) -> None:
        for name, value in values.items():
            self.model.logger.record_mean(f"train/{name}", value.item())
