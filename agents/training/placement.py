"""What a run on `D2DCachePlacement-v0` trains and validates on, and with which algorithm."""

import functools
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from d2denv.baselines import placement
from d2denv.placement_env import D2DCachePlacementEnv
from d2denv.placement_scenario import PlacementScenario
from d2denv.seeds import validation_seeds

from ..mix import Mix
from ..placement.agent import PlacementAgent
from .models import rate_share
from .settings import Settings
from .shared_ppo import SharedPolicy, SharedPPO, TrainingEpisodes


class PlacementValidation:
    """The mean reward a phase in the scenario of the flags, beside that of two rules."""

    best_name = "spacing rule"

    def __init__(self, scenario: PlacementScenario, phases: int) -> None:
        self._env, self.unit = D2DCachePlacementEnv(**scenario.keywords()), scenario.reward_unit
        self._seeds = validation_seeds(-(-phases // scenario.phases_per_episode))
        self.best = self._mean_reward(placement.spacing)
        self.references = {self.best_name: self.best, "never": self._mean_reward(placement.never)}

    def score(self, policy: Any) -> float:
        """When every user takes its likeliest action."""
        return self._mean_reward(PlacementAgent(policy.network.to_numpy(), {}))

    def _mean_reward(self, policy: Callable[[Any], Any]) -> float:
        rewards = []
        for seed in self._seeds:
            (observation, _), ended = self._env.reset(seed=seed), False
            while not ended:
                observation, reward, _, ended, _ = self._env.step(policy(observation))
                rewards.append(reward)
        return float(np.mean(rewards))


class PlacementMaterial:
    """As `Material`, for the episodes of a mix."""

    def __init__(self, settings: Settings, mix: Mix) -> None:
        self._settings, self._mix = settings, mix
        self.provenance: dict[str, Any] = {
            "env_id": settings.env,
            "scenario": settings.scenario.record(),
            "trained_on": mix.parts,
        }

    def model(self) -> SharedPPO:
        """Untrained."""
        settings = self._settings
        return SharedPPO(
            SharedPolicy,  # type: ignore[arg-type]
            gym.make(settings.env, **settings.scenario.keywords()),
            learning_rate=lambda remaining: settings.learning_rate * rate_share(remaining),
            n_steps=2048,  # it sizes SB3's own buffer, which goes unused
            batch_size=2048,
            n_epochs=2,
            gamma=0.98,
            gae_lambda=0.8,
            normalize_advantage=False,
            rollout_buffer_class=_no_buffer,  # type: ignore[arg-type]
            policy_kwargs={"width": settings.width, "depth": settings.depth},
            seed=settings.seed,
            device="cpu",
        )

    def phases(self, seed: int) -> TrainingEpisodes:
        """Fresh episodes."""
        return TrainingEpisodes(np.random.default_rng(seed), functools.partial(_draw, self._mix))

    def validation(self) -> PlacementValidation:
        """On episodes that training never meets."""
        scenario: Any = self._settings.scenario
        return PlacementValidation(scenario, self._settings.validation_phases)


def _draw(mix: Mix, generator: np.random.Generator) -> PlacementScenario:
    scenario: PlacementScenario = mix.draw(generator).settings
    return scenario


def _no_buffer(*arguments: Any, **keywords: Any) -> None:
    """`SharedPPO` brings its own."""
