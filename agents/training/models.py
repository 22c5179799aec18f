"""The SB3 algorithm for a run's settings."""

from typing import Any

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from d2denv.seeds import training_seed

from ..loading import load_agent
from ..policies import LinkGraphPolicy, MaskableLinkGraphPolicy, network_of
from ..sb3.vec_env import D2DCacheVecEnv
from .grouped_ppo import GroupedMaskablePPO, GroupedPPO
from .optimiser import MuonWithAdam
from .settings import Settings

_RAMP = 0.02


def rate_share(remaining: float) -> float:
    """The share of the top learning rate: a short ramp up, a plateau, then a line down to 0."""
    return max(0.0, min(1.0, 0.1 + (1.0 - remaining) / _RAMP, remaining / 0.7))


def build_model(settings: Settings, keywords: dict[str, Any]) -> Any:
    """An untrained PPO or MaskablePPO, for an environment with these keywords."""
    env_id = settings.played_env_id
    shared: dict[str, Any] = {"seed": settings.seed, "device": "cpu"}
    if settings.policy == "stock":
        if settings.sequential:
            envs = make_vec_env(lambda: gym.make(env_id, **keywords), 16)
            return MaskablePPO("MultiInputPolicy", envs, n_steps=128, **shared)
        batch = D2DCacheVecEnv(16, env_id=env_id, **keywords)
        return PPO("MultiInputPolicy", batch, n_steps=128, **shared)
    algorithm: Any = GroupedMaskablePPO if settings.sequential else GroupedPPO
    model = algorithm(
        MaskableLinkGraphPolicy if settings.sequential else LinkGraphPolicy,
        gym.make(env_id, **keywords),
        learning_rate=lambda remaining: settings.learning_rate * rate_share(remaining),
        n_steps=2,  # these two size SB3's own buffer, which goes unused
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
        **shared,
    )
    model.tries = settings.tries
    return model


def trained_network(policy: Any) -> Any:
    """The part of a graph or a placement policy that is saved as the agent."""
    return policy.network if hasattr(policy, "network") else network_of(policy)


def take_first_weights(model: Any, source: str) -> dict[str, Any]:
    """Give the model the weights of the agent `source`, and return that agent's description."""
    agent, network = load_agent(source), trained_network(model.policy)
    stored = getattr(agent, "numpy_network", None)
    if stored is None:
        raise ValueError(
            f"--start-from needs a graph agent or a placement one, and {source} is none"
        )
    if stored.architecture != network.architecture:
        raise ValueError(f"--start-from {source} needs {stored.architecture.flags}")
    network.load_state_dict({name: torch.tensor(one) for name, one in stored.weights.items()})
    return agent.description


def seed_phases(model: Any, settings: Settings, material: Any, steps_done: int) -> None:
    """Point the model at training phases that this run has not seen."""
    seed = training_seed(settings.seed, steps_done)
    if settings.policy == "stock":
        model.env.seed(seed)
        model._last_obs, model._last_episode_starts = model.env.reset(), np.ones(model.n_envs, bool)
        np.random.seed(np.random.SeedSequence(seed).generate_state(4))  # noqa: NPY002 (SB3 shuffles by it)
    else:
        model.source = material.phases(seed)
