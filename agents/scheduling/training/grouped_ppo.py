"""SB3's PPO and MaskablePPO, with several sampled actions per phase in place of a critic.

Rewards differ far more between phases than between actions in one phase. So the advantage of a
sample is its reward minus the mean reward of the samples in the same phase. Only the rollout is
ours. The update is SB3's PPO (Schulman et al., "Proximal Policy Optimization Algorithms",
arXiv:1707.06347).
"""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableDictRolloutBufferSamples
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.type_aliases import DictRolloutBufferSamples
from torch import Tensor
from torch.distributions import Bernoulli, Categorical, Distribution
from torch.nn import functional

from d2denv.core.spaces import Observation
from d2denv.support.arrays import Bools, Ints

from ...policies import network_of
from ..inputs import roll_out_sequentially
from ..torch_network import LinkGraphNetwork, as_tensors
from .phases import PhaseGroup

_Minibatch = DictRolloutBufferSamples | MaskableDictRolloutBufferSamples


class _RolloutBuffer:
    """Replaces SB3's rollout buffer, which would store the observation again for every sample."""

    def __init__(self, minibatches: list[_Minibatch]) -> None:
        self._minibatches = minibatches
        self.returns = torch.cat([samples.returns for samples in minibatches]).numpy()
        self.values = torch.cat([samples.old_values for samples in minibatches]).numpy()

    def get(self, batch_size: int) -> Iterator[_Minibatch]:
        return iter(self._minibatches)


class _GroupedRollouts(OnPolicyAlgorithm):
    """Collects one minibatch per group of phases. Set the two attributes before `learn`."""

    draw_groups: Callable[[], list[PhaseGroup]]
    samples_per_phase: int

    def collect_rollouts(
        self, env: object, callback: BaseCallback, *unused: object, **unused_options: object
    ) -> bool:
        callback.on_rollout_start()
        network = network_of(self.policy)
        with torch.no_grad():
            buffer = _RolloutBuffer([self._sample(network, group) for group in self.draw_groups()])
        self.rollout_buffer = buffer  # type: ignore[assignment]
        self.num_timesteps += len(buffer.returns)
        self.logger.record("rollout/mean_return", float(buffer.returns.mean()))
        keep_going = callback.on_step()
        callback.on_rollout_end()
        return keep_going

    def _sample(self, network: LinkGraphNetwork, group: PhaseGroup) -> _Minibatch:
        raise NotImplementedError

    def _rewards_and_baselines(self, group: PhaseGroup, admitted: Bools) -> tuple[Tensor, Tensor]:
        rewards = torch.from_numpy(group.rewards(admitted))
        means = rewards.view(-1, self.samples_per_phase).mean(1)
        return rewards.float(), means.repeat_interleave(self.samples_per_phase).float()


class GroupedPPO(_GroupedRollouts, PPO):
    """PPO for `LinkGraphPolicy`. A sample is one action, which admits a set of links."""

    def _sample(self, network: LinkGraphNetwork, group: PhaseGroup) -> _Minibatch:
        observation = as_tensors(group.observation)
        logits = network(observation)[0].repeat_interleave(self.samples_per_phase, 0)
        distribution: Distribution = Bernoulli(logits=logits)
        actions = distribution.sample()
        rewards, baselines = self._rewards_and_baselines(group, actions.bool().numpy())
        log_prob = distribution.log_prob(actions).sum(1)
        return DictRolloutBufferSamples(
            observation, actions, baselines, log_prob, rewards - baselines, rewards
        )


class GroupedMaskablePPO(_GroupedRollouts, MaskablePPO):
    """For `MaskableLinkGraphPolicy`. A sample is an episode, whose steps share its advantage."""

    def _sample(self, network: LinkGraphNetwork, group: PhaseGroup) -> _Minibatch:
        log_probs = []

        def sample_actions(observation: Observation) -> Ints:
            distribution: Distribution = Categorical(logits=network(as_tensors(observation))[0])
            actions = distribution.sample()
            log_probs.append(distribution.log_prob(actions))
            return actions.numpy()

        admitted = np.zeros((len(group.phases) * self.samples_per_phase, group.slots), np.bool_)
        steps = roll_out_sequentially(group.observation, group.problems, admitted, sample_actions)
        running_episodes, observations, actions = zip(*steps, strict=True)
        episode_of_step = np.concatenate(running_episodes)
        rewards, baselines = self._rewards_and_baselines(group, admitted)
        observation = as_tensors(
            {key: np.concatenate([step[key] for step in observations]) for key in observations[0]}
        )
        return MaskableDictRolloutBufferSamples(
            observations=observation,
            actions=torch.from_numpy(np.concatenate(actions)),
            old_values=baselines[episode_of_step],
            old_log_prob=torch.cat(log_probs),
            advantages=(rewards - baselines)[episode_of_step],
            returns=rewards[episode_of_step],
            action_masks=functional.pad(observation["allowed"], (0, 1), value=1).bool(),
        )
