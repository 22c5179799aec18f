"""Train a graph network of your own to schedule links, by REINFORCE, in one file.

It needs only torch. Run: python examples/own_network.py [--help]
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
import torch
import tyro
from numpy.typing import NDArray
from torch import Tensor, nn

import d2denv
from d2denv.wrappers import PaddedGraphObservation

Graphs = dict[str, NDArray[Any]]
GATES, MESSAGE, CHANNELS = 4, 8, 3
UNUSED_LOGIT = -1e4


@dataclass
class Settings:
    env_id: str = "D2DCache-v0"
    """An environment that admits a set of links in one step."""
    seed: int = 0
    phases: int = 40_000
    """The number of phases to train on."""
    phases_per_update: int = 32
    tries: int = 16
    """The number of actions that are sampled and scored in each phase."""
    width: int = 32
    depth: int = 5
    learning_rate: float = 5e-3
    entropy: float = 0.1
    """The bonus for the policy's entropy. It and the learning rate fall linearly to 0."""
    first_logit: float = -2.0
    """The untrained logit of an average link. A low one keeps it from admitting every link."""


class Layer(nn.Module):
    """Each link sends a message, and gates that act as guesses of whether it will transmit."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.send = nn.Linear(width, GATES + MESSAGE)
        hidden = nn.Linear(width + CHANNELS * (GATES + MESSAGE), 2 * width)
        self.update = nn.Sequential(hidden, nn.SiLU(), nn.Linear(2 * width, width))

    def forward(self, state: Tensor, couplings: Tensor, mask: Tensor) -> Tensor:
        normed = self.norm(state)
        gates, message = self.send(normed).split([GATES, MESSAGE], 2)
        gates = torch.sigmoid(3.0 * gates - 1.0) * mask
        sums = couplings @ torch.cat((gates, message * gates[:, :, :1]), 2)
        sums = sums.reshape(*mask.shape[:2], CHANNELS, -1)
        loads, messages = torch.split(sums, [GATES, MESSAGE], 3)
        loads = loads + 1e-6
        # The loads span many decades, so the network gets their logarithms.
        received = torch.cat((0.4 * loads.log() + 1.0, messages / loads[..., :1]), 3).flatten(2)
        updated: Tensor = state + self.update(torch.cat((normed, received), 2))
        return updated


class Network(nn.Module):
    """Gives each link the logit of admitting it. The parameters fit any number of links."""

    def __init__(self, node_features: int, settings: Settings) -> None:
        super().__init__()
        self.first_logit = settings.first_logit
        self.embed = nn.Linear(node_features, settings.width)
        self.layers = nn.ModuleList(Layer(settings.width) for _ in range(settings.depth))
        self.norm = nn.LayerNorm(settings.width)
        self.head = nn.Linear(settings.width, 1, bias=False)
        nn.init.zeros_(self.head.weight)

    def forward(self, graphs: Graphs) -> Tensor:
        slots = graphs["mask"].shape[1]
        n = max(graphs["mask"].sum(1).max(), 1)  # the later slots are only padding
        nodes = torch.as_tensor(graphs["nodes"][:, :n])
        mask = torch.as_tensor(graphs["mask"][:, :n, None], dtype=torch.float32)
        # Entry (j, i) of each is about the edge from link i to link j.
        suffered, caused, conflict = torch.as_tensor(graphs["edges"][:, :n, :n]).permute(3, 0, 2, 1)
        # Without noise, two links can share an SINR of at most 1 / mutual.
        mutual = torch.maximum(10.0 ** (suffered + caused).clamp(-8.0, 0.3), 2.0 * conflict)
        channels = mutual, mutual**2, torch.full_like(mutual, 0.01)  # the last one counts all alike
        couplings = (torch.stack(channels, 2) * (1.0 - torch.eye(n))[:, None]).flatten(1, 2)
        state = self.embed(nodes)
        for layer in self.layers:
            state = layer(state, couplings, mask)
        relative_snr = nodes[:, :, 1:2]
        logits = 3.0 * self.head(self.norm(state)) + 2.0 * relative_snr + self.first_logit
        logits = (10.0 * torch.tanh(logits / 10.0)).masked_fill(mask == 0.0, UNUSED_LOGIT)
        return nn.functional.pad(logits[:, :, 0], (0, slots - n), value=UNUSED_LOGIT)

    @torch.no_grad()
    def act(self, graphs: Graphs) -> NDArray[np.bool_]:
        """Return the most likely action for each graph of a batch."""
        action: NDArray[np.bool_] = self(graphs).numpy() > 0.0
        return action


def train(settings: Settings, report: Callable[[int, Network], None]) -> Network:
    """Train a network. At each update, `report` gets the phases so far and the network."""
    torch.set_num_threads(1)
    torch.manual_seed(settings.seed)
    envs: Any = PaddedGraphObservation(gym.make_vec(settings.env_id, settings.phases_per_update))
    assert envs.unwrapped.scenario.decides == "links", "a step must admit links, and end the phase"
    network = Network(envs.single_observation_space["nodes"].shape[1], settings)
    optimiser = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99), fused=True)
    envs.reset(seed=d2denv.training_seed(settings.seed))
    for done in range(0, settings.phases, settings.phases_per_update):
        report(done, network)
        graphs, _ = envs.reset()
        policy: Any = torch.distributions.Bernoulli(logits=network(graphs))
        actions = policy.sample((settings.tries,))  # (tries, phases, slots)

        # Rewards differ far more between phases than between actions. So in place of a critic, each
        # action is compared with the other tries in the same phase.
        previews = [envs.unwrapped.attribute_of(i, "preview_rewards") for i in range(envs.num_envs)]
        scores = [preview(actions[:, i].numpy()) for i, preview in enumerate(previews)]
        rewards = torch.as_tensor(np.stack(scores, 1), dtype=torch.float32)
        advantages = rewards - rewards.mean(0)
        left = 1.0 - done / settings.phases
        loss = -(advantages * policy.log_prob(actions).sum(2)).mean()
        loss -= left * settings.entropy * policy.entropy().sum(1).mean()

        optimiser.param_groups[0]["lr"] = left * settings.learning_rate
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
    report(settings.phases, network)
    return network


def mean_reward(network: Network, env_id: str, episodes: int) -> float:
    """Score the most likely actions on the phases of `evaluate.py --episodes EPISODES`."""
    envs: Any = PaddedGraphObservation(gym.make_vec(env_id, episodes))
    graphs, _ = envs.reset(seed=0)
    return float(envs.step(network.act(graphs))[1].mean())


if __name__ == "__main__":
    chosen = tyro.cli(Settings)
    trained = train(chosen, lambda done, _: print(f"\r{done:,} phases", end="", flush=True))
    print(f"\nThe mean reward on 200 phases is {mean_reward(trained, chosen.env_id, 200):.2f}")
