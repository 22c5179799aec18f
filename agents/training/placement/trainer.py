"""The algorithm, the training episodes and the validation for `D2DCachePlacement-v0`."""

import math
from collections.abc import Callable
from typing import cast

import gymnasium as gym
import numpy as np

from d2denv.baselines import placement
from d2denv.placement_scenario import PlacementScenario
from d2denv.seeds import validation_seeds
from d2denv.simulator.spaces import Observation
from d2denv.support.arrays import Ints

from ...placement.agent import PlacementAgent
from ...placement.network import PlacementArchitecture
from ..trainer import Provenance, Trainer, Validation
from .policy import FileScorer, SharedPolicy
from .settings import PlacementSettings
from .shared_ppo import SharedPPO
from .traces import training_data


class PlacementTrainer(Trainer):
    """Trains on episodes from the mix, and validates on the scenario of the flags."""

    network: FileScorer

    def __init__(self, settings: PlacementSettings, saved: Provenance | None) -> None:
        mix, validation, provenance = training_data(settings, saved)
        super().__init__(settings, provenance)
        self._env = gym.make(validation.env_id, **validation.keywords()).unwrapped
        model = SharedPPO(
            SharedPolicy,  # type: ignore[arg-type]
            self._env,
            learning_rate=self.learning_rate,
            n_steps=2048,  # this only sizes SB3's own buffer, which is not used
            batch_size=2048,
            n_epochs=2,
            gamma=0.98,
            gae_lambda=0.8,
            normalize_advantage=False,
            rollout_buffer_class=lambda *_, **__: None,  # type: ignore[arg-type]
            policy_kwargs={"architecture": PlacementArchitecture(settings.width, settings.depth)},
            seed=settings.seed,
            device="cpu",
        )
        model.rng = self.rng
        model.draw_scenario = lambda: cast(PlacementScenario, mix.draw(self.rng).settings)
        self.model = model
        self.network = model.policy.network

    def make_validation(self) -> Validation:
        return Validation(
            lambda: self._mean_reward(PlacementAgent(self.network.to_numpy(), {})),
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
            truncated = False
            while not truncated:
                observation, reward, _, truncated, _ = self._env.step(policy(observation))
                rewards.append(float(reward))
        return float(np.mean(rewards))
