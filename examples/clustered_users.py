"""Place the users in clusters with `generator=`, and compare the cell with a uniform one.

Run: python examples/clustered_users.py [EPISODES [PICTURE]]
The commands take the same function: --generator examples.clustered_users:clustered_users
"""

import sys

import gymnasium as gym
import numpy as np
from matplotlib.image import imsave
from numpy.typing import NDArray

from d2denv import Scenario
from d2denv.baselines.evaluation import evaluate

NUM_USERS = 300
CELL_SIDE_M = 1000.0
NUM_CLUSTERS = 6
SPREAD_M = 40.0


def clustered_users(rng: np.random.Generator) -> NDArray[np.float64]:
    """Return (NUM_USERS, 2) positions, each normally distributed around one of a few centres."""
    margin_m = 3.0 * SPREAD_M
    centres_m = rng.uniform(margin_m, CELL_SIDE_M - margin_m, (NUM_CLUSTERS, 2))
    position_m = rng.normal(rng.choice(centres_m, NUM_USERS), SPREAD_M)
    return np.clip(position_m, 0.0, CELL_SIDE_M)


def main(episodes: str = "20", picture: str = "clustered_users.png") -> None:
    """Save a picture of one network, and print the mean rewards of two schedulers."""
    env = gym.make("D2DCache-v0", generator=clustered_users, render_mode="rgb_array")
    env.reset(seed=0)
    imsave(picture, np.asarray(env.render()))

    schedulers = ["greedy", "itlinq"]
    for label, generator in (("uniform", None), ("clustered", clustered_users)):
        scenario = Scenario(generator=generator)
        result = evaluate(scenario, episodes=int(episodes), schedulers=schedulers)
        for name in schedulers:
            print(f"{label} users, {name}: {np.mean(result[name].rewards):.1f} bit/s/Hz")


if __name__ == "__main__":
    main(*sys.argv[1:])
