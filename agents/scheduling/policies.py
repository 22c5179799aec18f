"""The graph network as a Stable-Baselines3 policy for each environment."""

import inspect
import math
import warnings
from collections.abc import Mapping
from typing import Any, cast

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
from stable_baselines3.common.policies import BasePolicy, MultiInputActorCriticPolicy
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
from .torch_network import LinkGraphNetwork, Tensors

_NEEDS_RAW = (
    "the graph policies read the observation in its own units, so it may not be normalised, "
    "flattened or stacked. For VecNormalize, pass norm_obs=False"
)


# The network reads these entries of an observation by itself, except for the cache hits, which
# do not change the reward.
_USUAL_ENTRIES = frozenset(cast(spaces.Dict, our_observation_space(1, 1, sequential=True)))

# In a smaller batch, a second pass through the network costs more than it saves.
_LEAST_BATCH_TO_SPLIT = 48


def _further_entries(space: spaces.Dict) -> list[str]:
    """Name the added entries that have one value per slot, or one value for all links."""
    shapes = (1,), (spaces.flatdim(space["links"]) // LINK_FEATURES,)
    added = [name for name in space if name not in _USUAL_ENTRIES]
    if unused := [name for name in added if space[name].shape not in shapes]:
        warnings.warn(
            f"a graph policy ignores {', '.join(unused)}; give it shape {shapes[0]} or {shapes[1]}",
            stacklevel=2,
        )
    return [name for name in added if name not in unused]


class _FurtherInputs(nn.Module):
    """Embeds the entries that a task or a wrapper adds to the observation, such as `weights`.

    The network sees each value and its logarithm, because weights and rates span several decades.
    """

    def __init__(self, names: list[str], width: int) -> None:
        super().__init__()
        self.names = names
        self.embed = nn.Linear(2 * len(names), width + 1, bias=False)
        with torch.no_grad():
            self.embed.weight[-1] = 0.0
            if "weights" in names:  # the untrained policy already favours heavy links
                self.embed.weight[-1, len(names) + names.index("weights")] = 1.0

    def forward(self, observation: Tensors) -> Tensor:
        """Return what to add to each link's state, followed by what to add to its logit."""
        values = torch.stack(torch.broadcast_tensors(*map(observation.get, self.names)), 2)  # type: ignore[no-untyped-call]
        embedded: Tensor = self.embed(torch.cat((values, (values.abs() + 1e-4).log() / 2.0), 2))
        return embedded


class _GraphExtractor(BaseFeaturesExtractor):
    """The whole network, as SB3's feature extractor: the logits, then the value."""

    def __init__(
        self,
        observation_space: spaces.Dict,
        width: int = 48,
        depth: int = 8,
        features: str = "original",
        split_by_size: bool = True,
    ) -> None:
        super().__init__(observation_space, features_dim=1)
        checks.one_of("features", features, FEATURES)
        sequential = "admitted" in observation_space.spaces
        self.network = LinkGraphNetwork(sequential, width, depth, features)
        names = _further_entries(observation_space)
        self.further = _FurtherInputs(names, width) if names else None
        self._splits_by_size = split_by_size

    def forward(self, observation: Tensors) -> Tensor:
        in_use = observation["links"][:, IN_USE::LINK_FEATURES]
        if ((in_use != 0) & (in_use != 1)).any():
            raise ValueError(_NEEDS_RAW)
        # The network pads a batch to its largest phase, so the smaller phases run apart.
        sizes, order = in_use.sum(1).sort(stable=True)
        may_split = self._splits_by_size and len(sizes) >= _LEAST_BATCH_TO_SPLIT
        if not may_split or sizes[len(sizes) // 2] > 0.85 * sizes[-1]:
            return self._outputs(observation)
        parts = [
            self._outputs({name: part[rows] for name, part in observation.items()})
            for rows in torch.split(order, math.ceil(0.6 * len(order)))
        ]
        return torch.cat(parts)[order.argsort()]

    def _outputs(self, observation: Tensors) -> Tensor:
        further = None if self.further is None else self.further(observation)
        return torch.cat(self.network(observation, further), 1)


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
    algorithm = _algorithm_being_set_up()
    normaliser = algorithm and algorithm.get_vec_normalize_env()
    normalised = set(normaliser.norm_obs_keys or ()) if normaliser and normaliser.norm_obs else ()
    if any(given.get(name) != ours[name] or name in normalised for name in needed):
        raise ValueError(f"{_NEEDS_RAW}. They need the keys {', '.join(sorted(needed))}")
    if algorithm and "weights" not in given and _starts_on_weighted_links(algorithm):
        raise ValueError(
            "the links of these problems have weights, which decide the reward but are not in the "
            "observation. Wrap the environment in d2denv.wrappers.WeightsObservation, or leave the "
            "weights out with ignore_weights=True or problem.with_weights(None)"
        )
    fixed = {"features_extractor_class": _GraphExtractor, "net_arch": [], "ortho_init": False}
    ignored = [name for name in fixed if options.get(name) and options[name] != fixed[name]]
    if ignored:
        warnings.warn(
            f"a graph policy ignores {', '.join(ignored)}; size it with features_extractor_kwargs",
            stacklevel=3,
        )
    return options | fixed


def _algorithm_being_set_up() -> BaseAlgorithm | None:
    """Find the algorithm that is making this policy.

    SB3 hands a policy only the spaces, which show neither a `VecNormalize` nor hidden weights.
    """
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name != "_setup_model":
        frame = frame.f_back
    algorithm = None if frame is None else frame.f_locals.get("self")
    return algorithm if isinstance(algorithm, BaseAlgorithm) else None


def _starts_on_weighted_links(algorithm: BaseAlgorithm) -> bool:
    envs = algorithm.env
    if envs is None or algorithm.num_timesteps:  # a saved model must still load
        return False
    return envs.has_attr("is_weighted") and any(envs.get_attr("is_weighted"))


class _NetworkAsPolicy(BasePolicy):
    """What the two policies share. It comes before SB3's class among their bases."""

    action_net: Any
    value_net: Any

    def _use_network_heads(self: Any, lr_schedule: Schedule) -> None:
        """Replace SB3's linear heads, whose size would tie the parameters to `max_links`."""
        self._build_mlp_extractor()
        self.action_net, self.value_net = _Columns(slice(0, -1)), _Columns(slice(-1, None))
        self._make_optimizer(lr_schedule(1))

    def _make_optimizer(self: Any, learning_rate: float) -> None:
        options = self.optimizer_kwargs
        self.optimizer = self.optimizer_class(self.parameters(), lr=learning_rate, **options)

    def load_state_dict(
        self: Any, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False
    ) -> Any:
        """Also take the parameters of earlier releases, which have no further inputs."""
        further = self.features_extractor.further
        if further is not None and "features_extractor.further.embed.weight" not in state_dict:
            warnings.warn(
                f"this model was trained without {', '.join(further.names)}, and so ignores that "
                "part of the observation; a new model uses it",
                stacklevel=2,
            )
            self.pi_features_extractor.further = self.vf_features_extractor.further = None
            self._make_optimizer(self.optimizer.defaults["lr"])
        return nn.Module.load_state_dict(self, state_dict, strict, assign)


def _extracted(observation: Any, extractor: nn.Module) -> Tensor:
    """SB3's own preparation refuses the keys that our training adds to the observation."""
    features: Tensor = extractor({name: part.float() for name, part in observation.items()})
    return features


def network_of(policy: Any) -> LinkGraphNetwork:
    """The network inside one of these policies."""
    network: LinkGraphNetwork = policy.features_extractor.network
    return network


class LinkGraphPolicy(_NetworkAsPolicy, MultiInputActorCriticPolicy):
    """The graph network as a policy for `PPO`, on any environment with one action per link slot.

    A link's logit gives the probability that it is on. With powers, it is the mean of a Gaussian
    x, and the action is tanh(x / 2). All links share one learned standard deviation.

    The network also reads every added entry of the observation that has one value per slot or a
    single value: the `weights` of `WeightsObservation`, and those of `D2DPairsFair-v0` with its
    `rates` and `time_left`. Such a model is scored only on the sizes of its training.

    Args:
        *arguments: The spaces and the learning-rate schedule, which SB3 passes.
        **options: SB3's `policy_kwargs`. Its `features_extractor_kwargs` takes the network's
            `width`, `depth` and `features`.

    Raises:
        ValueError: If the actions are another environment's, the observations are normalised,
            flattened or stacked, or the links have weights that the observation lacks.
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
        self._use_network_heads(lr_schedule)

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


class MaskableLinkGraphPolicy(_NetworkAsPolicy, MaskableMultiInputActorCriticPolicy):
    """The graph network as a policy for `MaskablePPO` on `D2DCacheSequential-v0`.

    It reads added entries of the observation as `LinkGraphPolicy` does.

    Args:
        *arguments: The spaces and the learning-rate schedule, which SB3 passes.
        **options: SB3's `policy_kwargs`. Its `features_extractor_kwargs` takes the network's
            `width`, `depth` and `features`.

    Raises:
        ValueError: If the actions are another environment's, the observations are normalised,
            flattened or stacked, or the links have weights that the observation lacks.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **_graph_options(arguments, options, sequential=True))

    def _build(self, lr_schedule: Schedule) -> None:
        self._use_network_heads(lr_schedule)

    def extract_features(self, obs: Any, features_extractor: Any = None) -> Any:
        if not self.share_features_extractor:
            return super().extract_features(obs, features_extractor)
        return _extracted(obs, features_extractor or self.features_extractor)

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> MaskableCategoricalDistribution:
        logits = self.action_net(latent_pi)  # as many as the observation has slots
        return MaskableCategoricalDistribution(logits.shape[1]).proba_distribution(logits)


def is_plain_graph_policy(policy: Any) -> bool:
    """Whether this is a graph policy without further inputs, so that its network runs alone."""
    return isinstance(policy, _NetworkAsPolicy) and policy.features_extractor.further is None


def agent_from_policy(policy: object) -> GraphAgent | None:
    """Take the network out of a graph policy. Return None for any other policy."""
    return GraphAgent(network_of(policy).to_numpy(), {}) if is_plain_graph_policy(policy) else None
