"""The graph network as a Stable-Baselines3 policy for each environment."""

import inspect
import warnings
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.distributions import MaskableCategoricalDistribution
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.distributions import (
    BernoulliDistribution,
    DiagGaussianDistribution,
    TanhBijector,
)
from stable_baselines3.common.policies import MultiInputActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor, nn

from d2denv.core.spaces import observation_space as our_observation_space
from d2denv.kernels.observe import IN_USE, LINK_FEATURES
from d2denv.support import checks
from d2denv.tasks.power.actions import scale_keywords

from ..networks import UNUSED_LOGIT
from .agent import GraphAgent
from .features import FEATURES
from .torch_network import LinkGraphNetwork

_NEEDS_RAW = (
    "the graph policies read the observation in its own units, so it may not be normalised, "
    "flattened or stacked. For VecNormalize, pass norm_obs=False"
)


class _GraphExtractor(BaseFeaturesExtractor):
    """The whole network, as SB3's feature extractor: the logits, then the value."""

    def __init__(
        self,
        observation_space: spaces.Dict,
        width: int = 48,
        depth: int = 8,
        features: str = "original",
    ) -> None:
        super().__init__(observation_space, features_dim=1)
        checks.one_of("features", features, FEATURES)
        sequential = "admitted" in observation_space.spaces
        self.network = LinkGraphNetwork(sequential, width, depth, features)

    def forward(self, observation: dict[str, Tensor]) -> Tensor:
        links = observation["links"].unflatten(1, (-1, LINK_FEATURES))  # type: ignore[no-untyped-call]
        in_use = links[:, :, IN_USE]
        if ((in_use != 0) & (in_use != 1)).any():
            raise ValueError(_NEEDS_RAW)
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


class _UsedSlotsTanhGaussian(DiagGaussianDistribution):
    """The action is tanh(x / 2), with x Gaussian around the slot's logit.

    On the linear scale the power is then sigmoid(x) of its limit, so weak powers are explored in
    dB. The density is that of x. It differs from the action's by a factor that PPO's ratio cancels.
    """

    def sample(self) -> Tensor:
        return torch.tanh(super().sample() / 2.0)

    def mode(self) -> Tensor:
        return torch.tanh(super().mode() / 2.0)

    def log_prob(self, actions: Tensor) -> Tensor:
        unsquashed = 2.0 * TanhBijector.inverse(actions)
        return self._sum_of_used(self.distribution.log_prob(unsquashed))  # type: ignore[no-untyped-call]

    def entropy(self) -> Tensor:
        return self._sum_of_used(self.distribution.entropy())  # type: ignore[no-untyped-call]

    def _sum_of_used(self, per_slot: Tensor) -> Tensor:
        return per_slot.masked_fill(self.distribution.mean <= UNUSED_LOGIT, 0.0).sum(1)


def _graph_options(
    arguments: tuple[Any, ...], options: dict[str, Any], sequential: bool
) -> dict[str, Any]:
    """SB3's options for a graph policy, once it is sure to work on their spaces."""
    named = dict(zip(("observation_space", "action_space"), arguments, strict=False)) | options
    observations = named["observation_space"]
    actions = named["action_space"]
    is_per_link = isinstance(actions, spaces.MultiBinary) or bool(scale_keywords(actions))
    if not (isinstance(actions, spaces.Discrete) if sequential else is_per_link):
        raise ValueError(
            "LinkGraphPolicy is for the MultiBinary actions of D2DCache-v0 and for powers, and "
            f"MaskableLinkGraphPolicy for D2DCacheSequential-v0; got {type(actions).__name__}"
        )
    if options.get("use_sde"):
        raise ValueError(
            "the graph policies have no state-dependent exploration; leave use_sde out"
        )
    slots = spaces.flatdim(actions) - sequential
    ours: Any = our_observation_space(1, slots, sequential=sequential)
    needed = set(ours) - {"cache_hits"}
    given = observations.spaces if isinstance(observations, spaces.Dict) else {}
    if any(given.get(name) != ours[name] for name in needed) or needed & _normalised_keys():
        raise ValueError(f"{_NEEDS_RAW}. They need the keys {', '.join(sorted(needed))}")
    fixed = {"features_extractor_class": _GraphExtractor, "net_arch": [], "ortho_init": False}
    ignored = [name for name in fixed if options.get(name) and options[name] != fixed[name]]
    if ignored:
        warnings.warn(
            f"a graph policy ignores {', '.join(ignored)}; size it with features_extractor_kwargs",
            stacklevel=3,
        )
    return options | fixed


def _normalised_keys() -> set[str]:
    """What the `VecNormalize` of the algorithm that is making this policy would change.

    SB3 hands a policy only the spaces, which `VecNormalize` leaves as they are.
    """
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name != "_setup_model":
        frame = frame.f_back
    algorithm = None if frame is None else frame.f_locals.get("self")
    normaliser = algorithm.get_vec_normalize_env() if isinstance(algorithm, BaseAlgorithm) else None
    return set(normaliser.norm_obs_keys or ()) if normaliser and normaliser.norm_obs else set()


def _use_network_heads(policy: Any, lr_schedule: Schedule) -> None:
    """Take the place of SB3's linear heads, whose size would tie the weights to `max_links`."""
    policy._build_mlp_extractor()
    policy.action_net, policy.value_net = _Columns(slice(0, -1)), _Columns(slice(-1, None))
    policy.optimizer = policy.optimizer_class(
        policy.parameters(), lr=lr_schedule(1), **policy.optimizer_kwargs
    )


def _extracted(observation: Any, extractor: nn.Module) -> Tensor:
    """SB3's own preparation refuses the keys that our training adds to the observation."""
    features: Tensor = extractor({name: part.float() for name, part in observation.items()})
    return features


def network_of(policy: Any) -> LinkGraphNetwork:
    """The network inside one of these policies."""
    network: LinkGraphNetwork = policy.features_extractor.network
    return network


class LinkGraphPolicy(MultiInputActorCriticPolicy):
    """The graph network as a policy for `PPO` on `D2DCache-v0`, `D2DPairs-v0` or a continuous form.

    A link's logit gives the probability that it is on. With powers, it is the mean of a Gaussian
    x, and the action is tanh(x / 2). All links share one learned standard deviation.

    Args:
        *arguments: The spaces and the learning-rate schedule, which SB3 passes.
        **options: SB3's `policy_kwargs`. Its `features_extractor_kwargs` takes the network's
            `width`, `depth` and `features`.

    Raises:
        ValueError: If the actions are another environment's, or the observations are normalised,
            flattened or stacked.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **_graph_options(arguments, options, sequential=False))

    def _build(self, lr_schedule: Schedule) -> None:
        slots = spaces.flatdim(self.action_space)
        if isinstance(self.action_space, spaces.Box):
            self.action_dist = _UsedSlotsTanhGaussian(slots)
            self.log_std = nn.Parameter(torch.full((1,), float(self.log_std_init)))
        else:
            self.action_dist = _UsedSlotsBernoulli(slots)
        _use_network_heads(self, lr_schedule)

    def evaluate_actions(
        self, obs: PyTorchObs, actions: Tensor
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        """As in SB3, but each observation may have several consecutive actions."""
        actor = critic = _extracted(obs, self.pi_features_extractor)
        if not self.share_features_extractor:
            critic = _extracted(obs, self.vf_features_extractor)
        actor, critic = (
            one.repeat_interleave(len(actions) // len(one), 0) for one in (actor, critic)
        )
        distribution = self._get_action_dist_from_latent(actor)
        return self.value_net(critic), distribution.log_prob(actions), distribution.entropy()


class MaskableLinkGraphPolicy(MaskableMultiInputActorCriticPolicy):
    """The graph network as a policy for `MaskablePPO` on `D2DCacheSequential-v0`.

    Args:
        *arguments: The spaces and the learning-rate schedule, which SB3 passes.
        **options: SB3's `policy_kwargs`. Its `features_extractor_kwargs` takes the network's
            `width`, `depth` and `features`.

    Raises:
        ValueError: If the actions are another environment's, or the observations are normalised,
            flattened or stacked.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **_graph_options(arguments, options, sequential=True))

    def _build(self, lr_schedule: Schedule) -> None:
        _use_network_heads(self, lr_schedule)

    def extract_features(self, obs: Any, features_extractor: Any = None) -> Any:
        if not self.share_features_extractor:
            return super().extract_features(obs, features_extractor)
        return _extracted(obs, features_extractor or self.features_extractor)

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> MaskableCategoricalDistribution:
        logits = self.action_net(latent_pi)  # as many as the observation has slots
        return MaskableCategoricalDistribution(logits.shape[1]).proba_distribution(logits)


def agent_from_policy(policy: object) -> GraphAgent | None:
    """Take the network out of a graph policy. Return None for any other policy."""
    is_graph = isinstance(policy, LinkGraphPolicy | MaskableLinkGraphPolicy)
    return GraphAgent(network_of(policy).to_numpy(), {}) if is_graph else None
