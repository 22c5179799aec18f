"""Training a placement agent with memory: first its forecast, and then its policy.

The forecast learns by the likelihood of later requests. Requests do not depend on what users cache,
so this needs no policy and no deliveries, and is far cheaper than reinforcement learning.

The policy learns by PPO. A cache earns about 0.1 requests per phase, in whole requests, so its
sampled marginal credit is mostly noise. A model therefore learns the expected credit from such
samples, and PPO takes the model's prediction as the reward. It also saves most of the deliveries
that the samples cost. This model and the critic see the true popularity. The policy does not, and
only the policy and the forecast are saved.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Categorical, Distribution

from d2denv.kernels.types import NO_FILE
from d2denv.model.seeds import next_key
from d2denv.support.arrays import Floats, Floats32, Ints
from d2denv.tasks.placement.observation import list_files
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.simulator import PlacementBatch

from ..training.loop import Samples
from ..training.trainer import Provenance, learning_rate_factor
from .memory_network import (
    FORECAST_DISCOUNTS,
    MemoryArchitecture,
    MemoryFeatures,
    forecast_log_counts,
    memory_logits,
)
from .request_history import LOG_COUNT, RequestHistory
from .settings import PlacementSettings
from .torch_network import DISCOUNT, TRUE_SHARE, MemoryPolicy, pad_caches, true_score
from .trainer import Episode, PlacementTrainer

# Enough episodes that every part of a mix is among them.
_FORECAST_PHASES_PER_FIT = 12_000
_FORECAST_LEARNING_RATE = 3e-3
_PHASES_PER_EPISODE = 16
_FILES_PER_PHASE = 192
_EXAMPLES_PER_BATCH = 1024
# Later requests have too little weight to be worth counting.
_LONGEST_HORIZON = 60


_CREDITS_PER_BATCH = 1024
# Most credits are 0. Only this share of those is kept, with a larger weight.
_KEPT_SHARE_OF_ZEROS = 0.4
# So many users at a time fit the processor's cache.
_USERS_PER_CHUNK = 2048
# The error of a credit is divided by its variance, which is about this plus its true score.
_LEAST_VARIANCE = 0.02


class MemoryTrainer(PlacementTrainer):
    """Trains the forecast as its warm start. PPO then trains the policy, and not the forecast."""

    policy: MemoryPolicy
    steps_per_update = 1600
    steps_per_credit = 2
    samples_per_minibatch = 1024
    epochs = 4
    discount = DISCOUNT
    gae_lambda = 0.85
    clip_range = 0.3

    def __init__(self, settings: PlacementSettings, saved: Provenance | None) -> None:
        super().__init__(settings, saved)
        self.warm_start_phases = settings.forecast_phases

    def make_policy(self) -> MemoryPolicy:
        architecture = MemoryArchitecture(self.settings.width, self.settings.depth)
        return MemoryPolicy(architecture, self.learning_rate(1.0))

    def imitate(self, remaining: float) -> int:
        """Fit the forecast in two passes over fresh episodes, and return their number of phases."""
        wanted = min(_FORECAST_PHASES_PER_FIT, remaining * self.warm_start_phases)
        phases = 0
        episodes = []
        while phases < wanted:
            scenario = self.draw_scenario()
            episodes.append(draw_examples(scenario, self.rng))
            phases += scenario.phases_per_episode
        inputs, later_counts = (
            torch.from_numpy(np.concatenate(one)) for one in zip(*episodes, strict=True)
        )
        learning_rate = _FORECAST_LEARNING_RATE * learning_rate_factor(remaining)
        for part in self._two_passes(len(inputs), _EXAMPLES_PER_BATCH):
            loss = forecast_loss(dict(self.network), inputs[part], later_counts[part])
            self.descend(loss, learning_rate, max_norm=1.0)
        return phases

    def collect_episodes(self) -> list[Samples[Tensor]]:
        episodes = [self.play(scenario, steps) for scenario, steps in self.draw_episodes()]
        self._fit_credit(episodes)
        return [self._with_expected_advantages(episode) for episode in episodes]

    def watch(
        self, batch: PlacementBatch, weights: Mapping[str, Floats32]
    ) -> Iterator[tuple[Floats32, Floats32]]:
        """Each file's true share follows the agent's features, for the critic and the credit."""
        memory = MemoryFeatures(weights)
        side_m = batch.scenario.cell_side_m
        help_distance = batch.scenario.help_distance_m / side_m
        while True:
            received = batch.states.requested[0]
            cached = batch.states.cached[0]
            position = batch.states.position_m[0] / side_m
            seen = memory.update(position, received, cached, help_distance)
            files, _ = list_files(received, cached)
            true_share = batch.popularity(0)[files] * (files != NO_FILE)
            features = np.concatenate((seen, true_share[..., None]), axis=-1, dtype=np.float32)
            yield features, memory_logits(np, weights, features[..., :TRUE_SHARE])

    def evaluate(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        logits = self.policy.logits(observations)
        distribution: Distribution = Categorical(logits=logits, validate_args=False)
        values = self.policy.action_values(observations).gather(1, actions[:, None])[:, 0]
        return values, distribution.log_prob(actions), distribution.entropy()

    def _fit_credit(self, episodes: list[Episode]) -> None:
        """Make two passes of weighted least squares through the sampled credits."""
        caches, sampled = zip(*map(self._credit_samples, episodes), strict=True)
        cached = torch.cat(pad_caches(list(caches)))
        credits = torch.cat(sampled)
        weight = torch.where(credits == 0.0, 1.0 / _KEPT_SHARE_OF_ZEROS, 1.0)
        weight /= true_score(cached).sum(1) + _LEAST_VARIANCE
        for part in self._two_passes(len(credits), _CREDITS_PER_BATCH):
            error = self.policy.expected_credit(cached[part]).sum(1) - credits[part]
            self.policy.optimizer.zero_grad()
            torch.autograd.backward((weight[part] * error.square()).mean())
            self.policy.optimizer.step()

    def _two_passes(self, count: int, batch_size: int) -> Iterator[Tensor]:
        """Yield batches of the indices below `count`, in two passes of random order."""
        for _ in range(2):
            yield from torch.split(torch.from_numpy(self.rng.permutation(count)), batch_size)

    def _credit_samples(self, episode: Episode) -> tuple[Tensor, Tensor]:
        """Return the (n, C, columns) features of n caches, and the (n,) credits that they got."""
        kept = torch.from_numpy(self.rng.random(episode.credits.shape) < _KEPT_SHARE_OF_ZEROS)
        kept |= episode.credits != 0.0
        features = episode.features[: -1 : self.steps_per_credit][kept]
        actions = episode.actions[:: self.steps_per_credit][kept]
        return _cached_after(features, actions), episode.credits[kept]

    @torch.no_grad()
    def _with_expected_advantages(self, episode: Episode) -> Samples[Tensor]:
        """Compute lambda-returns, with the mean over the next action (van Seijen et al., 2009)."""
        features, logits, actions, _ = episode
        credit = _in_chunks(self.policy.expected_credit, features)[..., None]
        rewards = _cached_after(credit[:-1], actions).sum((2, 3))
        features = torch.cat((features, credit), -1)
        action_values = _in_chunks(self.policy.action_values, features)
        values = (logits.softmax(2) * action_values).sum(2)
        taken_values = action_values[:-1].gather(2, actions[..., None])[..., 0]
        errors = rewards + self.discount * values[1:] - taken_values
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


class Examples(NamedTuple):
    """n files at some moments, and what became of them."""

    inputs: Floats32  # (n, FORECAST_INPUTS)
    later_counts: Floats32  # (n, 2), the file's discounted share of the later requests, as a count


def draw_examples(scenario: PlacementScenario, rng: np.random.Generator) -> Examples:
    """Draw the requests of one episode, and return examples from some of its phases."""
    batch = PlacementBatch(scenario, 1)
    batch.start([next_key(rng)], batch.phases.rows)
    first_caches = batch.states.cached[0].copy()
    requests = batch.skip_through_requests()[0]
    # Early phases are chosen more often, because caches change most in them.
    chosen = (rng.random(_PHASES_PER_EPISODE) ** 1.5 * (len(requests) - 1)).astype(np.int64)
    history = RequestHistory()
    examples = []
    for phase in range(chosen.max() + 1):
        history.update(requests[phase], first_caches)
        for _ in range(np.count_nonzero(chosen == phase)):
            files = _choose_files(requests[: phase + 1], first_caches, rng)
            shares = _later_shares(requests[phase + 1 :], files)
            later_counts = (shares * math.exp(history.log_total)).astype(np.float32)
            examples.append(Examples(history.inputs(files), later_counts))
    return Examples._make(map(np.concatenate, zip(*examples, strict=True)))


def _choose_files(requests: Ints, first_caches: Ints, rng: np.random.Generator) -> Ints:
    """Choose files such as users have: just received, received earlier, or held from the start."""
    sources = (requests[-1], 0.45), (requests[-40:], 0.45), (first_caches, 0.1)
    files = np.concatenate(
        [rng.choice(pool.ravel(), round(share * _FILES_PER_PHASE)) for pool, share in sources]
    )
    return np.asarray(files[files != NO_FILE])


def _later_shares(later: Ints, files: Ints) -> Floats:
    """Return (files, 2): each file's share of the `later` requests, under each discount."""
    later = later[:_LONGEST_HORIZON]
    shares = np.empty((len(files), len(FORECAST_DISCOUNTS)))
    for column, discount in enumerate(FORECAST_DISCOUNTS):
        discounts = np.repeat(discount ** np.arange(len(later)), later.shape[1])
        counts = np.bincount(later.ravel() - NO_FILE, discounts, files.max(initial=0) + 2)[1:]
        shares[:, column] = counts[files] / max(counts.sum(), 1e-300)
    return shares


def forecast_loss(weights: Mapping[str, Tensor], inputs: Tensor, later_counts: Tensor) -> Tensor:
    """Return the mean negative Poisson log-likelihood of the later counts, up to a constant.

    A popular file is chosen more often, and its likelihood is steeper too. Dividing by its count
    so far removes one of the two, so that a few top files do not decide the loss.
    """
    log_counts = forecast_log_counts(torch, weights, inputs)
    loss = log_counts.exp() - later_counts * log_counts
    return (loss / (inputs[:, LOG_COUNT, None].exp() + 4.0)).mean()
