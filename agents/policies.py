"""The graph network as a Stable-Baselines3 policy for each environment."""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.distributions import MaskableCategoricalDistribution
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3.common.distributions import BernoulliDistribution
from stable_baselines3.common.policies import MultiInputActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor, nn

from .network import UNUSED_LOGIT, LinkGraphNetwork


class _GraphExtractor(BaseFeaturesExtractor):
    """The whole network, as SB3's feature extractor: the logits, then the value."""

    def __init__(self, observation_space: spaces.Dict, width: int = 48, depth: int = 8) -> None:
        super().__init__(observation_space, features_dim=1)
        self.network = LinkGraphNetwork("admitted" in observation_space.spaces, width, depth)

    def forward(self, observation: dict[str, Tensor]) -> Tensor:
        return torch.cat(self.network(observation), 1)


class _Columns(nn.Module):
    def __init__(self, columns: slice) -> None:
        super().__init__()
        self.columns = columns

    def forward(self, features: Tensor) -> Tensor:
        return features[:, self.columns]


class _UsedSlotsBernoulli(BernoulliDistribution):
    """The environment ignores the bits of unused slots, so the log-probability does too."""

    def log_prob(self, actions: Tensor) -> Tensor:
        return super().log_prob(actions * (self.distribution.logits > UNUSED_LOGIT))


def _graph_options(options: dict[str, Any]) -> dict[str, Any]:
    return options | {
        "features_extractor_class": _GraphExtractor,
        "net_arch": [],
        "ortho_init": False,
    }


def _use_network_heads(policy: Any, lr_schedule: Schedule) -> None:
    """Take the place of SB3's linear heads, whose size would tie the weights to `max_links`."""
    policy._build_mlp_extractor()
    policy.action_net, policy.value_net = _Columns(slice(0, -1)), _Columns(slice(-1, None))
    policy.optimizer = policy.optimizer_class(
        policy.parameters(), lr=lr_schedule(1), **policy.optimizer_kwargs
    )


def network_of(policy: Any) -> LinkGraphNetwork:
    """The network inside one of these policies."""
    network: LinkGraphNetwork = policy.features_extractor.network
    return network


class LinkGraphPolicy(MultiInputActorCriticPolicy):
    """For `PPO` on `D2DCache-v0`. `features_extractor_kwargs` takes `width` and `depth`."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **_graph_options(options))

    def _build(self, lr_schedule: Schedule) -> None:
        self.action_dist = _UsedSlotsBernoulli(spaces.flatdim(self.action_space))
        _use_network_heads(self, lr_schedule)

    def evaluate_actions(
        self, obs: PyTorchObs, actions: Tensor
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        """As in SB3, but each observation may have several consecutive actions."""
        features = self.extract_features(obs)
        assert isinstance(features, Tensor)
        features = features.repeat_interleave(len(actions) // len(features), 0)
        distribution = self._get_action_dist_from_latent(features)
        return self.value_net(features), distribution.log_prob(actions), distribution.entropy()


class MaskableLinkGraphPolicy(MaskableMultiInputActorCriticPolicy):
    """For `MaskablePPO` on `D2DCacheSequential-v0`, with the same options."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **_graph_options(options))

    def _build(self, lr_schedule: Schedule) -> None:
        _use_network_heads(self, lr_schedule)

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> MaskableCategoricalDistribution:
        logits = self.action_net(latent_pi)  # as many as the observation has slots
        return MaskableCategoricalDistribution(logits.shape[1]).proba_distribution(logits)
