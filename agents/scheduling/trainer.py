"""Training a link scheduler: the graph network by imitation and PPO, or SB3's stock policy.

Rewards differ far more between phases than between the actions in one phase. So the graph network
has no critic. It samples several actions in each phase, and the advantage of a sample is its reward
minus the mean reward of the samples in that phase. A step is one sampled action, and in the
sequential form a sample is a whole episode. The warm start imitates the exact search, or
`local_search` above 36 links (22 at full power).
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import set_random_seed
from torch import Tensor
from torch.distributions import Bernoulli, Categorical, Distribution
from torch.nn import functional

from d2denv.baselines.scheduling.rule_searches import quick_best
from d2denv.core.spaces import Observation
from d2denv.support.arrays import Bools, Ints
from d2denv.support.atomic import atomic_file

from ..adapters.vec_env import D2DCacheVecEnv
from ..loading import RUN_MODEL
from ..networks import UNUSED_LOGIT
from ..training.loop import PPOTrainer, Samples
from ..training.optimiser import MuonWithAdam
from ..training.settings import SchedulingSettings
from ..training.trainer import LoopState, Provenance, Trainer, Validation, learning_rate_factor
from .agent import roll_out_sequentially, with_progress
from .policies import LinkGraphPolicy, MaskableLinkGraphPolicy, network_of
from .torch_network import LinkGraphNetwork, Tensors, as_tensors
from .training_data import (
    MixData,
    ObservedPhase,
    PhaseGroup,
    ScenarioData,
    StoredData,
    TrainingData,
)
from .validation import ValidationPhases

_IMITATION_LEARNING_RATE = 3e-3
_STATES_PER_PHASE = 4
_STOCK_ENVS = 16


def make_trainer(settings: SchedulingSettings, saved: Provenance | None) -> Trainer:
    """Return the trainer for --policy, on the data of --mix, --problems or the scenario's flags."""
    data_type = ScenarioData if settings.stored.problems is None else StoredData
    data = (data_type if settings.mix is None else MixData)(settings, saved)
    if settings.policy == "stock":
        return StockTrainer(settings, data)
    return (SequentialTrainer if settings.sequential else GraphTrainer)(settings, data)


class GraphTrainer(PPOTrainer[Tensors]):
    """Trains the graph network. A sample is one action, which admits a set of links."""

    network: LinkGraphNetwork
    value_coef = 0.0

    def __init__(self, settings: SchedulingSettings, data: TrainingData) -> None:
        super().__init__(settings, data.provenance)
        self._data = data
        self._tries = settings.tries
        self.warm_start_phases = settings.warm_start_phases
        env = gym.make(settings.action_env_id, **data.env_keywords)
        sizes = {"width": settings.width, "depth": settings.depth, "features": settings.feature_set}
        set_random_seed(settings.seed)
        # Checkpoints name the network's arrays as these SB3 policies do.
        self._policy: Any = (MaskableLinkGraphPolicy if settings.sequential else LinkGraphPolicy)(
            env.observation_space,
            env.action_space,
            self.learning_rate,
            features_extractor_kwargs=sizes | {"split_by_size": False},  # its groups are by size
            optimizer_class=MuonWithAdam,
        )
        self.model = LoopState(self._policy)
        self.network = network_of(self._policy)

    def make_validation(self) -> Validation:
        phases = ValidationPhases(self._data.validation_batches(), self._data.features)
        return Validation(
            lambda: phases.score_network(self.network), phases.references, phases.unit
        )

    def imitate(self, remaining: float) -> int:
        learning_rate = _IMITATION_LEARNING_RATE * learning_rate_factor(remaining)
        groups = self._data.draw(self.rng)
        for group in groups:
            self.descend(imitation_loss(self.network, group, self.rng), learning_rate)
        return sum(len(group.phases) for group in groups)

    @torch.no_grad()
    def minibatches(self) -> list[Samples[Tensors]]:
        minibatches = list(map(self._sample, self._data.draw(self.rng)))
        returns = torch.cat([samples.returns for samples in minibatches])
        self.model.num_timesteps += len(returns)
        self.model.logger.record("rollout/mean_return", float(returns.mean()))
        return minibatches

    def evaluate(self, observations: Tensors, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        values, log_probs, entropies = self._policy.evaluate_actions(observations, actions)
        return values.flatten(), log_probs, entropies

    def _sample(self, group: PhaseGroup) -> Samples[Tensors]:
        observation = as_tensors(group.observation)
        logits = self.network(observation)[0].repeat_interleave(self._tries, 0)
        distribution: Distribution = Bernoulli(logits=logits)
        actions = distribution.sample()
        advantages, rewards = self._advantages_and_rewards(group, actions.bool().numpy())
        log_probs = distribution.log_prob(actions).sum(1)
        return Samples(observation, actions, log_probs, advantages, rewards)

    def _advantages_and_rewards(self, group: PhaseGroup, admitted: Bools) -> tuple[Tensor, Tensor]:
        rewards = torch.from_numpy(group.rewards(admitted))
        means = rewards.view(-1, self._tries).mean(1).repeat_interleave(self._tries)
        return rewards.float() - means.float(), rewards.float()


class SequentialTrainer(GraphTrainer):
    """Trains a sequential network. A sample is an episode, whose steps share its advantage."""

    def evaluate(self, observations: Tensors, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        masks = functional.pad(
            observations["allowed"], (0, 1), value=1
        ).bool()  # it may always stop
        values, log_probs, entropies = self._policy.evaluate_actions(observations, actions, masks)
        return values.flatten(), log_probs, entropies

    def _sample(self, group: PhaseGroup) -> Samples[Tensors]:
        log_probs = []

        def sample_actions(observation: Observation) -> Ints:
            logits, _ = self.network(as_tensors(observation))
            distribution: Distribution = Categorical(logits=logits)
            actions = distribution.sample()
            log_probs.append(distribution.log_prob(actions))
            return actions.numpy()

        admitted = np.zeros((len(group.phases) * self._tries, group.slots), np.bool_)
        steps = roll_out_sequentially(group.observation, group.problems, admitted, sample_actions)
        running_episodes, observations, actions = zip(*steps, strict=True)
        episode_of_step = np.concatenate(running_episodes)
        advantages, rewards = self._advantages_and_rewards(group, admitted)
        joined = {
            key: np.concatenate([one[key] for one in observations]) for key in observations[0]
        }
        return Samples(
            as_tensors(joined),
            torch.from_numpy(np.concatenate(actions)),
            torch.cat(log_probs),
            advantages[episode_of_step],
            rewards[episode_of_step],
        )


def imitation_loss(
    network: LinkGraphNetwork, group: PhaseGroup, rng: np.random.Generator
) -> Tensor:
    """Return the cross-entropy between each link's logit and whether it is in the best set.

    A sequential network is shown states in which a part of the best set is already admitted. It
    also learns to stop once the whole set is admitted.

    Args:
        network: The neural network in training.
        group: The phases to learn from.
        rng: Draws the states for a sequential network.
    """
    best = np.zeros((len(group.phases), group.slots), np.bool_)
    for row, phase in zip(best, group.phases, strict=True):
        row[: phase.num_links] = _best_set(phase)
    observation = group.observation
    targets = best
    if network.sequential:
        phases = np.repeat(np.arange(len(best)), _STATES_PER_PHASE)
        admitted = np.concatenate([_partial_sets(links, rng) for links in best])
        observation = with_progress(observation, group.problems, phases, admitted)
        targets = np.column_stack((best[phases], (admitted == best[phases]).all(1)))
    logits, _ = network(as_tensors(observation))
    losses = functional.binary_cross_entropy_with_logits(
        logits, torch.from_numpy(targets).float(), reduction="none"
    )
    return torch.where(logits > UNUSED_LOGIT, losses, 0.0).sum(1).mean()


def _best_set(phase: ObservedPhase) -> Bools:
    """Search the links that the policy sees, using their true gains."""
    whole = phase.batch.true_problem(phase.row)
    problem = whole.subset(np.arange(len(whole)) < phase.num_links)
    return quick_best(problem, phase.scenario.objective)


def _partial_sets(best: Bools, rng: np.random.Generator) -> Bools:
    """Draw (states, slots) subsets of `best`. They favour its strong links, and large sizes."""
    members = np.flatnonzero(best)
    states = np.zeros((_STATES_PER_PHASE, len(best)), np.bool_)
    # Stratified sampling spreads the sizes of the subsets over the whole range.
    quantiles = (np.arange(_STATES_PER_PHASE) + rng.random()) / _STATES_PER_PHASE
    for state, quantile in zip(states, quantiles, strict=True):
        # Links are numbered from the strongest, so this is a noisy order by strength.
        order = np.argsort((members + 1.0) * rng.lognormal(0.0, 0.5, len(members)))
        missing = int(quantile**1.5 * (len(members) + 1))
        state[members[order[: len(members) - missing]]] = True
    return states


class StockTrainer(Trainer):
    """Trains SB3's `MultiInputPolicy` by SB3's unchanged PPO or MaskablePPO, and saves a zip."""

    model: OnPolicyAlgorithm
    samples_from_rng = False

    def __init__(self, settings: SchedulingSettings, data: TrainingData) -> None:
        super().__init__(settings, data.provenance)
        self._data = data
        env_id = settings.action_env_id
        if settings.sequential:
            self._envs = make_vec_env(lambda: gym.make(env_id, **data.env_keywords), _STOCK_ENVS)
        else:
            self._envs = D2DCacheVecEnv(_STOCK_ENVS, env_id=env_id, **data.env_keywords)
        self.model = (MaskablePPO if settings.sequential else PPO)(
            "MultiInputPolicy", self._envs, n_steps=128, seed=settings.seed, device="cpu"
        )

    def make_validation(self) -> Validation:
        phases = ValidationPhases(self._data.validation_batches(), self._data.features)
        return Validation(lambda: phases.score_stock(self.model), phases.references, phases.unit)

    def seed_phases(self, seed: int) -> None:
        self._envs.seed(seed)
        self.model._last_obs = self._envs.reset()  # type: ignore[assignment]
        self.model._last_episode_starts = np.ones(_STOCK_ENVS, bool)
        # SB3 shuffles its minibatches with NumPy's global generator.
        np.random.seed(np.random.SeedSequence(seed).generate_state(4))  # noqa: NPY002

    def before_rollout(self) -> None:
        """Keep SB3's default, which has no entropy bonus."""

    def save_agent(self, folder: Path, description: Mapping[str, object]) -> None:
        # The evaluation reads this attribute, to warn if it scores the training problems.
        vars(self.model)["d2denv_problems"] = self.provenance.get("problems")
        with atomic_file(folder / RUN_MODEL) as file:
            self.model.save(file)  # type: ignore[arg-type]
