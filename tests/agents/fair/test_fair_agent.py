import gymnasium as gym
import numpy as np
import pytest
import torch

from d2denv import LinkProblem
from d2denv.agents import load_agent
from d2denv.agents.fair.trainer import imitation_loss
from d2denv.agents.power.architecture import link_arrays
from d2denv.agents.power.torch_network import LayerChoice, as_tensors
from d2denv.baselines import greedy


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"num_links": 20, "min_distance_m": 30, "max_distance_m": 70},
        {"fading": "rayleigh", "doppler_hz": 10, "csi_delay_slots": 1},
    ],
    ids=str,
)
def test_the_fair_agent_beats_weighted_greedy(keywords):
    env = gym.make("D2DPairsFair-v0", phases_per_episode=80, **keywords).unwrapped

    def fair_rate(scheduler, seed):
        env.reset(seed=seed)
        while env.problem.slots_left:
            env.step(scheduler(env.problem))
        return env.fair_rate

    schedulers = load_agent("gnn-fair"), lambda problem: greedy(problem.expected())
    ours, theirs = (sum(fair_rate(one, seed) for seed in range(2)) for one in schedulers)
    assert ours > theirs


def test_imitation_pulls_the_last_layer_only_toward_a_better_set():
    links = as_tensors(link_arrays([LinkProblem(np.ones((2, 2)), 1e-3, 1.0, 1e-20)]))

    def gradients(own, searched):
        logits = [torch.tensor([one], requires_grad=True) for one in ([0.0, 0.0], own)]
        early, last = (LayerChoice(one, one.sigmoid(), torch.ones(1, 2)) for one in logits)
        imitation_loss([early, early, last], links, torch.tensor([searched])).backward()
        return [one.grad[0].sign().tolist() for one in logits]

    # One link alone earns more than both.
    assert gradients([3.0, 3.0], [1.0, 0.0]) == [[-1, 1], [-1, 1]]
    assert gradients([-3.0, 3.0], [1.0, 1.0]) == [[1, -1], [0, 0]]
