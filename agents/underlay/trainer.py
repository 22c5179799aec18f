"""Training the underlay agent by PPO, from random weights.

Rewards differ far more between cells than between the actions in one cell, so there is no critic.
Several actions are sampled in each cell. All the pairs' choices in one action share its advantage,
which is its reward minus the mean reward of that cell's samples.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import cast

import numpy as np
import torch
from torch import Tensor

from d2denv.baselines.underlay import exhaustive_search, greedy, local_search
from d2denv.core.generators import PhaseGenerator
from d2denv.model.seeds import next_key
from d2denv.support.arrays import Bools, Floats32, Ints
from d2denv.tasks.underlay import UnderlayProblem, UnderlayScenario
from d2denv.tasks.underlay.batch import CellBatch

from ..training.data import TrainingPhases
from ..training.loop import PPOTrainer, Samples
from ..training.optimiser import MuonWithAdam
from ..training.torch_perceptrons import TorchPerceptrons
from ..training.trainer import LoopState, Provenance, TrainedPolicy, Validation
from .agent import UnderlayAgent, UnderlayArchitecture, decide_in_turn, logits_of
from .settings import UnderlaySettings

Inputs = tuple[Tensor, Tensor]
"""The features of m decisions, and which of their choices are allowed."""

_MINIBATCHES = 2
_PROOF_LIMIT_S = 5.0


class UnderlayTrainer(PPOTrainer[Inputs]):
    """The policy sees the estimated gains, and its reward comes from the true ones."""

    network: TorchPerceptrons
    settings: UnderlaySettings
    value_coef = 0.0

    def __init__(self, settings: UnderlaySettings, saved: Provenance | None) -> None:
        self._phases = TrainingPhases(settings, saved)
        super().__init__(settings, self._phases.provenance)
        torch.manual_seed(settings.seed)
        policy = TrainedPolicy()
        policy.network = self.network = TorchPerceptrons(
            UnderlayArchitecture(settings.width, settings.depth)
        )
        policy.optimizer = MuonWithAdam(policy.parameters(), self.learning_rate(1.0))
        self.model = LoopState(policy)

    def minibatches(self) -> Iterator[Samples[Inputs]]:
        generator = self._phases.draw_generator(self.rng)
        share = _cost(UnderlayScenario()) / _cost(cast(UnderlayScenario, generator.settings))
        count = max(1, round(self.settings.phases_per_update * min(share, 1.0)))
        batch = _started(generator, [next_key(self.rng) for _ in range(count)])
        decisions = []

        @torch.no_grad()
        def sample(features: Floats32, allowed: Bools) -> Ints:
            inputs = torch.from_numpy(features), torch.from_numpy(allowed)
            log_probs = self._log_probs(inputs)
            # The largest logit after adding Gumbel noise is a sample from the softmax.
            choices = (log_probs + torch.from_numpy(self.rng.gumbel(size=log_probs.shape))).argmax(
                1
            )
            decisions.append((*inputs, choices, log_probs.gather(1, choices[:, None])[:, 0]))
            return choices.numpy()

        tries = self.settings.tries
        actions = decide_in_turn(_problems(batch, use_estimates=True), sample, tries)
        rewards = torch.from_numpy(batch.score(actions, batch.rows.repeat(tries))[0]).view(
            -1, tries
        )
        self.model.num_timesteps += len(actions)
        self.model.logger.record("rollout/mean_return", float(rewards.mean()))
        features, allowed, *columns = map(torch.cat, zip(*decisions, strict=True))
        for by_action in (rewards - rewards.mean(1, keepdim=True), rewards):
            columns.append(by_action.float().flatten().repeat(len(decisions)))
        for part in np.array_split(self.rng.permutation(len(features)), _MINIBATCHES):
            yield Samples((features[part], allowed[part]), *(column[part] for column in columns))

    def evaluate(self, observations: Inputs, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        log_probs = self._log_probs(observations)
        entropies = -(log_probs.exp() * log_probs).sum(1)
        return torch.zeros(len(actions)), log_probs.gather(1, actions[:, None])[:, 0], entropies

    def make_validation(self) -> Validation:
        generator = self._phases.validation_generator
        batch = _started(generator, self._phases.validation_keys(self.settings.validation_phases))
        seen = _problems(batch, use_estimates=True)

        def mean_reward(actions: Iterable[Ints]) -> float:
            return float(batch.score(np.array(list(actions)), batch.rows)[0].mean())

        def score(method: Callable[[UnderlayProblem], Ints]) -> float:
            return mean_reward(map(method, seen))

        best, is_proven = _best_actions(_problems(batch, use_estimates=False))
        references = {
            "optimum" if is_proven else "best known": mean_reward(best),
            "local search": score(local_search),
            "greedy": score(greedy),
        }
        return Validation(
            lambda: score(UnderlayAgent(self.network.to_numpy(), {})), references, "bit/s/Hz"
        )

    def _log_probs(self, inputs: Inputs) -> Tensor:
        return logits_of(torch, dict(self.network), *inputs).log_softmax(1)


def _best_actions(problems: list[UnderlayProblem]) -> tuple[list[Ints], bool]:
    """Also return whether all are optimal. After one proof has failed, no other is attempted."""
    actions, is_proven = [], True
    for problem in problems:
        limit_s = _PROOF_LIMIT_S if is_proven else 0.0
        result = exhaustive_search(problem, limit_s, [local_search(problem)])
        actions.append(result.action)
        is_proven = is_proven and result.proven
    return actions, is_proven


def _cost(scenario: UnderlayScenario) -> int:
    return scenario.num_pairs * scenario.num_choices


def _started(generator: PhaseGenerator, keys: list[int]) -> CellBatch:
    batch = CellBatch(generator, len(keys))
    batch.start(keys)
    return batch


def _problems(batch: CellBatch, use_estimates: bool) -> list[UnderlayProblem]:
    return [batch.problem(row, use_estimates) for row in batch.rows.tolist()]
