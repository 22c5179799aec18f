"""Train one policy that every link runs for itself, and compare it with central schedulers.

Needs the extras `agents` and `multiagent`.
Run: python examples/shared_policy.py [TIMESTEPS [EPISODES [FOLDER]]]
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from d2denv import training_seed
from d2denv.baselines.evaluation import evaluate
from d2denv.multiagent import D2DCacheParallelEnv, parallel_env


class LinksAsEnvs(VecEnv):
    """Shows SB3 the links of many phases as a fixed number of one-step environments."""

    def __init__(self, num_envs: int, seed: int) -> None:
        self.pool = [parallel_env(reward="marginal") for _ in range(num_envs // 8)]
        for index, env in enumerate(self.pool):
            env.reset(seed=training_seed(seed) + index)
        super().__init__(num_envs, env.observation_space("link_0"), env.action_space("link_0"))

    def reset(self) -> VecEnvObs:
        self.in_use: list[D2DCacheParallelEnv] = []
        observations: list[ArrayLike] = []
        for env in self.pool:
            drawn = env.reset()[0]
            if len(observations) + len(drawn) > self.num_envs:
                break
            self.in_use.append(env)
            observations += drawn.values()
        # The few rows left over are idle links: they see zeros and earn nothing.
        return np.pad(np.array(observations), ((0, self.num_envs - len(observations)), (0, 0)))

    def step_async(self, actions: NDArray[np.int64]) -> None:
        self.actions = iter(actions)

    def step_wait(self) -> VecEnvStepReturn:
        rewards: list[float] = []
        for env in self.in_use:
            rewards += env.step({agent: next(self.actions) for agent in env.agents})[1].values()
        padded = np.pad(rewards, (0, self.num_envs - len(rewards)))
        return self.reset(), padded, np.ones(self.num_envs, bool), [{} for _ in padded]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[object]:
        return [getattr(self.pool[0], attr_name)] * self.num_envs

    def _not_needed(self, *arguments: Any, **keywords: Any) -> Any:
        """SB3 asks for these methods, and PPO calls none of them."""

    close = set_attr = env_method = env_is_wrapped = _not_needed


def main(timesteps: int = 1_500_000, episodes: int = 1000, folder: str = "runs/shared") -> None:
    """Train the policy, save it in `folder`, and print its scores beside three baselines."""
    torch.set_num_threads(1)
    envs = VecNormalize(LinksAsEnvs(512, seed=0), norm_reward=False)
    model = PPO(
        "MlpPolicy",
        envs,
        lambda left: 2e-3 * left,
        n_steps=8,
        batch_size=512,
        n_epochs=3,
        ent_coef=0.02,
        seed=0,
    )
    # From a 50% chance to transmit, links learn to transmit always. So they start at 12%.
    model.policy.action_net.load_state_dict({"bias": torch.tensor([1.0, -1.0])}, strict=False)
    model.learn(timesteps)
    # `python baselines/evaluate.py --agent FOLDER/model.zip` scores these two files as well.
    Path(folder).mkdir(parents=True, exist_ok=True)
    model.save(Path(folder, "model.zip"))
    envs.save(str(Path(folder, "vecnormalize.pkl")))
    baselines = ["flashlinq", "flashlinq_tuned", "strongest_link"]
    agents = {"shared": Path(folder, "model.zip")}
    for row in evaluate(episodes=episodes, schedulers=baselines, agents=agents).rows:
        share = (
            f"{row.percent_of_reference:.1f}% ± {row.percent_of_reference_ci:.1f} of the optimum"
        )
        print(
            f"{row.name:16} {share}, {row.links_served:.1f} links, "
            f"{row.percent_repaired:.1f}% repaired"
        )


if __name__ == "__main__":
    main(*(int(word) if word.isdigit() else word for word in sys.argv[1:]))  # type: ignore[arg-type]
