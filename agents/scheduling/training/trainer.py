"""The two ways to train a scheduler: the graph policy, and SB3's stock policy."""

import functools
from collections.abc import Mapping
from pathlib import Path

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from d2denv.support.files import atomic_file

from ...adapters.vec_env import D2DCacheVecEnv
from ...loading import RUN_MODEL
from ...policies import LinkGraphPolicy, MaskableLinkGraphPolicy, network_of
from ...training.trainer import Provenance, Trainer, Validation, learning_rate_factor
from ..torch_network import LinkGraphNetwork
from .data import MixData, ScenarioData, StoredData, TrainingData
from .grouped_ppo import GroupedMaskablePPO, GroupedPPO
from .optimiser import MuonWithAdam
from .settings import SchedulingSettings
from .validation import ValidationPhases
from .warm_start import imitation_loss

_IMITATION_LEARNING_RATE = 3e-3
_STOCK_ENVS = 16


def make_trainer(settings: SchedulingSettings, saved: Provenance | None) -> Trainer:
    """Return the trainer for --policy, on the data of --mix, --problems or the scenario's flags."""
    data_type = ScenarioData if settings.stored.problems is None else StoredData
    data = (data_type if settings.mix is None else MixData)(settings, saved)
    return (StockTrainer if settings.policy == "stock" else GraphTrainer)(settings, data)


class GraphTrainer(Trainer):
    """Trains the graph neural network by the PPO of `grouped_ppo.py`, after any warm start."""

    network: LinkGraphNetwork

    def __init__(self, settings: SchedulingSettings, data: TrainingData) -> None:
        super().__init__(settings, data.provenance)
        self._data = data
        self.warm_start_phases = settings.warm_start_phases
        model = (GroupedMaskablePPO if settings.sequential else GroupedPPO)(
            MaskableLinkGraphPolicy if settings.sequential else LinkGraphPolicy,  # type: ignore[arg-type]
            gym.make(settings.action_env_id, **data.env_keywords),
            learning_rate=self.learning_rate,
            n_steps=2,  # this and batch_size only size SB3's own buffer, which is not used
            batch_size=2,
            n_epochs=1,
            vf_coef=0.0,
            normalize_advantage=False,
            policy_kwargs={
                "features_extractor_kwargs": {
                    "width": settings.width,
                    "depth": settings.depth,
                    "features": settings.feature_set,
                },
                "optimizer_class": MuonWithAdam,
            },
            seed=settings.seed,
            device="cpu",
        )
        model.samples_per_phase = settings.tries
        model.draw_groups = functools.partial(data.draw, self.rng)
        self.model = model
        self.network = network_of(model.policy)

    def make_validation(self) -> Validation:
        phases = ValidationPhases(self._data.validation_batches(), self._data.features)
        return Validation(
            lambda: phases.score_network(self.network), phases.references, phases.unit
        )

    def imitate(self, remaining: float) -> int:
        policy = self.model.policy
        for parameters in policy.optimizer.param_groups:
            parameters["lr"] = _IMITATION_LEARNING_RATE * learning_rate_factor(remaining)
        groups = self._data.draw(self.rng)
        for group in groups:
            policy.optimizer.zero_grad()
            torch.autograd.backward(imitation_loss(self.network, group, self.rng))
            torch.nn.utils.clip_grad_norm_(policy.parameters(), self.model.max_grad_norm)
            policy.optimizer.step()
        return sum(len(group.phases) for group in groups)


class StockTrainer(Trainer):
    """Trains SB3's `MultiInputPolicy` by SB3's unchanged PPO or MaskablePPO, and saves a zip."""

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
