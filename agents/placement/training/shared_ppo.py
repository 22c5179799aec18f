"""SB3's PPO for one policy that all users share, with one trajectory per user.

The team's reward says little about any one of 300 users' choices. So each user's reward is its
marginal credit: the team's reward minus what that would have been with this user's cache empty.
Only the rollout is ours. The update is SB3's PPO (Schulman et al., arXiv:1707.06347).
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import RolloutBufferSamples
from torch import Tensor, nn

from d2denv.model.seeds import next_key
from d2denv.support.arrays import Floats32, Ints
from d2denv.tasks.placement.observation import FILE_FEATURES, PRESENT
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.simulator import PlacementBatch

from ..network import PADDING_SLOT, logits_of
from .policy import SharedPolicy

# Each credit needs one more simulated delivery. So at most this many users, chosen at random, get
# theirs in a step. Their credits are scaled up, which keeps the estimate unbiased.
_MOST_CREDITS = 48
# Most received files are clearly not worth caching. A choice whose most probable action has at
# least this probability teaches the actor little, so only a few such choices are kept.
_CLEAR_PROBABILITY = 0.99
_KEPT_FRACTION_OF_CLEAR = 0.05


class _RolloutBuffer:
    """Replaces SB3's rollout buffer, because episodes differ in their users and cache sizes."""

    def __init__(self, episodes: list[RolloutBufferSamples], rng: np.random.Generator) -> None:
        features = pad_caches([episode.observations for episode in episodes])
        padded = [
            one._replace(observations=own) for one, own in zip(episodes, features, strict=True)
        ]
        self._samples = RolloutBufferSamples(*map(torch.cat, zip(*padded, strict=True)))
        self._rng = rng
        self.values = self._samples.old_values.numpy()
        self.returns = self._samples.returns.numpy()

    def get(self, batch_size: int) -> Iterator[RolloutBufferSamples]:
        order = self._rng.permutation(len(self.values))
        for part in np.array_split(order, math.ceil(len(order) / batch_size)):
            yield RolloutBufferSamples(*(column[part] for column in self._samples))


def pad_caches(parts: list[Tensor]) -> list[Tensor]:
    """Give all parts, each (users, files, features), as many files as the largest has."""
    rows = max(part.shape[1] for part in parts)
    padded = [nn.functional.pad(part, (0, 0, 0, rows - part.shape[1])) for part in parts]
    for part, longer in zip(parts, padded, strict=True):
        longer[:, part.shape[1] :, PRESENT] = PADDING_SLOT
    return padded


class SharedPPO(PPO):
    """PPO for `SharedPolicy`. Set `rng` and `draw_scenario` before `learn`."""

    rng: np.random.Generator
    draw_scenario: Callable[[], PlacementScenario]
    policy: SharedPolicy  # type: ignore[assignment]
    steps_per_update = 800

    def collect_rollouts(
        self, env: object, callback: BaseCallback, *unused: object, **unused_options: object
    ) -> bool:
        callback.on_rollout_start()
        episodes = self.collect_episodes()
        self.rollout_buffer = _RolloutBuffer(episodes, self.rng)  # type: ignore[assignment]
        keep_going = callback.on_step()
        callback.on_rollout_end()
        return keep_going

    def collect_episodes(self) -> list[RolloutBufferSamples]:
        """Play the episodes of one update, and return the samples of each."""
        return [self._with_advantages(*self._roll_out(*one)) for one in self.draw_episodes()]

    def draw_episodes(self) -> Iterator[tuple[PlacementScenario, int]]:
        """Yield the scenario and the number of steps of each episode of one update."""
        last_step = self.num_timesteps + self.steps_per_update
        while self.num_timesteps < last_step:
            scenario = self.draw_scenario()
            steps = min(scenario.phases_per_episode, self.steps_per_update)
            yield scenario, steps
            self.num_timesteps += steps

    def sample_actions(self, logits: Floats32) -> Ints:
        """The largest logit after adding Gumbel noise is a sample from the softmax."""
        return np.asarray(np.argmax(logits + self.rng.gumbel(size=logits.shape), axis=1))

    def sample_credits(self, batch: PlacementBatch) -> Floats32:
        """Return an unbiased estimate of each user's marginal credit in the last phase."""
        credit = np.zeros(batch.scenario.num_users, np.float32)
        users = batch.users_who_matter(0)
        chosen = self.rng.permutation(users)[:_MOST_CREDITS]
        credit[chosen] = batch.marginal_credit(0, chosen) * len(users) / max(1, len(chosen))
        return credit

    def _roll_out(
        self, scenario: PlacementScenario, steps: int
    ) -> tuple[Floats32, Floats32, Ints, Floats32]:
        """Run one episode, and return its features, logits, actions and credits.

        Each has the shape (steps, users, ...). The features have one more step, the final state.
        """
        weights = self.policy.network.to_numpy().weights
        batch = PlacementBatch(scenario, 1)
        shape = (batch.scenario.num_users, -1, FILE_FEATURES)  # a trace of positions sets the users
        batch.start([next_key(self.rng)], batch.phases.rows)
        features = [batch.observe().features.reshape(shape)]
        logits = []
        actions = []
        credits = []
        for _ in range(steps):
            logits.append(logits_of(np, weights, features[-1]))
            actions.append(self.sample_actions(logits[-1]))
            batch.step(actions[-1][None], batch.phases.rows)
            credits.append(self.sample_credits(batch))
            features.append(batch.observe().features.reshape(shape))
        return np.stack(features), np.stack(logits), np.stack(actions), np.stack(credits)

    @torch.no_grad()
    def _with_advantages(
        self, features: Floats32, logits: Floats32, actions: Ints, credits: Floats32
    ) -> RolloutBufferSamples:
        """Apply generalised advantage estimation (Schulman et al., arXiv:1506.02438).

        An episode ends by truncation, so the value of its final state counts.
        """
        states = torch.from_numpy(features)
        values = torch.stack([self.policy.values(state) for state in states])
        errors = torch.from_numpy(credits) + self.gamma * values[1:] - values[:-1]
        choices = torch.from_numpy(logits), torch.from_numpy(actions)
        return self.kept_samples(states[:-1], *choices, values[:-1], self.accumulated(errors))

    def accumulated(self, errors: Tensor) -> Tensor:
        """Add to each step's temporal-difference error the later ones, discounted, in place."""
        for step in range(len(errors) - 2, -1, -1):
            errors[step] += self.gamma * self.gae_lambda * errors[step + 1]
        return errors

    def kept_samples(
        self, features: Tensor, logits: Tensor, actions: Tensor, values: Tensor, advantages: Tensor
    ) -> RolloutBufferSamples:
        """Return the open choices and a few clear ones, from tensors of (steps, users, ...)."""
        log_probs = logits.log_softmax(2)
        kept = log_probs.amax(2).exp() < _CLEAR_PROBABILITY
        kept |= torch.from_numpy(self.rng.random(kept.shape) < _KEPT_FRACTION_OF_CLEAR)
        kept[0, 0] = True  # the update needs at least one sample
        log_prob = log_probs.gather(2, actions[..., None])[..., 0]
        columns = (features, actions, values, log_prob, advantages, advantages + values)
        return RolloutBufferSamples(*(column[kept] for column in columns))
