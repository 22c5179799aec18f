"""SB3's PPO and MaskablePPO, fed with several tries on each phase.

Phases differ in value far more than actions do. So a try's advantage is its reward less the mean
of the tries on the same phase, and no critic is needed. The updates are SB3's own.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableDictRolloutBufferSamples
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import DictRolloutBufferSamples
from torch import Tensor
from torch.distributions import Bernoulli, Categorical
from torch.nn import functional

from d2denv.simulator.spaces import Observation
from d2denv.support.arrays import Ints

from ..gnn.inputs import roll_out_sequentially
from ..gnn.torch_network import LinkGraphNetwork, as_tensors
from ..policies import network_of
from .phases import PhaseGroup, TrainingPhases


class _Minibatches:
    """Stands in for SB3's rollout buffer, which would store one observation for every try."""

    def __init__(self, minibatches: list[Any]) -> None:
        self._minibatches = minibatches
        self.returns = torch.cat([samples.returns for samples in minibatches]).numpy()
        self.values = torch.cat([samples.old_values for samples in minibatches]).numpy()

    def get(self, batch_size: int) -> Iterator[Any]:
        return iter(self._minibatches)


class _GroupedRollouts:
    """Replaces the collection step of an on-policy algorithm."""

    source: TrainingPhases
    tries: int
    num_timesteps: int
    policy: Any
    rollout_buffer: Any
    logger: Any

    def collect_rollouts(
        self, env: Any, callback: BaseCallback, *unused: Any, **options: Any
    ) -> bool:
        callback.on_rollout_start()
        with torch.no_grad():
            minibatches = [
                self._play(network_of(self.policy), group) for group in self.source.draw()
            ]
        self.rollout_buffer = _Minibatches(minibatches)
        self.num_timesteps += len(self.rollout_buffer.returns)
        self.logger.record("rollout/mean_return", float(self.rollout_buffer.returns.mean()))
        keep_going = callback.on_step()
        callback.on_rollout_end()
        return keep_going

    def _play(self, network: LinkGraphNetwork, group: PhaseGroup) -> Any:
        raise NotImplementedError

    def _rewards_and_baselines(self, group: PhaseGroup, admitted: Any) -> tuple[Tensor, Tensor]:
        rewards = torch.from_numpy(group.rewards(admitted))
        baselines = rewards.view(-1, self.tries).mean(1).repeat_interleave(self.tries)
        return rewards.float(), baselines.float()


class GroupedPPO(_GroupedRollouts, PPO):
    """For `LinkGraphPolicy`. Set `source` and `tries` before `learn`."""

    def _play(self, network: LinkGraphNetwork, group: PhaseGroup) -> DictRolloutBufferSamples:
        observation = as_tensors(group.observation)
        logits, _ = network(observation)
        distribution: Any = Bernoulli(logits=logits.repeat_interleave(self.tries, 0))
        actions = distribution.sample()
        rewards, baselines = self._rewards_and_baselines(group, actions.bool().numpy())
        log_prob = distribution.log_prob(actions).sum(1)
        return DictRolloutBufferSamples(
            observation, actions, baselines, log_prob, rewards - baselines, rewards
        )


class GroupedMaskablePPO(_GroupedRollouts, MaskablePPO):
    """For `MaskableLinkGraphPolicy`. Every step of a try gets the advantage of the whole try."""

    def _play(
        self, network: LinkGraphNetwork, group: PhaseGroup
    ) -> MaskableDictRolloutBufferSamples:
        log_probs = []

        def sample(observation: Observation) -> Ints:
            distribution: Any = Categorical(logits=network(as_tensors(observation))[0])
            actions: Tensor = distribution.sample()
            log_probs.append(distribution.log_prob(actions))
            return actions.numpy()

        admitted = np.zeros((len(group.phases) * self.tries, group.slots), np.bool_)
        steps = roll_out_sequentially(group.observation, group.problems, admitted, sample)
        running, seen, actions = zip(*steps, strict=True)
        episode = np.concatenate(running)
        rewards, baselines = (x[episode] for x in self._rewards_and_baselines(group, admitted))
        observation = as_tensors(
            {name: np.concatenate([step[name] for step in seen]) for name in seen[0]}
        )
        return MaskableDictRolloutBufferSamples(
            observation,
            torch.from_numpy(np.concatenate(actions)),
            baselines,
            torch.cat(log_probs),
            rewards - baselines,
            rewards,
            functional.pad(observation["allowed"], (0, 1), value=1).bool(),
        )
