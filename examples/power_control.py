"""Train a policy that chooses the powers of 50 pairs, and compare it with WMMSE.

Needs the extra `agents`.
Run: python examples/power_control.py [ppo|sac [TIMESTEPS [EPISODES [FOLDER]]]]
"""

import sys
from pathlib import Path

import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from d2denv import training_seed
from d2denv.agents import D2DCacheVecEnv, LinkGraphPolicy
from d2denv.baselines.evaluation import evaluate

ENV_ID = "D2DPairsContinuous-v0"


def graph_ppo() -> BaseAlgorithm:
    """PPO with the graph policy, whose weights fit any number of pairs."""
    # Small layouts are cheaper to learn from. These have the density of the default ones.
    envs = D2DCacheVecEnv(64, env_id=ENV_ID, num_links=16, field_side_m=283)
    network = {"width": 32, "depth": 4, "features": "on_off"}
    return PPO(
        LinkGraphPolicy,
        VecNormalize(envs, norm_obs=False),
        lambda left: 2e-3 * left,
        n_steps=4,
        batch_size=128,
        n_epochs=1,
        policy_kwargs={"features_extractor_kwargs": network, "log_std_init": 0.7},
    )


def stock_sac() -> BaseAlgorithm:
    """SAC with its own policy and its default settings. It is tied to 50 pairs."""
    envs = VecNormalize(D2DCacheVecEnv(16, env_id=ENV_ID), norm_obs_keys=["csi", "links"])
    # The default buffer of a million observations would need 28 GB.
    return SAC("MultiInputPolicy", envs, buffer_size=20_000)


ALGORITHMS = {"ppo": (graph_ppo, 250_000), "sac": (stock_sac, 8_000)}


def main(name: str = "ppo", timesteps: int = 0, episodes: int = 200, folder: str = "") -> None:
    """Train, save the model in `folder`, and print its score beside three baselines."""
    torch.set_num_threads(1)
    torch.manual_seed(0)
    make_model, usual_timesteps = ALGORITHMS[name]
    model = make_model()
    model.set_random_seed(0)
    envs = model.get_vec_normalize_env()
    assert envs is not None
    envs.seed(training_seed(0))
    model.learn(timesteps or usual_timesteps)
    # `python baselines/evaluate.py --env D2DPairsContinuous-v0 --agent FOLDER` scores these too.
    saved = Path(folder or f"runs/power_{name}")
    saved.mkdir(parents=True, exist_ok=True)
    model.save(saved / "model.zip")
    envs.save(str(saved / "vecnormalize.pkl"))
    baselines = ["free_power", "wmmse", "full_power", "random"]
    result = evaluate(env_id=ENV_ID, episodes=episodes, schedulers=baselines, agents={name: saved})
    for row in result.rows:
        print(
            f"{row.name:12} {row.percent_of_reference:5.1f}% of the best known, "
            f"{row.measures['percent_of_wmmse']:5.1f}% of WMMSE"
        )


if __name__ == "__main__":
    main(*(int(word) if word.isdigit() else word for word in sys.argv[1:]))  # type: ignore[arg-type]
