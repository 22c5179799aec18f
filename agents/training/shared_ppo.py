"""SB3's PPO for one policy that all users share, each user being a trajectory of its own.

One team reward says little about any of 300 choices. So a user is paid its marginal credit: the
reward, less what it would have been with that user's cache empty. The updates are SB3's own.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import RolloutBufferSamples, Schedule
from torch import Tensor, nn
from torch.distributions import Categorical

from d2denv.placement.observation import FILE_FEATURES, PRESENT
from d2denv.placement.simulator import PlacementBatch
from d2denv.placement_scenario import PlacementScenario
from d2denv.simulator.keys import next_key
from d2denv.support.arrays import Floats32, Ints

from ..placement.network import (
    PADDING_SLOT,
    PlacementArchitecture,
    PlacementNetwork,
    logits_of,
    score_files,
)

_STEPS_PER_UPDATE = 800
# Each credit costs a delivery, so of more users than this a random part is paid, and paid more.
_MOST_CREDITS = 48
# Most received files are plainly not worth keeping. A few such choices are kept for the critic.
_LEAST_DOUBT, _SHARE_OF_PLAIN = 0.01, 0.05


class Scorer(nn.ParameterDict):
    """The weights of `score_files`, in torch."""

    def __init__(self, architecture: PlacementArchitecture) -> None:
        super().__init__()
        self.architecture = architecture
        for name, shape in architecture.shapes().items():
            is_hidden = len(shape) == 2 and name != f"weight_{architecture.depth}"
            self[name] = nn.Parameter(torch.randn(shape) * is_hidden * (2.0 / shape[0]) ** 0.5)

    def to_numpy(self) -> PlacementNetwork:
        """A copy that runs without torch."""
        weights = {name: one.detach().numpy().copy() for name, one in self.items()}
        return PlacementNetwork(self.architecture, weights)


class SharedPolicy(BasePolicy):
    """An actor and a critic over one user's features, (users, 1 + C, FILE_FEATURES)."""

    def __init__(
        self, observations: Any, actions: Any, rate: Schedule, width: int, depth: int, **unused: Any
    ) -> None:
        super().__init__(observations, actions)
        self.network, self.critic = (Scorer(PlacementArchitecture(width, depth)) for _ in range(2))
        self.optimizer = torch.optim.Adam(self.parameters(), rate(1.0))

    def values(self, features: Tensor) -> Tensor:
        """(users,): the worth of the files held, and of the choice to swap the least of them."""
        worth = 3.0 * torch.exp(score_files(torch, self.critic, features).clamp(max=5.0))  # type: ignore[arg-type]
        present = features[..., PRESENT]
        held = worth[:, 1:, 1] * (present[:, 1:] > 0)
        least = held.masked_fill(present[:, 1:] == PADDING_SLOT, torch.inf).amin(1)
        choice = nn.functional.softplus(worth[:, 0, 0] - least, beta=4.0)
        return held.sum(1) + choice * present[:, 0]

    def evaluate_actions(self, features: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """As in SB3: values, log-probabilities and entropies."""
        distribution: Any = Categorical(logits=logits_of(torch, self.network, features))  # type: ignore[arg-type]
        return self.values(features), distribution.log_prob(actions), distribution.entropy()

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        raise NotImplementedError("play the saved weights, through load_agent")


class TrainingEpisodes(NamedTuple):
    """Where fresh episodes come from."""

    generator: np.random.Generator
    draw_scenario: Callable[[np.random.Generator], PlacementScenario]


class _Choices:
    """Stands in for SB3's rollout buffer."""

    def __init__(
        self, episodes: list[RolloutBufferSamples], generator: np.random.Generator
    ) -> None:
        places = max(one.observations.shape[1] for one in episodes)
        padded = [one._replace(observations=_padded(one.observations, places)) for one in episodes]
        self._all, self._generator = (
            [torch.cat(part) for part in zip(*padded, strict=True)],
            generator,
        )
        self.values, self.returns = self._all[2].numpy(), self._all[5].numpy()

    def get(self, batch_size: int) -> Iterator[RolloutBufferSamples]:
        order = self._generator.permutation(len(self.values))
        for part in np.array_split(order, -(-len(order) // batch_size)):
            yield RolloutBufferSamples(*(column[part] for column in self._all))


def _padded(features: Tensor, places: int) -> Tensor:
    padded = nn.functional.pad(features, (0, 0, 0, places - features.shape[1]))
    padded[:, features.shape[1] :, PRESENT] = PADDING_SLOT
    return padded


class SharedPPO(PPO):
    """For `SharedPolicy`. Set `source` before `learn`."""

    source: TrainingEpisodes
    policy: Any

    def collect_rollouts(self, env: Any, callback: BaseCallback, *unused: Any, **more: Any) -> bool:
        callback.on_rollout_start()
        episodes, enough = [], self.num_timesteps + _STEPS_PER_UPDATE
        while self.num_timesteps < enough:
            scenario = self.source.draw_scenario(self.source.generator)
            steps = min(scenario.phases_per_episode, _STEPS_PER_UPDATE)
            episodes.append(self._samples(*self._play(scenario, steps)))
            self.num_timesteps += steps
        self.rollout_buffer = _Choices(episodes, self.source.generator)  # type: ignore[assignment]
        keep_going = callback.on_step()
        callback.on_rollout_end()
        return keep_going

    def _play(
        self, scenario: PlacementScenario, steps: int
    ) -> tuple[Floats32, Floats32, Ints, Floats32]:
        """Features, (steps + 1, users, ...), and each step's logits, actions and credits."""
        generator, network = self.source.generator, self.policy.network.to_numpy()
        batch, shape = PlacementBatch(scenario, 1), (scenario.num_users, -1, FILE_FEATURES)
        batch.start([next_key(generator)], batch.phases.rows)
        seen, logits, actions = [batch.observe().features.reshape(shape)], [], []
        credits = np.zeros((steps, scenario.num_users), np.float32)
        for credit in credits:
            logits.append(network.logits(seen[-1]))
            actions.append(np.argmax(logits[-1] + generator.gumbel(size=logits[-1].shape), axis=1))
            batch.step(actions[-1][None], batch.phases.rows)
            users = batch.users_who_matter(0)
            paid = generator.permutation(users)[:_MOST_CREDITS]
            credit[paid] = batch.marginal_credit(0, paid) * len(users) / max(1, len(paid))
            seen.append(batch.observe().features.reshape(shape))
        return np.stack(seen), np.stack(logits), np.stack(actions), credits

    @torch.no_grad()
    def _samples(
        self, seen: Floats32, logits: Floats32, actions: Ints, credits: Floats32
    ) -> RolloutBufferSamples:
        """With generalised advantages. The end is a truncation, so its value counts."""
        features = torch.from_numpy(seen)
        values = torch.stack([self.policy.values(one) for one in features])
        advantages = torch.from_numpy(credits) + self.gamma * values[1:] - values[:-1]
        for step in range(len(advantages) - 2, -1, -1):
            advantages[step] += self.gamma * self.gae_lambda * advantages[step + 1]
        log_probs, taken = torch.from_numpy(logits).log_softmax(2), torch.from_numpy(actions)
        kept = log_probs.amax(2).exp() < 1.0 - _LEAST_DOUBT
        kept |= torch.from_numpy(self.source.generator.random(kept.shape) < _SHARE_OF_PLAIN)
        kept[0, 0] = True
        log_prob = log_probs.gather(2, taken[..., None])[..., 0]
        columns = features[:-1], taken, values[:-1], log_prob, advantages, advantages + values[:-1]
        return RolloutBufferSamples(*(column[kept] for column in columns))
