"""The algorithm, the training episodes and the validation for `D2DCachePlacement-v0`."""

import math
from collections.abc import Callable, Mapping
from typing import ClassVar, cast

import gymnasium as gym
import numpy as np
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import update_learning_rate

from d2denv.baselines import placement
from d2denv.core.spaces import Observation
from d2denv.model.seeds import validation_seeds
from d2denv.support import memory
from d2denv.support.arrays import Ints
from d2denv.tasks.placement.scenario import PlacementScenario

from ...training.trainer import Provenance, Trainer, Validation, learning_rate_factor
from ..agent import placement_agent
from ..memory_network import MemoryArchitecture
from ..network import PlacementArchitecture
from .forecasting import draw_examples, fit_forecast
from .memory_policy import DISCOUNT, MemoryPolicy
from .memory_ppo import MemoryPPO
from .policy import FileScorer, SharedPolicy
from .settings import PlacementSettings
from .shared_ppo import SharedPPO
from .traces import training_data

# Enough episodes that every part of a mix is among them.
_FORECAST_PHASES_PER_FIT = 12_000
_FORECAST_LEARNING_RATE = 3e-3


class PlacementTrainer(Trainer):
    """Trains on episodes from the mix, and validates on the scenario of the flags."""

    network: FileScorer
    model: SharedPPO

    algorithm: ClassVar[type[SharedPPO]] = SharedPPO
    policy_type: ClassVar[type[BasePolicy]] = SharedPolicy
    architecture_type: ClassVar[type[PlacementArchitecture | MemoryArchitecture]] = (
        PlacementArchitecture
    )
    ppo_settings: ClassVar[Mapping[str, float]] = {
        "batch_size": 2048,
        "n_epochs": 2,
        "gamma": 0.98,
        "gae_lambda": 0.8,
    }

    def __init__(self, settings: PlacementSettings, saved: Provenance | None) -> None:
        mix, validation, provenance = training_data(settings, saved)
        super().__init__(settings, provenance)
        self._env = gym.make(validation.env_id, **validation.keywords()).unwrapped
        architecture = self.architecture_type(settings.width, settings.depth)
        self.model = self.algorithm(
            self.policy_type,  # type: ignore[arg-type]
            self._env,
            learning_rate=self.learning_rate,
            n_steps=2048,  # this only sizes SB3's own buffer, which is not used
            normalize_advantage=False,
            rollout_buffer_class=lambda *_, **__: None,  # type: ignore[arg-type]
            policy_kwargs={"architecture": architecture},
            seed=settings.seed,
            device="cpu",
            **self.ppo_settings,  # type: ignore[arg-type]
        )
        self.model.rng = self.rng
        self.model.draw_scenario = lambda: cast(PlacementScenario, mix.draw(self.rng).settings)
        self.network = self.model.policy.network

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


class MemoryTrainer(PlacementTrainer):
    """Trains the forecast as its warm start, and then the policy by PPO."""

    algorithm = MemoryPPO
    policy_type = MemoryPolicy
    architecture_type = MemoryArchitecture
    ppo_settings: ClassVar = {
        "batch_size": 1024,
        "n_epochs": 4,
        "gamma": DISCOUNT,
        "gae_lambda": 0.85,
        "clip_range": 0.3,
    }

    def __init__(self, settings: PlacementSettings, saved: Provenance | None) -> None:
        super().__init__(settings, saved)
        self.warm_start_phases = settings.forecast_phases

    def imitate(self, remaining: float) -> int:
        """Fit the forecast to the requests of fresh episodes, and return their number of phases."""
        wanted = min(_FORECAST_PHASES_PER_FIT, remaining * self.warm_start_phases)
        phases = 0
        episodes = []
        while phases < wanted:
            scenario = self.model.draw_scenario()
            episodes.append(draw_examples(scenario, self.rng))
            phases += scenario.phases_per_episode
        optimizer = self.model.policy.optimizer
        update_learning_rate(optimizer, _FORECAST_LEARNING_RATE * learning_rate_factor(remaining))
        fit_forecast(dict(self.network.items()), optimizer, episodes, self.rng)
        return phases


def make_trainer(settings: PlacementSettings, saved: Provenance | None) -> PlacementTrainer:
    """Return the trainer of an agent with or without memory, as the settings say."""
    return (MemoryTrainer if settings.memory else PlacementTrainer)(settings, saved)
