"""Train one policy that every pair of D2DUnderlay-v0 runs on its own local observation.

Needs the extras `agents` and `multiagent`.
Run:   python examples/underlay_shared_policy.py [SEED [TIMESTEPS [FOLDER]]]
Score: python baselines/evaluate.py --env D2DUnderlay-v0 --agent shared=runs/underlay-shared
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn
from torch import Tensor, nn

from d2denv import UnderlayScenario, training_seed
from d2denv.agents.training.optimiser import MuonWithAdam
from d2denv.multiagent import parallel_env

SCENARIO: dict[str, Any] = {}  # such as {"num_pairs": 20}
LEVELS = len(UnderlayScenario(**SCENARIO).power_levels_dbm)
NEIGHBOURS = 4
WIDTH = 32


class PairsAsEnvs(VecEnv):
    """Shows SB3 each pair of several cells as an environment with one-step episodes."""

    def __init__(self, num_cells: int, seed: int) -> None:
        # The team's reward says little about one pair's choice, so each gets what it has added.
        keywords = {"neighbours": NEIGHBOURS, "reward": "marginal", **SCENARIO}
        self.cells = [parallel_env(env_id="D2DUnderlay-v0", **keywords) for _ in range(num_cells)]
        for index, cell in enumerate(self.cells):
            cell.reset(seed=training_seed(seed) + index)
        spaces = cell.observation_space("pair_0"), cell.action_space("pair_0")
        super().__init__(num_cells * cell.num_agents, *spaces)

    def reset(self) -> VecEnvObs:
        return np.array([view for cell in self.cells for view in cell.reset()[0].values()])

    def step_async(self, actions: NDArray[np.int64]) -> None:
        self.actions = actions.reshape(len(self.cells), -1)

    def step_wait(self) -> VecEnvStepReturn:
        rewards: list[float] = []
        for cell, actions in zip(self.cells, self.actions, strict=True):
            rewards += cell.step(dict(zip(cell.agents, actions, strict=True)))[1].values()
        ended = np.ones(self.num_envs, bool)
        return self.reset(), np.array(rewards) / 10.0, ended, [{} for _ in rewards]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[object]:
        return [getattr(self.cells[0], attr_name)] * self.num_envs

    def _not_needed(self, *arguments: Any, **keywords: Any) -> Any:
        """SB3 asks for these methods, and PPO calls none of them."""

    close = set_attr = env_method = env_is_wrapped = _not_needed


def layers(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(
        nn.Linear(inputs, outputs), nn.ReLU(), nn.Linear(outputs, outputs), nn.ReLU()
    )


class BandNetwork(nn.Module):
    """Gives the logits and the critic's input. All bands share weights, as do all neighbours."""

    latent_dim_pi = 1  # for SB3's last layer, which BandPolicy leaves unused
    latent_dim_vf = 2 * WIDTH

    def __init__(self) -> None:
        super().__init__()
        self.neighbour = layers(2 * (6 + 5), WIDTH)
        self.band = layers(2 * 6 + WIDTH, 2 * WIDTH)
        self.levels = nn.Linear(2 * WIDTH, LEVELS)

    def forward(self, views: Tensor) -> tuple[Tensor, Tensor]:
        # A view is the link budget, and then for each band 6 own values and 5 for each neighbour.
        bands = views[:, 2 + LEVELS :].reshape(len(views), -1, 6 + 5 * NEIGHBOURS)
        # Each value enters twice: in units of 20 dB, and as its lead over the other bands.
        bands = torch.stack((5.0 * bands - 1.0, 15.0 * (bands - bands.mean(1, keepdim=True))), -1)
        own = bands[:, :, :6].flatten(2)
        heard = bands[:, :, 6:].reshape(*own.shape[:2], NEIGHBOURS, -1)
        beside_own = torch.cat((heard, own[:, :, None].expand(-1, -1, NEIGHBOURS, -1)), -1)
        hidden = self.band(torch.cat((own, self.neighbour(beside_own).mean(2)), -1))
        logits = 4.0 * self.levels(hidden).flatten(1)
        return nn.functional.pad(logits, (1, 0)), hidden.mean(1)  # silence has the logit 0

    def forward_actor(self, views: Tensor) -> Tensor:
        return self.forward(views)[0]

    def forward_critic(self, views: Tensor) -> Tensor:
        return self.forward(views)[1]


class BandPolicy(ActorCriticPolicy):
    """SB3's actor and critic, with `BandNetwork` in place of its perceptrons."""

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = BandNetwork()  # type: ignore[assignment]

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Any:
        return self.action_dist.proba_distribution(latent_pi)


def main(seed: int = 0, timesteps: int = 2_000_000, folder: str = "runs/underlay-shared") -> None:
    """Train the policy, and save it as FOLDER/seed-N/model.zip."""
    torch.set_num_threads(1)
    model = PPO(
        BandPolicy,
        PairsAsEnvs(64, seed),
        lambda left: 5e-3 * left,
        n_steps=2,
        batch_size=384,
        n_epochs=1,
        policy_kwargs={"ortho_init": False, "optimizer_class": MuonWithAdam},
        seed=seed,
    )

    def lower_entropy_bonus(*_: object) -> bool:
        """With a small bonus from the start, a run can give up one power level for good."""
        model.ent_coef = 0.15 * max(0.0, 1.0 - model.num_timesteps / timesteps)
        return True

    run = Path(folder, f"seed-{seed}")
    run.mkdir(parents=True, exist_ok=True)
    model.learn(timesteps, lower_entropy_bonus).save(run / "model.zip")


if __name__ == "__main__":
    main(*(int(word) if word.isdigit() else word for word in sys.argv[1:]))  # type: ignore[arg-type]
