"""PPO for a placement agent with memory, on expected credit.

A cache earns about 0.1 requests per phase, in whole requests, so its sampled marginal credit is
mostly noise. A model therefore learns the expected credit from such samples, and PPO takes the
model's prediction as the reward. It also saves most of the deliveries that the samples cost.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from stable_baselines3.common.type_aliases import RolloutBufferSamples
from torch import Tensor

from d2denv.kernels.types import NO_FILE
from d2denv.model.seeds import next_key
from d2denv.support.arrays import Floats32
from d2denv.tasks.placement.observation import list_files
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.simulator import PlacementBatch

from ..memory_features import MemoryFeatures
from ..memory_network import memory_logits
from .memory_policy import TRUE_SHARE, MemoryPolicy, true_score
from .shared_ppo import SharedPPO, pad_caches

_STEPS_PER_CREDIT = 2
_CREDITS_PER_BATCH = 1024
# Most credits are 0. Only this share of those is kept, with a larger weight.
_KEPT_SHARE_OF_ZEROS = 0.4
# So many users at a time fit the processor's cache.
_USERS_PER_CHUNK = 2048
# The error of a credit is divided by its variance, which is about this plus its true score.
_LEAST_VARIANCE = 0.02


class _Episode(NamedTuple):
    """T steps of K users. The features and the logits have one more step, the final state."""

    features: Tensor  # (T + 1, K, 1 + C, columns)
    logits: Tensor  # (T + 1, K, 1 + C)
    actions: Tensor  # (T, K)
    credits: Tensor  # (T / _STEPS_PER_CREDIT, K), sampled in every such step


class MemoryPPO(SharedPPO):
    """PPO for `MemoryPolicy`. The forecast stays as it is."""

    policy: MemoryPolicy  # type: ignore[assignment]
    steps_per_update = 1600

    def collect_episodes(self) -> list[RolloutBufferSamples]:
        episodes = [self._play(scenario, steps) for scenario, steps in self.draw_episodes()]
        self._fit_credit(episodes)
        return [self._with_expected_advantages(episode) for episode in episodes]

    def _play(self, scenario: PlacementScenario, steps: int) -> _Episode:
        weights = self.policy.network.to_numpy().weights
        memory = MemoryFeatures(weights)
        batch = PlacementBatch(scenario, 1)
        batch.start([next_key(self.rng)], batch.phases.rows)
        features = [_observe(batch, memory)]
        logits = [memory_logits(np, weights, features[-1][..., :TRUE_SHARE])]
        actions = []
        credits = []
        for step in range(steps):
            actions.append(self.sample_actions(logits[-1]))
            batch.step(actions[-1][None], batch.phases.rows)
            if step % _STEPS_PER_CREDIT == 0:
                credits.append(self.sample_credits(batch))
            features.append(_observe(batch, memory))
            logits.append(memory_logits(np, weights, features[-1][..., :TRUE_SHARE]))
        columns = features, logits, actions, credits
        return _Episode._make(torch.from_numpy(np.stack(column)) for column in columns)

    def _fit_credit(self, episodes: list[_Episode]) -> None:
        """Make two passes of weighted least squares through the sampled credits."""
        caches, sampled = zip(*map(self._credit_samples, episodes), strict=True)
        cached = torch.cat(pad_caches(list(caches)))
        credits = torch.cat(sampled)
        weight = torch.where(credits == 0.0, 1.0 / _KEPT_SHARE_OF_ZEROS, 1.0)
        weight /= true_score(cached).sum(1) + _LEAST_VARIANCE
        for _ in range(2):
            order = torch.from_numpy(self.rng.permutation(len(credits)))
            for part in torch.split(order, _CREDITS_PER_BATCH):
                error = self.policy.expected_credit(cached[part]).sum(1) - credits[part]
                self.policy.optimizer.zero_grad()
                (weight[part] * error.square()).mean().backward()  # type: ignore[no-untyped-call]
                self.policy.optimizer.step()

    def _credit_samples(self, episode: _Episode) -> tuple[Tensor, Tensor]:
        """Return the (n, C, columns) features of n caches, and the (n,) credits that they got."""
        kept = torch.from_numpy(self.rng.random(episode.credits.shape) < _KEPT_SHARE_OF_ZEROS)
        kept |= episode.credits != 0.0
        features = episode.features[:-1:_STEPS_PER_CREDIT][kept]
        actions = episode.actions[::_STEPS_PER_CREDIT][kept]
        return _cached_after(features, actions), episode.credits[kept]

    @torch.no_grad()
    def _with_expected_advantages(self, episode: _Episode) -> RolloutBufferSamples:
        """Compute lambda-returns, with the mean over the next action (van Seijen et al., 2009)."""
        features, logits, actions, _ = episode
        credit = _in_chunks(self.policy.expected_credit, features)[..., None]
        rewards = _cached_after(credit[:-1], actions).sum((2, 3))
        features = torch.cat((features, credit), -1)
        action_values = _in_chunks(self.policy.action_values, features)
        values = (logits.softmax(2) * action_values).sum(2)
        taken_values = action_values[:-1].gather(2, actions[..., None])[..., 0]
        errors = rewards + self.gamma * values[1:] - taken_values
        advantages = taken_values + self.accumulated(errors) - values[:-1]
        return self.kept_samples(features[:-1], logits[:-1], actions, values[:-1], advantages)


def _cached_after(features: Tensor, actions: Tensor) -> Tensor:
    """From (..., 1 + C, columns), take the (..., C, columns) of the files that `actions` leave."""
    is_replaced = actions[..., None] == torch.arange(1, features.shape[-2])
    return torch.where(is_replaced[..., None], features[..., :1, :], features[..., 1:, :])


def _in_chunks(network: Callable[[Tensor], Tensor], features: Tensor) -> Tensor:
    """Apply a network to (steps, K, 1 + C, columns), and return (steps, K, 1 + C)."""
    outputs = [network(part) for part in torch.split(features.flatten(0, 1), _USERS_PER_CHUNK)]
    return torch.cat(outputs).reshape(features.shape[:-1])


def _observe(batch: PlacementBatch, memory: MemoryFeatures) -> Floats32:
    """Return the agent's features of the present phase, and each file's true share."""
    states = batch.states
    side_m = batch.scenario.cell_side_m
    received = states.requested[0]
    help_distance = batch.scenario.help_distance_m / side_m
    seen = memory.update(states.position_m[0] / side_m, received, states.cached[0], help_distance)
    files, _ = list_files(received, states.cached[0])
    true_share = batch.popularity(0)[files] * (files != NO_FILE)
    return np.concatenate((seen, true_share[..., None]), axis=-1, dtype=np.float32)
