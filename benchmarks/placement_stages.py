"""What each stage of training adds to ppo-placement-v2, on the episodes that evaluate.py scores.

python benchmarks/placement_stages.py [ratings.dat]

A network whose output layer is 0 changes nothing, as before its training. So setting these layers
to 0 gives the agent as it was before each stage.
"""

import sys
from collections.abc import Mapping
from pathlib import Path

import gymnasium as gym
import numpy as np

from d2denv import compile_kernels
from d2denv.agents import load_agent
from d2denv.agents.perceptrons import Perceptrons
from d2denv.agents.placement.agent import MemoryAgent
from d2denv.baselines.evaluation.statistics import half_width
from d2denv.support.arrays import Floats

_SEEDS = range(20)
SCENARIOS: dict[str, Mapping[str, object]] = {
    "the defaults": {},
    "3 files per cache": {"cache_size": 3},
    "drift of 0.01": {"popularity_drift": 0.01},
    "motion": {"speed_m_per_phase": 10},
}


def without(agent: MemoryAgent, *networks: str) -> MemoryAgent:
    """Return the agent with these of its networks untrained: "forecast", "policy" or both."""
    depth = agent.description["depth"]
    last = {f"{network}_{kind}_{depth}" for network in networks for kind in ("weight", "bias")}
    trained = agent.numpy_network
    weights = {name: array * (name not in last) for name, array in trained.weights.items()}
    return MemoryAgent(Perceptrons(trained.architecture, weights), agent.description)


def rewards(agent: MemoryAgent, keywords: Mapping[str, object]) -> Floats:
    """Return each episode's requests served per phase."""
    env = gym.make("D2DCachePlacement-v0", **keywords)  # type: ignore[arg-type]
    means = []
    for seed in _SEEDS:
        observation, _ = env.reset(seed=seed)
        agent.reset()
        served = []
        truncated = False
        while not truncated:
            observation, reward, _, truncated, _ = env.step(agent(observation))
            served.append(float(reward))
        means.append(np.mean(served))
    return np.array(means)


def main() -> None:
    """Print the score before training, and the paired gain of each stage."""
    compile_kernels()
    agent = load_agent("ppo-placement-v2")
    assert isinstance(agent, MemoryAgent)
    stages = without(agent, "forecast", "policy"), without(agent, "policy"), agent
    trace = {"phases_per_episode": 100, "stretch": "evaluation"}
    scenarios = SCENARIOS | {Path(path).name: trace | {"requests": path} for path in sys.argv[1:]}
    print(f"{'':20} {'Untrained':>9} {'The forecast':>13} {'PPO':>13}")
    for name, keywords in scenarios.items():
        scores = np.array([rewards(stage, keywords) for stage in stages])
        gains = [f"{gain.mean():+.2f} ± {half_width(gain):.2f}" for gain in np.diff(scores, axis=0)]
        print(f"{name:20} {scores[0].mean():9.2f} {gains[0]:>13} {gains[1]:>13}", flush=True)


if __name__ == "__main__":
    main()
