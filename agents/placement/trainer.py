"""Training the placement policy that all users share, by PPO with one trajectory per user.

The team's reward says little about any one of 300 users' choices. So each user's reward is its
marginal credit: the team's reward minus what that would have been with this user's cache empty.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, cast

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.utils import set_random_seed
from torch import Tensor
from torch.distributions import Categorical, Distribution

from d2denv.baselines import placement
from d2denv.core.spaces import Observation
from d2denv.model.seeds import next_key, validation_seeds
from d2denv.support import memory
from d2denv.support.arrays import Floats32, Ints
from d2denv.tasks.placement.observation import FILE_FEATURES
from d2denv.tasks.placement.parts import fitted, trace_records
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.simulator import PlacementBatch
from d2denv.tasks.placement.stretches import for_tuning

from ..mix import Mix
from ..training.loop import PPOTrainer, Samples
from ..training.settings import Settings
from ..training.torch_perceptrons import TorchPerceptrons
from ..training.trainer import (
    LoopState,
    Provenance,
    Validation,
    training_mix,
)
from .agent import placement_agent
from .network import (
    PlacementArchitecture,
    logits_of,
)
from .settings import PlacementSettings
from .torch_network import SharedPolicy, pad_caches

# Each credit needs one more simulated delivery. So at most this many users, chosen at random, get
# theirs in a step. Their credits are scaled up, which keeps the estimate unbiased.
_MOST_CREDITS = 48
# Most received files are clearly not worth caching. A choice whose most probable action has at
# least this probability teaches the actor little, so only a few such choices are kept.
_CLEAR_PROBABILITY = 0.99
_KEPT_FRACTION_OF_CLEAR = 0.05
# A part of a mix may not change these, because the provenance has one record of each trace.
_FIXED = ("requests", "positions", "columns", "position_columns", "stretch", "stretch_shares")
_TRIAL_DRAWS = 50


class Episode(NamedTuple):
    """T steps of K users. The features and the logits have one more step, the final state."""

    features: Tensor  # (T + 1, K, 1 + C, columns)
    logits: Tensor  # (T + 1, K, 1 + C)
    actions: Tensor  # (T, K)
    credits: Tensor  # (T / steps_per_credit, K), sampled in every such step


class PlacementTrainer(PPOTrainer[Tensor]):
    """Trains on episodes from the mix, and validates on the scenario of the flags."""

    network: TorchPerceptrons
    steps_per_update = 800
    steps_per_credit = 1
    samples_per_minibatch = 2048
    epochs = 2
    discount = 0.98
    gae_lambda = 0.8

    def __init__(self, settings: PlacementSettings, saved: Provenance | None) -> None:
        self._mix, validation, provenance = _training_data(settings, saved)
        super().__init__(settings, provenance)
        self._env = gym.make(validation.env_id, **validation.keywords()).unwrapped
        set_random_seed(settings.seed)
        self.policy = self.make_policy()
        self.model = LoopState(self.policy)
        self.network = self.policy.network

    def make_policy(self) -> Any:
        """Return the untrained actor and critic."""
        architecture = PlacementArchitecture(self.settings.width, self.settings.depth)
        return SharedPolicy(architecture, self.learning_rate(1.0))

    def minibatches(self) -> Iterator[Samples[Tensor]]:
        features, *others = zip(*self.collect_episodes(), strict=True)
        columns = [torch.cat(pad_caches(list(features))), *map(torch.cat, others)]
        size = len(columns[0])
        for _ in range(self.epochs):
            order = self.rng.permutation(size)
            for part in np.array_split(order, math.ceil(size / self.samples_per_minibatch)):
                yield Samples(*(column[part] for column in columns))

    def evaluate(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        logits = logits_of(torch, dict(self.network), observations)
        distribution: Distribution = Categorical(logits=logits)
        values = self.policy.values(observations)
        return values, distribution.log_prob(actions), distribution.entropy()

    def collect_episodes(self) -> list[Samples[Tensor]]:
        """Play the episodes of one update, and return the samples of each."""
        return [self._with_advantages(self.play(*one)) for one in self.draw_episodes()]

    def draw_scenario(self) -> PlacementScenario:
        """Draw the scenario of one episode from the mix."""
        return cast(PlacementScenario, self._mix.draw(self.rng).settings)

    def draw_episodes(self) -> Iterator[tuple[PlacementScenario, int]]:
        """Yield the scenario and the number of steps of each episode of one update."""
        last_step = self.model.num_timesteps + self.steps_per_update
        while self.model.num_timesteps < last_step:
            scenario = self.draw_scenario()
            steps = min(scenario.phases_per_episode, self.steps_per_update)
            yield scenario, steps
            self.model.num_timesteps += steps

    def _sample_credits(self, batch: PlacementBatch) -> Floats32:
        """Return an unbiased estimate of each user's marginal credit in the last phase."""
        credit = np.zeros(batch.scenario.num_users, np.float32)
        users = batch.users_who_matter(0)
        chosen = self.rng.permutation(users)[:_MOST_CREDITS]
        credit[chosen] = batch.marginal_credit(0, chosen) * len(users) / max(1, len(chosen))
        return credit

    def accumulated(self, errors: Tensor) -> Tensor:
        """Add to each step's temporal-difference error the later ones, discounted, in place."""
        for step in range(len(errors) - 2, -1, -1):
            errors[step] += self.discount * self.gae_lambda * errors[step + 1]
        return errors

    def kept_samples(
        self, features: Tensor, logits: Tensor, actions: Tensor, values: Tensor, advantages: Tensor
    ) -> Samples[Tensor]:
        """Return the uncertain choices and a few clear ones, from (steps, users, ...) tensors."""
        log_probs = logits.log_softmax(2)
        kept = log_probs.amax(2).exp() < _CLEAR_PROBABILITY
        kept |= torch.from_numpy(self.rng.random(kept.shape) < _KEPT_FRACTION_OF_CLEAR)
        kept[0, 0] = True  # the update needs at least one sample
        log_prob = log_probs.gather(2, actions[..., None])[..., 0]
        columns = (features, actions, log_prob, advantages, advantages + values)
        return Samples(*(column[kept] for column in columns))

    def play(self, scenario: PlacementScenario, steps: int) -> Episode:
        """Play one episode, in which each user samples its actions from the policy."""
        batch = PlacementBatch(scenario, 1)
        batch.start([next_key(self.rng)], batch.phases.rows)
        states = self.watch(batch, self.network.to_numpy().weights)
        seen = [next(states)]
        actions = []
        credits = []
        for step in range(steps):
            _, logits = seen[-1]
            # The largest logit after adding Gumbel noise is a sample from the softmax.
            actions.append(np.argmax(logits + self.rng.gumbel(size=logits.shape), axis=1))
            batch.step(actions[-1][None], batch.phases.rows)
            if step % self.steps_per_credit == 0:
                credits.append(self._sample_credits(batch))
            seen.append(next(states))
        columns = *zip(*seen, strict=True), actions, credits
        return Episode._make(torch.from_numpy(np.stack(column)) for column in columns)

    def watch(
        self, batch: PlacementBatch, weights: Mapping[str, Floats32]
    ) -> Iterator[tuple[Floats32, Floats32]]:
        """Yield the features and the logits of the batch's present phase, whenever asked."""
        shape = (batch.scenario.num_users, -1, FILE_FEATURES)  # a trace of positions sets the users
        while True:
            features = batch.observe().features.reshape(shape)
            yield features, logits_of(np, weights, features)

    @torch.no_grad()
    def _with_advantages(self, episode: Episode) -> Samples[Tensor]:
        """Apply generalised advantage estimation (Schulman et al., arXiv:1506.02438).

        An episode ends by truncation, so the value of its final state counts.
        """
        features, logits, actions, credits = episode
        values = torch.stack([self.policy.values(state) for state in features])
        advantages = self.accumulated(credits + self.discount * values[1:] - values[:-1])
        return self.kept_samples(features[:-1], logits[:-1], actions, values[:-1], advantages)

    def make_validation(self) -> Validation:
        return Validation(
            lambda: self._mean_reward(placement_agent(self.network.to_numpy(), {})),
            {
                "spacing rule": self._mean_reward(placement.spacing),
                "never": self._mean_reward(placement.never),
            },
            self.settings.scenario.reward_unit,
        )

    def _mean_reward(self, policy: Callable[[Observation], Ints]) -> float:
        """Return the policy's mean reward per phase in the validation episodes."""
        episodes = self.settings.validation_phases / self.settings.scenario.phases_per_episode
        rewards = []
        for seed in validation_seeds(math.ceil(episodes)):
            observation, _ = self._env.reset(seed=seed)
            memory.reset(policy)
            truncated = False
            while not truncated:
                observation, reward, _, truncated, _ = self._env.step(policy(observation))
                rewards.append(float(reward))
        return float(np.mean(rewards))


def _training_data(
    settings: Settings, saved: Provenance | None
) -> tuple[Mix, PlacementScenario, Provenance]:
    """Return the mix to train on, the scenario to validate on, and the record of both.

    Traces are read once. Training takes their first stretch, and validation the second.

    Raises:
        ValueError: A trace is too short, is named in the mix, or has changed since `saved`.
    """
    scenario = fitted(cast(PlacementScenario, settings.scenario))
    traces = trace_records(scenario)
    for keyword, earlier in (saved.get("traces", {}) if saved else {}).items():
        if earlier["content_sha256"] != traces[keyword]["content_sha256"]:
            raise ValueError(f"{earlier['path']} has changed since this run began")
    # The sizes stay unfitted, so that they can follow what each part of the mix draws.
    opened = settings.scenario.with_keywords(**{name: getattr(scenario, name) for name in traces})
    mix = training_mix(dataclasses.replace(settings, scenario=opened), saved)
    for part in mix.parts:
        for name in part.keys() & _FIXED:
            raise ValueError(f"{settings.mix}: give {name} as a flag, and not in the mix")
    provenance = Provenance(
        env_id=scenario.env_id, scenario=scenario.record(), trained_on=mix.parts
    )
    if traces:
        provenance["traces"] = traces
        rng = np.random.default_rng(0)
        # A part that does not fit the traces would otherwise stop the run later.
        for _ in range(_TRIAL_DRAWS):
            fitted(cast(PlacementScenario, mix.draw(rng).settings))
    return mix, fitted(for_tuning(scenario)), provenance
